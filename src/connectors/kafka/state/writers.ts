import { type NewRecord, toRecordOf } from "../../../runtime/dead-letters/headers.js";
import type { DeadLetter } from "../../../engine/ledger/dead-letter.js";
import type { DeadLetterWriter } from "../../../runtime/ports/ports.js";
import type { PartitionId } from "../../../base/record.js";
import type { Cluster } from "../protocol/cluster.js";
import { deadLetterPlan } from "../admin/letter-retention.js";
import { END, offsetOf } from "../group/offsets.js";
import type { KafkaOptions } from "../protocol/options.js";
import { inSends, produce } from "../producer/produce.js";
import type { Send } from "../producer/send.js";
import { KafkaSetup } from "../admin/setup.js";
import { ensureTopic, KEEP_FOR_EVER, readConfigs, recordBytesMax } from "../admin/topics.js";

type Names = Pick<KafkaOptions, "groupId" | "deadLetterTopic" | "inputs">;

/** The dead-letter topic, made when the first letter comes. */
export class DeadLetterTopic {
  readonly partition: PartitionId;
  readonly #cluster: Cluster;
  readonly #job: string;
  readonly #inputs: readonly (string | RegExp)[];
  #bytesMax: number | undefined;

  constructor(cluster: Cluster, { groupId, deadLetterTopic: topic, inputs = [] }: Names) {
    this.#inputs = inputs;
    this.#job = groupId;
    this.#cluster = cluster;
    this.partition = { topic, partition: 0 };
  }

  /** Readies the topic, and returns the letters in sends that it takes. Each is encoded only when its turn comes. */
  async sendsOf(letters: readonly DeadLetter[], signal: AbortSignal): Promise<Iterable<Send>> {
    if (letters.length === 0) return [];
    const name = this.partition.topic;
    if (this.#bytesMax === undefined) {
      const setup = new KafkaSetup(this.#cluster);
      if (!(await setup.exists(name, signal))) {
        await setup.create(deadLetterPlan(name, await setup.inputRetentionMs(this.#inputs, signal)), signal);
      }
      this.#bytesMax = recordBytesMax(name, await readConfigs(this.#cluster, name, signal));
    }
    return inSends(recordsOf(this.#job, letters, this.#bytesMax), this.#bytesMax);
  }
}

function* recordsOf(job: string, letters: readonly DeadLetter[], bytesMax: number): Generator<NewRecord> {
  for (const letter of letters) yield toRecordOf(job, letter, bytesMax);
}

export class KafkaDeadLetterWriter implements DeadLetterWriter {
  readonly #cluster: Cluster;
  readonly #names: Names;
  #topic: DeadLetterTopic | undefined;

  constructor(cluster: Cluster, names: Names) {
    this.#cluster = cluster;
    this.#names = names;
  }

  async write(deadLetters: readonly DeadLetter[], signal: AbortSignal): Promise<void> {
    const topic = this.#topic ?? new DeadLetterTopic(this.#cluster, this.#names);
    // After a failure the topic is looked at anew: it may be gone, or take less than it did.
    this.#topic = undefined;
    for (const send of await topic.sendsOf(deadLetters, signal)) {
      await produce(this.#cluster, topic.partition, send, undefined, signal);
    }
    this.#topic = topic;
  }

  close(): Promise<void> {
    this.#cluster.close();
    return Promise.resolve();
  }
}

export async function append(
  cluster: Cluster,
  topic: string,
  records: readonly NewRecord[],
  signal: AbortSignal,
): Promise<number> {
  const to = { topic, partition: 0 };
  await ensureTopic(cluster, { name: topic, partitions: 1, configs: KEEP_FOR_EVER }, signal);
  let endOffset: number | undefined;
  for (const send of inSends(records, recordBytesMax(topic, await readConfigs(cluster, topic, signal)))) {
    endOffset = (await produce(cluster, to, send, undefined, signal)) + send.length;
  }
  const purpose = { doing: `find the end of topic ${topic}`, needs: `Describe on topic ${topic}` };
  return endOffset ?? cluster.ask(purpose, signal, () => offsetOf(cluster, to, END));
}
