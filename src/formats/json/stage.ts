import { memory, reserve } from "../simd/simd.js";

/** A larger event is not staged. */
export const STAGE_BYTES = 64 * 1024;
/** One copy takes along the events that follow, up to this much. */
const AHEAD_BYTES = 8 * 1024;

const STAGE = reserve(STAGE_BYTES);

/** The stage holds `source[from, to)`, and the events before `usedUntil` have been read. */
const staged = { source: undefined as Buffer | undefined, from: 0, to: 0, usedUntil: 0 };

/**
 * Puts `bytes[start, end)` into the kernels' memory until the next call, and gives what to add to a place in `bytes` to
 * get its address there. A copy serves a walk forward through one `Buffer` object, so whoever fills memory anew must
 * pass another object, or begin before the last event's end.
 */
export function stage(bytes: Buffer, start: number, end: number): number {
  if (bytes !== staged.source || start < staged.usedUntil || end > staged.to) {
    staged.source = bytes;
    staged.from = start;
    staged.to = start + bytes.copy(memory, STAGE, start, Math.max(end, start + AHEAD_BYTES));
  }
  staged.usedUntil = end;
  return STAGE - staged.from;
}
