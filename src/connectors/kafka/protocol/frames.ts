/**
 * Buffers for large responses, used again and again. Left to the garbage collector, a backlog's fetches would set off a
 * full collection several times a second.
 */

const POOLED_FROM_BYTES = 256 * 1024;
/** The most that one fetch asks for, and room for the answer's own fields. */
const POOLED_BYTES = 2 * 1024 * 1024 + 64 * 1024;
const SPARE_MAX = 4;

const pooled = new WeakSet<ArrayBufferLike>();
const spare: ArrayBufferLike[] = [];

/** Its contents are whatever was there before. */
export function newFrame(length: number): Buffer {
  if (length < POOLED_FROM_BYTES || length > POOLED_BYTES) return Buffer.allocUnsafe(length);
  const memory = spare.pop() ?? Buffer.allocUnsafeSlow(POOLED_BYTES).buffer;
  pooled.add(memory);
  return Buffer.from(memory, 0, length);
}

/** Says that nothing will read this memory again. A frame that is never given back is simply collected. */
export function giveBack(memory: ArrayBufferLike): void {
  if (pooled.delete(memory) && spare.length < SPARE_MAX) spare.push(memory);
}
