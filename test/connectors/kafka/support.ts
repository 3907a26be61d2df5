import { Partitioners } from "kafkajs";
import { pointLetter, type DeadLetter } from "../../../src/engine/ledger/dead-letter.js";
import { Rejection } from "../../../src/base/event.js";
import type { Source } from "../../../src/runtime/ports/ports.js";
import { KafkaClient, type KafkaOptions } from "../../../src/connectors/kafka/client.js";
import { silentLog } from "../../../src/base/log.js";
import { type Position, type StoredRecord, storeRecord } from "../../../src/base/record.js";
import { kafkaClient, onEnd, servers, uniqueName, until, withAdmin } from "../../support/index.js";

export const never = new AbortController().signal;

export function newClient(options: Partial<KafkaOptions> = {}) {
  const { groupId = uniqueName("job"), brokers = servers().kafka.brokers } = options;
  const client = new KafkaClient({ deadLetterTopic: `${groupId}-dlq`, log: silentLog, ...options, groupId, brokers });
  onEnd(() => client.close());
  return client;
}

/** Polls as a job does, only when woken, until `done` says so. It moves `positions` on. */
export class Consumer {
  readonly source: Source;
  readonly records: StoredRecord[] = [];
  positions: Position[] = [];
  largestPollBytes = 0;
  #woken = true;

  constructor(client: KafkaClient, topics: (string | RegExp)[]) {
    this.source = client.source(topics, () => (this.#woken = true));
  }

  async pollUntil(done: () => boolean) {
    this.#woken = true;
    while (!done()) {
      await until(() => this.#woken, { everyMs: 2 });
      this.#woken = false;
      let bytes = 0;
      for (const { topic, partition, records, nextOffset } of await this.source.poll(this.positions, never)) {
        for (const cursor = records(); cursor.next(); bytes += cursor.valueEnd - cursor.valueStart) {
          this.records.push(storeRecord(cursor));
        }
        const moved = (at: Position) => at.topic === topic && at.partition === partition;
        this.positions = this.positions.map((at) => (moved(at) ? { ...at, offset: nextOffset } : at));
      }
      this.largestPollBytes = Math.max(this.largestPollBytes, bytes);
    }
  }

  /** Reads all that the topics hold now. */
  async drain(fromOffset?: number) {
    const spans = await this.source.listPartitions(never);
    this.positions = spans.map((span) => ({ ...span, offset: fromOffset ?? span.firstOffset }));
    await this.pollUntil(() => spans.every((span, index) => this.positions[index]!.offset >= span.endOffset));
    return this.records;
  }
}

export const drain = (topic: string, client = newClient()) => new Consumer(client, [topic]).drain();

export const texts = (records: readonly StoredRecord[]) => records.map((record) => record.value?.toString());

export async function transactionalProducer(transactionalId = uniqueName("producer")) {
  const producer = kafkaClient().producer({ transactionalId, createPartitioner: Partitioners.DefaultPartitioner });
  await producer.connect();
  onEnd(() => producer.disconnect());
  return producer;
}

export function deleteRecordsBefore(topic: string, offset: number) {
  return withAdmin(async (admin) => {
    await admin.fetchTopicOffsets(topic); // Loads the metadata that the next call takes for granted.
    await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: String(offset) }] });
  });
}

export const letter = (line: string): DeadLetter => pointLetter(line, new Rejection("sink", "refused"), 1_000);
