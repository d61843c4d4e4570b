import { useEffect, useState } from "preact/hooks";
import { stream } from "../api/http";
import { messageOf } from "../shell/notices";

const RETRY_MS = 2000;

export interface LiveRequest {
  id: string;
  key: string | null;
  model: string;
  phase: string;
  seconds: number;
  prompt_tokens: number;
  cached_tokens: number;
  processed_tokens: number;
  generated_tokens: number;
  tokens_per_second: number;
}

export interface KeyUsage {
  requests: number;
  upstream_requests: number;
  prompt_tokens: number;
  cached_tokens: number;
  generated_tokens: number;
}

export type Figure =
  | "requests"
  | "failed"
  | "prompt_tokens"
  | "cached_tokens"
  | "generated_tokens"
  | "admitted"
  | "queue_seconds"
  | "first_tokens"
  | "first_token_seconds"
  | "longest_first_token_seconds";

export interface Activity {
  requests: LiveRequest[];
  waiting: { id: string; waiting_for: string }[];
  slot_seconds: number;
  history: Record<Figure, number[]>;
  keys: Record<string, KeyUsage>;
}

/** What the node pushes while the page is shown, or why it does not. */
export function useActivity(): { activity?: Activity; error?: string } {
  const [latest, setLatest] = useState<{ activity?: Activity; error?: string }>({});
  useEffect(() => {
    const abort = new AbortController();
    const onData = (data: string) => {
      const event = JSON.parse(data) as Activity | { error: { message: string } };
      setLatest("error" in event ? { error: event.error.message } : { activity: event });
    };
    const follow = async () => {
      while (!abort.signal.aborted) {
        await stream("v1/activity?stream=true", { signal: abort.signal }, { onData }).catch((error: unknown) =>
          setLatest({ error: messageOf(error) }),
        );
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    };
    void follow();
    return () => abort.abort();
  }, []);
  return latest;
}
