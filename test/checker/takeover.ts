// A query whose filter or window is changed in mid-run. It is judged as a second query, which takes over from the first.
import { endOf, firstOpenMs, firstStartFrom } from "./edges.js";
import type { Handover } from "./job-run.js";
import type { Job } from "./job.js";
import { type Allowed, outcomeOf } from "./ledger.js";
import { hadRead, type Reach } from "./lives.js";
import type { Verdict } from "./one-query.js";
import { fateOf, type Judged, partitionOf } from "./oracle.js";
import { mayBeClosed, type SeenLetter } from "./run.js";

/** All that is known of the first. `reach` is that of its beginning. */
export interface Former {
  readonly reach: Reach;
  readonly end: Handover;
  readonly letters: readonly SeenLetter[];
  readonly verdict: Verdict;
}

/**
 * The run must be right for one of these. An event that was filtered has no letter to say that an idle time-out had shut
 * its windows to its shard. Then it stays filtered, and so do the later ones of its partition and those windows.
 */
export function takeOvers(job: Job, former: Former): Reach[] {
  const { reach, end, verdict } = former;
  const mayBeShut = [...verdict.events.values()].filter(
    ({ fate, event, starts }) =>
      fate === "filtered" &&
      hadRead(end, event) &&
      starts.some((startMs) => endOf(reach.job, startMs) > end.closedMs) &&
      mayBeClosed(reach, event, starts.at(-1)!),
  );
  const shutWith = (first: Judged) =>
    mayBeShut.filter(
      ({ event, starts }) =>
        partitionOf(event) === partitionOf(first.event) &&
        event.offset >= first.event.offset &&
        starts.at(-1)! <= first.starts.at(-1)!,
    );
  return [[], ...mayBeShut.map(shutWith)].map((shut) => takeOver(job, former, shut));
}

/**
 * The closed windows stay, and so do the dead letters. The events of the open windows are judged again, and no others
 * that were read.
 */
function takeOver(job: Job, { reach, end, letters, verdict }: Former, shut: readonly Judged[]): Reach {
  const before = reach.job;
  const letterOf = new Map(letters.map((it) => [it.id, it]));
  const wasOpen = (startMs: number) => endOf(before, startMs) > end.closedMs;
  const isSettled = ({ id, event, starts }: Judged) =>
    letterOf.has(id)
      ? letterOf.get(id)!.countedFromMs === undefined || !starts.some(wasOpen)
      : hadRead(end, event) && !starts.some(wasOpen);
  const settled = new Map([...verdict.events].filter(([, it]) => isSettled(it) || shut.includes(it)));
  const next = { ...job, wholeFromMs: wholeFromMs(before, job, end.closedMs) };

  function revise(it: Judged): Judged | undefined {
    const fromMs = letterOf.get(it.id)?.countedFromMs;
    if (settled.has(it.id)) return undefined;
    if (fromMs === undefined) return it;
    const starts = it.starts.filter((startMs) => startMs >= fromMs);
    return { ...it, fate: fateOf(next, it.body!, starts, []), starts, missed: [], wasLate: true };
  }
  const outcomes = [...settled.values()].map((it): Allowed =>
    reach.mayLeaveOut?.(it) && !letterOf.has(it.id) ? [outcomeOf(it), undefined] : [outcomeOf(it)],
  );
  const { points, refused } = verdict;
  return { ...reach, job: next, former: { closedMs: end.closedMs, revise, outcomes, points, refused } };
}

/** Windows of another shape begin with the first that is whole, and ends after the closed time. */
function wholeFromMs(before: Job, after: Job, closedMs: number): number {
  const { sizeMs, slideMs = sizeMs, wholeFromMs = -Infinity } = before;
  if (sizeMs === after.sizeMs && slideMs === (after.slideMs ?? after.sizeMs)) return wholeFromMs;
  return Math.max(firstOpenMs(after, closedMs), firstOpenMs(before, closedMs), firstStartFrom(before, wholeFromMs));
}
