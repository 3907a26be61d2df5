/** The closures that expressions become. */
import type { Rejection, Row, Value } from "../../base/event.js";
import type { TimeOptions } from "../../formats/time/reader.js";
import type { Call, Expression, Scalar } from "./syntax.js";
import type { Numeric } from "./values.js";

export type Evaluate<Result> = (row: Row) => Result;

/** Compiles an operation's arguments, each as the type that the operation needs. */
export interface Operands {
  readonly times: TimeOptions;
  readonly encoding: string | undefined;
  value(expression: Expression): Evaluate<Value>;
  scalar(expression: Expression): Evaluate<Scalar | null>;
  numeric(expression: Expression): Evaluate<Numeric | null>;
  truth(expression: Expression): Evaluate<boolean | null>;
  /** In ms. With no expression, it is the event's time. */
  time(expression?: Expression): Evaluate<number | null>;
  /** The record's key, or the member of it that the call names. */
  key(call: Call): Evaluate<Value>;
  /** Gives a function that rejects the event for this expression's value, and stands in with null. */
  rejecter(expression: Expression, need: string): (value: Value) => null;
  /** Gives a function that passes on what a call has computed, unless that is a rejection or is not finite. */
  checker(call: Expression): (result: Value | Rejection) => Value;
}

export const NUMBER_NEEDED = "a number is needed; mend the event, or skip such values with number(…)";

export function unary<In, Out>(operand: Evaluate<In | null>, apply: (value: In) => Out): Evaluate<Out | null> {
  return (row) => {
    const value = operand(row);
    return value === null ? null : apply(value);
  };
}

export function binary<In, Out>(
  left: Evaluate<In | null>,
  right: Evaluate<In | null>,
  apply: (a: In, b: In) => Out,
): Evaluate<Out | null> {
  return (row) => {
    const a = left(row);
    const b = right(row);
    return a === null || b === null ? null : apply(a, b);
  };
}
