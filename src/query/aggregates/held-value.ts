/** `integral` and `time_mean`. A value holds until the next, for at most STALE_AFTER. The last one's time and number are carried. */
import type { Statistic, Variant } from "./column.js";
import type { Carried, TimeAggregate, TimeReading, WindowSpan } from "./time-reading.js";
import { BLOCK_VALUES, type Timeline } from "./timeline.js";

class HeldReading implements TimeReading {
  readonly #staleAfterMs: number;
  #hasValue: boolean;
  /** The present value, and the time within the window for which it holds unless another comes. */
  #held: number;
  #fromMs: number;
  #untilMs: number;
  /** Of the values before it. */
  #area = 0;
  #coveredMs = 0;

  constructor(carried: Carried, { startMs, staleAfterMs }: WindowSpan) {
    const [sinceMs = -Infinity, held = 0] = carried as number[];
    this.#staleAfterMs = staleAfterMs;
    this.#held = held;
    this.#fromMs = startMs;
    this.#untilMs = Math.max(startMs, sinceMs + staleAfterMs);
    this.#hasValue = this.#untilMs > startMs;
  }

  read(values: Timeline): void {
    for (let at = 0; at < values.size; at++) {
      const heldMs = Math.min(values.timeAt(at), this.#untilMs) - this.#fromMs;
      this.#area += this.#held * heldMs;
      this.#coveredMs += heldMs;
      const block = values.summaryAt(at, values.size, this.#summarize);
      if (block !== undefined) {
        this.#area += block.area;
        this.#coveredMs += block.coveredMs;
        at += BLOCK_VALUES - 1;
      }
      this.#held = values.numberAt(at);
      this.#fromMs = values.timeAt(at);
      this.#untilMs = this.#fromMs + this.#staleAfterMs;
    }
    this.#hasValue ||= values.size > 0;
  }

  /** The statistic of an integral is its unit in ms. */
  value(statistic: Statistic, endMs: number): number | null {
    if (!this.#hasValue) return null;
    const heldMs = Math.min(endMs, this.#untilMs) - this.#fromMs;
    const area = this.#area + this.#held * heldMs;
    if (typeof statistic === "number") return area / statistic;
    // A value that covers all the time is its own mean, to the last digit.
    return this.#coveredMs === 0 ? this.#held : area / (this.#coveredMs + heldMs);
  }

  /** From a block's first value to its last. */
  readonly #summarize = (values: Timeline, from: number): { area: number; coveredMs: number } => {
    const block = { area: 0, coveredMs: 0 };
    for (let at = from; at < from + BLOCK_VALUES - 1; at++) {
      const heldMs = Math.min(values.timeAt(at + 1) - values.timeAt(at), this.#staleAfterMs);
      block.area += values.numberAt(at) * heldMs;
      block.coveredMs += heldMs;
    }
    return block;
  };
}

export const HELD_VALUE: TimeAggregate = {
  holds: true,
  begin: (carried, span) => new HeldReading(carried, span),
  carry(carried, values, { nextStartMs }) {
    const last = values.countBefore(nextStartMs) - 1;
    return last < 0 ? carried : [values.timeAt(last), values.numberAt(last)];
  },
};

/** With no unit, an integral is over seconds. */
export function heldNamed(name: string): Variant | undefined {
  if (name === "integral") return { name, statistic: 1000 };
  return name === "time_mean" ? { name, statistic: "mean" } : undefined;
}
