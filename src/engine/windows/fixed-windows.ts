import type { WindowAssigner, Windowing } from "./assigner.js";

/** Tumbling and sliding windows: window `n` is `[n * slide, n * slide + size)`, so they are aligned to the epoch. */
export class FixedWindows implements WindowAssigner {
  readonly longestMs: number;
  readonly #slideMs: number;
  readonly #stampMs: number;

  static of(windowing: Windowing): FixedWindows {
    return new FixedWindows(windowing);
  }

  private constructor({ windowSizeMs, windowSlideMs, windowTimestamp }: Windowing) {
    this.longestMs = windowSizeMs;
    this.#slideMs = windowSlideMs;
    this.#stampMs = windowTimestamp === "end" ? windowSizeMs : 0;
  }

  start(window: number): number {
    return window * this.#slideMs;
  }

  end(window: number): number {
    return window * this.#slideMs + this.longestMs;
  }

  stamp(window: number): number {
    return window * this.#slideMs + this.#stampMs;
  }

  firstEndingAfter(timeMs: number): number {
    return Math.floor((Math.floor(timeMs) - this.longestMs) / this.#slideMs) + 1;
  }

  firstStartingFrom(timeMs: number): number {
    return Math.ceil(timeMs / this.#slideMs);
  }

  firstStampedFrom(timeMs: number): number {
    return this.firstStartingFrom(timeMs - this.#stampMs);
  }

  lastStartingBy(timeMs: number): number {
    return Math.floor(Math.floor(timeMs) / this.#slideMs);
  }

  nestsIn(outer: WindowAssigner): boolean {
    if (!(outer instanceof FixedWindows)) return false;
    return [this, outer].every((it) => it.#slideMs === it.longestMs) && outer.longestMs % this.longestMs === 0;
  }
}
