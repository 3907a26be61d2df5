import { fromStoredTime, type OffsetRange, toStoredTime, type WindowState } from "../state/state.js";
import { isAfter } from "../watermarks/partition.js";

interface GrowingRange {
  readonly partition: string;
  firstOffset: number;
  watermarkBeforeMs: number;
  lastOffset: number;
  lastIndex: number;
}

/** For each partition, the first and the last event that came on time for a window. */
export class OffsetRanges {
  readonly #byPartition = new Map<string, GrowingRange>();
  #recent: GrowingRange | undefined;

  get isEmpty(): boolean {
    return this.#byPartition.size === 0;
  }

  get size(): number {
    return this.#byPartition.size;
  }

  /** Notes an event that comes after all those of its partition so far. */
  extend(partition: string, offset: number, index: number, watermarkBeforeMs: number): void {
    let range = this.#recent;
    if (range?.partition !== partition) {
      range = this.#byPartition.get(partition);
      if (range === undefined) {
        range = { partition, firstOffset: offset, watermarkBeforeMs, lastOffset: offset, lastIndex: index };
        this.#byPartition.set(partition, range);
      }
      this.#recent = range;
    }
    range.lastOffset = offset;
    range.lastIndex = index;
  }

  /** Widens the ranges of each of these windows by those of this pane. */
  spreadTo(windows: readonly { readonly ranges: OffsetRanges }[]): void {
    for (const added of this.#byPartition.values()) for (const { ranges } of windows) ranges.#include(added);
  }

  has(partition: string): boolean {
    return this.#byPartition.has(partition);
  }

  delete(partition: string): void {
    this.#byPartition.delete(partition);
    this.#recent = undefined;
  }

  state(): WindowState["extents"] {
    return Array.from(this.#byPartition.values(), (it) => ({
      extent: [it.partition, it.firstOffset, it.lastOffset, it.lastIndex] satisfies OffsetRange,
      watermarkBeforeMs: toStoredTime(it.watermarkBeforeMs),
    }));
  }

  restore(state: WindowState["extents"]): void {
    for (const { extent, watermarkBeforeMs } of state) {
      const [partition, firstOffset, lastOffset, lastIndex] = extent;
      this.extend(partition, firstOffset, 0, fromStoredTime(watermarkBeforeMs));
      this.extend(partition, lastOffset, lastIndex, 0);
    }
  }

  #include(added: GrowingRange): void {
    const range = this.#recent?.partition === added.partition ? this.#recent : this.#byPartition.get(added.partition);
    if (range === undefined) return void this.#byPartition.set(added.partition, (this.#recent = { ...added }));
    if (added.firstOffset <= range.firstOffset) {
      range.firstOffset = added.firstOffset;
      range.watermarkBeforeMs = Math.min(range.watermarkBeforeMs, added.watermarkBeforeMs);
    }
    if (isAfter(added.lastOffset, added.lastIndex, range.lastOffset, range.lastIndex)) {
      range.lastOffset = added.lastOffset;
      range.lastIndex = added.lastIndex;
    }
  }
}
