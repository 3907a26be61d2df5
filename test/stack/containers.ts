import { KAFKA_VERSION, newProxyRoutes, nodeProperties, plainListener, proxyListeners } from "./kafka-properties.js";
import { onPath } from "./install.js";
import { LOOPBACK, freePort } from "./ports.js";
import { run } from "./processes.js";
import type { InfluxAddress, KafkaAddress, Started } from "./addresses.js";

const START_LIMIT_MS = 180_000;

export async function dockerAnswers(): Promise<boolean> {
  if (!onPath("docker")) return false;
  return run("docker", ["version", "--format", "{{.Server.Version}}"], { timeout: 10_000 }).then(
    () => true,
    () => false,
  );
}

// Testcontainers' reaper removes these containers when this process ends, however it ends.

export async function startKafkaContainer(proxyRouteCount: number): Promise<Started<KafkaAddress>> {
  const { GenericContainer, Wait } = await import("testcontainers");
  const plain = plainListener("PLAINTEXT", await freePort());
  const proxyRoutes = await newProxyRoutes(proxyRouteCount);
  const listeners = [plain, ...proxyListeners(proxyRoutes)];
  const properties = nodeProperties({ id: 1, bindHost: "", listeners, controllerPorts: [9093] });
  const variables = Object.entries(properties).map(
    ([name, value]) => [`KAFKA_${name.toUpperCase().replaceAll(".", "_")}`, String(value)] as const,
  );
  const container = await new GenericContainer(`apache/kafka:${KAFKA_VERSION}`)
    .withEnvironment(Object.fromEntries(variables))
    // The same port inside and out, so that the advertised addresses hold for the broker too.
    .withExposedPorts(...listeners.map(({ port }) => ({ container: port, host: port })))
    .withWaitStrategy(Wait.forLogMessage("Kafka Server started"))
    .withStartupTimeout(START_LIMIT_MS)
    .start();
  return {
    address: { brokers: [plain.advertised], proxyRoutes },
    close: async () => void (await container.stop()),
  };
}

export async function startInfluxContainer(): Promise<Started<InfluxAddress>> {
  const { GenericContainer, Wait } = await import("testcontainers");
  const [org, token] = ["weir", "weir-test-token"];
  const container = await new GenericContainer("influxdb:2.7")
    .withEnvironment({
      DOCKER_INFLUXDB_INIT_MODE: "setup",
      DOCKER_INFLUXDB_INIT_USERNAME: "weir",
      DOCKER_INFLUXDB_INIT_PASSWORD: "weir-test-password",
      DOCKER_INFLUXDB_INIT_ORG: org,
      DOCKER_INFLUXDB_INIT_BUCKET: "default",
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: token,
    })
    .withExposedPorts(8086)
    .withWaitStrategy(Wait.forHttp("/health", 8086))
    .withStartupTimeout(START_LIMIT_MS)
    .start();
  return {
    address: { url: `http://${LOOPBACK}:${container.getMappedPort(8086)}`, version: 2, org, token },
    close: async () => void (await container.stop()),
  };
}
