import kafkajs, { type Admin, type IHeaders, type Kafka, type Message } from "kafkajs";
import { readCommitted } from "./kafka-log.js";
import { uniqueName } from "./names.js";
import { servers } from "./servers.js";
import { until } from "./until.js";

const BYTES_PER_REQUEST = 500_000;

/** Every helper here talks to the shared Kafka, unless it is given other brokers. */
export interface Where {
  readonly brokers?: string[];
}

export function kafkaClient({ brokers = servers().kafka.brokers }: Where = {}): Kafka {
  return new kafkajs.Kafka({
    brokers,
    clientId: "tests",
    logLevel: kafkajs.logLevel.NOTHING,
    connectionTimeout: 20_000,
    retry: { initialRetryTime: 50, maxRetryTime: 1000, retries: 30 },
  });
}

export async function withAdmin<T>(use: (admin: Admin) => Promise<T>, where: Where = {}): Promise<T> {
  const admin = kafkaClient(where).admin();
  await admin.connect();
  try {
    return await use(admin);
  } finally {
    await admin.disconnect();
  }
}

export interface TopicOptions extends Where {
  readonly name?: string;
  readonly partitions?: number;
  readonly config?: Readonly<Record<string, string>>;
}

/** Makes a topic, with one partition and a unique name by default, and gives its name once it can be used. */
export async function createTopic(options: TopicOptions = {}): Promise<string> {
  const { name: topic = uniqueName("topic"), partitions = 1, config = {} } = options;
  const configEntries = Object.entries(config).map(([name, value]) => ({ name, value }));
  await withAdmin(async (admin) => {
    const topics = [{ topic, numPartitions: partitions, configEntries }];
    if (!(await admin.createTopics({ topics, waitForLeaders: false }))) throw new Error(`${topic} exists already.`);
    await until(async () => (await admin.listTopics()).includes(topic), { what: `the topic ${topic}` });
    await until(() => leadersAnswer(admin, topic), { what: `the leaders of ${topic}` });
  }, options);
  return topic;
}

/** Returns once the topic is gone, if there was one. */
export function deleteTopic(topic: string, where: Where = {}): Promise<void> {
  return withAdmin(async (admin) => {
    const exists = async () => (await admin.listTopics()).includes(topic);
    if (await exists()) await admin.deleteTopics({ topics: [topic] });
    await until(async () => !(await exists()), { what: `the end of ${topic}` });
  }, where);
}

async function leadersAnswer(admin: Admin, topic: string): Promise<boolean> {
  try {
    await admin.fetchTopicOffsets(topic);
    return true;
  } catch (error) {
    if (error instanceof kafkajs.KafkaJSProtocolError && error.retriable) return false;
    throw error;
  }
}

export interface OutgoingRecord {
  readonly value: string | Buffer | null;
  readonly key?: string | Buffer;
  readonly headers?: Readonly<Record<string, string | Buffer>>;
  readonly partition?: number;
  /** Now by default. */
  readonly timestampMs?: number;
}

export interface ProduceOptions extends Where {
  /** For records that name none: a number, or a function of the record's index. 0 by default. */
  readonly partition?: number | ((index: number) => number);
}

/** Appends the records in their order, each exactly once. A string is a record with that value. */
export async function produce(
  topic: string,
  records: Iterable<string | OutgoingRecord>,
  options: ProduceOptions = {},
): Promise<void> {
  const { partition: choose = 0 } = options;
  const producer = kafkaClient(options).producer({
    idempotent: true,
    maxInFlightRequests: 1,
    allowAutoTopicCreation: false,
    createPartitioner: kafkajs.Partitioners.DefaultPartitioner,
  });
  await producer.connect();
  try {
    let messages: Message[] = [];
    let [index, bytes] = [0, 0];
    for (const item of records) {
      const { timestampMs, ...record }: OutgoingRecord = typeof item === "string" ? { value: item } : item;
      const size = Buffer.byteLength(record.value ?? "") + Buffer.byteLength(record.key ?? "") + 100;
      if (bytes + size > BYTES_PER_REQUEST && messages.length > 0) {
        await producer.send({ topic, messages });
        [messages, bytes] = [[], 0];
      }
      const partition = record.partition ?? (typeof choose === "number" ? choose : choose(index));
      messages.push({ ...record, partition, timestamp: timestampMs?.toString() });
      bytes += size;
      index++;
    }
    if (messages.length > 0) await producer.send({ topic, messages });
  } finally {
    await producer.disconnect();
  }
}

export interface StoredRecord {
  readonly partition: number;
  readonly offset: number;
  readonly timestampMs: number;
  readonly key: Buffer | null;
  readonly value: Buffer | null;
  /** The value as UTF-8, or "" for a tombstone. */
  readonly text: string;
  /** As UTF-8; the last one of each name. */
  readonly headers: Readonly<Record<string, string>>;
  readonly rawHeaders: IHeaders;
}

/** Every committed record of a topic, by partition and offset. */
export async function readTopic(topic: string, where: Where = {}): Promise<StoredRecord[]> {
  const spans = await withAdmin((admin) => admin.fetchTopicOffsets(topic), where);
  const partitions = spans.map(async ({ partition, low }) => {
    const records = await readCommitted(kafkaClient(where), { topic, partition }, Number(low));
    return records.map(({ offset, timestamp, key, value, headers: rawHeaders = {} }) => {
      const texts = Object.entries(rawHeaders).map(([name, all]) => [name, String([all].flat().at(-1) ?? "")]);
      const headers = Object.fromEntries(texts) as Record<string, string>;
      const place = { partition, offset: Number(offset), timestampMs: Number(timestamp) };
      return { ...place, key, value, text: value?.toString() ?? "", headers, rawHeaders };
    });
  });
  return (await Promise.all(partitions)).flat().sort((a, b) => a.partition - b.partition || a.offset - b.offset);
}
