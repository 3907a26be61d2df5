import type { Job } from "./job.js";
import { Random } from "./random.js";

const FAR_FUTURE_MS = Date.UTC(2099, 0, 1);

/** Members that may be missing, null or empty. Quarters add up without rounding, in any order. */
function optionalMembers(random: Random) {
  const w = random.int(-8, 24) / 4;
  return {
    w: random.pick([w, w, w, w, String(w), "", null, undefined]),
    geo: random.pick([{ c: "se" }, { c: "SE" }, { c: "no" }, { c: "" }, { c: null }, {}, undefined]),
  };
}

/** The text of one event. A share of them are bad, in one of four ways, and a tenth are of the kind `noise`. */
export function eventText(random: Random, timeMs: number, { badShare = 0, keys = 3, optional = false } = {}): string {
  const event = {
    t: timeMs,
    k: `k${random.int(1, keys)}`,
    u: `u${random.int(1, 9)}`,
    v: random.int(-50, 1000),
    ...(optional && optionalMembers(random)),
  };
  if (!random.chance(badShare)) return JSON.stringify({ ...event, kind: random.chance(0.1) ? "noise" : "data" });
  const fault = random.pick([{ t: undefined }, { t: FAR_FUTURE_MS }, { v: "många" }, undefined]);
  return fault ? JSON.stringify({ ...event, kind: "data", ...fault }) : `broken ☃ ${event.v}`;
}

export interface GenerateOptions {
  readonly seed: number;
  readonly job: Job;
  readonly count: number;
  /** Event time runs evenly from `fromMs` to `toMs`, which should lie in the past. */
  readonly fromMs: number;
  readonly toMs: number;
  readonly topic: string;
  readonly partitions: number;
  readonly keys?: number;
  readonly badShare?: number;
  readonly lateShare?: number;
}

/**
 * One event to a record, in the order in which to produce them. The offsets are those that a new topic gives to a
 * producer without transactions.
 */
export function generateEvents(options: GenerateOptions) {
  const { job, count, fromMs, toMs, topic, partitions, keys = 5, badShare = 0.02, lateShare = 0.02 } = options;
  const random = new Random(options.seed);
  const nextOffsets = new Array<number>(partitions).fill(0);
  return Array.from({ length: count }, (_, at) => {
    const partition = random.int(0, partitions - 1);
    const delayMs = random.int(0, random.chance(lateShare) ? job.graceMs + 3 * job.sizeMs : job.graceMs);
    const timeMs = Math.floor(fromMs + ((toMs - fromMs) * at) / count) - delayMs;
    return {
      topic,
      partition,
      offset: nextOffsets[partition]!++,
      value: eventText(random, timeMs, { badShare, keys }),
    };
  });
}
