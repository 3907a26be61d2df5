/** What can be told of an expression's value before any event has come. */
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import { functionNamed, parameterOf } from "../functions/table.js";
import { ARITHMETIC } from "./arithmetic.js";
import type { CastType } from "./casts.js";
import { type Aggregate, type Call, childrenOf, type Expression, type Literal } from "./syntax.js";
import { toNumeric } from "./values.js";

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

/** Whether it is a TIMESTAMP constant, or one plus or less a constant number of ms. */
export function isFixedTime(expression: Expression): boolean {
  if (expression.kind !== "call" || !["+", "-"].includes(expression.name)) return isTimeConstant(expression);
  const [time, shift] = expression.args as [Expression, Expression];
  return isFixedTime(time) && isConstantNumber(shift);
}

function isConstantNumber(expression: Expression): boolean {
  if (expression.kind !== "call") return expression.kind === "literal";
  return Object.hasOwn(ARITHMETIC, expression.name) && expression.args.every(isConstantNumber);
}

/** The arguments of which a call gives one, apart from a constant null. None for any other call. */
export function resultsOf({ name, args }: Call): readonly Expression[] {
  const isResult = (at: number): boolean => {
    if (name === "case") return at % 2 === 1 || at === args.length - 1;
    return name === "nullif" ? at === 0 : functionNamed(name)?.gives === "argument";
  };
  return args.filter((arg, at) => isResult(at) && (arg.kind !== "literal" || arg.value !== null));
}

/** Whether it is known to be text. A constant that spells a number is not, since it can stand for that number. */
export function givesText(expression: Expression): boolean {
  if (expression.kind === "literal") return toNumeric(expression.value) === undefined;
  if (expression.kind === "aggregate") return keepsType(expression) && givesText(expression.input as Expression);
  if (expression.kind !== "call") return false;
  const { name } = expression;
  if (name === "||" || functionNamed(name)?.gives === "text" || castTypeOf(expression) === "text") return true;
  return choosesAmong(expression, givesText, (constant) => typeof constant === "string");
}

/** Whether it is a value cast to boolean. A mere comparison is not: as a field it is 1 or 0. */
export function givesBoolean(expression: Expression): boolean {
  if (expression.kind === "aggregate") return keepsType(expression) && givesBoolean(expression.input as Expression);
  if (expression.kind !== "call") return false;
  return (
    castTypeOf(expression) === "boolean" || choosesAmong(expression, givesBoolean, (it) => typeof it === "boolean")
  );
}

/** Whether its result is one of its input's values, of whatever type. */
function keepsType({ column }: Aggregate): boolean {
  return AGGREGATE_KINDS[column].keepsType === true;
}

/** Whether it is a choice among values of a type, and constants that fit it. */
function choosesAmong(call: Call, isOfType: (it: Expression) => boolean, fits: (it: unknown) => boolean): boolean {
  const results = resultsOf(call);
  const others = results.filter((it) => !isOfType(it));
  return others.length < results.length && others.every((it) => it.kind === "literal" && fits(it.value));
}

/** Whether it is a value cast to integer, or a choice among such values and whole constants. */
export function givesInteger(expression: Expression): boolean {
  if (expression.kind !== "call") return false;
  const isWhole = (constant: unknown): boolean => typeof constant === "bigint" || Number.isSafeInteger(constant);
  return castTypeOf(expression) === "integer" || choosesAmong(expression, givesInteger, isWhole);
}

/** Whether it is a time in ms, to which TIME_UNIT and TIME_FORMAT do not apply: they describe the events. */
export function givesMs(expression: Expression): boolean {
  switch (expression.kind) {
    case "literal":
      return false;
    case "path":
      return expression.isInMs === true;
    case "aggregate":
      return (
        /^(?:min|max|first|last|arg_|mean|percentile|p\d)/.test(expression.name) &&
        givesMs(expression.input as Expression)
      );
    case "call":
      if (!callsInMs.has(expression)) callsInMs.set(expression, callGivesMs(expression));
      return callsInMs.get(expression) as boolean;
  }
}

/** `in` and `least` ask about one call again for each entry of their lists. */
const callsInMs = new WeakMap<Call, boolean>();

function callGivesMs(call: Call): boolean {
  const { name, args } = call;
  if (name === "+" || name === "-") {
    const [left, right] = args.map(givesMs);
    return left !== right && (left === true || name === "+");
  }
  if (["least", "greatest", "nullif"].includes(name) && args.some(isFixedTime)) return true;
  return isTimeConstant(call) || functionNamed(name)?.gives === "time" || choosesAmong(call, givesMs, () => false);
}
