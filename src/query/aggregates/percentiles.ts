import { growFloats, NO_FLOATS } from "./cells.js";
import { ChunkReader, ChunkWriter } from "./chunk.js";
import { type Column, type Input, NO_PART, ONLY_PART, type Statistic, type Storage, type Variant } from "./column.js";
import { Histogram } from "./histogram.js";
import { ALL_BITS, cut } from "./rounding.js";
import { ValueCounts } from "./value-counts.js";

// A group's cells: its least and its greatest value, and how many bits its values have lost.
const [LEAST, GREATEST, DROPPED_BITS, WIDTH] = [0, 1, 2, 3];
/** All that a group has, unless its values span many powers of ten. */
const PART_ENTRIES = 4096;
/** A part with no more entries is added value by value. */
const FEW_ENTRIES = 32;
const NO_GROUP = -1;

const part = new Histogram();
const recent = new Histogram();
const writer = new ChunkWriter();

/**
 * A histogram for each group, which answers every percentile of one input. Values are counted in a hash table, which is
 * quick. When that is full they are merged into the group's histogram in its stored form, which is small.
 */
export class PercentileColumn implements Column {
  readonly groupBytes = 8 * WIDTH + ValueCounts.GROUP_BYTES;
  readonly #storage: Storage;
  readonly #recent: ValueCounts;
  readonly #stored = new Map<number, Uint8Array>();
  #cells = NO_FLOATS;
  /** All the values of the group that was read last. */
  readonly #whole = new Histogram();
  #wholeOf = NO_GROUP;

  constructor(storage: Storage) {
    this.#storage = storage;
    this.#recent = new ValueCounts(storage);
  }

  grow(capacity: number): void {
    this.#recent.grow(capacity);
    this.#cells = growFloats(this.#cells, WIDTH * capacity);
  }

  add(group: number, input: Input): void {
    this.#widen(group, input.number, input.number);
    this.#count(group, input.number, 1);
  }

  wouldStore(group: number, input: Input): boolean {
    return this.#recent.count(group, this.#kept(group, input.number)) === 0;
  }

  clear(group: number): void {
    this.#storage.otherBytes -= this.#stored.get(group)?.length ?? 0;
    this.#stored.delete(group);
    this.#recent.clear(group);
    this.#cells.fill(0, WIDTH * group, WIDTH * (group + 1));
    this.#wholeOf = NO_GROUP;
  }

  firstPart(group: number): number {
    return this.#isEmpty(group) ? NO_PART : ONLY_PART;
  }

  needsSecondForm(): boolean {
    return true;
  }

  writePart(group: number, number: number, chunk: ChunkWriter): number {
    const whole = this.#read(group);
    const end = number * PART_ENTRIES;
    whole.write(chunk, end - PART_ENTRIES, Math.min(end, whole.size));
    return end < whole.size ? number + 1 : NO_PART;
  }

  mergePart(group: number, chunk: ChunkReader, isSecondForm: boolean): void {
    part.read(chunk, isSecondForm);
    this.#widen(group, part.least, part.greatest);
    if (part.size <= FEW_ENTRIES && part.bits === ALL_BITS) {
      return part.forEach((value, count) => this.#count(group, value, count));
    }
    this.#read(group).merge(part);
    this.#store(group);
  }

  value(group: number, percent: Statistic): number | null {
    return this.#read(group).percentile(Number(percent));
  }

  #isEmpty(group: number): boolean {
    return this.#recent.size(group) === 0 && !this.#stored.has(group);
  }

  /** Adding 0 turns -0 into 0. */
  #kept(group: number, value: number): number {
    return cut(value, ALL_BITS - (this.#cells[WIDTH * group + DROPPED_BITS] as number)) + 0;
  }

  #count(group: number, value: number, count: number): void {
    this.#wholeOf = NO_GROUP;
    if (!this.#recent.add(group, this.#kept(group, value), count)) this.#store(group);
  }

  #read(group: number): Histogram {
    const whole = this.#whole;
    if (this.#wholeOf === group) return whole;
    const stored = this.#stored.get(group);
    this.#recent.copyTo(group, (stored === undefined ? whole : recent).clear());
    if (stored !== undefined) whole.read(new ChunkReader(stored)).merge(recent);
    whole.least = this.#cells[WIDTH * group + LEAST] as number;
    whole.greatest = this.#cells[WIDTH * group + GREATEST] as number;
    whole.shrink();
    this.#wholeOf = group;
    return whole;
  }

  #store(group: number): void {
    const whole = this.#read(group);
    whole.shrink();
    whole.write(writer);
    this.#storage.otherBytes += writer.length - (this.#stored.get(group)?.length ?? 0);
    this.#stored.set(group, writer.take());
    this.#cells[WIDTH * group + DROPPED_BITS] = ALL_BITS - whole.bits;
    this.#recent.clear(group);
  }

  #widen(group: number, least: number, greatest: number): void {
    const cells = this.#cells;
    const at = WIDTH * group;
    const isFirst = this.#isEmpty(group);
    cells[at + LEAST] = isFirst ? least : Math.min(least, cells[at + LEAST] as number);
    cells[at + GREATEST] = isFirst ? greatest : Math.max(greatest, cells[at + GREATEST] as number);
    this.#wholeOf = NO_GROUP;
  }
}

export function percentileNamed(name: string): Variant | undefined {
  if (name === "median") return { name: "p50", label: name, statistic: 50 };
  const percent = /^p\d+(\.\d{1,4})?$/.test(name) ? Number(name.slice(1)) : NaN;
  return percent <= 100 ? { name: `p${percent}`, statistic: percent } : undefined;
}
