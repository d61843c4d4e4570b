import { useSignal } from "@preact/signals";
import type { ComponentChildren } from "preact";
import { useEffect, useRef } from "preact/hooks";

interface ComposerProps {
  label: string;
  initial?: string;
  disabled: boolean;
  mayBeEmpty?: boolean;
  onSend: (text: string) => void;
  /** Buttons to show beside Send. */
  children?: ComponentChildren;
}

export function Composer({ label, initial = "", disabled, mayBeEmpty, onSend, children }: ComposerProps) {
  const text = useSignal(initial);
  const input = useRef<HTMLTextAreaElement>(null);
  useEffect(() => {
    if (matchMedia("(pointer: fine)").matches) {
      input.current?.focus();
    }
  }, []);
  const blocked = disabled || (text.value.trim() === "" && !mayBeEmpty);
  const send = (event: Event) => {
    event.preventDefault();
    if (!blocked) {
      onSend(text.value);
      text.value = "";
    }
  };
  return (
    <form class="composer" onSubmit={send}>
      <textarea
        ref={input}
        rows={Math.min(8, text.value.split("\n").length)}
        aria-label={label}
        placeholder={label}
        value={text}
        onInput={(event) => (text.value = event.currentTarget.value)}
        onKeyDown={(event) => event.key === "Enter" && !event.shiftKey && !event.isComposing && send(event)}
      />
      {children}
      <button class="primary" disabled={blocked}>
        Send
      </button>
    </form>
  );
}
