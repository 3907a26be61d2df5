/** What a query with `session()` needs beyond one with fixed windows. */
import { type Aggregate, descendants, type Expression } from "../expressions/syntax.js";
import type { Complain } from "./scopes.js";
import { wildcardIn } from "./wildcards.js";

/** Every session has this column, since it holds the first and the last time. */
export const SESSION_SPAN: Aggregate = {
  ...{ kind: "aggregate", name: "duration", column: "duration" },
  ...{ input: undefined, filter: undefined, at: 0, height: 1 },
};

/** For a field, or for HAVING. */
export function checkForSessions(expression: Expression, hasSessions: boolean, complain: Complain): void {
  const wildcard = hasSessions ? wildcardIn(expression) : undefined;
  if (wildcard) complain("each field of * or a /regex/ would have sessions of its own; name the fields", wildcard.at);
  const duration = descendants(expression).find((it) => it.kind === "aggregate" && it.column === "duration");
  if (duration !== undefined && !hasSessions) {
    const wayOut = "group by session(30m), or write spread(epoch_ms(x)) / 1000 of the event's time";
    complain(`duration() is the length of a session; ${wayOut}`, duration.at);
  }
}
