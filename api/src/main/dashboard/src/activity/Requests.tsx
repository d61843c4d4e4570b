import { request } from "../api/http";
import { attempt } from "../shell/notices";
import { count, duration, figure } from "../widgets/format";
import { Meter } from "../widgets/Meter";
import type { Activity, LiveRequest } from "./activity";

const WAITS: Record<string, string> = {
  loading: "Waiting for its model to load",
  queued: "In the model's queue",
  recovering: "Waiting for a lost runner",
  tools: "Running tools",
  upstream: "With another server",
};

function Progress({ live, reason }: { live: LiveRequest; reason: string | undefined }) {
  const prompt = `${count(live.prompt_tokens, "prompt token")}, ${figure(live.cached_tokens)} cached`;
  if (live.phase === "generating") {
    return (
      <p class="small">
        {`${count(live.generated_tokens, "token")} generated, at ${figure(live.tokens_per_second)} a second `}
        <span class="muted">{`· ${prompt}`}</span>
      </p>
    );
  }
  if (live.phase === "prompt" && live.prompt_tokens > 0) {
    return <Meter label="Reading the prompt" detail={prompt} fraction={live.processed_tokens / live.prompt_tokens} />;
  }
  return <Meter label={reason ?? WAITS[live.phase] ?? "Reading its input"} detail="" fraction={undefined} />;
}

export function Requests({ requests, waiting }: Pick<Activity, "requests" | "waiting">) {
  return (
    <section class="stack">
      <h2>Requests</h2>
      {requests.length === 0 ? (
        <p class="card muted">No request is running or waiting.</p>
      ) : (
        <ul class="card models">
          {[...requests]
            .sort((a, b) => b.seconds - a.seconds)
            .map((live, place, all) => (
              <li
                class="model stack request"
                key={`${live.id} ${all.slice(0, place).filter(({ id }) => id === live.id).length}`}
              >
                <div class="row">
                  <h3>{live.model}</h3>
                  {live.key !== null && <span class="badge">{live.key}</span>}
                  <span class="muted small grow">{duration(live.seconds * 1000)}</span>
                  <button onClick={() => attempt(() => request(`v1/cancel/${live.id}`, { method: "POST" }))}>
                    Cancel
                  </button>
                </div>
                <Progress live={live} reason={waiting.find(({ id }) => id === live.id)?.waiting_for} />
              </li>
            ))}
        </ul>
      )}
    </section>
  );
}
