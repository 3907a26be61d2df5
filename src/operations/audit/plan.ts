/** Which windows of a range can be judged, by what the job's checkpoint says. */
import { windowOfPoint } from "../../engine/results/reach.js";
import { fromStoredTime } from "../../engine/state/state.js";
import type { WindowAssigner } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { MINUTES } from "../../engine/windows/minutes.js";
import { type Definition, hasNoWindow, outerOf } from "../../query/plan/definition.js";
import { definitionIn, type QueryCheckpoint } from "../../runtime/checkpoint/checkpoint.js";
import { firstWrittenIn, layOut } from "../../runtime/checkpoint/definition-versions.js";
import type { PartitionSpan } from "../../runtime/ports/ports.js";
import { recomputableFromMs } from "../../runtime/repair/stage-spans.js";
import { firstInReach, firstUnspread, reachOf } from "./stages.js";

/** The windows that start in `[fromMs, toMs)`. */
export interface TimeRange {
  readonly fromMs: number;
  readonly toMs: number;
}

/** The windows numbered `[first, end)`. */
export interface WindowNumbers {
  readonly first: number;
  readonly end: number;
}

export interface Unjudged extends TimeRange {
  /** The first three pass by themselves. */
  readonly kind: "open" | "unwritten" | "under repair" | "unverifiable";
  readonly why?: string;
  /** Computing them was tried and failed, so another attempt may succeed. */
  readonly mayPass?: true;
}

/** Closed windows of one definition, whose records are all there. */
export interface Stretch extends WindowNumbers {
  readonly definition: Definition;
  readonly assigner: WindowAssigner;
  /** From this time on, points belong to later windows. */
  readonly endStampMs: number;
  /** Those among them that InfluxDB need not hold yet. */
  readonly unsettled: ReadonlyMap<number, "unwritten" | "under repair">;
}

export interface AuditPlan {
  readonly stretches: readonly Stretch[];
  readonly unjudged: readonly Unjudged[];
}

const BEFORE_THE_JOB = "They began before the job's start, or under a definition that it no longer remembers.";
const REVISED = "With ALLOWED_LATENESS, late events may still change the points that have been written.";
const EXPIRED = "Their records have expired, or they are older than the job's record of where its windows came from.";

/** `spans` are the input's partitions now: a stopped job does not know what has expired since. */
export function planAudit(checkpoint: QueryCheckpoint, spans: readonly PartitionSpan[], range: TimeRange): AuditPlan {
  const { eras, core } = checkpoint;
  const tracedFromMs = recomputableFromMs(checkpoint, spans);
  const stretches: Stretch[] = [];
  const unjudged: Unjudged[] = [];
  const forgottenToMs = Math.min(fromStoredTime(eras[0]?.fromMs ?? null), range.toMs);
  if (range.fromMs < forgottenToMs) {
    unjudged.push({ kind: "unverifiable", why: BEFORE_THE_JOB, fromMs: range.fromMs, toMs: forgottenToMs });
  }

  const laid = layOut(eras);
  laid.forEach((version, at) => {
    const { definition, assigner, nextMs, ownFirst, ownEnd } = version;
    let first = Math.max(ownFirst, assigner.firstStartingFrom(range.fromMs));
    let end = Math.min(ownEnd, assigner.firstStartingFrom(range.toMs));
    const leaveOut = (from: number, to: number, kind: Unjudged["kind"], why?: string): void => {
      if (from < to) unjudged.push({ kind, why, fromMs: assigner.start(from), toMs: assigner.start(to) });
    };
    const skipTo = (timeMs: number, why: string): void => {
      const next = Math.max(first, Math.min(end, assigner.firstStartingFrom(timeMs)));
      leaveOut(first, next, "unverifiable", why);
      first = next;
    };
    const reach = first < end ? reachOf(definition) : undefined;
    if (nextMs === Infinity) {
      const untilMs = judgedUntilMs(checkpoint);
      const firstOpen = Math.max(
        first,
        Math.min(assigner.firstEndingAfter(untilMs), reach?.firstPending(untilMs) ?? Infinity),
      );
      const hasPassed = assigner.end(firstOpen) <= (core.passedMs ?? -Infinity);
      if (!hasNoWindow(definition)) leaveOut(firstOpen, end, "open", hasPassed ? REVISED : undefined);
      end = Math.min(end, firstOpen);
    }
    const writtenFromMs = assigner.start(firstWrittenIn(version, fromStoredTime(core.wholeFromMs)));
    if (!version.isRecomputed) skipTo(writtenFromMs, BEFORE_THE_JOB);
    skipTo(version.isRecomputed ? writtenFromMs : tracedFromMs, EXPIRED);
    if (reach !== undefined) {
      skipTo(assigner.start(firstInReach(checkpoint, tracedFromMs, reach, first)), EXPIRED);
      const unspread = Math.max(first, firstUnspread(checkpoint, reach));
      leaveOut(unspread, end, "under repair");
      end = Math.min(end, unspread);
    }
    if (first >= end) return;

    const unsettled = unsettledIn(checkpoint, assigner, first, end);
    for (const [from, to, kind] of runsOf(unsettled)) leaveOut(from, to, kind);
    const next = laid[at + 1];
    const endStampMs = Math.min(assigner.stamp(end), next?.assigner.stamp(next.ownFirst) ?? Infinity);
    stretches.push({ definition, assigner, first, end, endStampMs, unsettled });
  });
  return { stretches, unjudged: unjudged.sort((a, b) => a.fromMs - b.fromMs) };
}

/** The windows that end by then are done. With no window, so are all the points that the checkpoint has seen written. */
function judgedUntilMs(checkpoint: QueryCheckpoint): number {
  const { core, lineage, takenAtMs } = checkpoint;
  if (!hasNoWindow(definitionIn(checkpoint))) return fromStoredTime(core.closedMs);
  return Math.max(takenAtMs, lineage.at(-1)?.[0] ?? -Infinity) + MINUTES.longestMs;
}

function unsettledIn(
  { lines, control, waiting }: QueryCheckpoint,
  assigner: WindowAssigner,
  first: number,
  end: number,
): Stretch["unsettled"] {
  const unsettled = new Map<number, "unwritten" | "under repair">();
  const flag = (window: number, kind: "unwritten" | "under repair"): void => {
    if (window >= first && window < end) unsettled.set(window, kind);
  };
  for (const timeMs of lines.timesMs)
    flag(assigner === MINUTES ? MINUTES.firstStampedFrom(timeMs) : windowOfPoint(assigner, timeMs), "unwritten");
  for (const { startMs } of control.repairs) flag(assigner.firstStartingFrom(startMs), "under repair");
  for (const { timeMs, earliestMs = timeMs, replay } of waiting) {
    if (replay === undefined) continue;
    const [from, to] = [assigner.firstEndingAfter(earliestMs), Math.min(end, assigner.lastStartingBy(timeMs))];
    for (let window = Math.max(first, from); window <= to; window++) flag(window, "under repair");
  }
  return unsettled;
}

function runsOf<Kind>(windows: ReadonlyMap<number, Kind>): [from: number, to: number, kind: Kind][] {
  const runs: [number, number, Kind][] = [];
  for (const [window, kind] of [...windows].sort((a, b) => a[0] - b[0])) {
    const last = runs.at(-1);
    if (last?.[1] === window && last[2] === kind) last[1]++;
    else runs.push([window, window + 1, kind]);
  }
  return runs;
}

/** How many windows of the query's points start in the range. Sessions have no number until they are computed. */
export function countWindows(definition: Definition, { fromMs, toMs }: TimeRange): number | undefined {
  const last = outerOf(definition);
  if (last.sessionGapMs !== undefined) return undefined;
  const assigner = assignerOf(last);
  return assigner.firstStartingFrom(toMs) - assigner.firstStartingFrom(fromMs);
}
