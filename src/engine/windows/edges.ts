import { DAY_MS, MEAN_MONTH_MS } from "../../formats/time/calendar.js";

/** The times at which windows begin, numbered in order with no gaps. An infinite time has an infinite number. */
export interface Edges {
  /** No edge is further than this from the one `count` after it. */
  longestMs(count: number): number;
  at(number: number): number;
  /** The last edge at or before this whole ms. */
  lastBy(timeMs: number): number;
  /** Whether it is sure that each of `others` is one of these. */
  includes(others: Edges): boolean;
}

export class EvenEdges implements Edges {
  readonly #apartMs: number;
  readonly #offsetMs: number;

  constructor(apartMs: number, offsetMs: number) {
    this.#apartMs = apartMs;
    this.#offsetMs = offsetMs;
  }

  longestMs(count: number): number {
    return count * this.#apartMs;
  }

  at(number: number): number {
    return number * this.#apartMs + this.#offsetMs;
  }

  lastBy(timeMs: number): number {
    return Math.floor((timeMs - this.#offsetMs) / this.#apartMs);
  }

  includes(others: Edges): boolean {
    const unitMs = others instanceof EvenEdges ? others.#apartMs : others instanceof MonthEdges ? DAY_MS : NaN;
    return unitMs % this.#apartMs === 0 && (others.at(0) - this.#offsetMs) % this.#apartMs === 0;
  }
}

/** Every so many months, from January 1970 and the offsets. */
export class MonthEdges implements Edges {
  readonly #months: number;
  readonly #offsetMonths: number;
  readonly #offsetMs: number;
  #recent = { number: NaN, atMs: NaN };

  constructor(months: number, offsetMonths: number, offsetMs: number) {
    this.#months = months;
    this.#offsetMonths = offsetMonths;
    this.#offsetMs = offsetMs;
  }

  longestMs(count: number): number {
    return count * this.#months * 31 * DAY_MS;
  }

  at(number: number): number {
    if (!Number.isFinite(number)) return number;
    if (number !== this.#recent.number) {
      this.#recent = { number, atMs: Date.UTC(1970, number * this.#months + this.#offsetMonths) + this.#offsetMs };
    }
    return this.#recent.atMs;
  }

  lastBy(timeMs: number): number {
    // A month begins within a few days of where it would if all were of one length.
    const nearest = Math.round(((timeMs - this.#offsetMs) / MEAN_MONTH_MS - this.#offsetMonths) / this.#months);
    return this.at(nearest) <= timeMs ? nearest : nearest - 1;
  }

  includes(): boolean {
    return false;
  }
}
