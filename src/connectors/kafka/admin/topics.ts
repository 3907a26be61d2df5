import { HaltError } from "../../../base/errors.js";
import type { Cluster } from "../protocol/cluster.js";
import { Code, hasCode, refusal, throwIfRefused } from "../protocol/faults.js";
import type { Link } from "../protocol/link.js";

export interface TopicPlan {
  readonly name: string;
  /** At least this many. */
  readonly partitions: number;
  /** Applied only where Weir makes the topic. */
  readonly configs: Readonly<Record<string, string>>;
}

export const KEEP_FOR_EVER = { "cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1" } as const;

export type TopicConfigs = ReadonlyMap<string, string>;

const CREATE_TOPICS = 19;
const CREATE_TIMEOUT_MS = 15_000;
const TOPIC_RESOURCE = 2;
const CONFIG_NAMES = [...Object.keys(KEEP_FOR_EVER), "max.message.bytes"];
const DEFAULT_MESSAGE_BYTES = 1_048_588;
/** Leaves room for the headers of a dead letter, whatever its topic is called. */
const MESSAGE_BYTES_MIN = 4096;
/** Well below the 100 MiB that a broker takes in one request by default. */
const MESSAGE_BYTES_MAX = 32 * 1024 * 1024;

/** kafkajs's own request drops the broker's reason for a refusal. */
export function createTopic(link: Link, plan: TopicPlan, { validateOnly = false } = {}): Promise<void> {
  return link.send({
    apiKey: CREATE_TOPICS,
    version: 4,
    heldMs: CREATE_TIMEOUT_MS,
    write(writer) {
      writer.array([plan], ({ name, partitions, configs }) => {
        writer.string(name).int32(partitions).int16(-1).emptyArray(); // The brokers choose the replicas.
        writer.array(Object.entries(configs), ([key, value]) => writer.string(key).string(value));
      });
      writer.int32(CREATE_TIMEOUT_MS).int8(validateOnly ? 1 : 0);
    },
    read(reader, throttle) {
      throttle(reader.int32());
      reader.array(() => {
        reader.string();
        throwIfRefused(reader.int16(), reader.string());
      });
    },
  });
}

/** Makes the topic or its missing partitions. A topic that will do is left alone, and takes no right to create. */
export async function ensureTopic(cluster: Cluster, plan: TopicPlan, signal: AbortSignal): Promise<void> {
  const { name, partitions } = plan;
  const purpose = {
    doing: `find or make topic ${name} with ${partitions} partition${partitions === 1 ? "" : "s"}`,
    needs: `Describe on topic ${name}, and Create (Alter, to add partitions) unless an operator makes it`,
  };
  await cluster.ask(purpose, signal, async () => {
    const topic = await cluster.findTopic(name);
    if (topic !== undefined && topic.leaders.length >= partitions) return;
    const link = await cluster.controller();
    try {
      if (topic === undefined) await createTopic(link, plan);
      else
        await link.call((broker) => broker.createPartitions({ topicPartitions: [{ topic: name, count: partitions }] }));
    } catch (error) {
      // Another replica was quicker.
      if (!hasCode(error, topic === undefined ? Code.topicExists : Code.invalidPartitions)) throw error;
    }
    // Look again, until the brokers show it.
    throw refusal(Code.unknownTopic);
  });
}

export function readConfigs(cluster: Cluster, name: string, signal: AbortSignal): Promise<TopicConfigs> {
  const purpose = { doing: `read the settings of topic ${name}`, needs: `DescribeConfigs on topic ${name}` };
  return cluster.ask(purpose, signal, () => configsOf(cluster, name));
}

/** One attempt, for use inside `Cluster.ask`. */
export async function configsOf(cluster: Cluster, name: string): Promise<TopicConfigs> {
  const link = await cluster.leader({ topic: name, partition: 0 });
  const request = { resources: [{ type: TOPIC_RESOURCE, name, configNames: CONFIG_NAMES }] };
  const { resources } = await link.call((broker) => broker.describeConfigs(request));
  const entries = resources.flatMap((resource) => resource.configEntries);
  return new Map(entries.flatMap(({ configName, configValue }) => (configValue ? [[configName, configValue]] : [])));
}

export function compacts(configs: TopicConfigs): boolean {
  return configs.get("cleanup.policy")?.includes("compact") ?? false;
}

/** For the topics that hold a job's state. */
export function refuseIfLossy(topic: string, configs: TopicConfigs): void {
  const lossy = ["retention.ms", "retention.bytes"].filter((name) => Number(configs.get(name) ?? -1) >= 0);
  if (compacts(configs)) lossy.push("cleanup.policy");
  if (lossy.length === 0) return;
  const found = lossy.map((name) => `${name}=${configs.get(name)}`).join(" and ");
  throw new HaltError(
    `Topic ${topic} has ${found}, so Kafka could delete the job's state. Weir trims what it can itself. ` +
      `Run: ${alterCommand({ name: topic, configs: KEEP_FOR_EVER })}`,
  );
}

export function alterCommand({ name, configs }: Omit<TopicPlan, "partitions">): string {
  const pairs = Object.entries(configs).map(([key, value]) => `${key}=${value}`);
  return `kafka-configs --bootstrap-server BROKER --alter --topic ${name} --add-config ${pairs.join(",")}`;
}

/** How many bytes of records one batch may hold. The margin is for its header, and for a broker that compresses it. */
export function recordBytesMax(name: string, configs: TopicConfigs): number {
  const limit = Number(configs.get("max.message.bytes") ?? DEFAULT_MESSAGE_BYTES);
  if (limit < MESSAGE_BYTES_MIN) {
    throw new HaltError(
      `Topic ${name} takes only ${limit} bytes at once. Raise its max.message.bytes to ${MESSAGE_BYTES_MIN} or more.`,
    );
  }
  return Math.floor(Math.min(limit, MESSAGE_BYTES_MAX) * 0.99) - 128;
}
