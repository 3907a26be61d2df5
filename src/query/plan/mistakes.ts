/** Expressions that can be computed, and quietly give something other than was meant. */
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import { format } from "../expressions/format.js";
import { type Aggregate, type Call, descendants, type Expression } from "../expressions/syntax.js";
import { givesText } from "../expressions/types.js";
import { shorten } from "../expressions/values.js";
import type { Complain } from "./scopes.js";

export function findMistakes(expression: Expression, complain: Complain): void {
  for (const part of descendants(expression)) {
    if (part.kind === "call") findInCall(part, complain);
    else if (part.kind === "aggregate") findInAggregate(part, complain);
  }
}

function findInCall({ name, args }: Call, complain: Complain): void {
  const constants = args.filter((arg) => arg.kind === "literal");
  if (name === "and" || name === "or") {
    const bare = constants.find(({ value }) => value !== null && typeof value !== "boolean");
    if (bare) complain("this is no condition; compare it with something, as in status in (500, 502)", bare.at);
  } else if (["<", "<=", ">", ">="].includes(name) && constants.length === args.length) {
    if (constants.some(({ value }) => typeof value === "number")) refuseQuotedName(constants.find(givesText), complain);
  }
}

function findInAggregate({ name, column, input, by, statistic, at }: Aggregate, complain: Complain): void {
  const isQuoted = (part: Expression | undefined): boolean => part?.kind === "literal" && givesText(part);
  if (name !== "count") refuseQuotedName([input, by].find(isQuoted), complain);
  if (AGGREGATE_KINDS[column].second === "percent" && Number(statistic) >= 0.5 && Number(statistic) < 1) {
    const percent = Number((100 * Number(statistic)).toPrecision(12));
    const wayOut = `write percentile(x, ${percent}), or p${statistic}(x) if you mean ${statistic}%`;
    complain(`percentile() takes a percent, not a fraction; ${wayOut}`, at);
  }
}

function refuseQuotedName(text: Expression | undefined, complain: Complain): void {
  if (text) complain(`${shorten(format(text))} is a constant text; a name has no single quotes`, text.at);
}
