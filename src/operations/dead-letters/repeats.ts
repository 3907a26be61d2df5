/** Finds the ids that may come more than once, in eight bytes for each id. */

/** 53 bits from two multiplicative hashes. Two ids that share one only cost a closer look. */
export function hashOf(id: string): number {
  let low = 0x811c9dc5;
  let high = 0;
  for (let at = 0; at < id.length; at++) {
    const code = id.charCodeAt(at);
    low = Math.imul(low ^ code, 0x01000193);
    high = Math.imul(high ^ (high >>> 15) ^ code, 0x5bd1e995);
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}

/** Each that comes more than once, once. */
export function repeatedIn(hashes: readonly number[]): Float64Array {
  const sorted = new Float64Array(hashes).sort();
  return sorted.filter((hash, at) => hash === sorted[at + 1] && hash !== sorted[at + 2]);
}
