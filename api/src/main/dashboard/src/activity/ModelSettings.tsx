import { useSignal } from "@preact/signals";
import { models } from "../api/cluster";
import { request } from "../api/http";
import { useLoaded } from "../models/useLoaded";
import { messageOf } from "../shell/notices";

interface Settings {
  aliases: string[];
  sampling: Record<string, number>;
  draft_model: string | null;
  sharding: string;
  min_nodes: number;
  context_length: number | null;
  parallel_sequences: number;
  kv_cache_type: string;
  speculation: boolean;
  keep_alive: number | null;
  fallback: { upstream: string; when: string[]; max_wait: number | null } | null;
  warning: string | null;
}

const SAMPLING = { temperature: "Temperature", top_p: "Top p", top_k: "Top k", min_p: "Min p" };
const CAUSES = { no_room: "there is no room", queue_full: "the queue is full", too_long: "the prompt is too long" };

function Text({ label, name, value, hint }: { label: string; name: string; value: unknown; hint?: string }) {
  return (
    <label class="field">
      {label}
      <input
        name={name}
        defaultValue={typeof value === "string" || typeof value === "number" ? String(value) : ""}
        placeholder={hint}
      />
    </label>
  );
}

function Choice({ label, name, value, among }: { label: string; name: string; value: string; among: string[] }) {
  const chosen = useSignal(value);
  return (
    <label class="field">
      {label}
      <select name={name} value={chosen.value} onChange={(event) => (chosen.value = event.currentTarget.value)}>
        {[...new Set([...among, value])].map((option) => (
          <option key={option} value={option}>
            {option || "None"}
          </option>
        ))}
      </select>
    </label>
  );
}

/** The node checks every value. What the form does not show is sent back as it was. */
function edited(before: Settings, form: FormData): unknown {
  const typed = (name: string) => (form.get(name) as string).trim() || null;
  const fields = (names: string[]) => Object.fromEntries(names.map((name) => [name, typed(name)]));
  return {
    ...before,
    ...fields([
      "draft_model",
      "sharding",
      "min_nodes",
      "context_length",
      "parallel_sequences",
      "kv_cache_type",
      "keep_alive",
    ]),
    aliases: (typed("aliases") ?? "").split(",").filter((alias) => alias.trim() !== ""),
    sampling: { ...before.sampling, ...fields(Object.keys(SAMPLING)) },
    speculation: form.has("speculation"),
    fallback: typed("upstream") && {
      upstream: typed("upstream"),
      when: form.getAll("when"),
      max_wait: typed("max_wait"),
    },
  };
}

function Form({ model, path, settings }: { model: string; path: string; settings: Settings }) {
  const upstreams = useLoaded<{ name: string }[]>("upstreams").data ?? [];
  const outcome = useSignal({ text: settings.warning ?? "", bad: true });
  const save = (form: HTMLFormElement) =>
    request<Settings>(path, { method: "PUT", body: edited(settings, new FormData(form)) }).then(
      ({ warning }) => (outcome.value = { text: `Saved. ${warning ?? ""}`, bad: warning !== null }),
      (error: unknown) => (outcome.value = { text: messageOf(error), bad: true }),
    );
  return (
    <form
      class="stack"
      onSubmit={(event) => {
        event.preventDefault();
        void save(event.currentTarget);
      }}
    >
      <fieldset>
        <legend>For every request</legend>
        <Text label="Aliases" name="aliases" value={settings.aliases.join(", ")} hint="with commas between" />
        {Object.entries(SAMPLING).map(([name, label]) => (
          <Text key={name} label={label} name={name} value={settings.sampling[name]} hint="default" />
        ))}
      </fieldset>
      <fieldset>
        <legend>When it is next loaded on demand</legend>
        <Text label="Context" name="context_length" value={settings.context_length} hint="grows as needed" />
        <Text label="Requests at once" name="parallel_sequences" value={settings.parallel_sequences} />
        <Text label="Fewest nodes" name="min_nodes" value={settings.min_nodes} />
        <Choice label="Sharding" name="sharding" value={settings.sharding} among={["Pipeline", "Tensor"]} />
        <Choice label="KV cache" name="kv_cache_type" value={settings.kv_cache_type} among={["f16", "q8_0", "q4_0"]} />
        <Choice
          label="Draft model"
          name="draft_model"
          value={settings.draft_model ?? ""}
          among={[
            "",
            ...models.value
              .filter(({ id, capabilities }) => id !== model && capabilities.includes("text"))
              .map(({ id }) => id),
          ]}
        />
        <Text label="Unload when idle for" name="keep_alive" value={settings.keep_alive} hint="seconds, or 30m" />
        <label class="toggle">
          <input type="checkbox" name="speculation" defaultChecked={settings.speculation} />
          Guess tokens
        </label>
      </fieldset>
      <fieldset>
        <legend>Fallback</legend>
        <Choice
          label="Upstream"
          name="upstream"
          value={settings.fallback?.upstream ?? ""}
          among={["", ...upstreams.map(({ name }) => name)]}
        />
        <Text label="If the wait would pass" name="max_wait" value={settings.fallback?.max_wait} hint="no limit" />
        {Object.entries(CAUSES).map(([cause, words]) => (
          <label class="toggle" key={cause}>
            <input
              type="checkbox"
              name="when"
              value={cause}
              defaultChecked={settings.fallback?.when.includes(cause) ?? true}
            />
            {`If ${words}`}
          </label>
        ))}
      </fieldset>
      <div class="row">
        <button class="primary">Save</button>
        <span role="status" class={`grow ${outcome.value.bad ? "problem" : "muted"}`}>
          {outcome.value.text}
        </span>
      </div>
    </form>
  );
}

function Editor({ model }: { model: string }) {
  const path = `models/settings/${encodeURIComponent(model)}`;
  const { data, error } = useLoaded<Settings>(path);
  return data ? <Form model={model} path={path} settings={data} /> : <p class="problem">{error}</p>;
}

export function ModelSettings() {
  const chosen = useSignal("");
  return (
    <section class="stack">
      <h2>Model settings</h2>
      <div class="card stack model-settings">
        <select
          aria-label="Model"
          value={chosen.value}
          onChange={(event) => (chosen.value = event.currentTarget.value)}
        >
          <option value="">Choose a model</option>
          {models.value.map(({ id }) => (
            <option key={id} value={id}>
              {id}
            </option>
          ))}
        </select>
        {chosen.value !== "" && <Editor key={chosen.value} model={chosen.value} />}
      </div>
    </section>
  );
}
