// Every table starts with these, so that an empty one allocates no arrays.
export const NO_FLOATS: Float64Array = new Float64Array(0);
export const NO_INTEGERS: Int32Array = new Int32Array(0);

export function growFloats(cells: Float64Array, length: number): Float64Array {
  const grown = new Float64Array(length);
  grown.set(cells);
  return grown;
}

export function growIntegers(cells: Int32Array, length: number): Int32Array {
  const grown = new Int32Array(length);
  grown.set(cells);
  return grown;
}

/** The sum of two floats, with every digit where both are whole. */
export function exactSum(number: number, remainder: number): number | bigint {
  const sum = number + remainder;
  const isLong = Math.abs(sum) > Number.MAX_SAFE_INTEGER && Number.isInteger(number) && Number.isInteger(remainder);
  return isLong ? BigInt(number) + BigInt(remainder) : sum;
}
