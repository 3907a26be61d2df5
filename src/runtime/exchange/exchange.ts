/**
 * How the windows that a task's watermark has passed reach the task that writes them: itself, or one of the job's
 * shards. Every implementation keeps these rules:
 *
 * - A window is given once, each query's oldest first, and only when all of the job's tasks have passed it. It holds the events of
 *   every partition, for the series of this task's `share`.
 * - Windows and repairs leave only in a checkpoint's transaction, so none is lost or doubled by a restore.
 * - Only the task's loop changes it, one call at a time: `open`, then any of the others, then `close`. It waits for no
 *   other task, and wakes the loop when there is more to receive. Faults are those of the other ports.
 */
import type { ClosedWindow } from "../../engine/closed-window.js";
import type { WrittenWindows } from "../../engine/revisions.js";
import type { Share } from "../../query/aggregates/table.js";
import type { Checkpoint, Repair } from "../checkpoint/checkpoint.js";
import type { ShardState, WatermarkMarker } from "../checkpoint/shard-state.js";
import type { ShuffleBatch } from "../ports/ports.js";
import type { ShardView, TaskStatus } from "../status/status.js";

/** How far a task has carried out the commands of the replay topic. */
export type CommandProgress = Pick<WatermarkMarker, "inboxOffset" | "mayAskMore">;

export type EngineStatus = Pick<TaskStatus, "queries" | "partitions">;

/** What an exchange adds to one checkpoint. */
export interface ExchangeSnapshot {
  /** One for each query. */
  readonly shards?: readonly ShardState[];
  /** For the checkpoint's transaction. */
  readonly shuffleBatches?: readonly ShuffleBatch[];
  /** To be called once that is committed. If it is not, the task must end. */
  readonly committed?: (checkpoint: Checkpoint) => void;
}

export interface Exchange {
  /** Which partitions this task reads, and which series it writes. */
  readonly share: Share;
  /** Differs whenever there is anything new to store. */
  readonly progress: string;
  /** Differs whenever there is something new that other tasks wait for. */
  readonly news: number;
  /** `always`: checkpoints cannot be turned off. `now`: besides, the next one should not wait. */
  readonly needsCheckpoint: "no" | "always" | "now";
  /** Whether windows or markers wait to leave with the next checkpoint. */
  readonly hasUnsent: boolean;
  /** Another task has unwritten points of this one's partitions, which later points must not pass. */
  readonly awaitsHandover: boolean;
  /** Set where the task would hold the job up if it stayed. */
  readonly reasonToStop: string | undefined;

  /** All tasks have carried out the same commands, and have asked for every repair that those need in this query. */
  isAligned(query: number): boolean;
  /** The end of the last window that all tasks have passed, and that this one has been given. `query` is its place. */
  closedMs(query: number): number;
  /** The query's open windows with all the job's events so far, for the series of this task. */
  written(query: number): WrittenWindows;
  /** What it holds of the query's windows that wait for other tasks. */
  sizeBytes(query: number): number;
  /** Reading this topic must pause, so that slower tasks can catch up. */
  isBackpressured(topic: string): boolean;
  /** Where records on their way here were lost it gives the error, to be thrown after the first checkpoint. */
  open(signal: AbortSignal): Promise<Error | undefined>;
  /** Takes in what other tasks have sent, but no windows while the output buffer is full. Says whether any came. */
  receive(signal: AbortSignal): Promise<boolean>;
  /** Sends on the passed windows, and gives those to write. The caller may stop early, and gets the rest next time. */
  closedWindows(): AsyncIterable<ClosedWindow>;
  /** Asks every task for these repairs, and gives those that this one has been asked for since the last call. */
  broadcastRepairs(query: number, repairs: readonly Repair[], commands: CommandProgress): readonly Repair[];
  /** To be called at the same instant as the engine's. */
  snapshot(): ExchangeSnapshot;
  /** Tells the other tasks how this one stands, and says whether all are done. To be called in every turn of the loop. */
  heartbeat(isDone: boolean, status: () => TaskStatus, signal: AbortSignal): Promise<boolean>;
  /** The engine's status, with the windows that are on their way. */
  status(engine: EngineStatus): EngineStatus & Pick<TaskStatus, "shuffleLag" | "isMergerBehind" | "process">;
  /** What is known here of each of the job's shards. There are none where `own` is the whole job's status. */
  views(own: TaskStatus): readonly ShardView[];
  close(): Promise<void>;
}
