/** STALE_AFTER: how long a query remembers a series that has gone silent. */
import { formatDuration } from "../../base/duration.js";
import { DAY_MS } from "../../formats/time/calendar.js";
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import type { Definition } from "./definition.js";
import { descendants } from "../expressions/syntax.js";
import { groupExpressionsOf } from "./fields.js";
import { draftPlan, type Plan } from "./plan.js";

type Windows = Pick<Definition, "windowSizeMs" | "periodMs" | "sessionGapMs">;

function defaultOf({ windowSizeMs, periodMs, sessionGapMs }: Windows): number {
  return Math.max(DAY_MS, 3 * (sessionGapMs ?? periodMs ?? windowSizeMs));
}

export function staleAfterOf(definition: Windows & Pick<Definition, "staleAfterMs">): number {
  return definition.staleAfterMs ?? defaultOf(definition);
}

/** Whether it has a counter, a held value or `fill()`. */
export function remembersSeries(plan: Plan): boolean {
  if (plan.fill !== undefined) return true;
  const parts = groupExpressionsOf(plan).flatMap(descendants);
  return parts.some((part) => part.kind === "aggregate" && AGGREGATE_KINDS[part.column].overTime !== undefined);
}

/** The setting is part of a definition only where it has a say, so that setting it changes no other query. */
export function withStaleAfter(definition: Definition, staleAfterMs: number | undefined): Definition {
  if (staleAfterMs === undefined || staleAfterMs === defaultOf(definition)) return definition;
  const { plan } = draftPlan(definition);
  return plan && remembersSeries(plan) ? { ...definition, staleAfterMs } : definition;
}

export function staleAfterMeaning({ staleAfterMs }: Pick<Definition, "staleAfterMs">): string {
  return staleAfterMs === undefined ? "" : formatDuration(staleAfterMs);
}
