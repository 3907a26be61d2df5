import { growFloats, NO_FLOATS } from "./cells.js";
import { type Column, type Input, NO_PART, type Reading, type Storage } from "./column.js";
import { Histograms } from "./histograms.js";
import type { ChunkReader, ChunkWriter } from "./chunk.js";
import { finestBits, round, valueOfNumberedBucket } from "./rounding.js";

/** A part has the entries of this many slots: all of them, unless the values span many powers of ten. */
const PART_SLOTS = 2560;
/** Stands where an entry has its count. */
const END_OF_PART = 0;
const BUCKET_NUMBER_BYTES = 3;

/**
 * A histogram for each group, which answers every percentile of one input. It is exact up to 1,024 different values,
 * and then rounds them as little as leaves 1,024 buckets. So its answers depend on the values alone, not their order.
 *
 * A part starts with the least and the greatest value. The second form, which is the one written, goes on with the bits
 * that the values have kept, how many entries the group has, and the entries: a count and a value.
 */
export class PercentileColumn implements Column {
  readonly #histograms: Histograms;
  /** For each group its least and its greatest value, which are reported exactly. */
  #range = NO_FLOATS;

  constructor(storage: Storage) {
    this.#histograms = new Histograms(storage);
  }

  grow(capacity: number): void {
    this.#histograms.grow(capacity);
    this.#range = growFloats(this.#range, 2 * capacity);
  }

  add(group: number, input: Input): void {
    this.#widen(group, input.number, input.number);
    this.#histograms.add(group, input.number, 1);
  }

  wouldStore(group: number, input: Input): boolean {
    return this.#histograms.count(group, input.number) === 0;
  }

  firstPart(group: number): number {
    return Math.ceil(this.#histograms.slots(group) / PART_SLOTS);
  }

  needsSecondForm(): boolean {
    return true;
  }

  /** Parts are numbered downwards. */
  writePart(group: number, part: number, chunk: ChunkWriter): number {
    const histograms = this.#histograms;
    chunk.float(this.#range[2 * group] as number);
    chunk.float(this.#range[2 * group + 1] as number);
    chunk.count(histograms.bits(group));
    chunk.count(histograms.size(group));
    histograms.forEach(
      group,
      (part - 1) * PART_SLOTS,
      Math.min(PART_SLOTS, histograms.slots(group)),
      (value, count) => {
        chunk.count(count);
        chunk.float(value);
      },
    );
    chunk.count(END_OF_PART);
    return part === 1 ? NO_PART : part - 1;
  }

  mergePart(group: number, chunk: ChunkReader, isSecondForm: boolean): void {
    const least = chunk.float();
    const greatest = chunk.float();
    this.#widen(group, least, greatest);
    if (!isSecondForm) return this.#mergeNumberedBuckets(group, chunk, least, greatest);
    const bits = chunk.count();
    this.#histograms.reserve(group, chunk.count(), bits);
    for (let count = chunk.count(); count !== END_OF_PART; count = chunk.count()) {
      this.#histograms.add(group, chunk.float(), count);
    }
  }

  /** The value at the nearest rank: the least one that `percent` of all values do not exceed. */
  value(group: number, percent: Reading): number | null {
    const histograms = this.#histograms;
    if (histograms.size(group) === 0) return null;
    let total = 0;
    histograms.forEach(group, 0, histograms.slots(group), (_value, count) => {
      total += count;
    });
    // In whole millionths, so that 99.9% of 1,000 is 999 and not a hair more.
    const rank = Math.ceil((Math.round(Number(percent) * 1e4) * total) / 1e6);
    const least = this.#range[2 * group] as number;
    const greatest = this.#range[2 * group + 1] as number;
    if (rank <= 1) return least;
    if (rank >= total) return greatest;

    const sorted = histograms.sorted(group);
    let seen = 0;
    const value = sorted.find((each) => (seen += histograms.count(group, each)) >= rank) as number;
    return Math.min(greatest, Math.max(least, round(value, finestBits(sorted, histograms.bits(group)))));
  }

  /** The first form: the length of the entries, and the entries, each a bucket's number as a stored key and a count. */
  #mergeNumberedBuckets(group: number, chunk: ChunkReader, least: number, greatest: number): void {
    for (const end = chunk.count() + chunk.at; chunk.at < end;) {
      const { bytes, start, end: keyEnd } = chunk.key();
      const value = valueOfNumberedBucket(Buffer.from(bytes.subarray(start, keyEnd)).readIntLE(0, BUCKET_NUMBER_BYTES));
      this.#histograms.add(group, Math.min(greatest, Math.max(least, value)), chunk.float());
    }
  }

  #widen(group: number, least: number, greatest: number): void {
    const range = this.#range;
    const isFirst = this.#histograms.size(group) === 0;
    range[2 * group] = isFirst ? least : Math.min(least, range[2 * group] as number);
    range[2 * group + 1] = isFirst ? greatest : Math.max(greatest, range[2 * group + 1] as number);
  }
}
