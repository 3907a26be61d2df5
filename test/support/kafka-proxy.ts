import type { ProxyRoute } from "../stack/kafka-properties.js";
import { servers } from "./servers.js";
import { type ClientHook, type Fault, type TcpProxy, startProxy } from "./tcp-proxy.js";
import { until } from "./until.js";

/** Why `startKafkaProxy` cannot work with the shared Kafka, or undefined if it can. */
export function kafkaProxySkipReason(): string | undefined {
  if (servers().kafka.proxyRoutes.length > 0) return undefined;
  return "This Kafka advertises no proxy: WEIR_TEST_KAFKA_PROXY_PORTS is not set.";
}

/**
 * Starts a proxy on a port that the broker advertises, so a client that is given `proxy.address` has no other way to
 * Kafka. Such ports are few: it waits until another test gives one up.
 */
export function startKafkaProxy(routes: readonly ProxyRoute[] = servers().kafka.proxyRoutes): Promise<TcpProxy> {
  return onFreeRoute(routes, ({ brokerPort, proxyPort }) => startProxy(brokerPort, proxyPort));
}

/** Calls `listen` with one route after another, until it finds a proxy port that is not in use. */
export function onFreeRoute<T>(routes: readonly ProxyRoute[], listen: (route: ProxyRoute) => Promise<T>): Promise<T> {
  const takeFreeRoute = async () => {
    for (const route of routes) {
      try {
        return await listen(route);
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== "EADDRINUSE") throw error;
      }
    }
    return undefined;
  };
  return until(takeFreeRoute, { what: "a free proxy port of the broker", timeoutMs: 120_000, everyMs: 200 });
}

export const KAFKA_API = {
  produce: 0,
  fetch: 1,
  listOffsets: 2,
  metadata: 3,
  offsetCommit: 8,
  findCoordinator: 10,
  joinGroup: 11,
  heartbeat: 12,
  deleteRecords: 21,
  initProducerId: 22,
  addPartitionsToTxn: 24,
  endTxn: 26,
} as const;

/** A hook for `proxy.onClientData` that is told the API key of each Kafka request as it begins. */
export function onKafkaRequest(decide: (apiKey: number, connectionId: number) => Fault | undefined): ClientHook {
  const streams = new Map<number, { head: Buffer; bytesToSkip: number }>();
  return (chunk, connectionId) => {
    // Kafka's clients write each request whole, so the first chunk seen of a connection is taken to begin one.
    const { head, bytesToSkip } = streams.get(connectionId) ?? { head: Buffer.alloc(0), bytesToSkip: 0 };
    const bytes = Buffer.concat([head, chunk]);
    let fault: Fault | undefined;
    let at = bytesToSkip;
    // A request is its size in four bytes, then its API key in two.
    for (; at + 6 <= bytes.length; at += 4 + bytes.readUInt32BE(at)) {
      fault = decide(bytes.readInt16BE(at + 4), connectionId) ?? fault;
    }
    streams.set(connectionId, { head: bytes.subarray(at), bytesToSkip: Math.max(0, at - bytes.length) });
    return fault;
  };
}
