// Where the servers are, and how the WEIR_TEST_* variables say so.
import type { ProxyRoute } from "./kafka-properties.js";

export interface KafkaAddress {
  readonly brokers: string[];
  /** Empty where the broker has no listener that advertises a proxy. */
  readonly proxyRoutes: readonly ProxyRoute[];
}

export interface InfluxAddress {
  readonly url: string;
  readonly version: 1 | 2 | 3;
  readonly token?: string;
  readonly org?: string;
}

export interface Started<Address> {
  readonly address: Address;
  close(): Promise<void>;
}

export function kafkaFromEnv(env = process.env): KafkaAddress | undefined {
  if (!env.WEIR_TEST_KAFKA_BROKERS) return undefined;
  const routes = env.WEIR_TEST_KAFKA_PROXY_PORTS ? env.WEIR_TEST_KAFKA_PROXY_PORTS.split(",") : [];
  const proxyRoutes = routes.map((route) => {
    const ports = /^(\d+):(\d+)$/.exec(route);
    if (!ports) throw new Error(`WEIR_TEST_KAFKA_PROXY_PORTS: "${route}" is not PROXY_PORT:BROKER_PORT.`);
    return { proxyPort: Number(ports[1]), brokerPort: Number(ports[2]) };
  });
  return { brokers: env.WEIR_TEST_KAFKA_BROKERS.split(","), proxyRoutes };
}

export function influxFromEnv(env = process.env): InfluxAddress | undefined {
  const { WEIR_TEST_INFLUX_URL: url, WEIR_TEST_INFLUX_TOKEN: token, WEIR_TEST_INFLUX_ORG: org } = env;
  if (!url) return undefined;
  const version = env.WEIR_TEST_INFLUX_VERSION ? Number(env.WEIR_TEST_INFLUX_VERSION) : org ? 2 : 1;
  if (version !== 1 && version !== 2 && version !== 3) throw new Error("WEIR_TEST_INFLUX_VERSION must be 1, 2 or 3.");
  if (version === 2 && !(token && org)) {
    throw new Error("InfluxDB 2 needs WEIR_TEST_INFLUX_TOKEN and WEIR_TEST_INFLUX_ORG.");
  }
  return { url: url.replace(/\/$/, ""), version, ...(token && { token }), ...(org && { org }) };
}

export function kafkaToEnv({ brokers, proxyRoutes }: KafkaAddress): Record<string, string> {
  return {
    WEIR_TEST_KAFKA_BROKERS: brokers.join(),
    WEIR_TEST_KAFKA_PROXY_PORTS: proxyRoutes.map((route) => `${route.proxyPort}:${route.brokerPort}`).join(),
  };
}

export function influxToEnv({ url, version, token, org }: InfluxAddress): Record<string, string> {
  return {
    WEIR_TEST_INFLUX_URL: url,
    WEIR_TEST_INFLUX_VERSION: String(version),
    ...(token && { WEIR_TEST_INFLUX_TOKEN: token }),
    ...(org && { WEIR_TEST_INFLUX_ORG: org }),
  };
}
