import type { TokenizerAndRendererExtension } from "marked";

/** A dollar opens a formula only before a non-space, and closes one only after a non-space and before no digit. */
const INLINE = /^(\$\$[^]+?\$\$|\\\[[^]+?\\\]|\\\(.+?\\\)|\$(?!\s)[^$\n`]*[^\s$`\\]\$(?!\d))/;
const BLOCK = /^ {0,3}(\$\$(?:(?!\$\$)[^])+\$\$|\\\[(?:(?!\\\])[^])+\\\]) *(?:\n+|$)/;

/** Finds formulas, and leaves each as code for `typeset`. */
export function mathsSyntax(asText: (text: string) => string): TokenizerAndRendererExtension[] {
  return (["block", "inline"] as const).map((level) => ({
    name: `${level}Maths`,
    level,
    start: (source) => (level === "inline" ? /\$|\\[[(]/ : /\n(\$\$|\\\[)\n/).exec(source)?.index,
    tokenizer(source) {
      const found = (level === "inline" ? INLINE : BLOCK).exec(source);
      return found ? { type: `${level}Maths`, raw: found[0], text: found[1] } : undefined;
    },
    renderer: (token) => `<code class="maths">${asText(String(token.text))}</code>`,
  }));
}
