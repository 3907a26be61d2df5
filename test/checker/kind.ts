// A query whose points follow from more than one window each: its SQL, and a plain function for its points.
import type { Point } from "../support/points.js";
import type { Job } from "./job.js";
import type { Body } from "./query.js";

/** A `SELECT` in parts, which are empty where it has none. `from` and `tail` have their keywords. */
export interface Clauses {
  readonly select: string;
  readonly into: string;
  readonly from: string;
  readonly where: string;
  readonly window: string;
  readonly tags: readonly string[];
  readonly having: string;
  /** `ORDER BY`, `LIMIT`, `fill` and `tz`. */
  readonly tail: string;
}

/** One of the job's plain windows, of `sizeMs`. */
export interface FilledWindow {
  readonly startMs: number;
  /** The rows that count in it by their tags as JSON, in the order of their times. There is at least one. */
  readonly groups: ReadonlyMap<string, readonly Body[]>;
}

export interface DuePoint extends Point {
  /** It is made once the closed time has come this far. */
  readonly dueMs: number;
  /** Its time as a row of an outer query, where that is not just before `dueMs`. */
  readonly rowMs?: number;
  /** It stands in for missing events, so a drain does not wait for it. */
  readonly isFiller?: boolean;
}

export interface Kind {
  /** Tells it from any other, with all its parameters. */
  readonly name: string;
  /** Those of a job's queries must agree. */
  readonly settings?: Readonly<Record<string, string>>;
  /** Set where the events go into sessions. One that lies before its partition's watermark is then late. */
  readonly gapMs?: number;
  /** Then WINDOW_TIMESTAMP has no say, in the inner query either. */
  readonly hasOuterSessions?: boolean;
  clauses(plain: Clauses, job: Job): Clauses;
  /** All the points, if time goes on for ever. The windows are oldest first, and begin at `job.wholeFromMs`. */
  points(job: Job, windows: readonly FilledWindow[]): DuePoint[];
  /** The sessions that may have begun before the job did. */
  withheld?(job: Job, windows: readonly FilledWindow[]): DuePoint[];
  /** Of an outer query: the start of its first window that is open at this closed time. */
  firstOpenMs?(closedMs: number): number;
  /** The rows that an outer query must leave out, each as a dead letter with its tags and time. */
  refusedRows?(job: Job, windows: readonly FilledWindow[]): DuePoint[];
}
