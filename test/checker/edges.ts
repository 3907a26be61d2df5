// Where a job's windows lie, found by walking from one edge to the next.
import type { Job } from "./job.js";

const at = (seconds: number) => Date.UTC(2026, 0, 1) + 1000 * seconds;
const WEEK_S = 7 * 86_400;

/** Zones whose clocks change while a simulated job runs: from when on each is how many seconds ahead of UTC. */
export const ZONES = {
  "Simulated/Forward": [
    [at(15 - WEEK_S), 1],
    [at(-50), 3600],
    [at(6), 3607],
    [at(19), 3608],
    [at(24), 7200],
  ],
  "Simulated/Back": [
    [at(12 - WEEK_S), -5],
    [at(-31), -6],
    [at(5), -7],
    [at(18), -3607],
    [at(29), -3623],
  ],
} as const;

/** For jobs on real servers, whose events are of the autumn of 2025. */
export const REAL_ZONES = {
  "Europe/Berlin": [
    [Date.UTC(2025, 2, 30, 1), 7200],
    [Date.UTC(2025, 9, 26, 1), 3600],
  ],
} as const;

export type ZoneName = keyof typeof ZONES | keyof typeof REAL_ZONES;

const CHANGES: Record<ZoneName, readonly (readonly [atMs: number, aheadS: number])[]> = { ...ZONES, ...REAL_ZONES };

export function aheadMs(zone: ZoneName | undefined, timeMs: number): number {
  return zone === undefined ? 0 : 1000 * (CHANGES[zone].findLast(([atMs]) => atMs <= timeMs)?.[1] ?? 0);
}

/** The last time by `timeMs` at which the clock showed a multiple of `everyMs`, or jumped over one. */
export function edgeBy(job: Job, everyMs: number, timeMs: number): number {
  const shown = (ms: number) => ms + aheadMs(job.zone, ms) - (job.offsetMs ?? 0);
  const slot = (ms: number) => Math.floor(shown(ms) / everyMs);
  const edgeMs = timeMs - (shown(timeMs) - slot(timeMs) * everyMs);
  const changeMs = job.zone && CHANGES[job.zone].findLast(([atMs]) => atMs <= timeMs)?.[0];
  if (changeMs === undefined || changeMs <= edgeMs) return edgeMs;
  return slot(changeMs) === slot(changeMs - 1) ? edgeBy(job, everyMs, changeMs - 1) : changeMs;
}

function edgeAfter(job: Job, everyMs: number, timeMs: number): number {
  let edgeMs = edgeBy(job, everyMs, timeMs + 2 * everyMs);
  for (let earlierMs; (earlierMs = edgeBy(job, everyMs, edgeMs - 1)) > timeMs;) edgeMs = earlierMs;
  return edgeMs;
}

export function endOf(job: Job, startMs: number): number {
  const { sizeMs, slideMs = sizeMs } = job;
  if (job.zone === undefined) return startMs + sizeMs;
  let endMs = startMs;
  for (let leftMs = sizeMs; leftMs >= slideMs; leftMs -= slideMs) endMs = edgeAfter(job, slideMs, endMs);
  return endMs + (sizeMs % slideMs);
}

export function stampOf(job: Job, startMs: number): number {
  return job.timestamp === "end" ? endOf(job, startMs) : startMs;
}

/** Of the window whose points have this time. */
export function startOfStamp(job: Job, stampMs: number): number {
  return job.timestamp === "end" ? firstOpenMs(job, stampMs - 1) : stampMs;
}

/** The start of the first window that ends after this time. */
export function firstOpenMs(job: Job, closedMs: number): number {
  return Number.isFinite(closedMs) ? coveringStarts(job, closedMs).at(-1)! : closedMs;
}

export function firstStartFrom(job: Job, timeMs: number): number {
  return Number.isFinite(timeMs) ? edgeAfter(job, job.slideMs ?? job.sizeMs, timeMs - 1) : timeMs;
}

/** The starts of the whole windows in which an event counts. Under `cumulate`, those are its step and the period's later ones. */
export function startsAt(job: Job, timeMs: number): number[] {
  const { periodMs, wholeFromMs = -Infinity } = job;
  const covering = coveringStarts(job, timeMs);
  if (periodMs === undefined) return covering.filter((startMs) => startMs >= wholeFromMs);
  if (edgeBy(job, periodMs, timeMs) < wholeFromMs) return [];
  const starts: number[] = [];
  for (let ms = covering[0]!; ms < edgeAfter(job, periodMs, timeMs); ms = endOf(job, ms)) starts.push(ms);
  return starts;
}

/** Newest first. */
function coveringStarts(job: Job, timeMs: number): number[] {
  const { slideMs = job.sizeMs } = job;
  const starts: number[] = [];
  for (let ms = edgeBy(job, slideMs, timeMs); endOf(job, ms) > timeMs; ms = edgeBy(job, slideMs, ms - 1))
    starts.push(ms);
  return starts;
}
