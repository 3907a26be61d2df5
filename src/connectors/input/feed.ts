import type { Clock } from "../../base/clock.js";
import { HaltError } from "../../base/errors.js";
import type { Frames } from "./frames.js";

export type Arrival =
  | { readonly kind: "records"; readonly frames: Frames; readonly askedAtMs: number; readonly arrivedAtMs: number }
  | { readonly kind: "end" }
  | { readonly kind: "fault"; readonly error: HaltError };

/** Reads one batch ahead and no further, which is all the back-pressure that an input needs. */
export class Feed {
  /** Called when `peek` has something new. */
  onArrival: (() => void) | undefined;
  /** The offset after the last batch taken. */
  nextOffset = 1;
  readonly #batches: AsyncIterator<Frames, void>;
  readonly #clock: Clock;
  #arrival: Arrival | undefined;
  #isReading = false;

  constructor(batches: AsyncIterator<Frames, void>, clock: Clock) {
    this.#batches = batches;
    this.#clock = clock;
  }

  /** What is on hand. If that is nothing, more is being read. */
  peek(): Arrival | undefined {
    if (this.#arrival === undefined && !this.#isReading) void this.#read();
    return this.#arrival;
  }

  /** Moves past the records on hand. */
  take(frames: Frames): void {
    this.nextOffset = frames.nextOffset;
    this.#arrival = undefined;
    this.peek();
  }

  async #read(): Promise<void> {
    this.#isReading = true;
    const askedAtMs = this.#clock.now();
    try {
      const { done, value: frames } = await this.#batches.next();
      this.#arrival = done ? { kind: "end" } : { kind: "records", frames, askedAtMs, arrivedAtMs: this.#clock.now() };
    } catch (error) {
      if (!(error instanceof HaltError)) throw error;
      this.#arrival = { kind: "fault", error };
    }
    this.#isReading = false;
    this.onArrival?.();
  }
}
