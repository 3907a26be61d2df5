import { formatSpan } from "../../../base/format.js";
import { hasNoWindow } from "../../../query/plan/definition.js";
import type { QueryStatus } from "../../../runtime/status/status.js";
import { html, type Markup } from "./html.js";
import type { QueryOutline } from "./job.js";
import { type NextPoints, nextPointsOf } from "./next-points.js";
import { moment } from "./parts.js";
import type { View } from "./view.js";

const AWAITED: Readonly<Record<NextPoints["waitsFor"], string>> = {
  event: "an event to open a window",
  window: "the window to close",
  partition: "a partition",
  backlog: "the backlog to be read",
  "look-up": "look-ups",
  shard: "a shard",
  checkpoint: "a checkpoint",
  batch: "the next write",
  InfluxDB: "InfluxDB",
};

export interface Countdown {
  readonly query: string;
  /** There is none where points flow as their events do. */
  readonly next?: NextPoints;
}

export function countdownsOf(view: View): Countdown[] {
  const statuses = new Map(view.report.queries?.map((it) => [it.name, it]));
  return view.job.queries.flatMap((query) => {
    const status = statuses.get(query.name);
    return status === undefined ? [] : countdownOf(status, query, view);
  });
}

function countdownOf(status: QueryStatus, { definition }: QueryOutline, { report, job }: View): Countdown {
  const { destination = null } = definition;
  const isBlocked = report.findings
    .filter(({ cause }) => cause.startsWith("influxdb") && cause !== "influxdb_limit")
    .some((it) => report.paused || it.destination === undefined || it.destination === destination);
  const next = nextPointsOf(status, { ...report, batchFreqMs: job.batchFreqMs, isBlocked });
  return { query: status.name, ...((isBlocked || !hasNoWindow(definition)) && { next }) };
}

/** That of the query whose points come first. */
export function countdownTile(all: readonly Countdown[], nowMs: number): Markup {
  const timeOf = ({ next }: Countdown): number => (next ? (next.atMs ?? Number.MAX_SAFE_INTEGER) : Number.MAX_VALUE);
  const [{ query, next } = {}] = all.toSorted((a, b) => timeOf(a) - timeOf(b));
  const tile = (figure: Markup, note: string, axis?: Markup): Markup =>
    html`<section id="countdown" class="card">
      <h2>Next points</h2>
      <p class="figure">${figure}</p>
      <p class="note">${note}</p>
      <p class="axis">${axis}</p>
    </section>`;
  if (next === undefined) return tile(html`<b>Per event</b>`, "There is no window to wait for.");
  const { atMs, partition } = next;
  if (atMs === undefined) return tile(html`<b>Waiting</b>`, `for ${awaited(next)}`);
  return tile(
    html`${partition === undefined ? "in" : "within"} <b>${secondsUntil(atMs, nowMs)}</b>`,
    `Waiting for ${awaited(next)}.`,
    html`<span>${all.length > 1 && query}</span>${moment(atMs, nowMs)}`,
  );
}

export function describeCountdown({ next }: Countdown, nowMs: number): string {
  if (next === undefined) return "";
  if (next.atMs === undefined) return `Waiting for ${awaited(next)}`;
  return `Next points ${next.partition === undefined ? "in" : "within"} ${secondsUntil(next.atMs, nowMs)}`;
}

function awaited({ waitsFor, partition, atMs }: NextPoints): string {
  if (partition === undefined) return AWAITED[waitsFor];
  return `an event in ${partition}${atMs === undefined ? "" : ", or IDLE_TIMEOUT"}`;
}

/** It is rounded up, and shows seconds for long enough to be seen to move. */
function secondsUntil(atMs: number, nowMs: number): string {
  const seconds = Math.max(1, Math.ceil((atMs - nowMs) / 1000));
  if (seconds < 120 || seconds >= 600) return formatSpan(seconds * 1000);
  return `${Math.floor(seconds / 60)} min ${seconds % 60} s`;
}
