import { type Arena, NOWHERE, offsetOf } from "./arena.js";
import { growFloats, NO_FLOATS } from "./cells.js";
import type { Column, Input, Reading, Storage } from "./column.js";
import { KeySets } from "./key-sets.js";
import { Key, storedSize } from "./key.js";
import type { PieceReader, PieceWriter } from "./piece.js";

// A bucket is a value rounded to 6 bits of mantissa, which moves it by 1/128 at most. It is taken from the float's
// bits, so it is the same on every machine. Buckets are numbered in the order of their values, with 0 for zero.
// All this is part of the stored format.
const DROPPED_BITS = 14;
const BUCKETS_PER_DOUBLING = 64;
const LEAST_NORMAL = 2 ** -1022;
/** A subnormal float has too few bits to round, so it is first doubled this often. */
const LIFT = 64;
const LIFT_BUCKETS = LIFT * BUCKETS_PER_DOUBLING;
const BUCKET_BYTES = 3;
const COUNT_BYTES = 8;

const bits = new DataView(new ArrayBuffer(8));
const bucketBytes = new Uint8Array(BUCKET_BYTES);
const bucketKey = new Key();

function bucketOf(value: number): number {
  const size = Math.abs(value);
  if (size === 0) return 0;
  const isSubnormal = size < LEAST_NORMAL;
  bits.setFloat64(0, isSubnormal ? size * 2 ** LIFT : size);
  const bucket = ((bits.getInt32(0) + (1 << (DROPPED_BITS - 1))) >>> DROPPED_BITS) + (isSubnormal ? 0 : LIFT_BUCKETS);
  return value < 0 ? -bucket : bucket;
}

function valueOf(bucket: number): number {
  const size = Math.abs(bucket);
  const isSubnormal = size < LIFT_BUCKETS + BUCKETS_PER_DOUBLING;
  bits.setInt32(0, (isSubnormal ? size : size - LIFT_BUCKETS) << DROPPED_BITS);
  bits.setInt32(4, 0);
  return (Math.sign(bucket) * bits.getFloat64(0)) / (isSubnormal ? 2 ** LIFT : 1);
}

/** Valid until the next call. */
function keyOf(value: number): Key {
  const bucket = bucketOf(value);
  bucketBytes[0] = bucket;
  bucketBytes[1] = bucket >> 8;
  bucketBytes[2] = bucket >> 16;
  bucketKey.set(bucketBytes, 0, BUCKET_BYTES);
  return bucketKey;
}

/** A histogram for each group, which answers every percentile of one input. */
export class PercentileColumn implements Column {
  readonly #arena: Arena;
  readonly #buckets: KeySets;
  /** For each group its least and its greatest value, which are reported exactly. */
  #range = NO_FLOATS;

  constructor(storage: Storage) {
    this.#arena = storage.arena;
    this.#buckets = new KeySets(storage, COUNT_BYTES);
  }

  grow(capacity: number): void {
    this.#buckets.grow(capacity);
    this.#range = growFloats(this.#range, 2 * capacity);
  }

  add(group: number, input: Input): void {
    this.#widen(group, input.number, input.number);
    this.#count(group, keyOf(input.number), 1);
  }

  wouldStore(group: number, input: Input): boolean {
    return !this.#buckets.has(group, keyOf(input.number));
  }

  firstPart(group: number): number {
    return this.#buckets.newestBlock(group);
  }

  writePart(group: number, part: number, piece: PieceWriter): number {
    piece.float(this.#range[2 * group] as number);
    piece.float(this.#range[2 * group + 1] as number);
    return this.#buckets.writeBlock(group, part, piece);
  }

  mergePart(group: number, piece: PieceReader): void {
    this.#widen(group, piece.float(), piece.float());
    const end = piece.count() + piece.at;
    while (piece.at < end) this.#count(group, piece.key(), piece.float());
  }

  /** The value at the nearest rank: the least one that `percent` of all values do not exceed. */
  value(group: number, percent: Reading): number | null {
    if (this.#buckets.newestBlock(group) === NOWHERE) return null;
    const histogram: { bucket: number; count: number }[] = [];
    this.#buckets.forEach(group, (page, start, end) => {
      histogram.push({ bucket: page.readIntLE(start, BUCKET_BYTES), count: page.readDoubleLE(end) });
    });
    const total = histogram.reduce((sum, { count }) => sum + count, 0);
    // In whole millionths, so that 99.9% of 1,000 is 999 and not a hair more.
    const rank = Math.ceil((Math.round(Number(percent) * 1e4) * total) / 1e6);
    const least = this.#range[2 * group] as number;
    const greatest = this.#range[2 * group + 1] as number;
    if (rank <= 1) return least;
    if (rank >= total) return greatest;

    let seen = 0;
    const holder = histogram.sort((a, b) => a.bucket - b.bucket).find(({ count }) => (seen += count) >= rank);
    return Math.min(greatest, Math.max(least, valueOf((holder as { bucket: number }).bucket)));
  }

  #widen(group: number, least: number, greatest: number): void {
    const range = this.#range;
    const isFirst = this.#buckets.size(group) === 0;
    range[2 * group] = isFirst ? least : Math.min(least, range[2 * group] as number);
    range[2 * group + 1] = isFirst ? greatest : Math.max(greatest, range[2 * group + 1] as number);
  }

  #count(group: number, bucket: Key, count: number): void {
    const address = this.#buckets.add(group, bucket);
    const view = this.#arena.view(address);
    const at = offsetOf(address) + storedSize(bucket);
    view.setFloat64(at, view.getFloat64(at, true) + count, true);
  }
}
