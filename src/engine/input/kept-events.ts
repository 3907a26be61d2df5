import type { BatchedEvents, KeptEvents, TimeSlice } from "../operator/operator.js";

/** Holds what one `WHERE` has said of a batch's events, and cuts the batch by time. */
export class KeptFlags implements KeptEvents {
  size = 0;
  readonly flags: Uint8Array;
  readonly #batch: BatchedEvents;
  readonly #slice: { -readonly [Member in keyof TimeSlice]: TimeSlice[Member] };

  constructor(batch: BatchedEvents) {
    const capacity = batch.timesMs.length;
    this.flags = new Uint8Array(capacity);
    this.#batch = batch;
    this.#slice = { size: 0, events: new Int32Array(capacity), count: 0, first: 0, last: 0, nextMs: Infinity };
  }

  /** For once the batch is complete. */
  count(): void {
    this.size = this.#cut(-Infinity, Infinity).size;
  }

  between(fromMs: number, toMs: number): TimeSlice {
    const { size, earliestMs, latestMs } = this.#batch;
    // Most batches lie in one window of each query.
    return this.#slice.count === size && fromMs <= earliestMs && latestMs < toMs
      ? this.#slice
      : this.#cut(fromMs, toMs);
  }

  #cut(fromMs: number, toMs: number): TimeSlice {
    const { timesMs, size, isInOrder } = this.#batch;
    const slice = this.#slice;
    const from = isInOrder && (timesMs[slice.last] as number) < fromMs && slice.last < size ? slice.last : 0;
    slice.size = slice.count = 0;
    slice.nextMs = Infinity;
    for (let event = from; event < size; event++) {
      const timeMs = timesMs[event] as number;
      if (timeMs >= toMs) {
        slice.nextMs = Math.min(slice.nextMs, timeMs);
        if (isInOrder) break;
      } else if (timeMs >= fromMs) {
        if (slice.count++ === 0) slice.first = event;
        slice.last = slice.events[slice.size] = event;
        slice.size += this.flags[event] as number;
      }
    }
    return slice;
  }
}
