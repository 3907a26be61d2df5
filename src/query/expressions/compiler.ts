import assert from "node:assert/strict";
import { keyAt } from "../../formats/keys/key.js";
import type { TimeOptions } from "../../formats/time/reader.js";
import { Rejection, type Value } from "../../base/event.js";
import { NanosSpan, TextSpan } from "../../base/text-span.js";
import type { EventMemo, Sharing } from "./memo.js";
import { format } from "./format.js";
import { type Evaluate, NUMBER_NEEDED, type Operands } from "./evaluate.js";
import { compileCall } from "./operations.js";
import {
  type Aggregate,
  type Call,
  descendants,
  type Expression,
  memberPathOf,
  type PathRead,
  type Scalar,
} from "./syntax.js";
import { timeReaderFor } from "./time-order.js";
import { describe, isNothing, type Numeric, shorten, toNumeric, toTruth } from "./values.js";

const NUMBER_WITH_COMMA = /^\s*[-+]?[\d.]+,[\d,]+\s*$/;
const MARK_NEEDED = "a number is needed; write it with no comma or, for CSV, set CSV_DECIMAL to its decimal mark";

/** Says at which place of a row's values a path, or the result of an aggregate, is found. */
export type SlotOf = (leaf: PathRead | Aggregate) => number;

/** For a path that is read as text here and as a number elsewhere, says where a row may have it as it was written. */
type SpellingOf = (leaf: PathRead) => number | undefined;

type Parts = readonly (Expression | undefined)[];

export interface CompilerOptions {
  readonly spellingOf?: SpellingOf;
  readonly encoding?: string;
  readonly sharing?: Sharing;
  /** TIME_FIELD, where there is an event. */
  readonly eventTime?: Expression;
  /** Reads a path that leads into an element of `UNNEST`. Nothing that has one may be shared. */
  readonly elementAt?: (leaf: PathRead) => (() => Value) | undefined;
}

/** How a rejection names an expression. Most are never rejected, so it is spelled only when it is needed. */
function subjectOf(expression: Expression): () => string {
  let subject: string | undefined;
  return () => (subject ??= shorten(format(expression)));
}

/**
 * Turns expressions into closures. A closure that meets a value of the wrong type gives null and leaves a rejection
 * here, which the caller takes once it has run them all: bad input costs no exception.
 */
export class Compiler implements Operands {
  readonly times: TimeOptions;
  readonly encoding: string | undefined;
  readonly #slotOf: SlotOf;
  readonly #spellingOf: SpellingOf | undefined;
  readonly #keySlot: number;
  readonly #sharing: Sharing | undefined;
  readonly #eventTime: Expression | undefined;
  readonly #elementAt: CompilerOptions["elementAt"];
  readonly #remembered = new Map<string, Evaluate<unknown>>();
  #rejection: Rejection | undefined;
  /** Whether what is being compiled lies inside `number(…)` or `try_cast(…)`, which skip NaN and the infinities. */
  #isInNumber = false;

  /** `keySlot` is where a row has its key, if that was read by a schema. */
  constructor(slotOf: SlotOf, keySlot: number, times: TimeOptions, options: CompilerOptions = {}) {
    this.encoding = options.encoding;
    this.#spellingOf = options.spellingOf;
    this.#sharing = options.sharing;
    this.#eventTime = options.eventTime;
    this.#elementAt = options.elementAt;
    this.times = times;
    this.#keySlot = keySlot;
    this.#slotOf = slotOf;
  }

  /** Compiles what depends on `kind` and on these expressions alone. Where it is shared, it runs once for each event. */
  once<Result>(kind: string, parts: Parts, compile: () => Evaluate<Result>): Evaluate<Result> {
    if (this.#sharing === undefined) return compile();
    const { repeats, memo } = this.#sharing;
    const key = this.#keyOf(kind, parts);
    if (memo === undefined) return repeats.note(key, compile);
    if (!repeats.keys.has(key)) return compile();
    if (!this.#remembered.has(key)) this.#remembered.set(key, this.#remembering(compile(), memo));
    return this.#remembered.get(key) as Evaluate<Result>;
  }

  /** One spelling can give two values, by where it stands: inside `number(…)`, or where a CSV cell is read as text. */
  #keyOf(kind: string, parts: Parts): string {
    const leaves = parts.flatMap((part) => (part ? descendants(part) : [])).filter((each) => each.kind === "path");
    const spellings = leaves.map((leaf) => this.#spellingOf?.(leaf));
    return JSON.stringify([kind, this.#isInNumber, parts.map((part) => part && format(part)), spellings]);
  }

  #remembering<Result>(evaluate: Evaluate<Result>, memo: EventMemo): Evaluate<Result> {
    let event = 0;
    let result: Result;
    let rejection: Rejection | undefined;
    return (row) => {
      if (event !== memo.event) {
        const earlier = this.takeRejection();
        result = evaluate(row);
        event = memo.event;
        rejection = this.#rejection;
        this.#rejection = earlier;
      }
      if (rejection !== undefined) this.#rejection ??= rejection;
      return result;
    };
  }

  /** The first rejection since the last call. */
  takeRejection(): Rejection | undefined {
    const rejection = this.#rejection;
    this.#rejection = undefined;
    return rejection;
  }

  value(expression: Expression): Evaluate<Value> {
    if (expression.kind === "call") return this.once("call", [expression], () => this.#call(expression));
    if (expression.kind === "literal") {
      const { value } = expression;
      return () => value;
    }
    // NaN would pass through a comparison unnoticed, so it is refused where it is read.
    const takesAnyNumber = expression.kind === "aggregate" || this.#isInNumber;
    const reject = this.rejecter(expression, NUMBER_NEEDED);
    const element = expression.kind === "path" ? this.#elementAt?.(expression) : undefined;
    if (element !== undefined) {
      return () => {
        const value = element();
        return typeof value !== "number" || Number.isFinite(value) || takesAnyNumber ? value : reject(value);
      };
    }
    const slot = this.#slotOf(expression);
    const read: Evaluate<Value> = (row) => {
      const value = row.values[slot] as Value | TextSpan | NanosSpan;
      if (typeof value === "number") return Number.isFinite(value) || takesAnyNumber ? value : reject(value);
      if (value instanceof TextSpan) return (row.values[slot] = value.text());
      return value instanceof NanosSpan ? (row.values[slot] = value.value()) : value;
    };
    const spelling = expression.kind === "path" ? this.#spellingOf?.(expression) : undefined;
    return spelling === undefined ? read : (row) => row.values[spelling] ?? read(row);
  }

  #call(call: Call): Evaluate<Value> {
    const wasInNumber = this.#isInNumber;
    this.#isInNumber ||= call.name === "number" || call.name === "try_cast";
    const evaluate = compileCall(call, this);
    this.#isInNumber = wasInNumber;
    return evaluate;
  }

  key(call: Call): Evaluate<Value> {
    const path = memberPathOf(call);
    const subject = subjectOf(call);
    const takesAnyNumber = this.#isInNumber;
    const reject = this.rejecter(call, NUMBER_NEEDED);
    return (row) => {
      const value = keyAt(row, this.#keySlot, path);
      if (typeof value === "number") return Number.isFinite(value) || takesAnyNumber ? value : reject(value);
      if (!(value instanceof Rejection)) return value;
      this.#rejection ??= value.at(subject());
      return null;
    };
  }

  /** Where a row has the expression's value as it is. Nothing unless it is a bare path. */
  slot(expression: Expression): number | undefined {
    const isPlain = this.#isOfEvent(expression) && this.#spellingOf?.(expression) === undefined;
    return isPlain ? this.#slotOf(expression) : undefined;
  }

  #isOfEvent(expression: Expression): expression is PathRead {
    return expression.kind === "path" && this.#elementAt?.(expression) === undefined;
  }

  /** Gives the span where the expression is a bare path to a text that is still in its record. */
  span(expression: Expression): Evaluate<TextSpan | undefined> {
    if (!this.#isOfEvent(expression)) return () => undefined;
    const slot = this.#slotOf(expression);
    return (row) => {
      const value = row.values[slot];
      return value instanceof TextSpan ? value : undefined;
    };
  }

  /** The same for a time, which may also be the digits at the end of a line. */
  timeSpan(expression: Expression): Evaluate<TextSpan | NanosSpan | undefined> {
    if (!this.#isOfEvent(expression)) return () => undefined;
    const slot = this.#slotOf(expression);
    return (row) => {
      const value = row.values[slot];
      return value instanceof TextSpan || value instanceof NanosSpan ? value : undefined;
    };
  }

  scalar(expression: Expression): Evaluate<Scalar | null> {
    const evaluate = this.value(expression);
    const reject = this.rejecter(expression, "a single value is needed; name one of its members");
    return (row) => {
      const value = evaluate(row);
      return typeof value !== "object" || value === null ? value : reject(value);
    };
  }

  numeric(expression: Expression): Evaluate<Numeric | null> {
    const evaluate = this.value(expression);
    const reject = this.rejecter(expression, NUMBER_NEEDED);
    return (row) => {
      const value = evaluate(row);
      const numeric = toNumeric(value);
      return numeric === undefined ? reject(value) : numeric;
    };
  }

  /** An aggregate's input. One NaN or infinity would spoil its whole group, so it is refused. */
  finite(expression: Expression): Evaluate<Numeric | null> {
    const evaluate = this.value(expression);
    const reject = this.rejecter(expression, NUMBER_NEEDED);
    return (row) => {
      const value = evaluate(row);
      if (typeof value === "number") return Number.isFinite(value) ? value : reject(value);
      const numeric = toNumeric(value);
      if (numeric === null) return null;
      return numeric !== undefined && Number.isFinite(Number(numeric)) ? numeric : reject(value);
    };
  }

  truth(expression: Expression): Evaluate<boolean | null> {
    const evaluate = this.value(expression);
    const reject = this.rejecter(expression, "true or false is needed; compare it with something");
    return (row) => {
      const value = evaluate(row);
      const truth = toTruth(value);
      return truth === undefined ? reject(value) : truth;
    };
  }

  time(given?: Expression): Evaluate<number | null> {
    const expression = given ?? this.#eventTime ?? assert.fail("the plan lets no group ask for an event's time");
    const evaluate = this.value(expression);
    const read = timeReaderFor(expression, this.times);
    const subject = subjectOf(expression);
    // An event with no time must not pass for one that WHERE has filtered.
    const reject = given ? (): null => null : this.rejecter(expression, "the event's time is needed");
    return (row) => {
      const value = evaluate(row);
      if (isNothing(value)) return reject(value);
      const timeMs = read(value);
      if (typeof timeMs === "number") return timeMs;
      this.#rejection ??= new Rejection("type", `${subject()} cannot be read: ${timeMs.message}`).at(subject());
      return null;
    };
  }

  checker(call: Expression): (result: Value | Rejection) => Value {
    const subject = subjectOf(call);
    const takesAnyNumber = this.#isInNumber;
    const reject = this.rejecter(call, NUMBER_NEEDED);
    return (result) => {
      if (typeof result === "string") return result;
      if (typeof result === "number") return Number.isFinite(result) || takesAnyNumber ? result : reject(result);
      if (!(result instanceof Rejection)) return result;
      this.#rejection ??= new Rejection(result.reason, `${subject()} cannot be computed: ${result.message}`).at(
        subject(),
      );
      return null;
    };
  }

  rejecter(expression: Expression, need: string): (value: Value) => null {
    const subject = subjectOf(expression);
    return (value) => {
      const hasComma = need === NUMBER_NEEDED && typeof value === "string" && NUMBER_WITH_COMMA.test(value);
      this.#rejection ??= new Rejection(
        "type",
        `${subject()} is ${describe(value)}, where ${hasComma ? MARK_NEEDED : need}`,
      ).at(subject());
      return null;
    };
  }
}
