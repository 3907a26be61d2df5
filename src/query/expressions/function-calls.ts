/** Compiles the calls that the table of functions can compute, and casts. */
import type { Rejection, Value } from "../../base/event.js";
import type { Parameter, ScalarFunction } from "../functions/function.js";
import { FUNCTIONS, type PlainFunctionName } from "../functions/table.js";
import { constantsOf } from "./call-faults.js";
import { CASTS, type CastType } from "./casts.js";
import { binary, type Evaluate, type Operands, unary } from "./evaluate.js";
import type { Call, Expression } from "./syntax.js";
import { castTypeOf } from "./types.js";

type Apply = (a: Value, b?: Value, c?: Value) => Value | Rejection;

export function plainCall(name: PlainFunctionName, call: Call, operands: Operands): Evaluate<Value> {
  const { takes, create } = FUNCTIONS[name] as Required<ScalarFunction>;
  const apply = create(constantsOf(call.args), operands.times) as Apply;
  const checked = operands.checker(call);
  const given = call.args.slice(0, takes.length);
  const [first = operands.time(), second, third] = given.map((arg, at) =>
    argument(arg, takes[at] as Parameter, operands),
  );
  if (second === undefined) return unary(first, (a) => checked(apply(a)));
  if (third === undefined) return binary(first, second, (a, b) => checked(apply(a, b)));
  return (row) => {
    const a = first(row);
    const b = second(row);
    const c = third(row);
    return a === null || b === null || c === null ? null : checked(apply(a, b, c));
  };
}

export function asText(expression: Expression, operands: Operands): Evaluate<string | null> {
  const evaluate = operands.scalar(expression);
  return (row) => {
    const value = evaluate(row);
    return value === null || typeof value === "string" ? value : String(value);
  };
}

function argument(expression: Expression, parameter: Parameter, operands: Operands): Evaluate<Value> {
  switch (parameter) {
    case "text":
      return asText(expression, operands);
    case "number":
      return operands.numeric(expression);
    case "integer": {
      const reject = operands.rejecter(expression, "a whole number is needed; round it with floor(…)");
      return unary(operands.numeric(expression), (value) => (Number.isSafeInteger(value) ? value : reject(value)));
    }
    case "time":
      return operands.time(expression);
    case "value":
    case "constant":
      return operands.value(expression);
  }
}

export function cast(call: Call, operands: Operands): Evaluate<Value> {
  const subject = call.args[0] as Expression;
  const { needs, convert } = CASTS[castTypeOf(call) as CastType];
  const need = `${needs} is needed; mend the event, or skip such values with try_cast(…)`;
  const fail = call.name === "cast" ? operands.rejecter(subject, need) : (): null => null;
  return unary(operands.value(subject), (value) => {
    const isUsable = typeof value === "number" ? Number.isFinite(value) : typeof value !== "object";
    const result = isUsable ? convert(value as Exclude<typeof value, object>) : undefined;
    return result === undefined ? fail(value) : result;
  });
}
