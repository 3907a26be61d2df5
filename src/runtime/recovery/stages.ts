/** What becomes of a query's stages when it is wound back. */
import { Reach } from "../../engine/results/reach.js";
import { fromStoredTime, withStageStart } from "../../engine/state/state.js";
import { completed, type Definition } from "../../query/plan/definition.js";
import { hasStages } from "../../query/plan/stages.js";
import { compileQuery } from "../../query/query.js";
import { definitionIn, type QueryCheckpoint } from "../checkpoint/checkpoint.js";
import { firstOpenMs } from "../checkpoint/open-windows.js";
import { changesFrom, needsRebuild, placesAlike } from "../checkpoint/definition-changes.js";

/**
 * They stay as they were where nothing has changed for them. Otherwise they are cold, and the job warms them from its
 * closed windows. Where those are of no use to the new definition, they begin empty with the first open window.
 */
export function withStagesOf(before: QueryCheckpoint, after: QueryCheckpoint): QueryCheckpoint {
  const definition = definitionIn(after);
  const { closedMs, wholeFromMs } = after.core;
  const core = { ...after.core, stageStartsMs: before.core.stageStartsMs };
  if (!hasStages(definition)) return { ...after, core, stages: undefined };
  const isInStep = closedMs === before.core.closedMs && wholeFromMs === before.core.wholeFromMs;
  if (isInStep && !needsRebuild(changesFrom(before, definition))) return { ...after, core, stages: before.stages };
  const former = completed(definitionIn(before), definition);
  const startMs = firstOpenMs(closedMs, definition);
  // Stages begin with the first whole window anyway.
  const restarts =
    closedMs !== null && startMs > fromStoredTime(wholeFromMs) && !goesOnFrom(former, definition, closedMs);
  return {
    ...after,
    core: restarts ? { ...core, stageStartsMs: withStageStart(core, startMs) } : core,
    stages: undefined,
  };
}

/** Whether the closed windows suit the new definition, and it would give no point for a time that the old has done. */
function goesOnFrom(before: Definition, after: Definition, closedMs: number): boolean {
  const firstPending = (definition: Definition): number => new Reach(compileQuery(definition)).firstPending(closedMs);
  return placesAlike(before, after) && firstPending(after) >= firstPending(before);
}
