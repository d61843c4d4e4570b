import { useSignal } from "@preact/signals";
import { CodeBlock, CopyButton } from "../widgets/Copy";
import { duration, figure } from "../widgets/format";
import { IconButton } from "../widgets/Icon";
import { Meter } from "../widgets/Meter";
import { ask, branchAt, giveResult, regenerate, writing } from "./answering";
import { AttachmentList } from "./AttachmentList";
import { Composer } from "./Composer";
import { branchesAt, show, type Message } from "./conversation";
import { FileComposer } from "./FileComposer";
import { current, save, update } from "./history";
import { Markdown } from "./Markdown";
import { ServerCallView } from "./ServerCallView";
import { showUncertainty } from "./settings";
import { answerTokens } from "./tokens";
import { Uncertainty } from "./Uncertainty";

const ENDINGS = { stopped: "Stopped", length: "Cut at the token limit" };

function Branches({ message }: { message: Message }) {
  const { id } = current.value;
  const branches = branchesAt(current.value, message);
  const place = branches.findIndex((other) => other.id === message.id);
  const button = (icon: "previous" | "next", branch: Message | undefined) => (
    <IconButton
      icon={icon}
      label={`Show the ${icon} branch`}
      disabled={!branch}
      onClick={() => {
        update(id, (conversation) => show(conversation, branch ?? message));
        void save(id);
      }}
    />
  );
  return branches.length < 2 ? null : (
    <>
      {button("previous", branches[place - 1])}
      <span class="branch">{`${place + 1}/${branches.length}`}</span>
      {button("next", branches[place + 1])}
    </>
  );
}

export function Question({ message }: { message: Message }) {
  const editing = useSignal(false);
  return (
    <article class="message user" aria-label="You">
      {editing.value ? (
        <FileComposer
          label="Edit your message"
          initialFiles={message.files}
          initial={message.content}
          disabled={writing.value !== undefined}
          onSend={(text, files) => ask(text, files, message.parent)}
        >
          <button type="button" onClick={() => (editing.value = false)}>
            Cancel
          </button>
        </FileComposer>
      ) : (
        <>
          <AttachmentList files={message.files ?? []} />
          {message.content && <p class="bubble">{message.content}</p>}
        </>
      )}
      <footer>
        <Branches message={message} />
        <IconButton icon="edit" label="Edit" onClick={() => (editing.value = true)} />
      </footer>
    </article>
  );
}

export function Answer({ message }: { message: Message }) {
  const live = writing.value?.message === message.id;
  const promptRead = writing.value?.promptRead;
  const tokens = showUncertainty.value ? answerTokens(message) : [];
  const facts = [
    message.firstTokenMs && `${duration(message.firstTokenMs)} to first token`,
    message.tokensPerSecond && `${figure(message.tokensPerSecond)} tokens/s`,
    message.ending && ENDINGS[message.ending],
  ];
  return (
    <article class="message assistant" aria-label={message.model ?? "The model"} aria-busy={live}>
      {message.reasoning && (
        <details class="reasoning">
          <summary>{live && message.content === "" ? "Thinking…" : "Reasoning"}</summary>
          <p>{message.reasoning}</p>
        </details>
      )}
      {message.serverCalls?.map((call) => (
        <ServerCallView key={call.id} message={message} call={call} />
      ))}
      {tokens.length > 0 ? (
        <Uncertainty tokens={tokens} onBranch={(index, alternative) => branchAt(message, index, alternative)} />
      ) : (
        <Markdown text={message.content} />
      )}
      {message.calls?.map(({ id, name, arguments: text, result }) => (
        <div key={id} class="stack call">
          <CodeBlock caption={`Call to ${name}`} code={text} />
          {result === undefined ? (
            !live && (
              <Composer
                label={`The result of ${name}`}
                disabled={writing.value !== undefined}
                onSend={(typed) => giveResult(message, id, typed)}
              />
            )
          ) : (
            <CodeBlock caption="Result" code={result} />
          )}
        </div>
      ))}
      {live && message.firstTokenMs === undefined && (
        <Meter
          label={promptRead === undefined ? "Waiting for the model" : "Reading the prompt"}
          detail={promptRead === undefined ? "" : `${Math.round(100 * promptRead)}%`}
          fraction={promptRead}
        />
      )}
      {message.error && (
        <p class="problem" role="alert">
          {message.error}
        </p>
      )}
      {!live && (
        <footer>
          <Branches message={message} />
          <CopyButton text={message.content} />
          <IconButton
            icon="again"
            label="Regenerate"
            disabled={writing.value !== undefined}
            onClick={() => regenerate(message)}
          />
          <span class="stats">{facts.filter(Boolean).join(" · ")}</span>
        </footer>
      )}
    </article>
  );
}
