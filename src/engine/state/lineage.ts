import type { Row } from "../../base/event.js";
import { fromStoredTime, type OffsetRange, type WindowLineage } from "./state.js";

/** The most extents that are kept: at 5 minutes a window, a month of 6 partitions or half a week of 48. */
export const MAX_LINEAGE_RANGES = 50_000;

/** Remembers where the events of recent closed windows came from, for repairs and audits. */
export class Lineage {
  #lineage: WindowLineage[];
  #extents: number;
  /** Every closed window that starts at or after this time has its trace here, or had no events. */
  fromMs: number;

  constructor(lineage: readonly WindowLineage[], fromMs: number | null) {
    this.#lineage = [...lineage];
    this.#extents = lineage.reduce((sum, [, extents]) => sum + extents.length, 0);
    this.fromMs = fromStoredTime(fromMs);
  }

  get all(): readonly WindowLineage[] {
    return this.#lineage;
  }

  add(startMs: number, extents: readonly OffsetRange[]): void {
    if (extents.length === 0 || startMs < this.fromMs) return;
    this.#lineage.push([startMs, extents]);
    this.#extents += extents.length;
    if (this.#extents <= MAX_LINEAGE_RANGES) return;
    // Dropping a tenth at a time keeps the cost of a window constant.
    const newestDropped = this.#lineage[Math.floor(this.#lineage.length / 10)];
    if (newestDropped !== undefined) this.forgetBefore(newestDropped[0] + 1);
  }

  forgetBefore(startMs: number): void {
    if (startMs <= this.fromMs) return;
    this.fromMs = startMs;
    this.#lineage = this.#lineage.filter(([otherMs]) => otherMs >= startMs);
    this.#extents = this.#lineage.reduce((sum, [, extents]) => sum + extents.length, 0);
  }

  /** Forgets the windows up to the last one that has lost a record, given each partition's first offset now. */
  forgetExpired(firstOffsets: ReadonlyMap<string, number>): void {
    const lost = this.#lineage.findLast(([, extents]) =>
      extents.some(([partition, firstOffset]) => firstOffset < (firstOffsets.get(partition) ?? 0)),
    );
    if (lost !== undefined) this.forgetBefore(lost[0] + 1);
  }
}

export function holds(range: OffsetRange | undefined, { record: { offset }, index }: Row): boolean {
  if (range === undefined) return false;
  const [, firstOffset, lastOffset, lastIndex] = range;
  return offset >= firstOffset && (offset < lastOffset || (offset === lastOffset && index <= lastIndex));
}
