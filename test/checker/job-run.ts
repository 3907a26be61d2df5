import type { Point } from "../support/points.js";
import type { InputEvent, Job } from "./job.js";
import type { Run, SeenLedger, SeenLetter } from "./run.js";

export interface JobLetter extends SeenLetter {
  /** The headers `weir.error.queries`, `weir.error.counted_from_by_query` and `weir.error.destination`. */
  readonly queries?: readonly string[];
  readonly countedFromByQuery?: readonly (number | null)[];
  readonly destination?: string;
  /** When it was made. Needed only where a name has had two queries. */
  readonly timeMs?: number;
}

/** A corrected event, and the queries that its letter named. */
export interface Replayed extends InputEvent {
  readonly queries?: readonly string[];
}

/** Where a query stood when the job's list was changed. */
export interface Handover {
  /** Where shards were joined while its stages were cold: the closed time that those had come to. */
  readonly stagedMs?: number;
  readonly closedMs: number;
  readonly wholeFromMs: number;
  /** By `topic:partition`, the offset of the first record that it had never read. */
  readonly readUntil: Readonly<Record<string, number>>;
  /** Where it was to read on, which is earlier in mid-rebuild. */
  readonly nextOffsets?: Readonly<Record<string, number>>;
  /** The ids of the events that waited for a look-up. */
  readonly waiting: readonly string[];
}

/** A list of queries that the job has had. One that keeps its name and its `isSecond` keeps its windows, and gives each event the same fate. */
export interface Stage {
  readonly jobs: readonly Job[];
  /** When it was deployed, with no replica of an earlier one left. */
  readonly deployedAtMs?: number;
  /** By name. The last stage has none. */
  readonly end?: ReadonlyMap<string, Handover>;
}

/** Where a job by itself began to read, and what follows from that. */
export interface Start extends Pick<Run, "events" | "idleMayClose"> {
  readonly wholeFromMs: number;
}

/** What InfluxDB was sent, and holds, in one destination. */
export type Output = Pick<Run, "sentLines" | "stored">;

/** What went into a job of one query or more, and what came out. */
export interface JobRun extends Pick<
  Run,
  "refuses" | "passesByWatermarks" | "lettersMayRepeat" | "rebuilt" | "hasRepaired"
> {
  /** Oldest first. A name that comes back has `isSecond` from then on. */
  readonly stages: readonly Stage[];
  /** The starts that `KAFKA_START_FROM` may have given to a query that began with this stage. One must be right. */
  startsOf(job: Job, stage: number): Iterable<Start>;
  /** That of a job which reads all that its topics still hold. */
  earliestOf(job: Job): Start;
  readonly outputs: ReadonlyMap<string | undefined, Output>;
  readonly deadLetters: readonly JobLetter[];
  readonly replayed: readonly Replayed[];
  readonly ledger: SeenLedger | undefined;
  /** Those of the last stage's queries, by name. */
  readonly ledgers?: ReadonlyMap<string, SeenLedger>;
  /** Their closed times. */
  readonly reachedMs?: ReadonlyMap<string, number>;
  readonly recomputed?: ReadonlyMap<string, readonly Point[]>;
}
