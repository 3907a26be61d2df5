import { fromStoredTime, type Extent, type Trace } from "./state.js";

/** The most extents that are kept: at 5 minutes a window, a month of 6 partitions or half a week of 48. */
export const MAX_TRACED_EXTENTS = 50_000;

/** Remembers where the events of recent closed windows came from, for repairs and audits. */
export class Traces {
  #traces: Trace[];
  #extents: number;
  /** Every closed window that starts at or after this time has its trace here, or had no events. */
  fromMs: number;

  constructor(traces: readonly Trace[], fromMs: number | null) {
    this.#traces = [...traces];
    this.#extents = traces.reduce((sum, [, extents]) => sum + extents.length, 0);
    this.fromMs = fromStoredTime(fromMs);
  }

  get all(): readonly Trace[] {
    return this.#traces;
  }

  add(startMs: number, extents: readonly Extent[]): void {
    if (extents.length === 0 || startMs < this.fromMs) return;
    this.#traces.push([startMs, extents]);
    this.#extents += extents.length;
    if (this.#extents <= MAX_TRACED_EXTENTS) return;
    // Dropping a tenth at a time keeps the cost of a window constant.
    const newestDropped = this.#traces[Math.floor(this.#traces.length / 10)];
    if (newestDropped !== undefined) this.forgetBefore(newestDropped[0] + 1);
  }

  forgetBefore(startMs: number): void {
    if (startMs <= this.fromMs) return;
    this.fromMs = startMs;
    this.#traces = this.#traces.filter(([otherMs]) => otherMs >= startMs);
    this.#extents = this.#traces.reduce((sum, [, extents]) => sum + extents.length, 0);
  }

  /** Forgets the windows up to the last one that has lost a record, given each partition's first offset now. */
  forgetExpired(firstOffsets: ReadonlyMap<string, number>): void {
    const lost = this.#traces.findLast(([, extents]) =>
      extents.some(([partition, firstOffset]) => firstOffset < (firstOffsets.get(partition) ?? 0)),
    );
    if (lost !== undefined) this.forgetBefore(lost[0] + 1);
  }
}
