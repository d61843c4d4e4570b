import { nameOf, type InstanceView } from "../api/cluster";
import { request } from "../api/http";
import { chosenModel } from "../chat/settings";
import { attempt } from "../shell/notices";
import { go } from "../shell/route";
import { count, figure } from "../widgets/format";
import { Meter } from "../widgets/Meter";
import { ShardBar } from "./ShardBar";

export function InstanceCard({ instance }: { instance: InstanceView }) {
  const { model, parts, ready, rate, waitingReason } = instance;
  const failed = parts.some(({ error }) => error !== undefined);
  const chat = () => {
    chosenModel.value = model;
    go("chat");
  };
  return (
    <article class="card stack instance">
      <div class="row">
        <h3>{model}</h3>
        <span class={`badge ${ready ? "good" : failed ? "bad" : "accent"}`}>
          {ready ? "Ready" : failed ? "Failed" : waitingReason ? "Waiting" : "Loading"}
        </span>
        <span class="muted small grow facts">{`${count(instance.options.contextLength, "token")} of context · ${rate > 0 ? `${figure(rate)} tokens/s` : "idle"}`}</span>
        <button onClick={chat}>Chat</button>
        <button
          onClick={() =>
            attempt(() => request(`instance/${encodeURIComponent(instance.instanceId)}`, { method: "DELETE" }))
          }
        >
          Remove
        </button>
      </div>
      {instance.options.draftModel && <p class="muted small">{`Draft model: ${instance.options.draftModel}`}</p>}
      {waitingReason && <p class="problem">{waitingReason}</p>}
      {instance.warning && <p class="problem small">{instance.warning}</p>}
      <ShardBar parts={parts} />
      {!ready &&
        parts.map(({ node, phase, error }) =>
          error === undefined ? (
            <Meter key={node} label={nameOf(node)} detail={phase} fraction={phase === "Ready" ? 1 : undefined} />
          ) : (
            <p key={node} class="problem">{`${nameOf(node)}: ${error}`}</p>
          ),
        )}
    </article>
  );
}
