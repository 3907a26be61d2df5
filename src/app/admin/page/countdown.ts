import { formatSpan } from "../../../base/format.js";
import { hasNoWindow } from "../../../query/definition.js";
import type { QueryStatus } from "../../../runtime/status/status.js";
import type { Report } from "../monitor/monitor.js";
import { html, type Markup } from "./html.js";
import type { JobOutline, QueryOutline } from "./job.js";
import { type NextPoints, nextPointsOf } from "./next-points.js";
import { moment } from "./parts.js";

const WHEN: Readonly<Record<NextPoints["waitsFor"], string>> = {
  event: "after the next event",
  window: "once the window has closed",
  partition: "once the window has closed",
  backlog: "as the backlog is read",
  "look-up": "once the look-ups are answered",
  shard: "once every shard is heard from",
  checkpoint: "once a checkpoint holds them",
  batch: "with the next write",
  InfluxDB: "once InfluxDB takes writes",
};

export interface Countdown extends NextPoints {
  readonly query: string;
}

export function countdownOf(status: QueryStatus, outline: QueryOutline, job: JobOutline, report: Report): Countdown {
  const { destination = null } = outline.definition;
  const failing = report.findings.filter(({ cause }) => cause.startsWith("influxdb") && cause !== "influxdb_limit");
  const isBlocked = failing.some(
    (it) => report.paused || it.destination === undefined || it.destination === destination,
  );
  const next = nextPointsOf(status, { ...report, batchFreqMs: job.batchFreqMs, isBlocked });
  // Its points flow as its events do, and a number would only flicker.
  const isFlowing = hasNoWindow(outline.definition) && next.waitsFor === "batch";
  return { query: status.name, ...(isFlowing ? { waitsFor: "event" } : next) };
}

/** That of the query whose points come first. */
export function countdownTile(all: readonly Countdown[], nowMs: number): Markup | undefined {
  const [first] = all.toSorted((a, b) => (a.atMs ?? Number.MAX_VALUE) - (b.atMs ?? Number.MAX_VALUE));
  if (first === undefined) return undefined;
  const { atMs, waitsFor, partition, query } = first;
  const when =
    partition === undefined
      ? WHEN[waitsFor]
      : `${atMs === undefined ? "once" : "or sooner, if"} ${partition} has an event past the window`;
  return html`<section id="countdown" class="card">
    <h2>Next points</h2>
    <p class="figure">${atMs === undefined ? html`<b>Waiting</b>` : html`in <b>${secondsUntil(atMs, nowMs)}</b>`}</p>
    <p class="note">${when}</p>
    ${atMs !== undefined && html`<p class="axis"><span>${all.length > 1 && query}</span>${moment(atMs, nowMs)}</p>`}
  </section>`;
}

export function describeCountdown({ atMs, waitsFor, partition }: Countdown, nowMs: number): string {
  if (atMs !== undefined)
    return `Next points ${partition === undefined ? "in" : "within"} ${secondsUntil(atMs, nowMs)}`;
  return `Next points ${partition === undefined ? WHEN[waitsFor] : `wait for ${partition}`}`;
}

/** It is rounded up, and shows seconds for long enough to be seen to move. */
function secondsUntil(atMs: number, nowMs: number): string {
  const seconds = Math.max(1, Math.ceil((atMs - nowMs) / 1000));
  if (seconds < 120 || seconds >= 3600) return formatSpan(seconds * 1000);
  return `${Math.floor(seconds / 60)} min ${seconds % 60} s`;
}
