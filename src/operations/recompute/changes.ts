/** What a recompute changes in InfluxDB. */
import { HaltError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import { type DeadLetter, letterFor } from "../../engine/ledger/dead-letter.js";
import { takesMeasurement } from "../../query/plan/definition.js";
import type { UnusableEvents } from "../../runtime/checkpoint/checkpoint.js";
import type { EventLetter } from "../../runtime/commands/replays.js";
import type { PointStore } from "../../runtime/ports/point-store.js";
import { recomputationAsOf, recompute } from "../../runtime/repair/recompute.js";
import { type ComparedWindow, compareWithStored, repairDefinition } from "../../runtime/repair/stale-points.js";
import { withUnusable } from "../../runtime/repair/unusable.js";
import { firstTimeIn } from "../../runtime/revisions/kept-points.js";
import { differInSessions } from "./cut-events.js";
import type { RecomputePlan, RecomputeRound } from "./recompute-plan.js";

export interface ChangeCounts {
  added: number;
  changed: number;
  deleted: number;
  /** Points that look like the query's, but that it is not known to have written. */
  unclaimed: number;
}

export interface RangeChanges extends ChangeCounts {
  /** Open dead letters that count now. */
  letters: number;
  /** Events that today's definition cannot use and that have no dead letter. */
  unusable: UnusableEvents;
  /** Why the first point that cannot be deleted cannot. */
  obstacle?: string;
  /** The start of the first window in which anything changes. */
  firstMs?: number;
}

export interface Comparing {
  readonly store: PointStore;
  readonly measurement: string | undefined;
  /** Whether the open dead letters are taken in. */
  readonly takesLetters: boolean;
  onProgress(windowsDone: number): void;
}

export function noChanges(): RangeChanges {
  return { added: 0, changed: 0, deleted: 0, unclaimed: 0, letters: 0, unusable: {} };
}

/** Computes the whole range, and writes nothing. */
export async function foreseeChanges(plan: RecomputePlan, how: Comparing): Promise<RangeChanges> {
  const changes = noChanges();
  for await (const round of plan.rounds()) {
    for await (const { startMs, restBy, obstacle } of comparedWindows(plan, round, how, changes)) {
      if (restBy === "unknown") refuseLongSession(plan, startMs);
      changes.obstacle ??= obstacle;
    }
  }
  const letters = how.takesLetters ? plan.letters() : undefined;
  while ((await letters?.next())?.done === false) changes.letters++;
  return changes;
}

/** A session that outlasts its round's margin is not written, and the next round would delete what has its events. */
function refuseLongSession({ past, replaced, options }: RecomputePlan, startMs: number): void {
  if (options.isElsewhere === true || !replaced.some((it) => differInSessions(it, past.definition))) return;
  throw new HaltError(
    `A session that began at ${formatTime(startMs)} is too long to compute again, and an earlier definition's points ` +
      "have its events. Nothing was changed. End the range before it, or give the query another measurement.",
  );
}

/** For a run that goes on after another. Where the range was not compared, it sees only a total loss. */
export async function firstAmissMs(
  plan: RecomputePlan,
  how: Pick<Comparing, "store" | "measurement">,
  foreseen: RangeChanges | undefined,
): Promise<number> {
  if ((await holdsPoints(plan, how.store, how.measurement)) === false) return plan.range.fromMs;
  return foreseen?.firstMs ?? Infinity;
}

/** Whether the query's measurement has any point in the range. It is not known where events name the measurement. */
export async function holdsPoints(
  { past: { definition, assigner, signal }, range }: RecomputePlan,
  store: PointStore,
  template?: string,
): Promise<boolean | undefined> {
  if (takesMeasurement(definition)) return undefined;
  const { destination, measurement } = repairDefinition(definition, template);
  const stampOf = (startMs: number): number => assigner.stamp(assigner.firstStartingFrom(startMs));
  const span = { destination, measurement, fromMs: stampOf(range.fromMs), toMs: stampOf(range.toMs) };
  for await (const _ of store.points(span, signal)) return true;
  return false;
}

/** The round's windows, each beside what InfluxDB holds. It adds them up in `changes`. */
export async function* comparedWindows(
  plan: RecomputePlan,
  { command, checkpoint }: RecomputeRound,
  how: Comparing,
  changes: RangeChanges,
): AsyncGenerator<ComparedWindow, void> {
  const { definition, reading, journal, settings, signal } = plan.past;
  const { fromMs, toMs } = command;
  async function* proposed(): AsyncGenerator<EventLetter, void> {
    for await (const { letter, firstMs, lastMs } of how.takesLetters ? plan.letters() : []) {
      if (firstMs < toMs && lastMs >= fromMs) yield letterFor(letter, checkpoint.aliases) as EventLetter;
    }
  }
  const job = recomputationAsOf(checkpoint, { reading, journal, settings, proposed }, definition, checkpoint.lineage);
  const onUnusable = (letter: DeadLetter, isReplay: boolean): void => {
    if (!isReplay) changes.unusable = withUnusable(changes.unusable, letter);
  };
  const provisionalFromMs = firstTimeIn(checkpoint.provisional);
  const comparison = { ...job, store: how.store, measurement: how.measurement, provisionalFromMs };
  for await (const window of compareWithStored(comparison, recompute({ ...job, onUnusable }, signal), signal)) {
    if (window.unreadable !== undefined) {
      throw new HaltError(`A recompute must see what InfluxDB holds. ${window.unreadable}`);
    }
    for (const count of ["added", "changed", "deleted", "unclaimed"] as const) changes[count] += window[count];
    if (window.added + window.changed + window.deleted > 0) changes.firstMs ??= window.startMs;
    yield window;
    how.onProgress(plan.windowsBefore(window.startMs) + 1);
  }
}

/**
 * Whether the range must be computed once before anything is written, since it could meet something that stops it. That
 * takes as long again, and the commonest recomputes, which only add points or fields, need not.
 */
export async function needsForesight(plan: RecomputePlan, store: PointStore): Promise<boolean> {
  const { definition, checkpoint, signal } = plan.past;
  // Those events may not fit now either.
  const hasMetLimit = (checkpoint.core.deadLetters.limit ?? 0) > 0;
  return (
    !plan.onlyAdds ||
    hasMetLimit ||
    plan.hasNewLookups ||
    (await store.obstacleToDeleting(definition.destination, [], signal)) !== undefined
  );
}
