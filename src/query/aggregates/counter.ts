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
  for (let at = from + 1; at < from + BLOCK_VALUES; at++) if (values.exactAt(at) < values.exactAt(at - 1)) return false;
  return true;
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
    for (let at = 0; at < count; at++) {
      const value = values.exactAt(at);
      if (value >= high) high = value;
      else if (isRestart(value, high)) {
        this.#risen = plus(this.#risen, plus(high, -this.#base));
        this.#base = value < 0 ? value : 0;
        high = value;
      }
      // Of such a block, only the first and the last value matter.
      if (values.summaryAt(at, count, neverFalls) === true) at += BLOCK_VALUES - 2;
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

export const COUNTER: TimeAggregate = {
  holds: false,
  begin(carried: Carried, { startMs, staleAfterMs }: WindowSpan): TimeReading {
    return new CounterReading(carried[firstRemembered(carried, startMs, staleAfterMs) + 1], startMs);
  },
  carry(carried, values, { endMs, nextStartMs, staleAfterMs }) {
    const count = values.countBefore(nextStartMs);
    if (count === 0) return carried;
    const [least, most] = extremesOf(values, count);
    const next: Whole[] = [];
    const add = (sinceEndMs: Whole, high: Whole): void => {
      if (next.at(-1) === high) next[next.length - 2] = sinceEndMs;
      else next.push(sinceEndMs, high);
    };
    for (let at = firstRemembered(carried, nextStartMs, staleAfterMs); at < carried.length; at += 2) {
      const high = carried[at + 1] as Whole;
      add(carried[at] as number, most < high && !isRestart(least, high) ? high : reached(high, values, count));
    }
    add(endMs, reached(undefined, values, count));
    // Unlike the list that was pushed to, a copy has no spare room.
    return next.slice();
  },
};

export function rateNamed(name: string): Variant | undefined {
  return name === "rate" ? { name, statistic: "rate" } : undefined;
}
