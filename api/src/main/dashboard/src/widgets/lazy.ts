import { signal } from "@preact/signals";

/** A module that is fetched when it is first asked for. Whoever asked is rendered again once it has come. */
export function lazy<T>(load: () => Promise<T>): () => T | undefined {
  const loaded = signal<T | undefined>(undefined);
  let asked = false;
  return () => {
    if (!asked) {
      asked = true;
      load().then(
        (module) => (loaded.value = module),
        () => (asked = false),
      );
    }
    return loaded.value;
  };
}
