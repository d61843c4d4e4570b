import { useState } from "preact/hooks";
import { models, partsOf } from "../api/cluster";
import { request } from "../api/http";
import { untag, type Preview } from "../api/shapes";
import { ShardBar } from "../cluster/ShardBar";
import { attempt } from "../shell/notices";
import { count, figure } from "../widgets/format";
import { Meter } from "../widgets/Meter";
import { useLoaded } from "./useLoaded";

interface Props {
  model: string;
  onLaunched: () => void;
}

/** The model's own setting, which the node applies when none is named. */
const AS_SET = " ";

export function Previews({ model, onLaunched }: Props) {
  const [draft, setDraft] = useState(AS_SET);
  const size = models.value.find(({ id }) => id === model)?.storage_size.inBytes ?? Infinity;
  const smaller = models.value.filter(
    ({ storage_size, capabilities }) => storage_size.inBytes < size && capabilities.includes("text"),
  );
  return (
    <>
      {smaller.length > 0 && (
        <label class="field">
          Draft model, to guess tokens
          <select value={draft} onChange={(event) => setDraft(event.currentTarget.value)}>
            <option value={AS_SET}>As the model's settings say</option>
            <option value="">None</option>
            {smaller.map(({ id }) => (
              <option key={id}>{id}</option>
            ))}
          </select>
        </label>
      )}
      <Placements model={model} draft={draft} onDraft={setDraft} onLaunched={onLaunched} />
    </>
  );
}

function Placements({ model, draft, onDraft, onLaunched }: Props & { draft: string; onDraft: (name: string) => void }) {
  const query = new URLSearchParams({ model_id: model, ...(draft !== AS_SET && { draft_model: draft }) });
  const { data, error } = useLoaded<{ previews: Preview[] }>(`instance/previews?${query.toString()}`);
  if (!data) {
    return error ? (
      <p class="problem" role="alert">
        {error}
      </p>
    ) : (
      <Meter label="Planning" detail="" fraction={undefined} />
    );
  }
  const shown = data.previews.filter(({ sharding, node_count }) => sharding === "Pipeline" || node_count > 1);
  return (
    <ul class="previews">
      {shown.map(
        ({
          sharding,
          node_count,
          instance,
          error,
          suggested_draft_model: suggested,
          predicted_generation_tps = 0,
          predicted_prompt_tps = 0,
        }) => (
          <li key={sharding + node_count} class="stack" data-placement={`${sharding}:${node_count}`}>
            <div class="row">
              <strong>
                {node_count === 1 ? "Whole, on one node" : `${sharding}, on ${count(node_count, "node")}`}
              </strong>
              <span class="muted small grow facts">
                {error ??
                  `Predicted: ${figure(predicted_generation_tps)} tokens/s, and ${figure(predicted_prompt_tps)} in a prompt`}
              </span>
              {instance && (
                <button
                  class="primary"
                  onClick={() =>
                    attempt(() => request("instance", { method: "POST", body: { instance } }).then(onLaunched))
                  }
                >
                  Launch
                </button>
              )}
            </div>
            {instance && <ShardBar parts={partsOf(untag(instance)[1])} />}
            {suggested && (
              <div class="row">
                <span class="muted small grow">{`It would probably answer faster with ${suggested} as its draft model.`}</span>
                <button onClick={() => onDraft(suggested)}>Use the draft</button>
              </div>
            )}
          </li>
        ),
      )}
    </ul>
  );
}
