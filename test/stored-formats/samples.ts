import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";

/** The dead letter that the fixtures hold, in each of its forms. */
export const letter: DeadLetter = {
  id: "playback:2:41:1",
  reason: "decode",
  errorClass: "SyntaxError",
  message: "not JSON",
  stack: "SyntaxError: not JSON",
  timeMs: 1773144005000,
  attempts: 2,
  origin: { topic: "playback", partition: 2, offset: 41, index: 1, timestampMs: 1773144004000 },
  key: Buffer.from("k"),
  value: Buffer.from([0x7b, 0xff]),
  headers: [
    { key: "trace", value: Buffer.from("a") },
    { key: "trace", value: null },
  ],
};

/** The windows of the fixtures that slide. */
export const SLIDING = { WINDOW_SIZE: "3m", WINDOW_SLIDE: "1m", WINDOW_GRACE: "0s" };
