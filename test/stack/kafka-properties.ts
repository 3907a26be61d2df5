import { LOOPBACK, freePort, reservePort } from "./ports.js";

export const KAFKA_VERSION = "4.1.1";

export type Properties = Readonly<Record<string, string | number | boolean>>;

/** A listener that sends its clients to `proxyPort`. A proxy there that leads to `brokerPort` sees all their traffic. */
export interface ProxyRoute {
  readonly proxyPort: number;
  readonly brokerPort: number;
}

export interface Listener {
  readonly name: string;
  readonly protocol: "PLAINTEXT" | "SSL" | "SASL_PLAINTEXT" | "SASL_SSL";
  readonly port: number;
  /** The address that clients are told to use. */
  readonly advertised: string;
}

export async function newProxyRoutes(count: number): Promise<ProxyRoute[]> {
  const newRoute = async () => ({ proxyPort: await reservePort(), brokerPort: await freePort() });
  return Promise.all(Array.from({ length: count }, newRoute));
}

export function plainListener(name: string, port: number, advertisedPort = port): Listener {
  return { name, protocol: "PLAINTEXT", port, advertised: `${LOOPBACK}:${advertisedPort}` };
}

export function proxyListeners(routes: readonly ProxyRoute[]): Listener[] {
  return routes.map((route, index) => plainListener(`PROXY${index}`, route.brokerPort, route.proxyPort));
}

/** The settings of one node that is both broker and controller. Its first listener serves the other brokers too. */
export function nodeProperties(node: {
  readonly id: number;
  readonly bindHost: string;
  readonly listeners: readonly Listener[];
  /** Of every node, in the order of their ids, which start at 1. */
  readonly controllerPorts: readonly number[];
}): Properties {
  const { id, bindHost, listeners, controllerPorts } = node;
  const all = [...listeners, plainListener("CONTROLLER", controllerPorts[id - 1]!)];
  const replicas = Math.min(controllerPorts.length, 3);
  const inSync = replicas === 3 ? 2 : 1;
  return {
    "process.roles": "broker,controller",
    "node.id": id,
    "controller.quorum.voters": controllerPorts.map((port, index) => `${index + 1}@${LOOPBACK}:${port}`).join(),
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": listeners[0]!.name,
    listeners: all.map(({ name, port }) => `${name}://${bindHost}:${port}`).join(),
    "advertised.listeners": listeners.map(({ name, advertised }) => `${name}://${advertised}`).join(),
    "listener.security.protocol.map": all.map(({ name, protocol }) => `${name}:${protocol}`).join(),

    "num.partitions": 3,
    "default.replication.factor": replicas,
    "min.insync.replicas": inSync,
    "offsets.topic.replication.factor": replicas,
    "transaction.state.log.replication.factor": replicas,
    "transaction.state.log.min.isr": inSync,
    // A century, so that records stamped with the times of old events do not expire.
    "log.retention.hours": 876_000,

    // Short waits, few threads and small buffers.
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 500,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "num.network.threads": 1,
    "num.io.threads": 4,
    "background.threads": 2,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
  };
}
