/** Tells the paths that are read as text alone from those that may be read as numbers. CSV has to know. */
import type { Path } from "../base/event.js";
import type { Call, Expression } from "./expressions/syntax.js";
import { AGGREGATE_KINDS } from "./aggregates/kinds.js";

const OF_TEXT = new Set<unknown>(["like", "lower", "upper", "is null"]);

/** The paths in an expression of which a number may be needed. With `isText`, none is needed of its result. */
export function numberPathsIn(expression: Expression | undefined, isText = false): Path[] {
  switch (expression?.kind) {
    case "path":
      return isText ? [] : [expression.path];
    case "aggregate": {
      const { takes } = AGGREGATE_KINDS[expression.column];
      return [...numberPathsIn(expression.input, takes !== "number"), ...numberPathsIn(expression.filter)];
    }
    case "call":
      return expression.args.flatMap((arg) => numberPathsIn(arg, takesText(expression, isText)));
    case "literal":
    case undefined:
      return [];
  }
}

function takesText({ name, args }: Call, givesText: boolean): boolean {
  if (name === "coalesce" || name === "case") return givesText;
  if (name !== "=" && name !== "!=" && name !== "in") return OF_TEXT.has(name);
  const constants = args.filter((arg) => arg.kind === "literal");
  return constants.length > 0 && constants.every(({ value }) => typeof value === "string");
}
