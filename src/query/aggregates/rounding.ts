/**
 * Floats with fewer bits of mantissa. The values that are alike when cut to some number of bits make one bucket of a
 * histogram, and each bucket is two of those with one more bit. It is all done on the float's bits, so it is the same
 * on every machine. It is part of the stored format.
 */

/** A float's own, so nothing is lost. */
export const ALL_BITS = 52;
/** Rounding to this many bits moves a value by 1/128 at most. */
export const LEAST_BITS = 6;
export const BUCKETS_MAX = 1024;

const LEAST_NORMAL = 2 ** -1022;
/** A subnormal float has too few bits to cut, so it is first multiplied by this. */
const LIFT = 2 ** 64;

const float = new DataView(new ArrayBuffer(8));

/** Towards zero. */
export function cut(value: number, bits: number): number {
  if (bits === ALL_BITS || value === 0) return value;
  if (Math.abs(value) < LEAST_NORMAL) return cut(value * LIFT, bits) / LIFT;
  const dropped = ALL_BITS - bits;
  float.setFloat64(0, value, true);
  float.setInt32(0, dropped < 32 ? float.getInt32(0, true) & (-1 << dropped) : 0, true);
  if (dropped > 32) float.setInt32(4, float.getInt32(4, true) & (-1 << (dropped - 32)), true);
  return float.getFloat64(0, true);
}

/** To the nearest. That takes one more bit of the value, and none beyond it. */
export function round(value: number, bits: number): number {
  if (bits === ALL_BITS) return value;
  const finer = cut(value, bits + 1);
  return finer + (finer - cut(value, bits));
}

/** How many neighbours first differ in each bit of the mantissa. At 0 are those that differ in sign or exponent. */
const splits = new Int32Array(ALL_BITS + 1);
const lifted = new Float64Array(2);
const liftedWords = new Int32Array(lifted.buffer);

export interface Finest {
  /** The most bits at which the values fill no more than BUCKETS_MAX buckets, and at least LEAST_BITS. */
  readonly bits: number;
  /** So many values may come or go before `bits` can change, since each makes or empties one bucket at most. */
  slack: number;
}

/** Of these different values. */
export function finestBits(sorted: Float64Array, size: number): Finest {
  if (size <= BUCKETS_MAX) return { bits: ALL_BITS, slack: BUCKETS_MAX - size };
  const words = new Int32Array(sorted.buffer, sorted.byteOffset, 2 * size);
  splits.fill(0);
  for (let at = 0; at < size - 1; at++) {
    const value = sorted[at] as number;
    if (Math.abs(value) < LEAST_NORMAL) {
      lifted[0] = value * LIFT;
      lifted[1] = (sorted[at + 1] as number) * LIFT;
      (splits[splittingBit(liftedWords, 0)] as number)++;
    } else (splits[splittingBit(words, 2 * at)] as number)++;
  }
  let bits = 0;
  let buckets = 1;
  while ((buckets += splits[bits] as number) <= BUCKETS_MAX || bits <= LEAST_BITS) bits++;
  const room = Math.max(0, BUCKETS_MAX - (buckets - (splits[bits] as number)));
  return { bits: bits - 1, slack: Math.min(room, buckets - BUCKETS_MAX - 1) };
}

/** Of two floats that follow each other, each as its low and its high word. Sign and exponent take 12 bits. */
function splittingBit(words: Int32Array, at: number): number {
  const high = (words[at + 1] as number) ^ (words[at + 3] as number);
  const alike = high !== 0 ? Math.clz32(high) : 32 + Math.clz32((words[at] as number) ^ (words[at + 2] as number));
  return Math.max(0, alike - 11);
}

/** What a bucket's number stands for in a sketch of the first form, which always rounds to LEAST_BITS. */
export function valueOfNumberedBucket(bucket: number): number {
  const perDoubling = 2 ** LEAST_BITS;
  const liftBuckets = Math.log2(LIFT) * perDoubling;
  const size = Math.abs(bucket);
  const isSubnormal = size < liftBuckets + perDoubling;
  float.setInt32(0, 0, true);
  float.setInt32(4, (isSubnormal ? size : size - liftBuckets) << (ALL_BITS - LEAST_BITS - 32), true);
  return (Math.sign(bucket) * float.getFloat64(0, true)) / (isSubnormal ? LIFT : 1);
}
