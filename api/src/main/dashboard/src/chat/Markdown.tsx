import DOMPurify from "dompurify";
import { Marked, type Token, type Tokens } from "marked";
import { useLayoutEffect, useMemo, useRef } from "preact/hooks";
import { CodeBlock } from "../widgets/Copy";
import { lazy } from "../widgets/lazy";
import { mathsSyntax } from "./mathsSyntax";

const maths = lazy(() => import("./maths"));

function asText(text: string): string {
  const holder = document.createElement("span");
  holder.textContent = text;
  return holder.innerHTML;
}

// A model's HTML is shown as it was written, and an image would tell its server that the answer was read.
const marked = new Marked({
  breaks: true,
  extensions: mathsSyntax(asText),
  renderer: {
    html: ({ text }) => asText(text),
    image: ({ raw }) => asText(raw),
    checkbox: ({ checked }) => (checked ? "☑ " : "☐ "),
    text: (token) => ("escaped" in token && token.escaped ? asText(token.text) : false),
  },
});

const ALLOWED_TAGS =
  "a blockquote br code del em h1 h2 h3 h4 h5 h6 hr li ol p pre strong table tbody td th thead tr ul".split(" ");

DOMPurify.addHook("afterSanitizeAttributes", (node) => {
  if (node.tagName === "A") {
    node.setAttribute("target", "_blank");
    node.setAttribute("rel", "noopener noreferrer");
  }
});

function Block({ token }: { token: Token }) {
  const html = useMemo(
    () =>
      DOMPurify.sanitize(marked.parser([token]), {
        ALLOWED_TAGS,
        ALLOWED_ATTR: ["href", "start", "align", "class"],
        ALLOW_DATA_ATTR: false,
      }),
    [token.raw],
  );
  const holder = useRef<HTMLDivElement>(null);
  const typeset = html.includes('<code class="maths">') ? maths()?.typeset : undefined;
  useLayoutEffect(
    () => holder.current?.querySelectorAll("code.maths").forEach((formula) => typeset?.(formula)),
    [html, typeset],
  );
  return <div ref={holder} dangerouslySetInnerHTML={{ __html: html }} />;
}

function isVisible(token: Token): boolean {
  return token.type !== "space" && !(token.type === "code" && (token as Tokens.Code).text.trim() === "");
}

/** Models put code inside lists too, so those are taken apart where they hold any. */
function Blocks({ tokens }: { tokens: Token[] }) {
  return tokens.filter(isVisible).map((token, index) => {
    if (token.type === "code") {
      const { text, lang = "" } = token as Tokens.Code;
      return <CodeBlock key={index} code={text} caption={lang || "text"} language={lang.split(" ")[0]} />;
    }
    if (token.type === "list" && token.raw.includes("```")) {
      const { ordered, start, items } = token as Tokens.List;
      const entries = items.map((item, place) => (
        <li key={place}>
          <Blocks tokens={item.tokens} />
        </li>
      ));
      return ordered ? (
        <ol key={index} start={Number(start)}>
          {entries}
        </ol>
      ) : (
        <ul key={index}>{entries}</ul>
      );
    }
    return <Block key={index} token={token} />;
  });
}

/** Block by block, so that a growing answer renders only its last one again. */
export function Markdown({ text }: { text: string }) {
  const blocks = useMemo(() => marked.lexer(text), [text]);
  return (
    <div class="markdown">
      <Blocks tokens={blocks} />
    </div>
  );
}
