import { figure } from "../widgets/format";
import { useActivity, type Activity } from "./activity";
import { History } from "./History";
import { ModelSettings } from "./ModelSettings";
import { Requests } from "./Requests";

function Keys({ keys }: Pick<Activity, "keys">) {
  const rows = Object.entries(keys).filter(([name]) => name !== "");
  return rows.length === 0 ? null : (
    <section class="stack">
      <h2>Use by key</h2>
      <div class="card usage">
        <table>
          <thead>
            <tr>
              {["Key", "Requests", "To upstreams", "Prompt tokens", "Cached", "Generated"].map((title) => (
                <th key={title} scope="col">
                  {title}
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {rows.map(([name, use]) => (
              <tr key={name}>
                <th scope="row">{name}</th>
                {[use.requests, use.upstream_requests, use.prompt_tokens, use.cached_tokens, use.generated_tokens].map(
                  (value, column) => (
                    <td key={column}>{figure(value)}</td>
                  ),
                )}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      <p class="muted small">Each node counts from its own start.</p>
    </section>
  );
}

export function ActivityPage() {
  const { activity, error } = useActivity();
  return (
    <main class="page">
      <h1>Activity</h1>
      {error !== undefined && <p class="problem">{error}</p>}
      {activity && (
        <>
          <Requests requests={activity.requests} waiting={activity.waiting} />
          <History history={activity.history} slot_seconds={activity.slot_seconds} />
          <Keys keys={activity.keys} />
        </>
      )}
      <ModelSettings />
    </main>
  );
}
