import type { Definition } from "./definition.js";
import { planOf } from "./plan.js";
import { remembersSeries } from "./stale-after.js";

/** Whether the query needs a whole window or an earlier one, and so has stages behind its windows. */
export function hasStages(definition: Definition): boolean {
  const { periodMs, sessionGapMs, limit, outer } = definition;
  return (periodMs ?? sessionGapMs ?? limit ?? outer) !== undefined || remembersSeries(planOf(definition));
}
