/**
 * The windows beside a range on which its points depend, through its stages or as they hold copies of its events. Their
 * events also tell which points the `replaced` definitions have written in it.
 */
import { DAY_MS } from "../../formats/time/calendar.js";
import type { Definition } from "../../query/plan/definition.js";
import { duplicatesReachMs } from "../../runtime/repair/duplicates.js";
import { overhangMs } from "../../runtime/repair/ownership.js";
import type { WindowNumbers } from "../audit/plan.js";
import type { QueryPast } from "./history.js";

/** What stages hold may take them further back than the least that they reach. This many times as far is traced. */
const REACH_FACTOR = 4;
/** The most windows that are traced on either side beyond what is surely needed. */
const SPARE_WINDOWS_MAX = 5000;

export function withMargins(past: QueryPast, span: WindowNumbers, replaced: readonly Definition[]): WindowNumbers {
  const { assigner, definition, firstOpen } = past;
  const { first, end } = withinReachOfStages(past, span);
  const formerMs = Math.max(0, ...replaced.map((it) => overhangMs(it, definition)));
  const reachMs = Math.max(
    duplicatesReachMs(definition),
    Math.min(formerMs, SPARE_WINDOWS_MAX * definition.windowSlideMs),
  );
  return {
    first: assigner.firstStartingFrom(assigner.start(first) - reachMs),
    end: Math.min(firstOpen, assigner.firstStartingFrom(assigner.start(end) + reachMs)),
  };
}

function withinReachOfStages(past: QueryPast, { first, end }: WindowNumbers): WindowNumbers {
  const { reach, assigner } = past;
  const spareMs = reach.isUnbounded ? DAY_MS : 0;
  const needed = reach.firstNeededBy(first);
  const wanted = Math.min(
    first - REACH_FACTOR * (first - needed),
    assigner.lastStartingBy(assigner.start(needed) - spareMs),
  );
  let complete = end;
  while (reach.firstPending(assigner.end(complete - 1)) < end) complete++;
  const spare = assigner.firstStartingFrom(assigner.start(complete) + spareMs);
  return {
    first: Math.max(wanted, needed - SPARE_WINDOWS_MAX),
    end: Math.min(spare, complete + SPARE_WINDOWS_MAX),
  };
}
