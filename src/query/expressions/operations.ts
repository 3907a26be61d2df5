import { isUtf8 } from "node:buffer";
import { eventInUtf8 } from "../../formats/text/encoding.js";
import { compileRegex, type Regex } from "../../formats/text/regex.js";
import type { Value } from "../../base/event.js";
import { isPlainFunction } from "../functions/table.js";
import { concatenate } from "../functions/text.js";
import { ARITHMETIC } from "./arithmetic.js";
import { between, comparison, extreme, membership, nullIf } from "./comparisons.js";
import { binary, type Evaluate, type Operands, unary } from "./evaluate.js";
import { asText, cast, plainCall } from "./function-calls.js";
import { likeMatcher } from "./like.js";
import type { Call, Expression, Literal } from "./syntax.js";
import { readTimeConstant } from "./time-order.js";
import { isNothing, type Numeric, toNumeric } from "./values.js";

export function compileCall(call: Call, operands: Operands): Evaluate<Value> {
  const { name, args } = call;
  if (isPlainFunction(name)) return plainCall(name, call, operands);
  // The parser has checked that each operation has the arguments that it reads.
  const [first, second] = args as [Expression, Expression];
  switch (name) {
    case "+":
    case "-":
    case "*":
    case "/":
      return binary(operands.numeric(first), operands.numeric(second), ARITHMETIC[name]);
    case "%":
      return unary(binary(operands.numeric(first), operands.numeric(second), ARITHMETIC[name]), operands.checker(call));
    case "||": {
      const checked = operands.checker(call);
      return binary(asText(first, operands), asText(second, operands), (a, b) => checked(concatenate(a, b)));
    }
    case "!=":
      return unary(comparison("=", args, operands), (equal) => !equal);
    case "=":
    case "<":
    case "<=":
    case ">":
    case ">=":
      return comparison(name, args, operands);
    case "between":
      return between(args, operands);
    case "and":
    case "or":
      return junction(name === "or", args, operands);
    case "not":
      return unary(operands.truth(first), (truth) => !truth);
    case "in":
      return membership(args, operands);
    case "~":
    case "~*": {
      const regex = compileRegex(textOf(second), name === "~*") as Regex;
      return unary(asText(first, operands), (text) => regex.test(text));
    }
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
    case "nullif":
      return nullIf(args, operands);
    case "least":
    case "greatest":
      return extreme(name === "least" ? "<" : ">", call, operands);
    case "cast":
    case "try_cast":
      return cast(call, operands);
    case "time constant": {
      const timeMs = readTimeConstant(textOf(first), operands.times.zone);
      const checked = operands.checker(call);
      return () => checked(timeMs);
    }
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
