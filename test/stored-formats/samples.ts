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

/** The same event, refused by three queries. Version 2 holds these two. */
export const letterOfQueries: DeadLetter = {
  ...letter,
  queries: ["by_user", "__proto__", 'é, "x"\n'],
  countedFromByQuery: new Map([["__proto__", 1773143940000]]),
  outcomes: { rejected: 3, aggregated: 1 },
};

export const pointOfQuery: DeadLetter = {
  ...letter,
  id: "point:0123456789abcdef0123",
  reason: "sink",
  origin: undefined,
  key: null,
  value: Buffer.from("by_user n=1i 1773143700000"),
  headers: [],
  queries: ["year.by_user"],
  destination: "year",
};

/** The windows of version 1's sliding job. */
export const SLIDING = { WINDOW_SIZE: "3m", WINDOW_SLIDE: "1m", WINDOW_GRACE: "0s" };

/** The job of versions 3 and 4. */
export const QUERIES = `
  SELECT sum(v) AS total, count_distinct(u) AS users, median(v) AS middle INTO sliding GROUP BY hop(1m, 3m);
  SELECT count() AS n INTO year.minutes FROM t GROUP BY time(1m), k HAVING n < 3;`;
