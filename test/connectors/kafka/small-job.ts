import type { Database, OutgoingRecord } from "../../support/index.js";

export const START_MS = Date.UTC(2020, 0, 1);
export const timeAt = (seconds: number) => new Date(START_MS + seconds * 1000).toISOString();

/** Counts by the minute, and waits little. */
export const SMALL_JOB = {
  TIME_FIELD: "time",
  MEASUREMENT: "m",
  WINDOW_SIZE: "1m",
  WINDOW_GRACE: "0s",
  CHECKPOINT_MIN_PAUSE: "50ms",
  BATCH_FREQ_MS: "20",
};

/** Events at these seconds, in records that are stamped alike. */
export const eventsAt = (...seconds: number[]): OutgoingRecord[] =>
  seconds.map((at) => ({ value: JSON.stringify({ time: timeAt(at) }), timestampMs: START_MS + at * 1000 }));

/** The stored counts, by minute. */
export async function countsIn(database: Database) {
  const points = await database.points("m");
  return Object.fromEntries(points.map(({ timeMs, fields }) => [(timeMs - START_MS) / 60_000, fields.count]));
}
