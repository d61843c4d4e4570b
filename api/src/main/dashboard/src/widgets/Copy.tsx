import { useSignal } from "@preact/signals";
import { useMemo } from "preact/hooks";
import { attempt } from "../shell/notices";
import { IconButton } from "./Icon";
import { lazy } from "./lazy";

/** Browsers give the clipboard API only to HTTPS and loopback, and a cluster is often plain HTTP on a LAN. */
async function copy(text: string): Promise<void> {
  if (isSecureContext) {
    return navigator.clipboard.writeText(text);
  }
  const onCopy = (event: ClipboardEvent) => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", onCopy, { once: true });
  if (!document.execCommand("copy")) {
    document.removeEventListener("copy", onCopy);
    throw new Error("The browser would not copy it. Select the text instead.");
  }
}

export function CopyButton({ text }: { text: string }) {
  const copied = useSignal(false);
  const run = async () => {
    await copy(text);
    copied.value = true;
    setTimeout(() => (copied.value = false), 1500);
  };
  return (
    <IconButton
      icon={copied.value ? "check" : "copy"}
      label={copied.value ? "Copied" : "Copy"}
      onClick={() => attempt(run)}
    />
  );
}

const highlighter = lazy(() => import("./highlight"));

export function CodeBlock({ code, caption, language }: { code: string; caption: string; language?: string }) {
  const highlight = language ? highlighter()?.highlighted : undefined;
  const html = useMemo(() => highlight?.(code, language ?? ""), [code, language, highlight]);
  return (
    <figure class="code">
      <figcaption>
        {caption}
        <CopyButton text={code} />
      </figcaption>
      <pre tabIndex={0}>
        {html === undefined ? <code key="plain">{code}</code> : <code dangerouslySetInnerHTML={{ __html: html }} />}
      </pre>
    </figure>
  );
}
