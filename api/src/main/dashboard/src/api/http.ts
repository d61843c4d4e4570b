import { signal } from "@preact/signals";
import { createParser } from "eventsource-parser";
import { preference } from "../shell/preferences";

export const apiKey = preference("api-key", "");

/** Why the node refused the key. While it is set, the dashboard asks for another. */
export const keyRefusal = signal<string | undefined>(undefined);

interface Options {
  method?: "POST" | "PUT" | "DELETE";
  body?: unknown;
  signal?: AbortSignal;
}

async function send(path: string, { method, body, signal }: Options): Promise<Response> {
  const headers = new Headers({ "Content-Type": "application/json" });
  if (apiKey.value !== "") {
    headers.set("Authorization", `Bearer ${apiKey.value}`);
  }
  const response = await fetch(path, {
    method,
    headers,
    signal,
    body: body === undefined ? undefined : JSON.stringify(body),
  });
  if (response.ok) {
    return response;
  }
  const refusal = (await response.json().catch(() => ({}))) as { error?: { message?: string } };
  const message = refusal.error?.message ?? `The node answered ${response.status}.`;
  if (response.status === 401) {
    keyRefusal.value = message;
  }
  throw new Error(message);
}

export async function request<T>(path: string, options: Options = {}): Promise<T> {
  return (await (await send(path, options)).json()) as T;
}

interface StreamHandlers {
  onData: (data: string) => void;
  onComment?: (comment: string) => void;
}

/** Reads server-sent events to their end. EventSource cannot send a key or a body. */
export async function stream(path: string, options: Options, { onData, onComment }: StreamHandlers): Promise<void> {
  const { body } = await send(path, options);
  const parser = createParser({ onEvent: (event) => onData(event.data), onComment });
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let part = await reader?.read(); part?.value !== undefined; part = await reader?.read()) {
    parser.feed(part.value);
  }
}
