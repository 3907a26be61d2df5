import assert from "node:assert/strict";
import type { DeadLetter } from "../dead-letters/letter.js";
import { DamageError, HaltError, TaskError } from "../errors.js";
import type { CheckpointStore, StoredCheckpoint } from "../job/ports.js";
import type { PartitionId } from "../record.js";
import { CheckpointReader } from "./checkpoint-reader.js";
import { LABEL_BYTES_MAX, labelled } from "./checkpoint-records.js";
import type { Cluster } from "./cluster.js";
import { checkpointTopic, transactionalId } from "./names.js";
import type { KafkaOptions } from "./options.js";
import { SEND_BYTES } from "./produce.js";
import { compacts, ensureTopic, KEEP_FOR_EVER, readConfigs, recordBytesMax, type TopicConfigs } from "./topics.js";
import { TransactionalProducer } from "./transactions.js";
import { DeadLetterTopic } from "./writers.js";

const CHECKPOINTS_KEPT = 3;
/** An owner that had to walk back over this many fences leaves a signpost. */
const FENCES_PER_SIGNPOST = 4;
const TRIM_GRACE_MS = 300;

export function refuseIfLossy(topic: string, configs: TopicConfigs): void {
  const lossy = ["retention.ms", "retention.bytes"].filter((name) => Number(configs.get(name) ?? -1) >= 0);
  if (compacts(configs)) lossy.push("cleanup.policy");
  if (lossy.length === 0) return;
  const found = lossy.map((name) => `${name}=${configs.get(name)}`).join(" and ");
  const wanted = Object.entries(KEEP_FOR_EVER).map(([name, value]) => `${name}=${value}`);
  throw new HaltError(
    `Topic ${topic} has ${found}, so Kafka could delete the job's only checkpoint. Weir trims this topic itself. ` +
      `Run: kafka-configs --bootstrap-server BROKER --alter --topic ${topic} --add-config ${wanted.join(",")}`,
  );
}

export class KafkaCheckpointStore implements CheckpointStore {
  readonly publishesDeadLetters = true;
  readonly #cluster: Cluster;
  readonly #id: PartitionId;
  readonly #producer: TransactionalProducer;
  readonly #deadLetters: DeadLetterTopic;
  /** False before the fence, during a commit, and for ever after one that failed. */
  #ready = false;
  #chunkBytes = 0;
  /** Where the last few checkpoints start, oldest first. */
  #starts: readonly number[] = [];
  #trimming: Promise<void> | undefined;
  #warnedOfTrim = false;

  constructor(cluster: Cluster, { groupId, deadLetterTopic }: KafkaOptions, task: number) {
    this.#cluster = cluster;
    this.#id = { topic: checkpointTopic(groupId), partition: task };
    this.#producer = new TransactionalProducer(cluster, transactionalId(groupId, task));
    this.#deadLetters = new DeadLetterTopic(cluster, { groupId, deadLetterTopic });
  }

  async fenceAndRead(signal: AbortSignal): Promise<StoredCheckpoint | undefined> {
    const { topic, partition } = this.#id;
    await ensureTopic(this.#cluster, { name: topic, partitions: partition + 1, configs: KEEP_FOR_EVER }, signal);
    const configs = await readConfigs(this.#cluster, topic, signal);
    refuseIfLossy(topic, configs);
    this.#chunkBytes = Math.min(recordBytesMax(topic, configs), SEND_BYTES) - LABEL_BYTES_MAX;

    await this.#producer.fence(signal);
    const fenceOffset = await this.#producer.send(this.#id, [labelled({ kind: "fence" })], signal);
    await this.#producer.commit(signal);

    const reader = new CheckpointReader(this.#cluster, this.#id, signal);
    const last = await reader.readBefore(fenceOffset).catch((error: unknown) => {
      // The fence stands, so a restore or a reset may commit over the damage.
      if (error instanceof DamageError) this.#ready = true;
      throw error;
    });
    this.#starts = last.starts.slice(-CHECKPOINTS_KEPT);
    if (last.fencesPassed >= FENCES_PER_SIGNPOST) {
      await this.#producer.send(this.#id, [labelled({ kind: "signpost", earlier: this.#starts })], signal);
      await this.#producer.commit(signal);
    }
    this.#ready = true;
    return last.checkpoint;
  }

  async commit(checkpoint: StoredCheckpoint, deadLetters: readonly DeadLetter[], signal: AbortSignal): Promise<void> {
    assert(this.#ready, "a checkpoint store commits only after its fence, one at a time, and never after an error");
    this.#ready = false;
    const letterSends = await this.#deadLetters.sendsOf(deadLetters, signal);
    const start = await this.#sendChunks(checkpoint, signal);
    for (const send of letterSends) await this.#producer.send(this.#deadLetters.partition, send, signal);
    await this.#producer.commit(signal);
    this.#starts = [...this.#starts, start].slice(-CHECKPOINTS_KEPT);
    this.#ready = true;
    this.#trimming ??= this.#trim().finally(() => (this.#trimming = undefined));
  }

  async close(): Promise<void> {
    // A job that only ever runs for one checkpoint must get to trim too.
    const timer = setTimeout(() => this.#cluster.close(), TRIM_GRACE_MS);
    await this.#trimming;
    clearTimeout(timer);
    this.#cluster.close();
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

  /** Deletes what lies before the checkpoints that are kept. If it fails, the next commit tries again. */
  async #trim(): Promise<void> {
    const { topic, partition } = this.#id;
    const { closed, log } = this.#cluster;
    const purpose = { doing: `trim old checkpoints from topic ${topic}`, needs: `Delete on topic ${topic}` };
    try {
      // Commits go on meanwhile, so there may be more to trim at the end of each turn.
      for (let trimmed = 0, offset; (offset = this.#starts.at(-CHECKPOINTS_KEPT) ?? 0) > trimmed; trimmed = offset) {
        const request = { topics: [{ topic, partitions: [{ partition, offset }] }] };
        await this.#cluster.ask(purpose, closed, async () => {
          const link = await this.#cluster.leader(this.#id, "slow");
          return link.call((broker) => broker.deleteRecords(request));
        });
      }
    } catch (error) {
      if (!(error instanceof TaskError)) throw error;
      if (closed.aborted || this.#warnedOfTrim) return;
      this.#warnedOfTrim = true;
      log.warn({ topic }, `${error.message} The job goes on, but the topic grows until it is trimmed.`);
    }
  }
}
