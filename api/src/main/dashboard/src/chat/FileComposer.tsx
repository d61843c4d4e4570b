import { useSignal } from "@preact/signals";
import type { ComponentProps } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { attempt } from "../shell/notices";
import { IconButton } from "../widgets/Icon";
import { AttachmentList } from "./AttachmentList";
import { readAttachment } from "./attachments";
import { Composer } from "./Composer";
import type { Attachment } from "./conversation";

interface FileComposerProps extends Omit<ComponentProps<typeof Composer>, "onSend"> {
  initialFiles?: Attachment[];
  /** Whether it takes files that are dropped anywhere on the page. */
  takesDrops?: boolean;
  onSend: (text: string, files: Attachment[]) => void;
}

/** A composer that also takes pictures, PDFs and text files: pasted, dropped or picked. */
export function FileComposer({ initialFiles = [], takesDrops, onSend, children, ...rest }: FileComposerProps) {
  const files = useSignal(initialFiles);
  const picker = useRef<HTMLInputElement>(null);
  const add = (given: File[]) =>
    attempt(async () => {
      const results = await Promise.allSettled(given.map(readAttachment));
      files.value = [...files.value, ...results.flatMap((read) => (read.status === "fulfilled" ? read.value : []))];
      const failed = results.find((read) => read.status === "rejected");
      if (failed) {
        throw failed.reason;
      }
    });
  const take = (event: Event, data: DataTransfer | null) => {
    if (data?.types.includes("Files")) {
      event.preventDefault();
      if (data.files.length > 0) {
        add([...data.files]);
      }
    }
  };
  useEffect(() => {
    const listening = new AbortController();
    for (const type of takesDrops ? (["dragover", "drop"] as const) : []) {
      addEventListener(type, (event) => take(event, event.dataTransfer), { signal: listening.signal });
    }
    return () => listening.abort();
  }, []);
  return (
    <div
      class="file-composer"
      // Office programs put a picture of copied text beside the text.
      onPaste={(event) => event.clipboardData?.types.includes("text/rtf") || take(event, event.clipboardData)}
    >
      <AttachmentList
        files={files.value}
        onRemove={(file) => (files.value = files.value.filter((other) => other !== file))}
      />
      <Composer
        {...rest}
        mayBeEmpty={files.value.length > 0}
        onSend={(text) => {
          onSend(text, files.value);
          files.value = [];
        }}
      >
        <input
          ref={picker}
          type="file"
          multiple
          hidden
          onChange={({ currentTarget: input }) => {
            add([...(input.files ?? [])]);
            input.value = "";
          }}
        />
        <IconButton icon="plus" label="Attach pictures, PDFs or text files" onClick={() => picker.current?.click()} />
        {children}
      </Composer>
    </div>
  );
}
