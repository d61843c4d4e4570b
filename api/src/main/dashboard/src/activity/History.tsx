import { duration, figure } from "../widgets/format";
import type { Activity, Figure } from "./activity";

interface Series {
  name: string;
  /** NaN where there is nothing to say. */
  values: number[];
}

interface PlotProps {
  title: string;
  /** The second is drawn in front of the first, and is never larger. */
  series: [Series] | [Series, Series];
  format: (value: number) => string;
  top?: number;
  slotSeconds: number;
}

function Plot({ title, series, format, top, slotSeconds }: PlotProps) {
  const slots = series[0].values.length;
  const highest = top ?? Math.max(0, ...series.flatMap(({ values }) => values.filter(Number.isFinite)));
  const shade = (layer: number) => (layer === series.length - 1 ? "front" : "back");
  return (
    <figure class="card plot">
      <figcaption>
        <h3>{title}</h3>
      </figcaption>
      <div class="row muted small">
        <span class="grow">{format(highest)}</span>
        {series.length > 1 &&
          series.map(({ name }, layer) => (
            <span key={name} class={`series ${shade(layer)}`}>
              {name}
            </span>
          ))}
      </div>
      <svg
        viewBox={`0 0 ${slots} 100`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`${title}, up to ${format(highest)}`}
      >
        {series.map(({ name, values }, layer) =>
          values.map((value, slot) => {
            const height = Math.max(1.5, (100 * value) / highest);
            return (
              value > 0 && (
                <rect
                  key={`${layer} ${slot}`}
                  class={shade(layer)}
                  x={slot}
                  y={100 - height}
                  width={0.85}
                  height={height}
                >
                  <title>{`${name}: ${format(value)}, ${figure(((slots - 1 - slot) * slotSeconds) / 60)} min ago`}</title>
                </rect>
              )
            );
          }),
        )}
      </svg>
      <div class="row muted small">
        <span class="grow">An hour ago</span>
        <span>Now</span>
      </div>
    </figure>
  );
}

export function History({ history, slot_seconds: slotSeconds }: Pick<Activity, "history" | "slot_seconds">) {
  const per = (name: Figure, seconds: number) => history[name].map((value) => (value * seconds) / slotSeconds);
  const ratio = (part: Figure, whole: Figure) =>
    history[part].map((value, slot) => value / (history[whole][slot] ?? 0));
  const time = (seconds: number) => duration(seconds * 1000);
  const plots: Omit<PlotProps, "slotSeconds">[] = [
    {
      title: "Requests a minute",
      format: figure,
      series: [
        { name: "All", values: per("requests", 60) },
        { name: "Failed", values: per("failed", 60) },
      ],
    },
    {
      title: "Generated tokens a second",
      format: figure,
      series: [{ name: "Tokens", values: per("generated_tokens", 1) }],
    },
    {
      title: "Prompt tokens a second",
      format: figure,
      series: [
        { name: "All", values: per("prompt_tokens", 1) },
        { name: "Cached", values: per("cached_tokens", 1) },
      ],
    },
    {
      title: "Time to the first token",
      format: time,
      series: [
        { name: "Longest", values: history.longest_first_token_seconds },
        { name: "Mean", values: ratio("first_token_seconds", "first_tokens") },
      ],
    },
    {
      title: "Mean wait for a turn",
      format: time,
      series: [{ name: "Wait", values: ratio("queue_seconds", "admitted") }],
    },
    {
      title: "Prefix cache hits",
      format: (part) => `${figure(100 * part)}%`,
      top: 1,
      series: [{ name: "Cached", values: ratio("cached_tokens", "prompt_tokens") }],
    },
  ];
  return (
    <section class="stack">
      <h2>The last hour</h2>
      <div class="plots">
        {plots.map((plot) => (
          <Plot key={plot.title} {...plot} slotSeconds={slotSeconds} />
        ))}
      </div>
    </section>
  );
}
