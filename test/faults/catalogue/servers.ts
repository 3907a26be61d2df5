import type { InfluxProcess, KafkaCluster } from "../../stack/index.js";
import { until, withAdmin } from "../../support/index.js";
import type { Lane } from "../lane.js";

export interface Servers {
  readonly kafka: KafkaCluster;
  readonly influx: InfluxProcess;
}

/** Something that goes wrong with a server, and so for every lane at once. The servers are whole again afterwards. */
export type ServerFault = (servers: Servers, lanes: readonly Lane[]) => Promise<void>;

type Ending = "stop" | "kill";

const restartKafka =
  (ending: Ending): ServerFault =>
  async ({ kafka }) => {
    await kafka[ending]();
    await kafka.start();
  };

const restartInflux =
  (ending: Ending): ServerFault =>
  async ({ influx }, lanes) => {
    await influx.process[ending]();
    const failedWrites = lanes.map((lane) => lane.waitFor("a write and its retry", lane.willWriteTwice()));
    await Promise.all(failedWrites).finally(() => influx.process.start());
  };

/** Ends the leader of a topic's first partition. Every lane must get on without it, before it comes back. */
const loseLeader =
  (ending: Ending, topicOf: (lane: Lane) => string): ServerFault =>
  async ({ kafka }, lanes) => {
    const [topic] = await describe(kafka, [topicOf(lanes[0]!)]);
    const { leader } = topic!.partitions.find(({ partitionId }) => partitionId === 0)!;
    const { process } = kafka.nodes.find(({ id }) => id === leader)!;
    await process[ending]();
    await Promise.all(lanes.map((lane) => lane.recover())).finally(() => process.start());
    const isWhole = async () => {
      const partitions = (await describe(kafka)).flatMap((each) => each.partitions);
      return partitions.every(({ isr, replicas }) => isr.length === replicas.length);
    };
    await until(isWhole, { what: "all replicas in sync", everyMs: 500, timeoutMs: 120_000 });
  };

async function describe({ brokers }: KafkaCluster, topics?: string[]) {
  return (await withAdmin((admin) => admin.fetchTopicMetadata(topics && { topics }), { brokers })).topics;
}

export const SERVER_FAULTS = {
  "Kafka restarts": restartKafka("stop"),
  "Kafka crashes": restartKafka("kill"),
  "InfluxDB restarts": restartInflux("stop"),
  "InfluxDB crashes": restartInflux("kill"),
} satisfies Record<string, ServerFault>;

/** For three brokers. The launcher gives each internal topic one partition, so its leader is the only coordinator. */
export const CLUSTER_FAULTS = {
  "the transaction coordinator crashes": loseLeader("kill", () => "__transaction_state"),
  "an input partition's leader crashes": loseLeader("kill", (lane) => lane.traffic.topic),
  "the checkpoints' leader crashes": loseLeader("kill", (lane) => `${lane.name}-checkpoints`),
  "the group coordinator crashes": loseLeader("kill", () => "__consumer_offsets"),
  "the transaction coordinator restarts": loseLeader("stop", () => "__transaction_state"),
  "an input partition's leader restarts": loseLeader("stop", (lane) => lane.traffic.topic),
} satisfies Record<string, ServerFault>;
