/** Every function of one event. A new one is an entry with its `create`, and `npm run docs` puts it in the manual. */
import { ENCODED_FUNCTIONS } from "./encoded.js";
import type { FunctionTable, Parameter, ScalarFunction } from "./function.js";
import { NUMBER_FUNCTIONS } from "./numbers.js";
import { TEXT_FUNCTIONS } from "./text.js";
import { TIME_FUNCTIONS } from "./times.js";

const CHOICES = {
  coalesce: {
    written: "(a, b, …)",
    doc: 'the first that is neither null nor `""`',
    takes: ["value"],
    repeats: true,
    gives: "argument",
  },
  nullif: { written: "(a, b)", doc: "null where `a = b`, else `a`", takes: ["value", "value"], gives: "argument" },
  least: {
    written: "(a, b, …)",
    doc: "the least of those that have a value",
    takes: ["value"],
    repeats: true,
    gives: "argument",
  },
  greatest: {
    written: "(a, b, …)",
    doc: "the greatest of them",
    takes: ["value"],
    repeats: true,
    gives: "argument",
  },
} as const satisfies FunctionTable;

const CASTS = {
  cast: {
    written: "(x as type)",
    doc: "`x` as an `integer`, cut toward zero, or as `float`, `text` or `boolean`",
    takes: ["value", "constant"],
  },
  try_cast: { written: "(x as type)", doc: "the same, or null where `x` cannot be cast", takes: ["value", "constant"] },
  number: { written: "(x)", doc: "`x` as a number, or null where it is none, NaN or an infinity", takes: ["value"] },
} as const satisfies FunctionTable;

const OF_RECORD = {
  key: {
    written: "()",
    doc: "the record's [key](input.md#keys); `key().device` is a member of it",
    takes: [],
    hasMembers: true,
  },
  key_hex: { written: "()", doc: "the key's bytes in hexadecimal", takes: [] },
  value: { written: "()", doc: "the whole event, which must be text", takes: [] },
  header: { written: "('name')", doc: "the last header of that name, which must be text", takes: ["constant"] },
  header_hex: { written: "('name')", doc: "that header's bytes in hexadecimal", takes: ["constant"] },
  topic: { written: "()", doc: "the record's topic", takes: [] },
  partition: { written: "()", doc: "the record's partition", takes: [] },
  timestamp: { written: "()", doc: "the record's time in ms", takes: [], gives: "time" },
} as const satisfies FunctionTable;

const TABLE = {
  ...CHOICES,
  ...CASTS,
  ...NUMBER_FUNCTIONS,
  ...TEXT_FUNCTIONS,
  ...TIME_FUNCTIONS,
  ...ENCODED_FUNCTIONS,
  ...OF_RECORD,
} as const;

export type FunctionName = keyof typeof TABLE;

/** Those that the table itself can compute. */
export type PlainFunctionName = {
  [Name in FunctionName]: (typeof TABLE)[Name] extends { create: unknown } ? Name : never;
}[FunctionName];

export const FUNCTIONS: Readonly<Record<FunctionName, ScalarFunction>> = TABLE;

export function isFunction(name: string): name is FunctionName {
  return Object.hasOwn(FUNCTIONS, name);
}

export function isPlainFunction(name: string): name is PlainFunctionName {
  return functionNamed(name)?.create !== undefined;
}

/** There is none for an operator. */
export function functionNamed(name: string): ScalarFunction | undefined {
  return isFunction(name) ? FUNCTIONS[name] : undefined;
}

/** What a function takes as its argument number `at`, from 0. The steps of a path after it are constants. */
export function parameterOf({ takes, repeats }: ScalarFunction, at: number): Parameter {
  return (repeats ? takes.at(-1) : takes[at]) ?? "constant";
}
