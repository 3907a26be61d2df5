import assert from "node:assert/strict";
import type { DeadLetter } from "../../../engine/ledger/dead-letter.js";
import { DamageError } from "../../../base/errors.js";
import type {
  CheckpointLog,
  CheckpointStore,
  NewCheckpoint,
  ShuffleBatch,
  StoredCheckpoint,
} from "../../../runtime/ports/ports.js";
import type { PartitionId } from "../../../base/record.js";
import { CheckpointReader } from "./checkpoint-reader.js";
import { type ChunkLabel, type Label, LABEL_BYTES_MAX, labelled, type Signpost } from "./checkpoint-records.js";
import type { Cluster } from "../protocol/cluster.js";
import { checkpointTopic, transactionalId } from "../../../config/topic-names.js";
import type { KafkaOptions } from "../protocol/options.js";
import { SEND_BYTES } from "../producer/produce.js";
import { ShuffleTopic } from "./shuffle.js";
import { ensureTopic, KEEP_FOR_EVER, readConfigs, recordBytesMax, refuseIfLossy } from "../admin/topics.js";
import { TransactionalProducer } from "../producer/transactions.js";
import { Trimmer } from "./trimmer.js";
import { DeadLetterTopic } from "./writers.js";

const CHECKPOINTS_KEPT = 3;
/** An owner that had to walk back over this many fences leaves a signpost. */
const FENCES_PER_SIGNPOST = 4;
const TRIM_GRACE_MS = 300;
/** Far below the shortest time-out that a transaction may have. */
const TRANSACTION_MS = 10_000;

export class KafkaCheckpointStore implements CheckpointStore {
  readonly publishesDeadLetters = true;
  readonly log: CheckpointLog = {
    partBytes: 2 * 1024 * 1024,
    rewriteBytes: 192 * 1024,
    append: (part, signal) => this.#append(part, signal),
  };
  readonly #cluster: Cluster;
  readonly #id: PartitionId;
  readonly #producer: TransactionalProducer;
  readonly #deadLetters: DeadLetterTopic;
  readonly #shuffle: ShuffleTopic;
  readonly #trimmer: Trimmer;
  /** False before the fence, during a commit, and for ever after one that failed. */
  #ready = false;
  #chunkBytes = 0;
  #signpost: Signpost = { earlier: [] };
  /** The offsets from which the last few checkpoints need the log, oldest first. */
  #bases: readonly number[] = [];
  /** By sequence: where those of its own checkpoints start that may yet become a base. */
  readonly #starts = new Map<number, number>();
  /** Set between a checkpoint's first part and its commit. */
  #isUnfinished = false;

  constructor(cluster: Cluster, { groupId, deadLetterTopic, inputs }: KafkaOptions, task: number) {
    this.#cluster = cluster;
    this.#id = { topic: checkpointTopic(groupId), partition: task };
    this.#producer = new TransactionalProducer(cluster, transactionalId(groupId, task));
    this.#deadLetters = new DeadLetterTopic(cluster, { groupId, deadLetterTopic, inputs });
    this.#shuffle = new ShuffleTopic(cluster, groupId);
    this.#trimmer = new Trimmer(cluster, this.#id.topic);
  }

  async fenceAndRead(signal: AbortSignal): Promise<StoredCheckpoint | undefined> {
    const { topic, partition } = this.#id;
    await ensureTopic(this.#cluster, { name: topic, partitions: partition + 1, configs: KEEP_FOR_EVER }, signal);
    const configs = await readConfigs(this.#cluster, topic, signal);
    refuseIfLossy(topic, configs);
    this.#chunkBytes = Math.min(recordBytesMax(topic, configs), SEND_BYTES) - LABEL_BYTES_MAX;

    await this.#producer.fence(signal);
    const fenceOffset = await this.#commitMarker({ kind: "fence" }, signal);

    const reader = new CheckpointReader(this.#cluster, this.#id, signal);
    const last = await reader.readBefore(fenceOffset).catch(async (error: unknown) => {
      if (error instanceof DamageError) await this.#confirmFence(signal);
      throw error;
    });
    const { checkpoint, baseOffset, signpost } = last;
    this.#signpost = { ...signpost, earlier: signpost.earlier.slice(-CHECKPOINTS_KEPT) };
    this.#bases = baseOffset === undefined ? [] : [baseOffset];
    if (last.fencesPassed >= FENCES_PER_SIGNPOST)
      await this.#commitMarker({ kind: "signpost", ...this.#signpost }, signal);
    this.#ready = true;
    return checkpoint?.earlier ? { ...checkpoint, earlier: this.#confirmed(checkpoint.earlier, signal) } : checkpoint;
  }

  async commit(
    checkpoint: NewCheckpoint,
    deadLetters: readonly DeadLetter[],
    signal: AbortSignal,
    shuffleBatches: readonly ShuffleBatch[] = [],
  ): Promise<void> {
    const { sequence, base = sequence } = checkpoint;
    await this.#beginPart(sequence, signal);
    const letterSends = await this.#deadLetters.sendsOf(deadLetters, signal);
    // A base that this store did not write is that of the checkpoint which it read.
    const baseOffset = this.#starts.get(base) ?? (base === sequence ? undefined : this.#bases.at(-1));
    const start = await this.#sendPart(checkpoint, { base: baseOffset }, signal);
    for (const batch of shuffleBatches) {
      const { to, sends } = await this.#shuffle.sendsOf(batch, signal);
      for (const send of sends) await this.#producer.send(to, send, signal);
    }
    for (const send of letterSends) await this.#producer.send(this.#deadLetters.partition, send, signal);
    await this.#producer.commit(signal);
    this.#signpost = { earlier: [...this.#signpost.earlier, start].slice(-CHECKPOINTS_KEPT) };
    this.#bases = [...this.#bases, baseOffset ?? start].slice(-CHECKPOINTS_KEPT);
    for (const older of this.#starts.keys()) {
      if (older >= base) break;
      this.#starts.delete(older);
    }
    this.#isUnfinished = false;
    this.#ready = true;
    this.#trim();
  }

  async close(): Promise<void> {
    // A job that only ever runs for one checkpoint must get to trim too.
    const timer = setTimeout(() => this.#cluster.close(), TRIM_GRACE_MS);
    await this.#trimmer.settled();
    clearTimeout(timer);
    this.#cluster.close();
  }

  /** Commits a record with no value in a transaction of its own, and returns its offset. */
  async #commitMarker(label: Label, signal: AbortSignal): Promise<number> {
    const offset = await this.#producer.send(this.#id, [labelled(label)], signal);
    await this.#producer.commit(signal);
    return offset;
  }

  /** To a replica that has stalled since its fence, a successor's trimming looks like damage. Then another fence fails. */
  async #confirmFence(signal: AbortSignal): Promise<void> {
    this.#ready = false;
    await this.#commitMarker({ kind: "fence" }, signal);
    // The fence stands, so a restore or a reset may commit over the damage.
    this.#ready = true;
  }

  async *#confirmed(parts: AsyncIterable<Buffer>, signal: AbortSignal): AsyncIterable<Buffer> {
    try {
      yield* parts;
    } catch (error) {
      if (error instanceof DamageError) await this.#confirmFence(signal);
      throw error;
    }
  }

  async #append(part: NewCheckpoint, signal: AbortSignal): Promise<void> {
    await this.#beginPart(part.sequence, signal);
    await this.#sendPart(part, { more: true }, signal);
    this.#ready = true;
  }

  /** A transaction that has been open for long is committed first, so that a checkpoint of any size commits in the end. */
  async #beginPart(sequence: number, signal: AbortSignal): Promise<void> {
    assert(this.#ready, "a checkpoint store writes only after its fence, one part at a time, and never after an error");
    this.#ready = false;
    // A reset over a damaged checkpoint may come to a number that was used.
    if (!this.#isUnfinished) this.#starts.delete(sequence);
    this.#isUnfinished = true;
    if (this.#producer.openForMs < TRANSACTION_MS) return;
    await this.#producer.commit(signal);
    this.#signpost = { ...this.#signpost, abandoned: true };
  }

  /** Returns the offset of the first chunk. */
  async #sendPart(
    { sequence, bytes }: NewCheckpoint,
    place: Pick<ChunkLabel, "more" | "base">,
    signal: AbortSignal,
  ): Promise<number> {
    const count = Math.max(Math.ceil(bytes.length / this.#chunkBytes), 1);
    const send = (index: number, start?: number): Promise<number> => {
      const chunk = bytes.subarray(index * this.#chunkBytes, (index + 1) * this.#chunkBytes);
      const record = labelled({ kind: "chunk", sequence, index, count, start, ...place, ...this.#signpost }, chunk);
      return this.#producer.send(this.#id, [record], signal);
    };
    const start = await send(0);
    for (let index = 1; index < count; index++) await send(index, start);
    if (!this.#starts.has(sequence)) this.#starts.set(sequence, start);
    return start;
  }

  /** What the last few checkpoints need stays, for those who read from outside. */
  #trim(): void {
    const { earlier } = this.#signpost;
    const offset = Math.min(...earlier, ...this.#bases);
    if (earlier.length === CHECKPOINTS_KEPT) this.#trimmer.trim(this.#id.partition, offset);
  }
}
