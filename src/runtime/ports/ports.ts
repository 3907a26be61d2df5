/**
 * What a job needs of the world. Each port has a real implementation and a simulated one.
 *
 * Every call that takes a signal rejects promptly with the signal's reason when it aborts. A fault that a new task may
 * get past is a `TaskError`, one that needs a person a `HaltError` or `ConfigError`. Anything else thrown is a bug.
 */
import type { Delivery, PartitionId, Position } from "../../base/record.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import type { NewRecord } from "../dead-letters/headers.js";

/** What a partition holds at one moment. */
export interface PartitionSpan extends PartitionId {
  readonly firstOffset: number;
  /** The offset after the last committed record; `Infinity` for a file or a stream, whose end shows only when met. */
  readonly endOffset: number;
  /** Changes when the topic is made anew or the file is another. Absent where the source cannot tell. */
  readonly identity?: string;
}

export interface Source {
  /** Lists the partitions that there are now, sorted by topic and number. */
  listPartitions(signal: AbortSignal): Promise<PartitionSpan[]>;
  /** For each partition, the first offset whose record is stamped `timeMs` or later, else the end. */
  offsetsAt(timeMs: number, signal: AbortSignal): Promise<Position[]>;
  /**
   * Returns what is on hand for these positions, at most one delivery each and a few megabytes in all, and never waits
   * for more. It calls the `wake` that the source was opened with when more is on hand or a fault is to be thrown.
   *
   * The caller holds the positions: it pauses a partition by leaving it out and seeks by naming another offset. A
   * partition that is asked for and has nothing new gets an empty delivery about twice a second; one that cannot be
   * reached gets none. An offset that the partition does not hold is a `TaskError`.
   */
  poll(wanted: readonly Position[], signal: AbortSignal): Promise<Delivery[]>;
  /** How much of a file has been delivered, from 0 to 1. */
  fractionRead?(): number;
  close(): Promise<void>;
}

/** A checkpoint as a store sees it. */
export interface StoredCheckpoint {
  readonly sequence: number;
  /** All of it, or its last part. */
  readonly bytes: Buffer;
  /** The parts that it needs, from its base on, read as they are asked for. Those that are gone are a `DamageError`. */
  readonly earlier?: AsyncIterable<Buffer>;
  /** Parts of a checkpoint that was never finished follow it, so no delta can. */
  readonly hasAbandonedParts?: boolean;
}

export interface NewCheckpoint extends Pick<StoredCheckpoint, "sequence" | "bytes"> {
  /** The sequence of the first checkpoint that it needs, if not its own. The base never goes back. */
  readonly base?: number;
}

/** How a store takes checkpoints that come in parts, and that build on earlier ones. */
export interface CheckpointLog {
  /** How much state goes into one part. */
  readonly partBytes: number;
  /** The least that one checkpoint writes of a new base. */
  readonly rewriteBytes: number;
  /** Adds a part of the next checkpoint. It counts for nothing until that is committed, however long that takes. */
  append(part: Pick<StoredCheckpoint, "sequence" | "bytes">, signal: AbortSignal): Promise<void>;
}

/** Records for one partition of the shuffle topic. */
export interface ShuffleBatch {
  readonly partition: number;
  readonly records: readonly NewRecord[];
}

/** One task's checkpoints, for one time as its owner. After any error it is closed and never used again. */
export interface CheckpointStore {
  /** Whether `commit` publishes dead letters in the checkpoint's own transaction. Otherwise it is given none. */
  readonly publishesDeadLetters: boolean;
  /** Absent where every checkpoint must be whole. */
  readonly log?: CheckpointLog;
  /**
   * Shuts out every earlier owner, then reads the last checkpoint. Damage is a `DamageError`, never "none"; after that
   * one error the fence stands, and the store may still commit.
   */
  fenceAndRead(signal: AbortSignal): Promise<StoredCheckpoint | undefined>;
  /** Stores all or nothing. Where it throws, which of the two is unknown. */
  commit(
    checkpoint: NewCheckpoint,
    deadLetters: readonly DeadLetter[],
    signal: AbortSignal,
    shuffleBatches?: readonly ShuffleBatch[],
  ): Promise<void>;
  close(): Promise<void>;
}

/** The topic through which shards reach each other. */
export interface Shuffle {
  /** Makes the topics, or the partitions that they lack, for this many shards. */
  prepare(shards: number, signal: AbortSignal): Promise<void>;
  source(wake: () => void): Source;
  /** Writes outside any transaction. */
  post(shuffleBatch: ShuffleBatch, signal: AbortSignal): Promise<void>;
  /** Deletes the records before `offset`, in the background and as best it can. */
  trim(partition: number, offset: number): void;
}

/** Publishes dead letters outside a transaction: after a fault, some may be published twice. */
export interface DeadLetterWriter {
  write(deadLetters: readonly DeadLetter[], signal: AbortSignal): Promise<void>;
  close(): Promise<void>;
}

export interface CommittedOffset extends Position {
  readonly metadata: string;
}

export interface GroupState {
  readonly members: number;
  /** Those of every topic. */
  readonly offsets: readonly CommittedOffset[];
}

/** The consumer group's offsets. */
export interface OffsetStore {
  describe(signal: AbortSignal): Promise<GroupState>;
  /** Leaves out the partitions that have no offset. */
  read(partitions: readonly PartitionId[], signal: AbortSignal): Promise<CommittedOffset[]>;
  commit(offsets: readonly CommittedOffset[], signal: AbortSignal): Promise<void>;
}

/** The last answer in which the group gave a task to this replica. */
export interface Confirmation {
  /** When the question was asked. */
  readonly confirmedAtMs: number;
  /** Grows when the group has dropped the replica and taken it back. Another may have had the task meanwhile. */
  readonly lapses: number;
}

/** This replica's claim to one task. */
export interface Lease {
  readonly task: number;
  /** Aborts once the replica learns that the task is no longer its own. A rebalance that leaves it here does not. */
  readonly lost: AbortSignal;
  confirmation(): Confirmation;
  /** Asks the group now. It resolves if the task is still this replica's, and throws otherwise. */
  confirm(signal: AbortSignal): Promise<void>;
}

export interface Election {
  /** Set while the group cannot be asked: since when it has not answered. */
  readonly unheardSinceMs?: number | undefined;
  /** Joins the group and stays in it through outages. Resolves at the first assignment, even an empty one. */
  join(signal: AbortSignal): Promise<void>;
  /** Waits until the replica is given a task that it does not hold yet. */
  nextLease(signal: AbortSignal): Promise<Lease>;
  /** Leaves the group, so that a standby takes over at once. It returns within two seconds, even in an outage. */
  leave(): Promise<void>;
}
