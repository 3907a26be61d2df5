/** What a fingerprint does to a HyperLogLog's registers, and what they tell. It is part of the stored format. */

/** 2^16 registers have a standard error of 0.41%, so 2% is five standard errors away. */
const PRECISION = 16;
export const REGISTERS = 2 ** PRECISION;
/** The bits of a fingerprint that are left to give a register its rank. */
const RANK_BITS = 64 - PRECISION;
/** An empty register's rank is 0. */
export const RANKS = RANK_BITS + 2;

/** A fingerprint's first two bytes choose a register. */
export function registerOf(print: Uint8Array, start: number): number {
  return ((print[start] as number) << 8) | (print[start + 1] as number);
}

/** The leading zeros in the rest of it, plus 1. A register keeps the greatest. */
export function rankOf(print: Uint8Array, start: number): number {
  let at = start + 2;
  while (at < start + 7 && print[at] === 0) at++;
  return 8 * (at - start - 2) + (Math.clz32(print[at] as number) - 24) + 1;
}

/**
 * Ertl's estimator, from how many registers have each rank. It needs no table of biases. Its term for full registers
 * matters only near 2^64 values.
 */
export function estimate(withRank: Int32Array): number {
  let sum = 0;
  for (let rank = RANKS - 1; rank >= 1; rank--) sum = (sum + (withRank[rank] as number)) / 2;
  sum += REGISTERS * emptyCorrection((withRank[0] as number) / REGISTERS);
  return Math.round((REGISTERS * REGISTERS) / (2 * Math.LN2 * sum));
}

/** x + x² + 2x⁴ + 4x⁸ + …, for the share x of registers that are empty. */
function emptyCorrection(share: number): number {
  let sum = share;
  for (let power = share * share, weight = 1; sum + power * weight !== sum; power *= power, weight *= 2) {
    sum += power * weight;
  }
  return sum;
}
