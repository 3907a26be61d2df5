/** Two spellings of a time compare as times. */
import { Rejection, type Value } from "../../base/event.js";
import { quote } from "../../formats/text/text.js";
import { type TimeOptions, timeReader } from "../../formats/time/reader.js";
import type { Expression, Scalar } from "./syntax.js";
import { givesMs } from "./types.js";
import { toNumeric } from "./values.js";

export const TIME_NEEDED = "a time is needed; mend the event, or read it with strptime(x, 'format')";

const OVERFLOW = new Rejection("type", "it has overflowed; mend the numbers in it");

/** Spares most texts the attempt to read them: every known spelling has four digits in a row, and is no number. */
const HAS_YEAR = /\d{4}/;
/** A date whose day and month cannot be told apart. Its characters are not in the order of time either. */
const UNORDERED_DATE = /^\d\d?[-/]\d\d?[-/]\d{4}\b/;
const FRACTION = /:\d\d[.,](\d+)/;
/** A smaller constant is more likely a year or a count than an epoch time. */
const EPOCH_MIN = 1e9;

/**
 * Negative where the first is earlier, and zero for the same time. `left` or `right` is the side that should be a time
 * and is not, and `undefined` says that these are no times.
 */
export type TimeOrder = (a: Scalar, b: Scalar) => number | "left" | "right" | undefined;

/** There is none where a side is a constant that is no time, so such a comparison costs nothing more. */
export function timeOrder(left: Expression, right: Expression, options: TimeOptions): TimeOrder | undefined {
  if (!mayBeTime(left, options) || !mayBeTime(right, options)) return undefined;

  const [first, second] = [new Side(left, options), new Side(right, options)];
  return (a, b) => {
    const spelledA = first.spelled(a);
    const spelledB = second.spelled(b);
    if (spelledA === undefined && spelledB === undefined) {
      return isUnorderedDate(a) && isUnorderedDate(b) ? "left" : undefined;
    }
    const x = spelledA ?? first.epoch(a);
    const y = spelledB ?? second.epoch(b);
    if (x === undefined) return "left";
    if (y === undefined) return "right";
    return (Math.floor(x) === Math.floor(y) ? byFractions(a, b) : undefined) ?? x - y;
  };
}

/** Reads an expression's values as TIME_FIELD's are read. A known spelling need not fit TIME_FORMAT. */
export function timeReaderFor(expression: Expression, options: TimeOptions): (value: Value) => number | Rejection {
  if (givesMs(expression)) return (value) => (Number.isFinite(Number(value)) ? Number(value) : OVERFLOW);
  const read = timeReader(options);
  const side = options.format === "auto" ? undefined : new Side(expression, options);
  return (value) => {
    const timeMs = (typeof value === "string" ? side?.spelled(value) : undefined) ?? read(value);
    if (typeof timeMs === "number" || !timeMs.message.includes("TIME_FORMAT")) return timeMs;
    const instead = "that holds for TIME_FIELD too, so for one member alone give the format to strptime(x, 'format')";
    return new Rejection(timeMs.reason, `${timeMs.message}; ${instead}`);
  };
}

/** The text after TIMESTAMP. */
export function readTimeConstant(text: string, zone: string): number | Rejection {
  const timeMs = toNumeric(text) === undefined ? timeReader({ unit: "auto", format: "auto", zone })(text) : undefined;
  if (typeof timeMs === "number" || (timeMs !== undefined && !timeMs.message.includes("TIME_FORMAT"))) return timeMs;
  return new Rejection("type", `${quote(text)} is no time; write it as in TIMESTAMP '2026-03-10 12:00:00'`);
}

/** Whether it is a constant text that is a time. */
export function spellsTime(expression: Expression, options: TimeOptions): boolean {
  if (expression.kind !== "literal" || typeof expression.value !== "string") return false;
  return new Side(expression, options).spelled(expression.value) !== undefined;
}

function mayBeTime(expression: Expression, options: TimeOptions): boolean {
  if (expression.kind !== "literal") return true;
  const { value } = expression;
  if (value === null) return false;
  return spellsTime(expression, options) || isUnorderedDate(value) || Number(toNumeric(value)) >= EPOCH_MIN;
}

function isUnorderedDate(value: Scalar): boolean {
  return typeof value === "string" && UNORDERED_DATE.test(value);
}

/** Orders two texts within one millisecond by their digits, since a float has no room for nanoseconds. */
function byFractions(a: Scalar, b: Scalar): number | undefined {
  const [x, y] = [a, b].map((value) => FRACTION.exec(String(value))?.[1]);
  return x === undefined || y === undefined ? undefined : Number(`0.${x}`) - Number(`0.${y}`);
}

/** Reads one side of a comparison, and remembers its last text: a constant is read once. */
class Side {
  readonly #byPattern: ReturnType<typeof timeReader> | undefined;
  readonly #byAuto: ReturnType<typeof timeReader>;
  #text: string | undefined;
  #timeMs: number | undefined;

  constructor(expression: Expression, options: TimeOptions) {
    const isInMs = givesMs(expression);
    const unit = isInMs ? "ms" : options.unit;
    this.#byPattern = options.format === "auto" || isInMs ? undefined : timeReader(options);
    this.#byAuto = timeReader({ ...options, unit, format: "auto" });
  }

  /** The time of a text that fits TIME_FORMAT, or is in a known spelling. */
  spelled(value: Scalar): number | undefined {
    if (typeof value !== "string") return undefined;
    if (value !== this.#text) {
      let timeMs = this.#byPattern?.(value);
      if (typeof timeMs !== "number" && HAS_YEAR.test(value) && toNumeric(value) === undefined) {
        timeMs = this.#byAuto(value);
      }
      this.#text = value;
      this.#timeMs = typeof timeMs === "number" ? timeMs : undefined;
    }
    return this.#timeMs;
  }

  /** The time of a number, where the other side has shown that times are meant. */
  epoch(value: Scalar): number | undefined {
    const timeMs = ((typeof value !== "string" && this.#byPattern) || this.#byAuto)(value);
    return typeof timeMs === "number" ? timeMs : undefined;
  }
}
