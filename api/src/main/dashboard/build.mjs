import { build } from "esbuild";
import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { argv } from "node:process";

const outdir = argv[2] ?? "../../../target/classes/dashboard";
const { metafile } = await build({
  entryPoints: { app: "src/main.tsx", style: "src/styles/index.css", maths: "temml/dist/Temml-Local.css" },
  splitting: true,
  loader: { ".woff2": "file" },
  bundle: true,
  minify: true,
  format: "esm",
  target: "es2023",
  legalComments: "none",
  metafile: true,
  outdir,
});
cpSync("public", outdir, { recursive: true });

const bundled = Object.keys(metafile.inputs).flatMap(
  (path) => path.match(/^node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? [],
);
const licences = [...new Set(bundled)].sort().map((folder) => {
  const texts = readdirSync(folder).filter((name) => /^licen[cs]e/i.test(name));
  return [folder.replace("node_modules/", ""), ...texts.map((name) => readFileSync(`${folder}/${name}`, "utf8"))].join(
    "\n\n",
  );
});
writeFileSync(`${outdir}/licences.txt`, licences.join("\n\n----\n\n"));
