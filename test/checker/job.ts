import type { ZoneName } from "./edges.js";
import type { Kind } from "./kind.js";
import { FIELDS, FILTERS, type Query, TAGS } from "./query.js";
import { WILDCARDS } from "./wildcards.js";

/** A job over events like `{"t":1700000000000,"k":"a","u":"u3","v":7,"kind":"data"}`. */
export interface Job {
  /** See `queryOf` for the default. */
  readonly query?: Query;
  readonly measurement?: string;
  /** Only SQL can say these two, and a query's `having`. */
  readonly destination?: string;
  readonly from?: string;
  /** Its points have the tag `life=second`, to tell them from those of an earlier query of its name. Only in SQL. */
  readonly isSecond?: true;
  /** It has a row for each of an event's readings, which if `timed` has a time of its own. Only in SQL. */
  readonly unnest?: "plain" | "timed";
  /** Set where its points follow from more than one window each. Only in SQL. */
  readonly kind?: Kind;
  readonly sizeMs: number;
  /** The size, unless given. */
  readonly slideMs?: number;
  /** Only SQL can say these two. With a period, the windows are the steps of `cumulate`. */
  readonly offsetMs?: number;
  readonly periodMs?: number;
  readonly zone?: ZoneName;
  readonly graceMs: number;
  /** So much of `graceMs` is ALLOWED_LATENESS. */
  readonly latenessMs?: number;
  /** What the look-up service says of a user, or `undefined` where it fails for good. */
  readonly planOf?: (user: string) => string | undefined;
  /** The edge of its window that is a point's time: the start, unless given. */
  readonly timestamp?: "start" | "end";
  readonly lateEvents?: "dlq" | "drop";
  /** Of a job that began in mid-stream: windows that start earlier are not written. */
  readonly wholeFromMs?: number;
  /** Of a job that reads a file: the end of the last window that has an event. */
  readonly inputEndMs?: number;
}

export function queryOf({ query, planOf }: Job): Query {
  return (
    query ?? { tags: planOf ? ["k", "plan"] : ["k"], filter: "data", fields: ["n", "total", "least", "most", "users"] }
  );
}

export function nameOf({ destination, measurement = MEASUREMENT }: Job): string {
  return destination === undefined ? measurement : `${destination}.${measurement}`;
}

export function reads({ from }: Job, topic: string): boolean {
  return from === undefined || from === topic;
}

export { stampOf } from "./edges.js";

export const MEASUREMENT = "checked";
export const MAX_FUTURE_MS = 3_600_000;

/** The job as environment variables. With `planOf`, add an `ENRICH_URL` that ends in `{u}` and gives `{ plan }`. */
export function settingsOf(job: Job): Record<string, string> {
  const { tags, filter } = queryOf(job);
  return {
    ...sharedSettingsOf(job),
    MEASUREMENT: job.measurement ?? MEASUREMENT,
    ...(filter !== "none" && { WHERE: FILTERS[filter].text }),
    ...(tags.length > 0 && { GROUP_BY: tags.map((name) => `${TAGS[name].text} as ${name}`).join(", ") }),
    AGGREGATES: fieldsTextOf(queryOf(job)),
    WINDOW_SIZE: `${job.sizeMs}ms`,
    WINDOW_SLIDE: `${job.slideMs ?? job.sizeMs}ms`,
  };
}

export function fieldsTextOf({ fields, every = [] }: Query): string {
  return [...fields.map((name) => `${FIELDS[name][0]} as ${name}`), ...every.map((it) => WILDCARDS[it].text)].join(
    ", ",
  );
}

/** Those that are the same for all of a job's queries. */
export function sharedSettingsOf(job: Job): Record<string, string> {
  return {
    TIME_FIELD: "t",
    TIME_UNIT: "ms",
    ...(job.zone && { WINDOW_ZONE: job.zone }),
    WINDOW_TIMESTAMP: job.timestamp ?? "start",
    LATE_EVENTS: job.lateEvents ?? "dlq",
    WINDOW_GRACE: `${job.graceMs - (job.latenessMs ?? 0)}ms`,
    ...(job.latenessMs !== undefined && { ALLOWED_LATENESS: `${job.latenessMs}ms` }),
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
  /** `DEDUPLICATE_BY` drops it. */
  readonly isDuplicate?: true;
  /** `null` is a tombstone. */
  readonly value: string | null;
}

export function idOf({ topic, partition, offset, index = 0 }: InputEvent): string {
  return `${topic}:${partition}:${offset}:${index}`;
}
