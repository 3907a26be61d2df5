/**
 * Where a query withholds an inner session, its outer session falls apart at the missing row. A range that ends within
 * it would write it whole, beside the job's point for the later part.
 */
import { HaltError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import { lackedRowsIn } from "../../engine/results/sessions.js";
import { stagesOf } from "../../engine/results/stage-kinds.js";
import { fromStoredTime } from "../../engine/state/state.js";
import { compileQuery } from "../../query/query.js";
import { nameIn } from "../../runtime/checkpoint/checkpoint.js";
import type { QueryPast } from "./history.js";

/** `end` is the first window after the range, and `limit` the latest that it could be. */
export function refuseWithheldRows({ checkpoint, definition, assigner }: QueryPast, end: number, limit: number): void {
  const stages = stagesOf({ query: compileQuery(definition), assigner, fromMs: -Infinity });
  const [, outer] = stages.flatMap((stage, at) => (stage.lackRowsBefore ? at : []));
  const state = outer === undefined ? undefined : checkpoint.stages?.[outer];
  const lacked = state && lackedRowsIn(state);
  if (lacked === undefined) return;
  const least = assigner.firstStartingFrom(lacked.untilMs);
  const hasJustBegun = fromStoredTime(checkpoint.core.closedMs) < lacked.beganMs;
  const mayLackMore = hasJustBegun || assigner.start(end) > lacked.openFromMs;
  if (end >= least && !mayLackMore) return;
  const way =
    least <= limit && !mayLackMore
      ? `Use --to ${formatTime(assigner.start(least))}.`
      : "Let the job run until those sessions have ended and the outer gap has passed, and try again.";
  throw new HaltError(
    `Query ${nameIn(checkpoint)} leaves out the inner sessions that were open when it began. An outer session that has ` +
      `one may reach past ${formatTime(assigner.start(end))}, and would then count in part twice. Nothing was changed. ${way}`,
  );
}
