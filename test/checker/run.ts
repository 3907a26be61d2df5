import type { Point } from "../support/points.js";
import { endOf } from "./edges.js";
import type { InputEvent, Job } from "./job.js";
import type { Allowed } from "./ledger.js";
import type { Judged } from "./oracle.js";

export interface SeenLetter {
  /** The headers `weir.error.id` and `weir.error.reason`. */
  readonly id: string;
  readonly reason: string;
  readonly value: Buffer | string | null;
  /** The header `weir.error.counted_from`. */
  readonly countedFromMs?: number;
}

type EventCount = "events" | "aggregated" | "filtered" | "late" | "rejected" | "partial" | "pending";
export type SeenLedger = Readonly<Record<EventCount | "points" | "written" | "refused" | "buffered", number>>;

/** What went into a job and what came out, once it has read everything and has nothing left to write. */
export interface Run {
  readonly job: Job;
  /**
   * What a rebuild may have changed the job to. It has another measurement, which tells whose a window is, and gives
   * each event the same fate.
   */
  readonly rebuilt?: Job;
  /** Where it is known when such changes were made: each has the windows that end after `closedMs`. Oldest first. */
  readonly changes?: readonly { readonly closedMs: number; readonly job: Job }[];
  /** The committed input from where the job began, in any order. */
  readonly events: readonly InputEvent[];
  /** Every line that left the job, repeats included, whatever became of it. */
  readonly sentLines: readonly string[];
  /** What InfluxDB holds. */
  readonly stored: readonly Point[];
  /** What the job gave when it computed all its windows again, if it did. */
  readonly recomputed?: readonly Point[];
  /** The committed dead letters. */
  readonly deadLetters: readonly SeenLetter[];
  /** The last checkpoint's. A job without checkpoints has none. */
  readonly ledger: SeenLedger | undefined;
  /** Windows that end later are still open, and must not be written. All are closed unless this is given. */
  readonly closedMs?: number;
  /** Of a removed query: to its stages, the windows that end later were still open. */
  readonly stagedMs?: number;
  /** How far the job says that its closed time has come. Points of windows with no event go by it. */
  readonly reachedMs?: number;
  /** Whether an idle time-out may have closed a window before an event was read: for all events, or case by case. */
  readonly idleMayClose?: boolean | ((event: InputEvent, windowEndMs: number) => boolean);
  /** With ALLOWED_LATENESS: no idle time-out or drain has made a window pass. */
  readonly passesByWatermarks?: boolean;
  /** The lines that InfluxDB refuses for good. No other point may be a dead letter. */
  readonly refuses?: (line: string) => boolean;
  /** The job has repaired windows though nothing was replayed, and so may have made a point twice. */
  readonly hasRepaired?: boolean;
  /** For dead letters that are published outside the checkpoint's transaction. */
  readonly lettersMayRepeat?: boolean;
  /** Corrected dead letters that were replayed, each in the place of its source event. */
  readonly replayed?: readonly InputEvent[];
  /** Whether the job was free not to judge an event. It then has no dead letter, and is in no count. */
  readonly mayLeaveOut?: (it: Judged) => boolean;
  /** Of a removed query: those among them that it had never judged, as opposed to not yet read again. */
  readonly isUnjudged?: (it: Judged) => boolean;
  /** The query was removed, so its replays may have come to nothing. */
  readonly isRemoved?: boolean;
  /** What it took over from a query with another filter or window. */
  readonly former?: {
    /** The windows that end by then were that one's. */
    readonly closedMs: number;
    /** `undefined` for an event that is not judged again. `outcomes` are theirs. */
    revise(it: Judged): Judged | undefined;
    readonly outcomes: readonly Allowed[];
    readonly points: number;
    readonly refused: number;
  };
}

export function mayBeClosed(
  { idleMayClose = false, job }: Pick<Run, "idleMayClose" | "job">,
  event: InputEvent,
  startMs: number,
): boolean {
  return typeof idleMayClose === "boolean" ? idleMayClose : idleMayClose(event, endOf(job, startMs));
}
