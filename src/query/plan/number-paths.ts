/** Tells the paths that are read as text alone from those that may be read as numbers. CSV has to know. */
import type { Path } from "../../base/event.js";
import type { Call, Expression } from "../expressions/syntax.js";
import { castTypeOf } from "../expressions/types.js";
import { functionNamed } from "../functions/table.js";
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";

const OF_TEXT = new Set<unknown>(["like", "~", "~*", "||", "is null", "json", "connect_decimal"]);

/** The paths in an expression of which a number may be needed. With `isText`, none is needed of its result. */
export function numberPathsIn(expression: Expression | undefined, isText = false): Path[] {
  switch (expression?.kind) {
    case "path":
      return isText ? [] : [expression.path];
    case "aggregate": {
      const { takes } = AGGREGATE_KINDS[expression.column];
      const ofInput = numberPathsIn(expression.input, takes === "presence" || takes === "key");
      return [...ofInput, ...numberPathsIn(expression.by), ...numberPathsIn(expression.filter)];
    }
    case "call":
      return expression.args.flatMap((arg, at) => numberPathsIn(arg, takesText(expression, at, isText)));
    case "literal":
    case undefined:
      return [];
  }
}

function takesText(call: Call, at: number, isResultText: boolean): boolean {
  const { name, args } = call;
  if (name === "case") return isResultText && (at % 2 === 1 || at === args.length - 1);
  if (name === "coalesce" || name === "nullif") return isResultText;
  const parameter = functionNamed(name)?.takes[at];
  if (parameter === "text" || castTypeOf(call) === "text") return true;
  if (name !== "=" && name !== "!=" && name !== "in") return parameter !== "integer" && OF_TEXT.has(name);
  const constants = args.filter((arg) => arg.kind === "literal");
  return constants.length > 0 && constants.every(({ value }) => typeof value === "string");
}
