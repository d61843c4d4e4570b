export interface Alternative {
  text: string;
  logprob: number;
}

export interface ScoredToken extends Alternative {
  alternatives: Alternative[];
}

export interface ToolCall {
  id: string;
  name: string;
  arguments: string;
  result?: string;
}

/** A call that the cluster runs itself. */
export interface ServerCall extends ToolCall {
  status: "awaiting_approval" | "running" | "completed" | "failed";
  approved?: boolean;
}

export interface Attachment {
  name: string;
  kind: "picture" | "pdf" | "text";
  /** A data URL, or the text. */
  data: string;
}

export interface Message {
  id: string;
  /** The message before it, or ROOT. Messages with one parent are branches. */
  parent: string;
  role: "user" | "assistant";
  content: string;
  files?: Attachment[];
  reasoning?: string;
  calls?: ToolCall[];
  serverCalls?: ServerCall[];
  tokens?: ScoredToken[];
  model?: string;
  firstTokenMs?: number;
  tokensPerSecond?: number;
  ending?: "stopped" | "length";
  error?: string;
}

export interface Conversation {
  /** Version 2 added files and version 3 PDFs. They are otherwise the same. */
  version: 1 | 2 | typeof VERSION;
  id: string;
  updated: number;
  messages: Message[];
  /** For each parent, the branch that is shown. */
  shown: Record<string, string>;
}

export const VERSION = 3;
export const ROOT = "root";

/** crypto.randomUUID is missing on plain HTTP. */
export function newId(): string {
  return [...crypto.getRandomValues(new Uint32Array(3))].map((part) => part.toString(36)).join("");
}

export function emptyConversation(): Conversation {
  return { version: VERSION, id: newId(), updated: Date.now(), messages: [], shown: {} };
}

export function titleOf(conversation: Conversation): string {
  const [first] = thread(conversation);
  return first?.content.slice(0, 80) || (first?.files?.[0]?.name ?? "New chat");
}

/** The messages that are shown, first to last. */
export function thread(conversation: Conversation): Message[] {
  const byId = new Map(conversation.messages.map((message) => [message.id, message]));
  const after = (id: string) => byId.get(conversation.shown[id] ?? "");
  const shown: Message[] = [];
  for (let message = after(ROOT); message; message = after(message.id)) {
    shown.push(message);
  }
  return shown;
}

export function branchesAt(conversation: Conversation, message: Message): Message[] {
  return conversation.messages.filter((other) => other.parent === message.parent);
}

export function show(conversation: Conversation, message: Message): Conversation {
  return { ...conversation, shown: { ...conversation.shown, [message.parent]: message.id } };
}

/** Adds a message and shows it, or replaces the one of its id. */
export function put(conversation: Conversation, message: Message): Conversation {
  if (conversation.messages.some((other) => other.id === message.id)) {
    return {
      ...conversation,
      messages: conversation.messages.map((other) => (other.id === message.id ? message : other)),
    };
  }
  return show(
    { ...conversation, version: VERSION, updated: Date.now(), messages: [...conversation.messages, message] },
    message,
  );
}
