import { hasStages } from "../../query/plan/stages.js";
import { cumulateStages } from "./cumulate.js";
import { seriesStages } from "./series-stage.js";
import { outerContext, OuterQueryStage } from "./outer-query.js";
import { sessionStages } from "./sessions.js";
import type { Stage, StageContext } from "./stage.js";
import { topStages } from "./top-stage.js";

/** In the order in which a window passes them. `Query.points` comes last, and applies `HAVING`. */
const STAGE_KINDS: readonly ((context: StageContext) => readonly Stage[])[] = [
  cumulateStages,
  sessionStages,
  seriesStages,
  topStages,
];

export function stagesOf(context: StageContext): Stage[] {
  const { definition, nested } = context.query;
  // So a new kind does nothing until `hasStages` knows of it, which all the code that has no stage at hand goes by.
  if (!hasStages(definition)) return [];
  if (nested === undefined) return STAGE_KINDS.flatMap((kind) => kind(context));
  const inner = { ...context, query: nested.inner };
  const outer = outerContext(inner, nested.outer);
  return [...stagesOf(inner), new OuterQueryStage(nested.inner, outer), ...stagesOf(outer)];
}
