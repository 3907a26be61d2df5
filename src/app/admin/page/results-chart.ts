/** A query's latest results: one field at a time, with a line for each series. */
import { assignerOf } from "../../../engine/windows/kinds.js";
import { hasNoWindow } from "../../../query/plan/definition.js";
import type { Results } from "../results/latest-results.js";
import { POINTS_MAX, type ResultSeries } from "../results/kept-series.js";
import { choiceText } from "../results/point-choice.js";
import { html, type Markup } from "./html.js";
import type { QueryOutline } from "./job.js";
import { moment } from "./parts.js";

const [WIDTH, HEIGHT] = [600, 150];
const FIELDS_SHOWN_MAX = 8;

interface Sample {
  readonly timeMs: number;
  readonly value: number;
}

export interface ChartOptions {
  readonly query: QueryOutline;
  readonly choices: URLSearchParams;
  readonly nowMs: number;
  readonly hasShards: boolean;
  /** The query's place, where its points can be explained. */
  readonly picksIn?: number | undefined;
}

export function resultsChart({ series, hasMore }: Results, options: ChartOptions): Markup {
  const { query, choices, nowMs, hasShards, picksIn } = options;
  if (series.length === 0) return html`<p class="empty">A chart begins once this process has written a point.</p>`;
  const fields = [...new Set(series.flatMap((it) => it.fields))].slice(0, FIELDS_SHOWN_MAX);
  // A field's name may come from an event, so the request has its number.
  const choice = `field.${query.name}`;
  const field = fields[Number(choices.get(choice))] ?? fields[0];
  if (field === undefined) return html`<p class="empty">Its latest points have no number to chart.</p>`;

  // A window with no point leaves a gap, and a series that has ended moves out to the left.
  const hasOwnTimes = hasNoWindow(query.definition) || query.definition.sessionGapMs !== undefined;
  const assigner = hasOwnTimes ? undefined : assignerOf(query.definition);
  const windowsBetween = (fromMs: number, toMs: number): number =>
    assigner === undefined ? 0 : assigner.firstStampedFrom(toMs) - assigner.firstStampedFrom(fromMs);
  const endMs = Math.max(...series.map(({ points }) => points.at(-1)?.timeMs ?? -Infinity));
  const lines = series.map((it) =>
    samplesOf(it, field).filter(({ timeMs }) => windowsBetween(timeMs, endMs) < POINTS_MAX),
  );
  const all = lines.flat();
  const startMs = Math.min(endMs, ...all.map(({ timeMs }) => timeMs));
  const ticks = ticksFor(all.map(({ value }) => value));
  const [top = 1, bottom = 0] = [ticks[0], ticks.at(-1)];
  const x = (timeMs: number): number => WIDTH * (endMs === startMs ? 1 : (timeMs - startMs) / (endMs - startMs));
  const y = (value: number): number => (HEIGHT * (top - value)) / (top - bottom);
  const pathOf = (samples: readonly Sample[]): string[] =>
    samples.map(({ timeMs, value }, at) => {
      const place = `${x(timeMs).toFixed(1)} ${y(value).toFixed(1)}`;
      return at > 0 && windowsBetween((samples[at - 1] as Sample).timeMs, timeMs) <= 1 ? `L${place}` : `M${place}h0`;
    });
  const button = (name: string, at: number): Markup =>
    html`<button type="button" name="${choice}" value="${at}" aria-pressed="${String(name === field)}">
      ${name}
    </button>`;
  const labels = labelsOf(series);
  const pointOf = (at: number, { timeMs }: Sample): string =>
    choiceText({ query: picksIn as number, series: (series[at] as ResultSeries).id, timeMs });
  const target = (at: number, sample: Sample): Markup =>
    html`<path class="target" data-point="${pointOf(at, sample)}" d="${pathOf([sample])}" />`;
  // The keyboard reaches each series' last point.
  const lastValue = (at: number, sample: Sample): Markup | string =>
    picksIn === undefined
      ? formatValue(sample.value)
      : html`<button type="button" title="Explain" data-point="${pointOf(at, sample)}">
          ${formatValue(sample.value)}
        </button>`;
  const scope = [
    hasShards && "Written by this process. ",
    hasMore && "The query has more series. ",
    picksIn !== undefined && "Pick a point to see where it comes from.",
  ];
  const isObvious = query.fields.join() === field;
  return html`${!isObvious && html`<div class="fields" role="group" aria-label="Field to chart">${fields.map(button)}</div>`}
    <div class="plot">
      <div class="ticks" aria-hidden="true">${ticks.map((tick) => html`<span>${formatValue(tick, true)}</span>`)}</div>
      <svg viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="The latest ${field}">
        <path class="rules" d="${ticks.map((tick) => `M0 ${y(tick).toFixed(1)}H${WIDTH}`)}" />
        ${lines.map(
          (samples, at) =>
            html`<g class="series-${at}">
              <path class="line" d="${pathOf(samples)}" /><path class="dot" d="${pathOf(samples.slice(-1))}" />
              ${picksIn !== undefined && samples.map((sample) => target(at, sample))}
            </g>`,
        )}
      </svg>
      <p class="axis"><span>${startMs < endMs && moment(startMs, nowMs)}</span>${moment(endMs, nowMs)}</p>
    </div>
    <div class="legend">
      <dl>
        ${lines.map(
          (samples, at) =>
            html`<div class="series-${at}">
              <dt>${labels[at]}</dt>
              <dd>${samples.slice(-1).map((sample) => lastValue(at, sample))}</dd>
            </div>`,
        )}
      </dl>
      ${scope.some(Boolean) && html`<p class="note">${scope}</p>`}
    </div>`;
}

function samplesOf({ fields, points }: ResultSeries, field: string): Sample[] {
  const at = fields.indexOf(field);
  return points.flatMap(({ timeMs, values }) => (values[at] === undefined ? [] : { timeMs, value: values[at] }));
}

/** The measurement is named only where it tells the series apart, or nothing else does. */
function labelsOf(series: readonly ResultSeries[]): string[] {
  const isMixed = new Set(series.map(({ measurement }) => measurement)).size > 1;
  return series.map(({ measurement, tags }) => {
    const pairs = Object.entries(tags).map(([name, value]) => `${name}=${value}`);
    return [...(isMixed || pairs.length === 0 ? [measurement] : []), ...pairs].join(" ");
  });
}

/** A few round values around these, the highest first. They reach 0 unless that would flatten the lines. */
function ticksFor(values: readonly number[]): number[] {
  let [least, most] = values.length === 0 ? [0, 0] : [Math.min(...values), Math.max(...values)];
  const isFlat = most - least <= 1e-9 * Math.abs(most);
  if (least > 0 && (isFlat || least < most / 2)) least = 0;
  if (most < 0 && (isFlat || most > least / 2)) most = 0;
  const rough = Math.max(most / 3 - least / 3, values.every(Number.isInteger) ? 1 : 1e-300);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((times) => times * power >= rough) ?? 10);
  const first = Math.floor(least / step);
  const last = Math.max(first + 1, Math.ceil(most / step));
  return Array.from({ length: last - first + 1 }, (_, at) => (last - at) * step);
}

/** A tick must differ from the next, however close they are. Any other value is rounded. */
function formatValue(value: number, isTick = false): string {
  const size = Math.abs(value);
  const digits = { maximumSignificantDigits: isTick ? 12 : 4 };
  if (size >= 1e15 || (size > 0 && size < 1e-4)) {
    return value.toLocaleString("en", { notation: "scientific", ...digits }).toLowerCase();
  }
  if (isTick) return value.toLocaleString("en", { notation: size >= 1e4 ? "compact" : "standard", ...digits });
  return value.toLocaleString("en", size >= 1000 ? { maximumFractionDigits: 0 } : digits);
}
