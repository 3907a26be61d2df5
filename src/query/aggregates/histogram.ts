import { growFloats, NO_FLOATS } from "./cells.js";
import type { ChunkReader, ChunkWriter } from "./chunk.js";
import { nearestRank } from "./exact-percentiles.js";
import { ALL_BITS, cut, type Finest, finestBits, LEAST_BITS, round, valueOfNumberedBucket } from "./rounding.js";

/** A histogram that is this many times smaller is merged in value by value. */
const FAR_SMALLER = 12;
/** Stands where an entry has its steps. */
const WHOLE_VALUE = 0;
const STEPS_MAX = 2 ** 35;
const BUCKET_NUMBER_BYTES = 3;

/**
 * How often each value came, in the order of the values. It is exact up to 1,024 different values, and then rounds them
 * as little as leaves 1,024 buckets. So its answers depend on the values alone, not on their order or on merges.
 *
 * It is stored as the least and the greatest value, the bits kept, the number of entries, and the entries. An entry is
 * the steps from the value before it, or else WHOLE_VALUE and a float, and then a count. The gap before a whole value is
 * the step from there on. So a rounded value takes a byte or two.
 */
export class Histogram {
  /** These two are reported exactly. They are the caller's to keep. */
  least = Infinity;
  greatest = -Infinity;
  /** How many bits of mantissa the values have kept. */
  bits = ALL_BITS;
  size = 0;
  #total = 0;
  #values = NO_FLOATS;
  #counts = NO_FLOATS;
  /** Known until its slack is used up. */
  #finestBits: Finest | undefined;

  get sizeBytes(): number {
    return 2 * this.#values.byteLength;
  }

  clear(): this {
    this.least = Infinity;
    this.greatest = -Infinity;
    this.bits = ALL_BITS;
    this.size = this.#total = 0;
    this.#finestBits = undefined;
    return this;
  }

  /** The value has no more than `bits`. A negative count takes back what was added. */
  add(value: number, count: number): void {
    if (this.size === this.#values.length) this.#reserve(Math.max(4, 2 * this.size));
    const values = this.#values;
    const counts = this.#counts;
    const size = this.size;
    const at = size === 0 || value > (values[size - 1] as number) ? size : this.#placeOf(value);
    this.#total += count;
    if (at < size && values[at] === value) {
      if (((counts[at] as number) += count) === 0) this.#shift(at + 1, -1);
      return;
    }
    this.#shift(at, 1);
    values[at] = value;
    counts[at] = count;
  }

  forEach(visit: (value: number, count: number) => void): void {
    for (let at = 0; at < this.size; at++) visit(this.#values[at] as number, this.#counts[at] as number);
  }

  /** Adds the other's values or, with a `sign` of -1, takes them back. The other may lose bits by it. */
  merge(other: Histogram, sign = 1): void {
    this.#cutTo(other.bits);
    other.#cutTo(this.bits);
    const [theirValues, theirCounts] = [other.#values, other.#counts];
    if (other.size * FAR_SMALLER < this.size) {
      for (let at = 0; at < other.size; at++) this.add(theirValues[at] as number, sign * (theirCounts[at] as number));
      return;
    }
    // Our own entries move to the end, and the merged ones fill the room from the start.
    const end = this.size + other.size;
    if (end > this.#values.length) this.#reserve(end);
    this.#shift(0, other.size);
    const [values, counts] = [this.#values, this.#counts];
    let size = 0;
    for (let ours = other.size, theirs = 0; ours < end || theirs < other.size;) {
      const own = ours < end ? (values[ours] as number) : Infinity;
      const their = theirs < other.size ? (theirValues[theirs] as number) : Infinity;
      let count = own <= their ? (counts[ours++] as number) : 0;
      if (their <= own) count += sign * (theirCounts[theirs++] as number);
      if (count === 0) continue;
      values[size] = own < their ? own : their;
      counts[size++] = count;
    }
    this.size = size;
    this.#total += sign * other.#total;
  }

  /** Drops the bits that no answer will need, whatever else is added. One more than the buckets have serves to round by. */
  shrink(spareBits = 0): void {
    const kept = 1 + spareBits;
    if (this.bits > LEAST_BITS + kept) this.#cutTo(this.#finest() + kept);
  }

  /** The value at the nearest rank: the least one that `percent` of all values do not exceed. */
  percentile(percent: number): number | null {
    if (this.size === 0) return null;
    const rank = nearestRank(percent, this.#total);
    if (rank <= 1) return this.least;
    if (rank >= this.#total) return this.greatest;
    return this.#withinRange(round(this.#values[this.#placeOfRank(rank)] as number, this.#finest()));
  }

  write(chunk: ChunkWriter, from = 0, to = this.size): void {
    chunk.float(this.least);
    chunk.float(this.greatest);
    chunk.count(this.bits);
    chunk.count(to - from);
    for (let at = from, previous = NaN, step = NaN; at < to; at++) {
      const value = this.#values[at] as number;
      const steps = Math.round((value - previous) / step);
      if (steps > 0 && steps < STEPS_MAX && previous + steps * step === value) chunk.count(steps);
      else {
        chunk.count(WHOLE_VALUE);
        chunk.float(value);
        step = value - previous;
      }
      chunk.count(this.#counts[at] as number);
      previous = value;
    }
  }

  /** Becomes what was written. */
  read(chunk: ChunkReader, isSecondForm = true): this {
    this.clear();
    this.least = chunk.float();
    this.greatest = chunk.float();
    if (!isSecondForm) return this.#readNumberedBuckets(chunk);
    this.bits = chunk.count();
    this.size = chunk.count();
    if (this.size > this.#values.length) this.#reserve(this.size);
    for (let at = 0, previous = NaN, step = NaN; at < this.size; at++) {
      const steps = chunk.count();
      const value = steps === WHOLE_VALUE ? chunk.float() : previous + steps * step;
      if (steps === WHOLE_VALUE) step = value - previous;
      this.#values[at] = previous = value;
      this.#total += this.#counts[at] = chunk.count();
    }
    return this;
  }

  /** The first form: the length of the entries, and the entries, each a bucket's number as a stored key and a count. */
  #readNumberedBuckets(chunk: ChunkReader): this {
    for (const end = chunk.count() + chunk.at; chunk.at < end;) {
      const { bytes, start, end: keyEnd } = chunk.key();
      const value = valueOfNumberedBucket(Buffer.from(bytes.subarray(start, keyEnd)).readIntLE(0, BUCKET_NUMBER_BYTES));
      this.add(this.#withinRange(value) + 0, chunk.float());
    }
    return this;
  }

  #withinRange(value: number): number {
    return Math.min(this.greatest, Math.max(this.least, value));
  }

  #finest(): number {
    return (this.#finestBits ??= finestBits(this.#values, this.size)).bits;
  }

  #cutTo(bits: number): void {
    if (bits >= this.bits) return;
    const [values, counts] = [this.#values, this.#counts];
    let size = 0;
    for (let at = 0; at < this.size; at++) {
      const value = cut(values[at] as number, bits);
      if (size > 0 && values[size - 1] === value) (counts[size - 1] as number) += counts[at] as number;
      else {
        values[size] = value;
        counts[size++] = counts[at] as number;
      }
    }
    this.size = size;
    this.bits = bits;
    this.#finestBits = undefined;
  }

  /** That of the first value that is no less. The last one is such a value. */
  #placeOf(value: number): number {
    const values = this.#values;
    let at = 0;
    for (let length = this.size, half; length > 1; length -= half) {
      half = length >> 1;
      at += half * Number((values[at + half - 1] as number) < value);
    }
    return at;
  }

  /** It counts from the nearer end. */
  #placeOfRank(rank: number): number {
    const counts = this.#counts;
    const isLow = 2 * rank <= this.#total;
    const step = isLow ? 1 : -1;
    let at = isLow ? 0 : this.size - 1;
    for (let left = isLow ? rank : this.#total - rank + 1; (left -= counts[at] as number) > 0;) at += step;
    return at;
  }

  /** Moves the entries from this one on. */
  #shift(from: number, by: number): void {
    if (from < this.size) {
      this.#values.copyWithin(from + by, from, this.size);
      this.#counts.copyWithin(from + by, from, this.size);
    }
    this.size += by;
    if (this.#finestBits !== undefined && (this.#finestBits.slack -= Math.abs(by)) < 0) this.#finestBits = undefined;
  }

  #reserve(length: number): void {
    this.#values = growFloats(this.#values, length);
    this.#counts = growFloats(this.#counts, length);
  }
}
