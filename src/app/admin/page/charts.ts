import { formatNumber, formatSpan } from "../../../base/format.js";
import { type Report, type HistoryEntry, SAMPLE_MS } from "../monitor/monitor.js";
import { html, type Markup } from "./html.js";

const WIDTH = 300;
const HEIGHT = 60;
const SHORTEST_SPAN_MS = 30_000;
/** A longer gap between samples is a time with no task, and the line does not bridge it. */
const GAP_MS = 5 * SAMPLE_MS;

export function charts({ history, lag, ledger }: Report): Markup {
  const rate = history.at(-1)?.eventsPerSecond ?? 0;
  return html`${chart("Throughput", rate, "events/s", history, "eventsPerSecond")}
  ${chart("Lag", lag ?? 0, "records", history, "lag")}
  ${chart("Buffer", ledger?.buffered ?? 0, "points", history, "buffered")}`;
}

function chart(
  title: string,
  now: number,
  unit: string,
  history: readonly HistoryEntry[],
  key: keyof HistoryEntry,
): Markup {
  const endMs = history.at(-1)?.atMs ?? 0;
  const spanMs = Math.max(SHORTEST_SPAN_MS, endMs - (history[0]?.atMs ?? endMs));
  const peak = Math.max(now, ...history.map((sample) => sample[key]));
  const x = ({ atMs }: HistoryEntry): string => (WIDTH * (1 - (endMs - atMs) / spanMs)).toFixed(1);
  const y = (sample: HistoryEntry): string => (HEIGHT - 1 - ((HEIGHT - 6) * sample[key]) / (peak || 1)).toFixed(1);
  const lines = stretches(history).map((samples) => {
    const line = samples.map((sample) => `${x(sample)},${y(sample)}`).join(" ");
    const floor = `${x(samples.at(-1) as HistoryEntry)},${HEIGHT} ${x(samples[0] as HistoryEntry)},${HEIGHT}`;
    return html`<polygon points="${line} ${floor}" /><polyline points="${line}" />`;
  });
  return html`<section class="card">
    <h2>${title}</h2>
    <p class="figure"><b>${amount(now)}</b> ${unit}</p>
    <svg class="chart" viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none" aria-hidden="true">${lines}</svg>
    <p class="axis"><span>last ${formatSpan(spanMs)}</span><span>peak ${amount(peak)}</span></p>
  </section>`;
}

function stretches(history: readonly HistoryEntry[]): HistoryEntry[][] {
  const all: HistoryEntry[][] = [];
  let lastMs = -Infinity;
  for (const sample of history) {
    if (sample.atMs - lastMs > GAP_MS) all.push([]);
    all.at(-1)?.push(sample);
    lastMs = sample.atMs;
  }
  return all;
}

/** A trickle must not read as 0. */
function amount(value: number): string {
  return value < 10 ? String(value) : formatNumber(value);
}
