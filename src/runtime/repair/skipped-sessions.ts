/** The job leaves out a session that may have begun before its stages did. A recompute of that time is owed its point. */
import { Reach } from "../../engine/results/reach.js";
import type { StageContext } from "../../engine/results/stage.js";
import type { StageChain } from "../../engine/results/stage-chain.js";
import { fromStoredTime } from "../../engine/state/state.js";
import { isSameWindowing, startsBetween } from "../../engine/windows/assigner.js";
import { hasOwnTimes } from "../../query/plan/stages.js";
import type { DefinitionVersion, Repair } from "../checkpoint/checkpoint.js";
import { firstOwedMs } from "./later-points.js";
import type { StageRunParts } from "./stage-run.js";

/** What to queue once such a session has ended. All of them depend on the stages' first window. */
export function repairForSkipped(chain: StageChain, versions: readonly DefinitionVersion[]): Repair | undefined {
  const { query, assigner, fromMs: beganMs } = chain.context;
  if (beganMs === -Infinity) return undefined;
  const first = assigner.firstStartingFrom(beganMs);
  const wholeFromMs = Math.max(assigner.start(new Reach(query).firstWithin(first)), chain.lacksUntilMs);
  const isOwed = versions.some(
    ({ recomputed, fromMs, definition }) =>
      recomputed !== undefined &&
      recomputed.measurement === undefined &&
      fromStoredTime(fromMs) < wholeFromMs &&
      isSameWindowing(definition, query.definition),
  );
  return isOwed ? { startMs: assigner.start(first) } : undefined;
}

/** If `changed` has that window: the starts of the span's earlier ones whose points were not all given by then. */
export async function owedBefore(
  stages: StageContext,
  parts: StageRunParts,
  changed: readonly number[],
): Promise<number[]> {
  const { assigner, definition, isRecomputed, fromMs, toMs } = parts.span;
  const first = assigner.firstStartingFrom(stages.fromMs);
  const untilMs = Math.min(toMs, assigner.start(first));
  if (!isRecomputed || !hasOwnTimes(definition) || !changed.includes(first) || untilMs <= fromMs) return [];
  const owedMs = await firstOwedMs(parts, assigner.end(first - 1), [fromMs, untilMs]);
  return owedMs < untilMs ? startsBetween(assigner, Math.max(fromMs, owedMs), untilMs) : [];
}
