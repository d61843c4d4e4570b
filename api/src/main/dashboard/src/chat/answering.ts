import { signal } from "@preact/signals";
import { stream } from "../api/http";
import { messageOf } from "../shell/notices";
import {
  newId,
  put,
  ROOT,
  thread,
  type Alternative,
  type Attachment,
  type Message,
  type ScoredToken,
  type ServerCall,
  type ToolCall,
} from "./conversation";
import { conversations, current, save, update } from "./history";
import { requestFor } from "./request";
import { model } from "./settings";
import { answerTokens } from "./tokens";

interface Score {
  token: string;
  logprob: number;
  bytes: number[];
}

interface CallDelta {
  index: number;
  id?: string;
  function: { name?: string; arguments?: string };
}

interface Chunk {
  error?: { message: string };
  choices?: {
    delta: { content?: string; reasoning_content?: string; tool_calls?: CallDelta[]; server_tool_calls?: ServerCall[] };
    logprobs: { content: (Score & { top_logprobs: Score[] })[] } | null;
    finish_reason: string | null;
  }[];
}

/** The answer that is being written, and how much of its prompt has been read. */
export const writing = signal<{ message: string; promptRead?: number; stop: () => void } | undefined>(undefined);

export function ask(text: string, files: Attachment[], parent = thread(current.value).at(-1)?.id ?? ROOT): void {
  const { id } = current.value;
  const question: Message = { id: newId(), parent, role: "user", content: text, files };
  update(id, (conversation) => put(conversation, question));
  void answer(id, { parent: question.id, content: "" });
}

export function regenerate(message: Message): void {
  void answer(current.value.id, { parent: message.parent, content: "" });
}

/** Starts a branch that keeps an answer's tokens before one, and perhaps puts another in its place. */
export function branchAt(message: Message, index: number, alternative?: Alternative): void {
  const shown = answerTokens(message);
  const replaced = alternative ? [{ ...alternative, alternatives: shown[index]?.alternatives ?? [] }] : [];
  const tokens = [...shown.slice(0, index), ...replaced];
  void answer(current.value.id, {
    parent: message.parent,
    reasoning: message.reasoning,
    serverCalls: message.serverCalls,
    tokens,
    content: tokens.map(({ text }) => text).join(""),
  });
}

/** Once every call has its result, the model goes on. */
export function giveResult(message: Message, id: string, result: string): void {
  const calls = message.calls?.map((call) => (call.id === id ? { ...call, result } : call)) ?? [];
  update(current.value.id, (conversation) => put(conversation, { ...message, calls }));
  void (calls.every((call) => call.result !== undefined)
    ? answer(current.value.id, { parent: message.id, content: "" })
    : save(current.value.id));
}

/** Once every waiting call has a yes or a no, the turn goes on. The answers are sent this once, so nothing runs twice. */
export function decide(message: Message, id: string, approved: boolean): void {
  const calls = message.serverCalls?.map((call) => (call.id === id ? { ...call, approved } : call)) ?? [];
  const waiting = calls.filter(({ status }) => status === "awaiting_approval");
  const settled = waiting.every((call) => call.approved !== undefined);
  const serverCalls = settled ? calls.map((call) => ({ ...call, approved: undefined })) : calls;
  update(current.value.id, (conversation) => put(conversation, { ...message, serverCalls }));
  void (settled
    ? answer(
        current.value.id,
        { parent: message.id, content: "" },
        Object.fromEntries(waiting.map((call) => [call.id, call.approved === true])),
      )
    : save(current.value.id));
}

function threadOf(conversationId: string): Message[] {
  return conversations.value.filter(({ id }) => id === conversationId).flatMap(thread);
}

function withStep({ serverCalls = [] }: Message, step: ServerCall): ServerCall[] {
  const place = serverCalls.findIndex(({ id }) => id === step.id);
  return place < 0 ? [...serverCalls, step] : serverCalls.with(place, step);
}

function extended(
  calls: ToolCall[],
  { index, id = "", function: { name = "", arguments: more = "" } }: CallDelta,
): ToolCall[] {
  const call = calls[index] ?? { id, name, arguments: "" };
  return calls.toSpliced(index, 1, { ...call, arguments: call.arguments + more });
}

async function answer(
  conversationId: string,
  start: Omit<Message, "id" | "role">,
  approvals?: Record<string, boolean>,
): Promise<void> {
  if (writing.value) {
    return;
  }
  let message: Message = { ...start, id: newId(), role: "assistant", model: model.value };
  const change = (changes: Partial<Message>) => {
    message = { ...message, ...changes };
    update(conversationId, (conversation) => put(conversation, message));
  };
  change({});
  void save(conversationId);
  const abort = new AbortController();
  const status = { message: message.id, stop: () => abort.abort() };
  writing.value = status;
  const sentAt = performance.now();
  // A token may be part of a character, so it gets the characters that it completes.
  const decoder = new TextDecoder();
  const scored = ({ bytes, logprob, top_logprobs }: Score & { top_logprobs: Score[] }): ScoredToken => ({
    text: decoder.decode(Uint8Array.from(bytes), { stream: true }),
    logprob,
    alternatives: top_logprobs.map(({ token, logprob }) => ({ text: token, logprob })),
  });
  // A call that waited for approval belongs to an earlier message.
  const onStep = (step: ServerCall) => {
    const owner = threadOf(conversationId).find(({ serverCalls }) => serverCalls?.some(({ id }) => id === step.id));
    if (owner && owner.id !== message.id) {
      update(conversationId, (conversation) => put(conversation, { ...owner, serverCalls: withStep(owner, step) }));
    } else {
      change({
        serverCalls: withStep(message, step),
        firstTokenMs: message.firstTokenMs ?? performance.now() - sentAt,
      });
    }
  };
  const onData = (data: string) => {
    const { error, choices: [choice] = [] } = data === "[DONE]" ? {} : (JSON.parse(data) as Chunk);
    if (error) {
      throw new Error(error.message);
    }
    if (choice) {
      const { content = "", reasoning_content: reasoning = "", tool_calls: calls = [] } = choice.delta;
      choice.delta.server_tool_calls?.forEach(onStep);
      change({
        content: message.content + content,
        calls: calls.reduce(extended, message.calls ?? []),
        reasoning: (message.reasoning ?? "") + reasoning,
        tokens: [...(message.tokens ?? []), ...(choice.logprobs?.content.map(scored) ?? [])],
        firstTokenMs:
          message.firstTokenMs ?? (content || reasoning || calls.length > 0 ? performance.now() - sentAt : undefined),
        ending: choice.finish_reason === "length" ? "length" : undefined,
      });
    }
  };
  const onComment = (comment: string) => {
    const [, name, json = "{}"] = /^(\w+) (.*)/.exec(comment) ?? [];
    const extra = JSON.parse(json) as {
      PrefillProgressChunk?: { processed_tokens: number; total_tokens: number };
      generation_tps?: number;
    };
    if (extra.PrefillProgressChunk) {
      writing.value = {
        ...status,
        promptRead: extra.PrefillProgressChunk.processed_tokens / extra.PrefillProgressChunk.total_tokens,
      };
    } else if (name === "generation_stats") {
      change({ tokensPerSecond: extra.generation_tps });
    }
  };
  try {
    await stream(
      "v1/chat/completions",
      { method: "POST", body: requestFor(threadOf(conversationId), approvals), signal: abort.signal },
      { onData, onComment },
    );
  } catch (error) {
    change(abort.signal.aborted ? { ending: "stopped" } : { error: messageOf(error) });
  }
  writing.value = undefined;
  await save(conversationId);
}
