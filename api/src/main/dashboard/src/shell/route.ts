import { signal } from "@preact/signals";

export const pages = ["cluster", "models", "chat", "activity", "connect"] as const;
export type Page = (typeof pages)[number];

function current(): Page {
  return pages.find((name) => location.hash === `#${name}`) ?? "cluster";
}

export const page = signal(current());
addEventListener("hashchange", () => (page.value = current()));

export function go(to: Page): void {
  location.hash = to;
}
