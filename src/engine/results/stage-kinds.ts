import { cumulateStages } from "./cumulate.js";
import { seriesStages } from "./series-stage.js";
import { outerContext, OuterQueryStage } from "./outer-query.js";
import { sessionStages } from "./sessions.js";
import type { Stage, StageContext } from "./stage.js";
import { topStages } from "./top-stage.js";

/**
 * In the order in which a window passes them. Each gives its stages where the query needs them, as `hasStages` must know. `Query.points` comes
 * last, and applies `HAVING`.
 */
const STAGE_KINDS: readonly ((context: StageContext) => readonly Stage[])[] = [
  cumulateStages,
  sessionStages,
  seriesStages,
  topStages,
];

export function stagesOf(context: StageContext): Stage[] {
  const { nested } = context.query;
  if (nested === undefined) return STAGE_KINDS.flatMap((kind) => kind(context));
  const inner = { ...context, query: nested.inner };
  const outer = outerContext(inner, nested.outer);
  return [...stagesOf(inner), new OuterQueryStage(nested.inner, outer), ...stagesOf(outer)];
}
