import assert from "node:assert/strict";
import type { DeadLetter } from "../../../engine/ledger/dead-letter.js";
import { DamageError } from "../../../base/errors.js";
import type { CheckpointStore, ShuffleBatch, StoredCheckpoint } from "../../../runtime/ports/ports.js";
import type { PartitionId } from "../../../base/record.js";
import { CheckpointReader } from "./checkpoint-reader.js";
import { type Label, LABEL_BYTES_MAX, labelled } from "./checkpoint-records.js";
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

export class KafkaCheckpointStore implements CheckpointStore {
  readonly publishesDeadLetters = true;
  readonly #cluster: Cluster;
  readonly #id: PartitionId;
  readonly #producer: TransactionalProducer;
  readonly #deadLetters: DeadLetterTopic;
  readonly #shuffle: ShuffleTopic;
  readonly #trimmer: Trimmer;
  /** False before the fence, during a commit, and for ever after one that failed. */
  #ready = false;
  #chunkBytes = 0;
  /** Where the last few checkpoints start, oldest first. */
  #starts: readonly number[] = [];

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
      if (!(error instanceof DamageError)) throw error;
      // To a replica that has stalled since its fence, a successor's trimming looks like damage. Then this throws.
      await this.#commitMarker({ kind: "fence" }, signal);
      // The fence stands, so a restore or a reset may commit over the damage.
      this.#ready = true;
      throw error;
    });
    this.#starts = last.starts.slice(-CHECKPOINTS_KEPT);
    if (last.fencesPassed >= FENCES_PER_SIGNPOST) {
      await this.#commitMarker({ kind: "signpost", earlier: this.#starts }, signal);
    }
    this.#ready = true;
    return last.checkpoint;
  }

  async commit(
    checkpoint: StoredCheckpoint,
    deadLetters: readonly DeadLetter[],
    signal: AbortSignal,
    shuffleBatches: readonly ShuffleBatch[] = [],
  ): Promise<void> {
    assert(this.#ready, "a checkpoint store commits only after its fence, one at a time, and never after an error");
    this.#ready = false;
    const letterSends = await this.#deadLetters.sendsOf(deadLetters, signal);
    const start = await this.#sendChunks(checkpoint, signal);
    for (const batch of shuffleBatches) {
      const { to, sends } = await this.#shuffle.sendsOf(batch, signal);
      for (const send of sends) await this.#producer.send(to, send, signal);
    }
    for (const send of letterSends) await this.#producer.send(this.#deadLetters.partition, send, signal);
    await this.#producer.commit(signal);
    this.#starts = [...this.#starts, start].slice(-CHECKPOINTS_KEPT);
    this.#ready = true;
    if (this.#starts.length === CHECKPOINTS_KEPT) this.#trimmer.trim(this.#id.partition, this.#starts[0] as number);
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

  /** Returns the offset of the first chunk. */
  async #sendChunks({ sequence, bytes }: StoredCheckpoint, signal: AbortSignal): Promise<number> {
    const count = Math.max(Math.ceil(bytes.length / this.#chunkBytes), 1);
    const send = (index: number, start?: number): Promise<number> => {
      const chunk = bytes.subarray(index * this.#chunkBytes, (index + 1) * this.#chunkBytes);
      const record = labelled({ kind: "chunk", sequence, index, count, start, earlier: this.#starts }, chunk);
      return this.#producer.send(this.#id, [record], signal);
    };
    const start = await send(0);
    for (let index = 1; index < count; index++) await send(index, start);
    return start;
  }
}
