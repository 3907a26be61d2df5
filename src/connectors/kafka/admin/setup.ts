import type { Broker } from "../protocol/broker.js";
import type { Cluster } from "../protocol/cluster.js";
import { Code, hasCode, KafkaFault, type Purpose, throwIfRefused } from "../protocol/faults.js";
import { inputRetentionMs } from "./letter-retention.js";
import type { Link } from "../protocol/link.js";
import type { KafkaNeed, Operation } from "./needs.js";
import { addressName } from "../protocol/socket.js";
import { createTopic, ensureTopic, readConfigs, type TopicConfigs, type TopicPlan } from "./topics.js";

const METADATA = 3;
const BROKER_RESOURCE = 4;
const TOPIC_DENIED = 29;
const OPERATION_BITS: Readonly<Record<Operation, number>> = { Read: 3, Write: 4, Delete: 6, DescribeConfigs: 10 };
/** What a broker gives in place of the operations when it does not tell them. */
const UNTOLD = -(2 ** 31);

/** A broker looks at the ACLs first and at the sender next, so a request from nobody shows a right and does nothing. */
const NO_MEMBER = { memberId: "weir-check", groupGenerationId: 0 };
const NO_PRODUCER = { producerId: String(2n ** 63n - 1n), producerEpoch: 0 };

/** Looks at a cluster before a job runs on it. Only `create` changes anything, and nothing here fences or joins. */
export class KafkaSetup {
  readonly #cluster: Cluster;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  /** Logs in to every broker at the address that the cluster gives for it, and returns those addresses. */
  reachBrokers(signal: AbortSignal): Promise<string[]> {
    const reach = async (): Promise<string[]> => {
      const { brokers } = await this.#cluster.metadata([]);
      await Promise.all(brokers.map((address) => this.#cluster.link(address)));
      return brokers.map(addressName);
    };
    return this.#cluster.ask({ doing: "reach Kafka", needs: "access to the cluster" }, signal, reach, { once: true });
  }

  /** Some settings of one broker; none where this user may not see them, which a job never needs to. */
  brokerConfigs(configNames: string[], signal: AbortSignal): Promise<Map<string, string | null>> {
    const purpose = { doing: "read a broker's settings", needs: "DescribeConfigs on the cluster" };
    return this.#cluster.ask<Map<string, string | null>>(purpose, signal, async () => {
      const { brokers, brokerIds } = await this.#cluster.metadata([]);
      if (brokers[0] === undefined) return new Map();
      const link = await this.#cluster.link(brokers[0]);
      const request = { resources: [{ type: BROKER_RESOURCE, name: String(brokerIds[0]), configNames }] };
      try {
        const { resources } = await link.call((broker) => broker.describeConfigs(request));
        return new Map(resources.flatMap((it) => it.configEntries).map((it) => [it.configName, it.configValue]));
      } catch (error) {
        if (!(error instanceof KafkaFault) || error.code === undefined) throw error;
        return new Map();
      }
    });
  }

  /** The operations of `need` that this user may not do. Redpanda does not tell them of a topic that is yet to be made. */
  deniedOf(need: KafkaNeed, signal: AbortSignal): Promise<readonly Operation[] | "untold"> {
    const { type, name, operations } = need;
    return this.#cluster.ask(lookingAt(type, name), signal, async () => {
      const link = await this.#cluster.controller();
      if (type === "topic") {
        const allowed = link.supports(METADATA, 8) ? await allowedOn(link, name) : UNTOLD;
        return allowed === UNTOLD ? "untold" : operations.filter((it) => (allowed & (1 << OPERATION_BITS[it])) === 0);
      }
      const probe = (broker: Broker): Promise<unknown> =>
        type === "group"
          ? broker.heartbeat({ groupId: name, ...NO_MEMBER })
          : broker.endTxn({ transactionalId: name, ...NO_PRODUCER, transactionResult: false });
      return (await isDenied(link.call(probe))) ? operations : [];
    });
  }

  async exists(topic: string, signal: AbortSignal): Promise<boolean> {
    const found = await this.#cluster.ask(lookingAt("topic", topic), signal, () => this.#cluster.findTopic(topic));
    return found !== undefined;
  }

  /** The topics that this user may see. */
  async topicNames(signal: AbortSignal): Promise<string[]> {
    const { topics } = await this.#cluster.ask(lookingAt("topic", "*"), signal, () => this.#cluster.metadata(null));
    return topics.map(({ name }) => name);
  }

  configs(topic: string, signal: AbortSignal): Promise<TopicConfigs> {
    return readConfigs(this.#cluster, topic, signal);
  }

  inputRetentionMs(inputs: readonly (string | RegExp)[], signal: AbortSignal): Promise<number> {
    return inputRetentionMs(this.#cluster, inputs, signal);
  }

  /** Throws what making the topic would, and makes nothing. */
  rehearse(plan: TopicPlan, signal: AbortSignal): Promise<void> {
    const purpose = { doing: `make topic ${plan.name}`, needs: `Create on topic ${plan.name}` };
    return this.#cluster.ask(purpose, signal, async () => {
      try {
        await createTopic(await this.#cluster.controller(), plan, { validateOnly: true });
      } catch (error) {
        if (!hasCode(error, Code.topicExists)) throw error;
      }
    });
  }

  create(plan: TopicPlan, signal: AbortSignal): Promise<void> {
    return ensureTopic(this.#cluster, plan, signal);
  }
}

function lookingAt(type: KafkaNeed["type"], name: string): Purpose {
  return { doing: `look at ${type} ${name}`, needs: `Describe on ${type} ${name}` };
}

async function isDenied(probe: Promise<unknown>): Promise<boolean> {
  try {
    await probe;
    return false;
  } catch (error) {
    if (!(error instanceof KafkaFault) || error.code === undefined) throw error;
    return error.kind === "denied";
  }
}

/** The operations that this user may do on a topic, as bits. The topic need not exist. */
function allowedOn(link: Link, topic: string): Promise<number> {
  return link.send({
    apiKey: METADATA,
    version: 8,
    write(writer) {
      writer.array([topic], (name) => writer.string(name));
      writer.int8(0).int8(0).int8(1); // Create no topic, and list its operations but not the cluster's.
    },
    read(reader, throttle) {
      throttle(reader.int32());
      reader.array(() => [reader.int32(), reader.string(), reader.int32(), reader.string()]); // The brokers.
      reader.string(); // The cluster's id.
      reader.int32(); // The controller.
      const [allowed = UNTOLD] = reader.array(() => {
        const errorCode = reader.int16();
        reader.string();
        reader.int8();
        reader.array(() => {
          reader.raw(14); // A partition's error, number, leader and epoch.
          for (let list = 0; list < 3; list++) reader.skipInt32Array();
        });
        if (errorCode === TOPIC_DENIED) return 0;
        if (errorCode !== Code.unknownTopic) throwIfRefused(errorCode);
        return reader.int32();
      });
      return allowed;
    },
  });
}
