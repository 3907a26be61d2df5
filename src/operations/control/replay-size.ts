import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { recordBytes } from "../../runtime/dead-letters/headers.js";

/** Replays are posted a few megabytes at a time, so that no more are held at once. */
export const POST_BYTES = 4 * 1024 * 1024;
/** About what Weir's own headers add to a replay. */
const REPLAY_BYTES = 512;

export function replayBytes(letter: DeadLetter): number {
  const { queries } = letter;
  return recordBytes(letter) + REPLAY_BYTES + (queries === undefined ? 0 : Buffer.byteLength(JSON.stringify(queries)));
}
