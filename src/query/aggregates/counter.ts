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
import type { Timeline } from "./timeline.js";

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

export class CounterReading implements TimeReading {
  /** What the counter goes on from. */
  high: Whole | undefined;
  /** How many values followed another, and how many of those lay below the one before. */
  pairs = 0;
  falls = 0;
  readonly #startMs: number;
  /** Where its present climb began, and the rises before that. Few subtractions leave few errors of rounding. */
  #base: Whole;
  #risen: Whole = 0;
  #last: Whole;

  constructor(high: Whole | undefined, startMs = NaN) {
    this.high = high;
    this.#base = this.#last = high ?? 0;
    this.#startMs = startMs;
  }

  read(values: Timeline, count = values.size): void {
    if (count === 0) return;
    const first = this.high === undefined ? 1 : 0;
    let high = this.high ?? (this.#base = this.#last = values.exactAt(0));
    let last = this.#last;
    for (let at = first; at < count; at++) {
      const value = values.exactAt(at);
      if (value >= high) high = value;
      else if (value < last) {
        this.falls++;
        if (isRestart(value, high)) {
          this.#risen = plus(this.#risen, plus(high, -this.#base));
          this.#base = value < 0 ? value : 0;
          high = value;
        }
      }
      last = value;
    }
    this.pairs += count - first;
    this.high = high;
    this.#last = last;
  }

  value(statistic: Statistic, endMs: number): Whole | null {
    if (this.high === undefined || this.pairs === 0) return null;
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
