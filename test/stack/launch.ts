// Each server is the one named in the environment; else a container, if Docker answers; else a native process.
import {
  type InfluxAddress,
  type KafkaAddress,
  type Started,
  influxFromEnv,
  influxToEnv,
  kafkaFromEnv,
  kafkaToEnv,
} from "./addresses.js";
import { dockerAnswers, startInfluxContainer, startKafkaContainer } from "./containers.js";
import { startInflux } from "./influx.js";
import { startKafka } from "./kafka.js";

/** One for each test file that runs at a time. */
const PROXY_ROUTES = 4;

const leaveRunning = () => Promise.resolve();

export async function launchKafka(): Promise<Started<KafkaAddress>> {
  const named = kafkaFromEnv();
  if (named) return { address: named, close: leaveRunning };
  if (await dockerAnswers()) return startKafkaContainer(PROXY_ROUTES);
  const cluster = await startKafka({ proxyRoutes: PROXY_ROUTES });
  return {
    address: { brokers: cluster.brokers, proxyRoutes: cluster.nodes[0].proxyRoutes },
    close: () => cluster.close(),
  };
}

export async function launchInflux(): Promise<Started<InfluxAddress>> {
  const named = influxFromEnv();
  if (named) return { address: named, close: leaveRunning };
  if (await dockerAnswers()) return startInfluxContainer();
  const server = await startInflux();
  return { address: { url: server.url, version: 1 }, close: () => server.close() };
}

export interface Stack {
  readonly kafka: KafkaAddress;
  readonly influx: InfluxAddress;
  /** The WEIR_TEST_* variables that name these servers. */
  readonly env: Record<string, string>;
  close(): Promise<void>;
}

export async function launchStack(): Promise<Stack> {
  // One after the other: both may need the package manager, and InfluxDB takes a moment only.
  const influx = await launchInflux();
  const kafka = await launchKafka().catch(async (error: unknown) => {
    await influx.close();
    throw error;
  });
  return {
    kafka: kafka.address,
    influx: influx.address,
    env: { ...kafkaToEnv(kafka.address), ...influxToEnv(influx.address) },
    close: async () => void (await Promise.all([kafka.close(), influx.close()])),
  };
}
