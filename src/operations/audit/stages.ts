/** What an audit must allow for where a window's points follow from other windows too. */
import { Reach } from "../../engine/results/reach.js";
import { fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import type { Definition } from "../../query/plan/definition.js";
import { hasStages } from "../../query/plan/stages.js";
import { compileQuery } from "../../query/query.js";
import type { QueryCheckpoint } from "../../runtime/checkpoint/checkpoint.js";
import { stageSpans } from "../../runtime/repair/stage-spans.js";

export function reachOf(definition: Definition): Reach | undefined {
  return hasStages(definition) ? new Reach(compileQuery(definition)) : undefined;
}

/** The first window, from this one on, that needs none whose records are gone. */
export function firstInReach(checkpoint: QueryCheckpoint, tracedFromMs: number, reach: Reach, first: number): number {
  const { assigner } = reach;
  const core = { ...checkpoint.core, tracedFromMs: toStoredTime(tracedFromMs) };
  const spans = stageSpans(checkpoint.eras, { ...checkpoint, core });
  const span = spans.findLast(({ fromMs }) => fromMs <= assigner.start(first));
  const traced = assigner.firstStartingFrom(span?.tracedFromMs ?? -Infinity);
  if (traced <= assigner.firstStartingFrom(span?.originMs ?? -Infinity)) return first;
  return Math.max(first, Math.min(reach.firstWithin(traced), assigner.firstStartingFrom(span?.toMs ?? Infinity)));
}

/** The first window that may yet get a repair, because the job has still to find out how far a change reaches. */
export function firstUnspread({ control, waiting, core }: QueryCheckpoint, reach: Reach): number {
  const { assigner } = reach;
  const firsts = [
    ...control.repairs.flatMap(({ startMs, isSpread }) => (isSpread ? [] : assigner.firstStartingFrom(startMs))),
    ...waiting.flatMap(({ replay, firstStartMs }) => (replay ? assigner.firstStartingFrom(firstStartMs) : [])),
  ];
  const first = firsts.reduce((a, b) => Math.min(a, b), Infinity);
  if (assigner.end(first) > fromStoredTime(core.closedMs)) return Infinity;
  return reach.hasOwnTimes ? -Infinity : first;
}

/** A window with no event may have points, so all from `first` to before `end` are asked for, by their first and last. */
export function edgesOf(reach: Reach, first: number, end: number, withEvents: Iterable<number>): number[] {
  const earliest = [...withEvents].reduce((a, b) => Math.min(a, b), Infinity);
  const from = first > -Infinity ? first : reach.firstPending(reach.assigner.end(earliest - 1));
  return from < end ? [...new Set([from, end - 1])] : [];
}
