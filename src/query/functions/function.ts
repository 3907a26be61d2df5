/** What a function of one event says of itself. The parser, the compiler and the manual all go by it. */
import type { Rejection, Value } from "../../base/event.js";
import type { TimeOptions } from "../../formats/time/reader.js";

/**
 * What an argument is turned into before the function sees it. A `time` is in ms, a `value` may be an object, and a
 * `constant` is text in quotes.
 */
export type Parameter = "text" | "number" | "integer" | "time" | "value" | "constant";

/** For each argument that is a constant, its value. */
export type Constants = readonly (Value | undefined)[];

/** It is never given a null. The message of a rejection goes on from "f(x) cannot be computed: ". */
export type Apply = (...args: never[]) => Value | Rejection;

export interface ScalarFunction {
  /** Its arguments, as the manual and the errors show them. */
  readonly written: string;
  readonly doc: string;
  readonly takes: readonly Parameter[];
  /** How many of the last arguments may be left out. */
  readonly optional?: number;
  /** Whether the last argument may be repeated. */
  readonly repeats?: boolean;
  /** Whether a path may follow the call. Its steps become further arguments. */
  readonly hasMembers?: boolean;
  /** A `time` is in ms. `argument` stands for a function that gives one of its arguments. */
  readonly gives?: "text" | "time" | "argument";
  /** Says what is wrong with a call's constants, if anything is. */
  readonly fault?: (constants: Constants) => string | undefined;
  /** `operations.ts` compiles those without it: they read the record, take nulls, or are too cheap for the detour. */
  readonly create?: (constants: Constants, times: TimeOptions) => Apply;
}

export type FunctionTable = Readonly<Record<string, ScalarFunction>>;
