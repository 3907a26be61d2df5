/** STALE_AFTER: how long a query remembers a series that has gone silent. */
import { formatDuration } from "../base/duration.js";
import { DAY_MS } from "../formats/time/calendar.js";
import { AGGREGATE_KINDS } from "./aggregates/kinds.js";
import type { Definition } from "./definition.js";
import { descendants } from "./expressions/syntax.js";
import { groupExpressionsOf } from "./fields.js";
import { draftPlan, type Plan } from "./plan.js";

type Windows = Pick<Definition, "windowSizeMs" | "periodMs">;

function defaultOf({ windowSizeMs, periodMs = windowSizeMs }: Windows): number {
  return Math.max(DAY_MS, 3 * periodMs);
}

export function staleAfterOf(definition: Windows & Pick<Definition, "staleAfterMs">): number {
  return definition.staleAfterMs ?? defaultOf(definition);
}

/** Whether any of its aggregates is a counter or a held value. */
export function followsTime(plan: Plan): boolean {
  const parts = groupExpressionsOf(plan).flatMap(descendants);
  return parts.some((part) => part.kind === "aggregate" && AGGREGATE_KINDS[part.column].followsTime === true);
}

/** The setting is part of a definition only where it has a say, so that setting it changes no other query. */
export function withStaleAfter(definition: Definition, staleAfterMs: number | undefined): Definition {
  if (staleAfterMs === undefined || staleAfterMs === defaultOf(definition)) return definition;
  const { plan } = draftPlan(definition);
  return plan && (plan.fill !== undefined || followsTime(plan)) ? { ...definition, staleAfterMs } : definition;
}

export function staleAfterMeaning({ staleAfterMs }: Pick<Definition, "staleAfterMs">): string {
  return staleAfterMs === undefined ? "" : formatDuration(staleAfterMs);
}
