/**
 * `increase` and `rate`. A window's result is what one gets by following the counter through the windows that it still
 * remembers, and through no earlier one. So it can be computed again from those alone.
 *
 * The value that a counter goes on from may depend on where one begins to follow it. So what is carried is a list of pairs,
 * oldest first: the end of a window, and the value reached from there. Neighbours that reach the same are one pair, with
 * the later end. A counter that rises has just one.
 */
import type { Statistic, Variant } from "./column.js";
import { type Carried, isRemembered, type TimeAggregate, type TimeReading, type WindowSpan } from "./time-reading.js";
import { BLOCK_VALUES, type Timeline } from "./timeline.js";

type Whole = number | bigint;

/** With every digit where both are whole. */
function plus(a: Whole, b: Whole): Whole {
  const sum = Number(a) + Number(b);
  const isShort = typeof a === "number" && typeof b === "number" && Math.abs(sum) <= Number.MAX_SAFE_INTEGER;
  return isShort || !areWhole(a, b) ? sum : BigInt(a) + BigInt(b);
}

function areWhole(...values: Whole[]): boolean {
  return values.every((value) => typeof value === "bigint" || Number.isInteger(value));
}

/** Whether a fall from `high` is to below nine tenths of it. */
function isRestart(value: Whole, high: Whole): boolean {
  const isLong = Math.abs(Number(high)) > Number.MAX_SAFE_INTEGER / 10 && areWhole(value, high);
  return isLong ? 10n * BigInt(value) < 9n * BigInt(high) : 10 * Number(value) < 9 * Number(high);
}

function neverFalls(values: Timeline, from: number): boolean {
  for (let at = from + 1; at < from + BLOCK_VALUES; at++) if (values.fallsAt(at)) return false;
  return true;
}

/** The place of the last value before the next fall. */
function endOfClimb(values: Timeline, from: number, count: number): number {
  for (let at = from; ; at++) {
    if (values.summaryAt(at, count, neverFalls) === true) at += BLOCK_VALUES - 1;
    if (at + 1 === count || values.fallsAt(at + 1)) return at;
  }
}

class CounterReading implements TimeReading {
  /** What the counter goes on from. */
  high: Whole | undefined;
  readonly #startMs: number;
  #hasPair = false;
  /** Where its present climb began, and the rises before that. Few subtractions leave few errors of rounding. */
  #base: Whole;
  #risen: Whole = 0;

  constructor(high: Whole | undefined, startMs = NaN) {
    this.high = high;
    this.#base = high ?? 0;
    this.#startMs = startMs;
  }

  read(values: Timeline, count = values.size): void {
    if (count === 0) return;
    this.#hasPair ||= this.high !== undefined || count > 1;
    let high = this.high ?? (this.#base = values.exactAt(0));
    // Of each climb, only the first and the last value matter.
    for (let at = 0; at < count; at++) {
      const first = values.exactAt(at);
      if (first < high && isRestart(first, high)) {
        this.#risen = plus(this.#risen, plus(high, -this.#base));
        this.#base = first < 0 ? first : 0;
        high = first;
      }
      const last = values.exactAt((at = endOfClimb(values, at, count)));
      if (last > high) high = last;
    }
    this.high = high;
  }

  value(statistic: Statistic, endMs: number): Whole | null {
    if (this.high === undefined || !this.#hasPair) return null;
    const risen = plus(this.#risen, plus(this.high, -this.#base));
    if (statistic === "rate") return endMs > this.#startMs ? Number(risen) / ((endMs - this.#startMs) / 1000) : null;
    return Number.isSafeInteger(Number(risen)) ? Number(risen) : risen;
  }
}

/** The place of the oldest pair that a window with this start remembers. */
function firstRemembered(carried: Carried, startMs: number, staleAfterMs: number): number {
  let at = 0;
  while (at < carried.length && !isRemembered(carried[at] as number, startMs, staleAfterMs)) at += 2;
  return at;
}

function reached(high: Whole | undefined, values: Timeline, count: number): Whole {
  const reading = new CounterReading(high);
  reading.read(values, count);
  return reading.high as Whole;
}

function extremesOf(values: Timeline, count: number): readonly [least: Whole, most: Whole] {
  let least = values.exactAt(0);
  let most = least;
  for (let at = 1; at < count; at++) {
    const value = values.exactAt(at);
    if (value < least) least = value;
    else if (value > most) most = value;
  }
  return [least, most];
}

function addPair(pairs: Whole[], endMs: number, high: Whole): void {
  if (pairs.at(-1) === high) pairs[pairs.length - 2] = endMs;
  else pairs.push(endMs, high);
}

export const COUNTER: TimeAggregate = {
  holds: false,
  begin(carried: Carried, { startMs, staleAfterMs }: WindowSpan): TimeReading {
    return new CounterReading(carried[firstRemembered(carried, startMs, staleAfterMs) + 1], startMs);
  },
  carry(carried, values, { endMs, nextStartMs, staleAfterMs }) {
    const count = values.countBefore(nextStartMs);
    if (count === 0) return carried;
    const [first, afresh] = [values.exactAt(0), reached(undefined, values, count)];
    let extremes: ReturnType<typeof extremesOf> | undefined;
    const next: Whole[] = [];
    for (let at = firstRemembered(carried, nextStartMs, staleAfterMs); at < carried.length; at += 2) {
      let high = carried[at + 1] as Whole;
      if (high <= first) high = afresh;
      else {
        const [least, most] = (extremes ??= extremesOf(values, count));
        if (most > high || isRestart(least, high)) high = reached(high, values, count);
      }
      addPair(next, carried[at] as number, high);
    }
    addPair(next, endMs, afresh);
    // Unlike the list that was pushed to, a copy has no spare room.
    return next.slice();
  },
};

export function rateNamed(name: string): Variant | undefined {
  return name === "rate" ? { name, statistic: "rate" } : undefined;
}
