import DOMPurify from "dompurify";
import hljs from "highlight.js/lib/common";

/** Longer code would be slow to colour again for every token. */
const LONGEST = 50_000;

/** Markup for the code, unless its language is unknown. */
export function highlighted(code: string, language: string): string | undefined {
  return code.length > LONGEST || !hljs.getLanguage(language)
    ? undefined
    : DOMPurify.sanitize(hljs.highlight(code, { language }).value, { ALLOWED_TAGS: ["span"], ALLOWED_ATTR: ["class"] });
}
