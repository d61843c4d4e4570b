import temml from "temml";

document.head.append(Object.assign(document.createElement("link"), { rel: "stylesheet", href: "dashboard/maths.css" }));

/** Replaces an element's TeX with MathML. What does not parse stays as it was written. */
export function typeset(holder: Element): void {
  const formula = document.createElement("span");
  try {
    // Untrusted, so no command can make a link, a picture or a class.
    temml.render(holder.textContent.replace(/^(\$\$?|\\[[(])|(\$\$?|\\[\])])$/g, ""), formula, {
      displayMode: /^(\$\$|\\\[)/.test(holder.textContent),
      throwOnError: true,
      trust: false,
      maxSize: [20, 200],
    });
    holder.replaceWith(formula);
  } catch {
    holder.classList.remove("maths");
  }
}
