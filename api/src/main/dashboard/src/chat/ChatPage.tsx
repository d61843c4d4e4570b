import { useSignal } from "@preact/signals";
import { useLayoutEffect, useRef } from "preact/hooks";
import { chatModels } from "../api/cluster";
import { useLoaded } from "../models/useLoaded";
import { attempt } from "../shell/notices";
import { IconButton } from "../widgets/Icon";
import { ask, writing } from "./answering";

import { thread } from "./conversation";
import { FileComposer } from "./FileComposer";
import { current, exportAll, saveAgain, unsaved } from "./history";
import { HistoryList } from "./HistoryList";
import { Answer, Question } from "./MessageView";
import { chosenModel, model, showUncertainty, useClusterTools } from "./settings";
import { SettingsPanel } from "./SettingsPanel";
import { UncertaintyLegend } from "./Uncertainty";

const NEAR_THE_END_PX = 60;

function ToolsToggle() {
  const names = useLoaded<{ data: { name: string }[] }>("v1/tools").data?.data.map(({ name }) => name) ?? [];
  return names.length === 0 && !useClusterTools.value ? null : (
    <label class="toggle" title={names.join(", ")}>
      <input
        type="checkbox"
        checked={useClusterTools}
        onChange={(event) => (useClusterTools.value = event.currentTarget.checked)}
      />
      Tools
    </label>
  );
}

function Thread() {
  const box = useRef<HTMLDivElement>(null);
  const following = useRef(true);
  const messages = thread(current.value);
  useLayoutEffect(() => {
    if (following.current) {
      box.current?.scrollTo(0, box.current.scrollHeight);
    }
  });
  return (
    <div
      class="thread"
      ref={box}
      onScroll={({ currentTarget: view }) =>
        (following.current = view.scrollHeight - view.scrollTop - view.clientHeight < NEAR_THE_END_PX)
      }
    >
      {messages.length === 0 && (
        <div class="empty">
          <h1>{model.value ? "Ask anything" : "No model yet"}</h1>
          <p>
            {model.value ? (
              "Chats stay on your machines, and their history in this browser."
            ) : (
              <a href="#models">Add one on the Models page.</a>
            )}
          </p>
        </div>
      )}
      {messages.map((message) =>
        message.role === "user" ? (
          <Question key={message.id} message={message} />
        ) : (
          <Answer key={message.id} message={message} />
        ),
      )}
    </div>
  );
}

export function ChatPage() {
  const historyOpen = useSignal(false);
  const settingsOpen = useSignal(false);
  return (
    <main class="chat">
      <HistoryList open={historyOpen.value} onChosen={() => (historyOpen.value = false)} />
      <section class="talk">
        <div class="chat-bar">
          <IconButton
            icon="history"
            label="Chats"
            expanded={historyOpen.value}
            onClick={() => (historyOpen.value = !historyOpen.value)}
          />
          <select
            aria-label="Model"
            value={model.value}
            onChange={(event) => (chosenModel.value = event.currentTarget.value)}
          >
            {chatModels.value.map((id) => (
              <option key={id}>{id}</option>
            ))}
          </select>
          <ToolsToggle />
          <label class="toggle">
            <input
              type="checkbox"
              checked={showUncertainty}
              onChange={(event) => (showUncertainty.value = event.currentTarget.checked)}
            />
            Uncertainty
          </label>
          <IconButton
            icon="settings"
            label="Chat settings"
            expanded={settingsOpen.value}
            onClick={() => (settingsOpen.value = !settingsOpen.value)}
          />
        </div>
        {settingsOpen.value && <SettingsPanel />}
        {unsaved.value.size > 0 && (
          <div class="storage-warning row" role="alert">
            <span class="grow">
              This browser's storage is full, so the newest messages are not saved. Delete old chats to make room.
            </span>
            <button onClick={exportAll}>Export</button>
            <button onClick={() => attempt(saveAgain)}>Try again</button>
          </div>
        )}
        <Thread key={current.value.id} />
        <div class="compose">
          {showUncertainty.value && <UncertaintyLegend />}
          <FileComposer
            takesDrops
            label="Message"
            disabled={writing.value !== undefined || model.value === undefined}
            onSend={(text, files) => ask(text, files)}
          >
            {writing.value && (
              <button type="button" onClick={writing.value.stop}>
                Stop
              </button>
            )}
          </FileComposer>
        </div>
      </section>
    </main>
  );
}
