import { expect, it } from "vitest";
import { readSettings } from "../../src/config/load.js";
import { findProgram } from "../stack/index.js";
import { run } from "../stack/processes.js";

const compose = await findProgram("docker-compose");

it("docker-compose.yml is valid, and its services fit together", async ({ skip }) => {
  skip(compose.skipReason !== undefined, compose.skipReason);

  const { stdout, stderr } = await run(compose.path, ["--file", "docker-compose.yml", "config", "--format", "json"]);

  expect(stderr).toBe("");
  const { services } = JSON.parse(stdout);
  const [weir, kafka, influx, feed] = ["weir", "kafka", "influxdb", "feed"].map((name) => services[name].environment);
  expect(kafka.KAFKA_ADVERTISED_LISTENERS.split(",")).toContain(`INTERNAL://${weir.KAFKA_BROKERS}`);
  expect(feed).toEqual({ KAFKA_BROKERS: weir.KAFKA_BROKERS, KAFKA_TOPIC: weir.KAFKA_TOPICS });
  expect(services.topic.command.at(-1)).toBe(weir.KAFKA_TOPICS);
  expect(weir).toMatchObject({
    INFLUX_ORG: influx.DOCKER_INFLUXDB_INIT_ORG,
    INFLUX_BUCKET: influx.DOCKER_INFLUXDB_INIT_BUCKET,
    INFLUX_TOKEN: influx.DOCKER_INFLUXDB_INIT_ADMIN_TOKEN,
  });
  const { source } = services.weir.volumes.find(({ target }: any) => target === weir.QUERIES_FILE);
  const env = { ...weir, QUERIES_FILE: source };
  expect(readSettings({ env }, { kafka: "topics", influx: true, definition: true }).warnings).toEqual([]);
  const published = Object.values<any>(services).flatMap((service) => service.ports ?? []);
  expect(new Set(published.map((port) => port.host_ip))).toEqual(new Set(["127.0.0.1"]));
});
