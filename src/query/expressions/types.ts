/** What can be told of an expression's value before any event has come. */
import { functionNamed, parameterOf } from "../functions/table.js";
import type { CastType } from "./casts.js";
import { type Call, childrenOf, type Expression, type Literal } from "./syntax.js";

/** The type that it is cast to, if it is a cast. */
export function castTypeOf(expression: Expression): CastType | undefined {
  if (expression.kind !== "call" || (expression.name !== "cast" && expression.name !== "try_cast")) return undefined;
  return (expression.args[1] as Literal).value as CastType;
}

/** Its parts, without those that only say what it does, such as a type or a format. */
export function operandsOf(expression: Expression): readonly Expression[] {
  if (isTimeConstant(expression)) return [];
  const called = expression.kind === "call" ? functionNamed(expression.name) : undefined;
  return childrenOf(expression).filter((_, at) => called === undefined || parameterOf(called, at) !== "constant");
}

export function isTimeConstant(expression: Expression): boolean {
  return expression.kind === "call" && expression.name === "time constant";
}

/** The arguments of which a call gives one, apart from a constant null. None for any other call. */
function resultsOf({ name, args }: Call): readonly Expression[] {
  const isResult = (at: number): boolean => {
    if (name === "case") return at % 2 === 1 || at === args.length - 1;
    return name === "nullif" ? at === 0 : functionNamed(name)?.gives === "argument";
  };
  return args.filter((arg, at) => isResult(at) && (arg.kind !== "literal" || arg.value !== null));
}

function allResults(call: Call, test: (result: Expression) => boolean): boolean {
  const results = resultsOf(call);
  return results.length > 0 && results.every(test);
}

export function givesText(expression: Expression): boolean {
  if (expression.kind !== "call") return false;
  return (
    expression.name === "||" || functionNamed(expression.name)?.gives === "text" || castTypeOf(expression) === "text"
  );
}

/** Whether it is a value cast to integer, or a choice among such values and whole constants. */
export function givesInteger(expression: Expression): boolean {
  if (expression.kind !== "call") return false;
  const isWhole = (each: Expression): boolean =>
    each.kind === "literal" && (typeof each.value === "bigint" || Number.isSafeInteger(each.value));
  const others = resultsOf(expression).filter((each) => !isWhole(each));
  return castTypeOf(expression) === "integer" || (others.length > 0 && others.every(givesInteger));
}

/** Whether it is a time in ms, to which TIME_UNIT and TIME_FORMAT do not apply: they describe the events. */
export function givesMs(expression: Expression): boolean {
  switch (expression.kind) {
    case "literal":
      return false;
    case "path":
      return expression.isInMs === true;
    case "aggregate":
      return /^(?:min|max|first|last|mean|p\d)/.test(expression.name) && givesMs(expression.input as Expression);
    case "call": {
      const { name, args } = expression;
      if (name === "+" || name === "-") {
        const [left, right] = args.map(givesMs);
        return left !== right && (left === true || name === "+");
      }
      if (["least", "greatest", "nullif"].includes(name) && args.some(isTimeConstant)) return true;
      return isTimeConstant(expression) || functionNamed(name)?.gives === "time" || allResults(expression, givesMs);
    }
  }
}
