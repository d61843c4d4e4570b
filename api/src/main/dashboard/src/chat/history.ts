import { computed, signal } from "@preact/signals";
import { createStore, del, set, values } from "idb-keyval";
import { preference } from "../shell/preferences";
import { emptyConversation, VERSION, type Conversation } from "./conversation";

const store = createStore("caravan", "conversations");
const blank = signal(emptyConversation());

export const conversations = signal<Conversation[]>([]);
export const openId = preference("conversation", "");
export const current = computed(() => conversations.value.find(({ id }) => id === openId.value) ?? blank.value);

/** Chats whose latest changes the browser had no room for. They stay in the page, and what was stored is untouched. */
export const unsaved = signal<ReadonlySet<string>>(new Set());

addEventListener("beforeunload", (event) => {
  if (unsaved.value.size > 0) {
    event.preventDefault();
  }
});

export async function loadHistory(): Promise<void> {
  const stored = await values<Conversation>(store).catch(() => []);
  const known = new Set(conversations.value.map(({ id }) => id));
  // One from a later version is left as it is.
  conversations.value = [
    ...conversations.value,
    ...stored.filter(({ id, version }) => version <= VERSION && !known.has(id)),
  ];
}

export function startNew(): void {
  blank.value = emptyConversation();
  openId.value = blank.value.id;
}

/** Changes a chat in the page; `save` stores it. */
export function update(id: string, change: (conversation: Conversation) => Conversation): void {
  if (id === blank.value.id) {
    conversations.value = [...conversations.value, blank.value];
    openId.value = id;
    blank.value = emptyConversation();
  }
  conversations.value = conversations.value.map((conversation) =>
    conversation.id === id ? change(conversation) : conversation,
  );
}

export async function save(id: string): Promise<void> {
  const conversation = conversations.value.find((other) => other.id === id);
  const stored =
    !conversation ||
    (await set(id, conversation, store).then(
      () => true,
      () => false,
    ));
  const others = [...unsaved.value].filter((other) => other !== id);
  unsaved.value = new Set(stored ? others : [...others, id]);
}

export async function saveAgain(): Promise<void> {
  await Promise.all([...unsaved.value].map(save));
}

export async function remove(id: string): Promise<void> {
  await del(id, store);
  conversations.value = conversations.value.filter((conversation) => conversation.id !== id);
  await saveAgain();
}

export function exportAll(): void {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([JSON.stringify(conversations.value)], { type: "application/json" }));
  link.download = "caravan-chats.json";
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
