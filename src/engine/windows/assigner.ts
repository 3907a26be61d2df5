import type { Definition } from "../../query/definition.js";

/** Numbers the windows: window `n` is `[n * slide, n * slide + size)`, so they are aligned to the epoch. */
export class WindowAssigner {
  readonly sizeMs: number;
  readonly slideMs: number;
  readonly #stampMs: number;

  constructor(definition: Pick<Definition, "windowSizeMs" | "windowSlideMs" | "windowTimestamp">) {
    this.sizeMs = definition.windowSizeMs;
    this.slideMs = definition.windowSlideMs;
    this.#stampMs = definition.windowTimestamp === "end" ? this.sizeMs : 0;
  }

  start(window: number): number {
    return window * this.slideMs;
  }

  end(window: number): number {
    return window * this.slideMs + this.sizeMs;
  }

  /** The time of the window's points. */
  stamp(window: number): number {
    return window * this.slideMs + this.#stampMs;
  }

  /** The first window that ends after `timeMs`. */
  firstEndingAfter(timeMs: number): number {
    return Math.floor((Math.floor(timeMs) - this.sizeMs) / this.slideMs) + 1;
  }

  /** The first window that starts at or after `timeMs`. */
  firstStartingFrom(timeMs: number): number {
    return Math.ceil(timeMs / this.slideMs);
  }

  /** The last window that starts at or before `timeMs`. */
  lastStartingBy(timeMs: number): number {
    return Math.floor(Math.floor(timeMs) / this.slideMs);
  }
}
