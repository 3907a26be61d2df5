import { isUtf8 } from "node:buffer";
import { eventInUtf8 } from "../../formats/text/encoding.js";
import type { TimeOptions } from "../../formats/time/reader.js";
import type { Row, Value } from "../../base/event.js";
import { ARITHMETIC } from "./arithmetic.js";
import { likeMatcher } from "./like.js";
import type { Call, ComparisonOperator, Expression, Literal, Scalar } from "./syntax.js";
import { spellsTime, TIME_NEEDED, timeOrder } from "./time-order.js";
import { equals, isNothing, type Numeric, toNumeric } from "./values.js";

export type Evaluate<Result> = (row: Row) => Result;

/** Compiles an operation's arguments, each as the type that the operation needs. */
export interface Operands {
  readonly times: TimeOptions;
  readonly encoding: string | undefined;
  value(expression: Expression): Evaluate<Value>;
  scalar(expression: Expression): Evaluate<Scalar | null>;
  numeric(expression: Expression): Evaluate<Numeric | null>;
  truth(expression: Expression): Evaluate<boolean | null>;
  /** The record's key, or the member of it that the call names. */
  key(call: Call): Evaluate<Value>;
  /** Gives a function that rejects the event for this expression's value, and stands in with null. */
  rejecter(expression: Expression, need: string): (value: Value) => null;
}

export const NUMBER_NEEDED = "a number is needed; mend the event, or skip such values with number(…)";

type Order = (a: Numeric | string, b: Numeric | string) => boolean;
const ORDERS: Readonly<Record<Exclude<ComparisonOperator, "=" | "!=">, Order>> = {
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
};

export function compileCall(call: Call, operands: Operands): Evaluate<Value> {
  const { name, args } = call;
  // The parser has checked that each operation has the arguments that it reads.
  const [first, second] = args as [Expression, Expression];
  switch (name) {
    case "+":
    case "-":
    case "*":
    case "/":
      return binary(operands.numeric(first), operands.numeric(second), ARITHMETIC[name]);
    case "=":
      return binary(operands.scalar(first), operands.scalar(second), equality(first, second, operands));
    case "!=":
      return unary(
        binary(operands.scalar(first), operands.scalar(second), equality(first, second, operands)),
        (equal) => !equal,
      );
    case "<":
    case "<=":
    case ">":
    case ">=":
      return ordering(ORDERS[name], first, second, operands);
    case "and":
    case "or":
      return junction(name === "or", args, operands);
    case "not":
      return unary(operands.truth(first), (truth) => !truth);
    case "in":
      return membership(first, args.slice(1), operands);
    case "like": {
      const matches = likeMatcher(textOf(second), args[2] && textOf(args[2]));
      return unary(operands.scalar(first), (value) => matches(String(value)));
    }
    case "is null": {
      const evaluate = operands.value(first);
      return (row) => isNothing(evaluate(row));
    }
    case "case":
      return choice(args, operands);
    case "coalesce":
      return coalesce(args.map((arg) => operands.value(arg)));
    case "negate":
      return unary(operands.numeric(first), (value) => -value);
    case "floor":
      return unary(operands.numeric(first), (value) => (typeof value === "bigint" ? value : Math.floor(value)));
    case "number":
      return unary(operands.value(first), numberOrNull);
    case "lower":
      return unary(operands.scalar(first), (value) => String(value).toLowerCase());
    case "upper":
      return unary(operands.scalar(first), (value) => String(value).toUpperCase());
    case "key":
      return operands.key(call);
    case "key_hex":
      return ({ record }) => record.key()?.toString("hex") ?? null;
    case "value":
      return text(
        (row) => eventInUtf8(row.bytes(), operands.encoding),
        operands.rejecter(call, "text is needed; set INPUT_ENCODING to its encoding"),
      );
    case "topic":
      return ({ record }) => record.topic;
    case "partition":
      return ({ record }) => record.partition;
    case "timestamp":
      return ({ record }) => (record.timestampMs < 0 ? null : record.timestampMs);
    case "header":
      return text(
        header(textOf(first)),
        operands.rejecter(call, "UTF-8 text is needed; read its bytes with header_hex(…)"),
      );
    case "header_hex":
      return unary(header(textOf(first)), (bytes) => bytes.toString("hex"));
  }
}

function header(name: string): Evaluate<Buffer | null> {
  return ({ record }) => record.headers().findLast(({ key }) => key === name)?.value ?? null;
}

function text(bytesOf: Evaluate<Buffer | null>, reject: (value: Value) => null): Evaluate<string | null> {
  return unary(bytesOf, (bytes) => (isUtf8(bytes) ? bytes.toString() : reject(`0x${bytes.toString("hex", 0, 8)}`)));
}

function textOf(literal: Expression): string {
  return String((literal as Literal).value);
}

function numberOrNull(value: Value): Numeric | null {
  const numeric = toNumeric(value);
  return numeric === undefined || !Number.isFinite(Number(numeric)) ? null : numeric;
}

function unary<In, Out>(operand: Evaluate<In | null>, apply: (value: In) => Out): Evaluate<Out | null> {
  return (row) => {
    const value = operand(row);
    return value === null ? null : apply(value);
  };
}

function binary<In, Out>(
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

function equality(left: Expression, right: Expression, { times }: Operands): typeof equals {
  const asTimes = timeOrder(left, right, times);
  if (asTimes === undefined) return equals;
  return (a, b) => {
    const equal = equals(a, b);
    return equal === false ? asTimes(a, b) === 0 : equal;
  };
}

/** Two texts go by their characters, unless they spell times or numbers: 9.50 is less than 12.50 in quotes too. */
function ordering(holds: Order, left: Expression, right: Expression, operands: Operands): Evaluate<Value> {
  const rejectLeft = operands.rejecter(left, NUMBER_NEEDED);
  const rejectRight = operands.rejecter(right, NUMBER_NEEDED);
  const asTimes = timeOrder(left, right, operands.times);
  const noTime = { left: operands.rejecter(left, TIME_NEEDED), right: operands.rejecter(right, TIME_NEEDED) };
  return binary(operands.scalar(left), operands.scalar(right), (a, b) => {
    const order = typeof a === "string" || typeof b === "string" ? asTimes?.(a, b) : undefined;
    if (typeof order === "number") return holds(order, 0);
    if (order !== undefined) return a === "" || b === "" ? null : noTime[order](order === "left" ? a : b);
    const x = toNumeric(a);
    const y = toNumeric(b);
    if (x !== undefined && x !== null && y !== undefined && y !== null) return holds(x, y);
    if (typeof a === "string" && typeof b === "string") return holds(a, b);
    if (x === undefined) return rejectLeft(a);
    return y === undefined ? rejectRight(b) : null;
  });
}

/** From left to right, until one is `decisive`: so an earlier condition can guard a later one. */
function junction(decisive: boolean, args: readonly Expression[], operands: Operands): Evaluate<Value> {
  const conditions = args.map((arg) => operands.truth(arg));
  return (row) => {
    let result: boolean | null = !decisive;
    for (const condition of conditions) {
      const truth = condition(row);
      if (truth === decisive) return decisive;
      if (truth === null) result = null;
    }
    return result;
  };
}

function membership(subject: Expression, list: readonly Expression[], operands: Operands): Evaluate<Value> {
  const evaluate = operands.scalar(subject);
  const choices = list.map((each) => ({ evaluate: operands.scalar(each), equals: equality(subject, each, operands) }));
  // A list of constants of one type is a set, for a subject of that type, unless one of them spells a time.
  const constants = new Set(list.map((each) => (each.kind === "literal" ? each.value : undefined)));
  const [setType, otherType] = new Set([...constants].map((constant) => typeof constant));
  const isSet = otherType === undefined && !list.some((each) => spellsTime(each, operands.times));
  return (row) => {
    const value = evaluate(row);
    if (value === null) return null;
    if (isSet && typeof value === setType) return constants.has(value);
    let result: false | null = false;
    for (const choice of choices) {
      const other = choice.evaluate(row);
      const equal = other === null ? null : choice.equals(value, other);
      if (equal === true) return true;
      if (equal === null) result = null;
    }
    return result;
  };
}

function choice(args: readonly Expression[], operands: Operands): Evaluate<Value> {
  const branches = Array.from({ length: (args.length - 1) / 2 }, (_, at) => ({
    applies: operands.truth(args[2 * at] as Expression),
    result: operands.value(args[2 * at + 1] as Expression),
  }));
  const otherwise = operands.value(args.at(-1) as Expression);
  return (row) => {
    for (const branch of branches) if (branch.applies(row) === true) return branch.result(row);
    return otherwise(row);
  };
}

function coalesce(choices: readonly Evaluate<Value>[]): Evaluate<Value> {
  return (row) => {
    for (const evaluate of choices) {
      const value = evaluate(row);
      if (!isNothing(value)) return value;
    }
    return null;
  };
}
