/**
 * The windows beside a range on which its points depend, through its stages or as they hold copies of its events. Their
 * events also tell which points the `replaced` definitions have written in it.
 */
import { formatDuration } from "../../base/duration.js";
import { HaltError } from "../../base/errors.js";
import { formatCount } from "../../base/format.js";
import { DAY_MS } from "../../formats/time/calendar.js";
import type { Definition } from "../../query/plan/definition.js";
import { duplicatesReachMs } from "../../runtime/repair/duplicates.js";
import { evidenceOf } from "../../runtime/repair/ownership.js";
import type { WindowNumbers } from "../audit/plan.js";
import { firstEventMs } from "./expiry.js";
import type { QueryPast } from "./history.js";

/** What stages hold may take them further back than the least that they reach. This many times as far is traced. */
const REACH_FACTOR = 4;
/** The most windows that are traced on either side beyond what is surely needed. */
const SPARE_WINDOWS_MAX = 5000;
/** Of the windows on one side of a range, in all partitions, for the sake of an earlier definition. */
const EVIDENCE_RANGES_MAX = 500_000;

/** Where the events lie that show which points of a range the earlier definitions have written. */
export interface EvidenceReach {
  readonly beforeMs: number;
  readonly afterMs: number;
  /** No earlier window has any. */
  readonly fromMs: number;
}

/** It refuses definitions that reach over too many of today's windows. */
export async function evidenceFor(
  past: QueryPast,
  range: WindowNumbers,
  replaced: readonly Definition[],
): Promise<EvidenceReach> {
  const { assigner, definition, spans, firstOpen } = past;
  const all = replaced.map((it) => evidenceOf(it, definition));
  const beforeMs = Math.max(0, ...all.map((it) => it.beforeMs));
  const afterMs = Math.max(0, ...all.map((it) => it.afterMs));
  if (beforeMs === 0) return { beforeMs, afterMs, fromMs: -Infinity };
  const fromMs = await firstEventMs(past, assigner.start(range.first) - beforeMs);
  const windows = Math.min(beforeMs / definition.windowSlideMs, firstOpen - assigner.firstStartingFrom(fromMs));
  if (windows * spans.length <= EVIDENCE_RANGES_MAX) return { beforeMs, afterMs, fromMs };
  throw new HaltError(
    `An earlier definition's points in this range come from events up to ${formatDuration(beforeMs)} away, which is ` +
      `more than ${formatCount(Math.floor(EVIDENCE_RANGES_MAX / spans.length), "window")} of today's. Weir cannot ` +
      "trace so many to tell which points to delete, so nothing was changed. Give the query another measurement.",
  );
}

export function withMargins(past: QueryPast, span: WindowNumbers, evidence: EvidenceReach): WindowNumbers {
  const { assigner, definition, firstOpen } = past;
  const { first, end } = withinReachOfStages(past, span);
  const reachMs = duplicatesReachMs(definition);
  const evidenceFromMs = Math.max(evidence.fromMs, assigner.start(span.first) - evidence.beforeMs);
  const toMs = Math.max(assigner.start(end) + reachMs, assigner.start(span.end) + evidence.afterMs);
  return {
    first: assigner.firstStartingFrom(Math.min(assigner.start(first) - reachMs, evidenceFromMs)),
    end: Math.min(firstOpen, assigner.firstStartingFrom(toMs)),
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
