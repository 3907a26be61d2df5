/**
 * A small job over events like `{"t":1700000000000,"k":"a","u":"u3","v":7,"kind":"data"}`. It keeps the kind `data`,
 * groups by `k`, and writes `n` (count), `total`, `least` and `most` (of `v`) and `users` (distinct `u`).
 */
export interface Job {
  readonly sizeMs: number;
  /** The size, unless given. */
  readonly slideMs?: number;
  readonly graceMs: number;
  /** What the look-up service says of a user, or `undefined` where it fails for good. It becomes the tag `plan`. */
  readonly planOf?: (user: string) => string | undefined;
}

export const MEASUREMENT = "checked";
export const MAX_FUTURE_MS = 3_600_000;

/** The job as environment variables. With `planOf`, add an `ENRICH_URL` that ends in `{u}` and gives `{ plan }`. */
export function settingsOf(job: Job): Record<string, string> {
  return {
    MEASUREMENT,
    TIME_FIELD: "t",
    TIME_UNIT: "ms",
    WHERE: "kind = 'data'",
    GROUP_BY: job.planOf ? "k, lookup.plan as plan" : "k",
    AGGREGATES: "count() as n, sum(v) as total, min(v) as least, max(v) as most, count_distinct(u) as users",
    WINDOW_SIZE: `${job.sizeMs}ms`,
    WINDOW_SLIDE: `${job.slideMs ?? job.sizeMs}ms`,
    WINDOW_GRACE: `${job.graceMs}ms`,
    MAX_FUTURE: `${MAX_FUTURE_MS}ms`,
  };
}

/** An event, and where it stands in the input. */
export interface InputEvent {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  /** Which of its record's events it is; 0 unless given. */
  readonly index?: number;
  /** Its record's timestamp, which must not lie ahead of the job's clock. Without one, the event arrives now. */
  readonly timestampMs?: number;
  /** `null` is a tombstone. */
  readonly value: string | null;
}

export function idOf({ topic, partition, offset, index = 0 }: InputEvent): string {
  return `${topic}:${partition}:${offset}:${index}`;
}
