// A lane's job and its events. The tests use the plain one; the soak draws others.
import { eventText, type Job, type Random, settingsOf } from "../checker/index.js";
import type { Env } from "../support/index.js";

export const JOB: Job = { sizeMs: 400, graceMs: 200 };
export const KEYS = 20;

/** Event time trails the clock, so that a last event can close every window. */
const TRAIL_MS = 60_000;

export interface EventSource {
  /** The event time of this moment. */
  nowMs(): number;
  /** The text of a partition's next event. */
  next(partition: number): string;
}

export interface Workload {
  settings(laneName: string): Env;
  startSource(random: Random): EventSource;
  /** Whether a line shows how far the job has got. With shards, such lines have a series for each of the keys. */
  showsProgress(line: string): boolean;
  /** By how many points a buffer may pass its limit. */
  readonly overshoot: number;
  /** Its ALLOWED_LATENESS, or 0. */
  readonly latenessMs: number;
  /** Whether a query names a destination of its own. */
  readonly hasDestination?: boolean;
}

/** How far an event lags. One in twenty may be late. */
export function drawDelayMs(random: Random, { graceMs, sizeMs }: Job): number {
  return random.int(0, random.chance(0.05) ? graceMs + 3 * sizeMs : graceMs);
}

const nowMs = () => Date.now() - TRAIL_MS;

/** One query in the short settings. Its measurement is the lane's name, so lanes can share a database. */
export const PLAIN_WORKLOAD: Workload = {
  settings: (laneName) => ({ ...settingsOf(JOB), MEASUREMENT: laneName }),
  startSource: (random) => ({
    nowMs,
    next: () => eventText(random, nowMs() - drawDelayMs(random, JOB), { badShare: 0.08, keys: KEYS }),
  }),
  showsProgress: () => true,
  // A buffer takes one more window while it has any room.
  overshoot: KEYS,
  latenessMs: 0,
};
