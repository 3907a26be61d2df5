import type { Clock } from "../../base/clock.js";
import type { NewRecord } from "../dead-letters/headers.js";
import { DamageError } from "../../base/errors.js";
import type { PartitionSpan, Shuffle, Source } from "../ports/ports.js";
import { listPartitionsOnce } from "../source/scan.js";
import { type StoredRecord, storeRecord } from "../../base/record.js";
import { Partition } from "../../engine/watermarks/partition.js";
import { HEARTBEAT_PARTITION, partitionOfMerger } from "../source/routing.js";
import type { ShardState } from "../checkpoint/shard-state.js";

/** A savepoint that is being gathered from an earlier checkpoint still finds what was on its way then. */
const CHECKPOINTS_UNTRIMMED = 3;
/** Heartbeats are kept for between one and two times this. */
const HEARTBEAT_TRIM_MS = 60_000;

/** Set where the shard's partition of the shuffle topic no longer holds all that the shard has not merged. */
export function lossIn(
  spans: readonly PartitionSpan[],
  { index, offset, keptOffset, identity }: ShardState,
): DamageError | undefined {
  const span = spans.find(({ partition }) => partition === partitionOfMerger(index));
  if (span && span.identity === identity && span.firstOffset <= keptOffset && offset <= span.endOffset)
    return undefined;
  return new DamageError(
    `The shuffle topic has lost records that shard ${index} needs, from offset ${keptOffset} on. Nothing but Weir may ` +
      "trim or delete this topic. Set RESTORE_FROM to a savepoint that the job has not had, or start again with `weir reset`.",
  );
}

export async function refuseLoss(shards: readonly ShardState[], shuffle: Shuffle, signal: AbortSignal): Promise<void> {
  const spans = await listPartitionsOnce((wake) => shuffle.source(wake), signal);
  const [loss] = shards.flatMap((shard) => lossIn(spans, shard) ?? []);
  if (loss !== undefined) throw loss;
}

/** One shard's use of the shuffle topic: it reads the heartbeats and its own partition, posts its heartbeat, and trims both. */
export class ShuffleClient {
  readonly #shuffle: Shuffle;
  readonly #source: Source;
  readonly #clock: Clock;
  readonly #shard: ShardState;
  #heartbeats: Partition | undefined;
  #records: Partition | undefined;
  /** Of each of the last few checkpoints, the first offset that it needs. */
  #keptOffsets: readonly number[] = [];
  #trimmedOffset = 0;
  /** How far the heartbeats had been read at their last trim. The next one deletes those before that. */
  #heartbeatsTrimmed = { atMs: -Infinity, offset: 0 };

  constructor(shuffle: Shuffle, shard: ShardState, clock: Clock, wake: () => void) {
    this.#shuffle = shuffle;
    this.#source = shuffle.source(wake);
    this.#clock = clock;
    this.#shard = shard;
  }

  get offset(): number {
    return this.#records?.nextOffset ?? this.#shard.keptOffset;
  }

  get lag(): number {
    return Math.max(0, (this.#records?.endOffset ?? 0) - this.offset);
  }

  get isCaughtUp(): boolean {
    return this.#records?.isCaughtUp(this.#clock.now()) === true;
  }

  /** Finds where to read from. Where the topic has lost records it gives the error, for the caller to throw. */
  async open(signal: AbortSignal): Promise<DamageError | undefined> {
    const spans = await this.#source.listPartitions(signal);
    const loss = lossIn(spans, this.#shard);
    if (loss !== undefined) return loss;
    const readFrom = (number: number, nextOffset?: number): Partition => {
      const span = spans.find(({ partition }) => partition === number) as PartitionSpan;
      const partition = new Partition({ ...span, nextOffset: nextOffset ?? span.endOffset, watermarkMs: null }, 0);
      partition.endOffset = span.endOffset;
      return partition;
    };
    this.#records = readFrom(partitionOfMerger(this.#shard.index), this.#shard.keptOffset);
    // Only the heartbeats from now on are read: an earlier one may be of a drain that is long over.
    this.#heartbeats = readFrom(HEARTBEAT_PARTITION);
    if (this.#shard.index === 0) await this.#trimOldHeartbeats(signal);
    return undefined;
  }

  /** What is on hand. The merger's records stay in Kafka unless they are wanted. */
  async poll(wantsRecords: boolean, signal: AbortSignal): Promise<Record<"heartbeats" | "records", StoredRecord[]>> {
    const [heartbeats, records] = [this.#heartbeats as Partition, this.#records as Partition];
    const wanted = (wantsRecords ? [heartbeats, records] : [heartbeats]).map(({ topic, partition, nextOffset }) => {
      return { topic, partition, offset: nextOffset };
    });
    const read = { heartbeats: [] as StoredRecord[], records: [] as StoredRecord[] };
    for (const delivery of await this.#source.poll(wanted, signal)) {
      const [partition, into] =
        delivery.partition === HEARTBEAT_PARTITION ? [heartbeats, read.heartbeats] : [records, read.records];
      for (const record = delivery.records(); record.next();) into.push(storeRecord(record));
      partition.reached(delivery.nextOffset, delivery.endOffset, delivery.askedAtMs);
    }
    return read;
  }

  async post(heartbeat: NewRecord, signal: AbortSignal): Promise<void> {
    await this.#shuffle.post({ partition: HEARTBEAT_PARTITION, records: [heartbeat] }, signal);
    const nowMs = this.#clock.now();
    if (this.#shard.index > 0 || nowMs - this.#heartbeatsTrimmed.atMs < HEARTBEAT_TRIM_MS) return;
    if (this.#heartbeatsTrimmed.offset > 0) this.#shuffle.trim(HEARTBEAT_PARTITION, this.#heartbeatsTrimmed.offset);
    this.#heartbeatsTrimmed = { atMs: nowMs, offset: (this.#heartbeats as Partition).nextOffset };
  }

  /** A checkpoint that needs nothing before `offset` has been committed. */
  committed(offset: number): void {
    this.#keptOffsets = [...this.#keptOffsets, offset].slice(-CHECKPOINTS_UNTRIMMED);
    const [oldest = 0] = this.#keptOffsets;
    if (this.#keptOffsets.length < CHECKPOINTS_UNTRIMMED || oldest <= this.#trimmedOffset) return;
    this.#trimmedOffset = oldest;
    this.#shuffle.trim(partitionOfMerger(this.#shard.index), oldest);
  }

  close(): Promise<void> {
    return this.#source.close();
  }

  /** A job that only ever runs for a moment would never get to trim in `post`. */
  async #trimOldHeartbeats(signal: AbortSignal): Promise<void> {
    const offsets = await this.#source.offsetsAt(this.#clock.now() - HEARTBEAT_TRIM_MS, signal);
    const offset = offsets.find(({ partition }) => partition === HEARTBEAT_PARTITION)?.offset ?? 0;
    if (offset > 0)
      this.#shuffle.trim(HEARTBEAT_PARTITION, Math.min(offset, (this.#heartbeats as Partition).nextOffset));
  }
}
