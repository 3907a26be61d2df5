import { type Floor, fromStoredTime, type OffsetRange, toStoredTime, type WindowState } from "../state/state.js";
import { isAfter } from "../watermarks/partition.js";

interface GrowingRange {
  readonly partition: string;
  firstOffset: number;
  watermarkBeforeMs: number;
  lastOffset: number;
  lastIndex: number;
  dropped?: readonly Floor[];
}

/** The most floors of one range. Every checkpoint and shuffle record of its pane holds them. */
const DROPPED_FLOORS_MAX = 100;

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

  get all(): OffsetRange[] {
    return this.state().map(({ extent }) => extent);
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

  /** Notes that the partition's last event so far is dropped, as it lies before the watermark. Says whether it could. */
  drop(partition: string, timeMs: number, watermarkMs: number): boolean {
    const range = this.#byPartition.get(partition) as GrowingRange;
    const { dropped = [], lastOffset, lastIndex } = range;
    if (timeMs < (dropped.at(-1)?.[2] ?? -Infinity)) return true;
    if (dropped.length === DROPPED_FLOORS_MAX) return false;
    range.dropped = [...dropped, [lastOffset, lastIndex - 1, watermarkMs]];
    return true;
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
    return Array.from(this.#byPartition.values(), (it) => {
      const bounds = [it.partition, it.firstOffset, it.lastOffset, it.lastIndex] as const;
      const extent: OffsetRange = it.dropped === undefined ? bounds : [...bounds, it.dropped];
      return { extent, watermarkBeforeMs: toStoredTime(it.watermarkBeforeMs) };
    });
  }

  restore(state: WindowState["extents"]): void {
    for (const { extent, watermarkBeforeMs } of state) {
      const [partition, firstOffset, lastOffset, lastIndex, dropped] = extent;
      this.extend(partition, firstOffset, 0, fromStoredTime(watermarkBeforeMs));
      this.extend(partition, lastOffset, lastIndex, 0);
      if (dropped !== undefined) (this.#recent as GrowingRange).dropped = dropped;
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
