import type { Definition } from "./definition.js";
import { planOf } from "./plan.js";
import { remembersSeries } from "./stale-after.js";

const known = new WeakMap<Definition, boolean>();

/** Whether the query needs a whole window or an earlier one. Only then does it get stages behind its windows. */
export function hasStages(definition: Definition): boolean {
  const { periodMs, sessionGapMs, limit, outer } = definition;
  if ((periodMs ?? sessionGapMs ?? limit ?? outer) !== undefined) return true;
  if (!known.has(definition)) known.set(definition, remembersSeries(planOf(definition)));
  return known.get(definition) as boolean;
}

/** Whether its points have other times than its windows'. */
export function hasOwnTimes({ sessionGapMs, outer }: Definition): boolean {
  return (sessionGapMs ?? outer) !== undefined;
}

/** Whether a point may be given before the window that starts at its time has closed. */
export function closesOuterEarly({ outer, windowSizeMs, windowSlideMs }: Definition): boolean {
  return outer !== undefined && windowSizeMs > windowSlideMs;
}
