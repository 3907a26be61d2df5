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

/** The most bits, up to `bitsMax`, at which the values fill no more than BUCKETS_MAX buckets. Else LEAST_BITS. */
export function finestBits(sorted: Float64Array, bitsMax: number): number {
  if (sorted.length <= BUCKETS_MAX) return bitsMax;
  let fitting = LEAST_BITS;
  for (let tooMany = bitsMax + 1; tooMany - fitting > 1;) {
    const bits = (fitting + tooMany) >> 1;
    if (fits(sorted, bits)) fitting = bits;
    else tooMany = bits;
  }
  return fitting;
}

function fits(sorted: Float64Array, bits: number): boolean {
  let buckets = 0;
  for (let at = 0, previous = NaN; at < sorted.length && buckets <= BUCKETS_MAX; at++) {
    const bucket = cut(sorted[at] as number, bits);
    if (bucket !== previous) buckets++;
    previous = bucket;
  }
  return buckets <= BUCKETS_MAX;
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
