import { readdirSync } from "node:fs";
import { expect, it } from "vitest";
import { influxFromEnv, kafkaFromEnv } from "../stack/addresses.js";
import { findProgram } from "../stack/index.js";
import { run } from "../stack/processes.js";

const [compose, actionlint] = await Promise.all([findProgram("docker-compose"), findProgram("actionlint")]);

it.for([1, 2, 3])("the resilience profile leads the tests to Kafka and InfluxDB %i", async (version, { skip }) => {
  skip(compose.skipReason !== undefined, compose.skipReason);

  const args = ["--file", "docker-compose.yml", "--profile", "resilience", "config", "--format", "json"];
  const { stdout, stderr } = await run(compose.path, args, { env: { ...process.env, INFLUXDB: String(version) } });

  expect(stderr).toBe("");
  const { tests, "tests-kafka": kafka, "tests-influxdb": influx } = JSON.parse(stdout).services;
  expect(influx.image).toMatch(`influxdb:${version}`);
  expect(influxFromEnv(tests.environment)).toEqual({
    url: "http://tests-influxdb:8086",
    version,
    org: influx.environment?.DOCKER_INFLUXDB_INIT_ORG,
    token: influx.environment?.DOCKER_INFLUXDB_INIT_ADMIN_TOKEN,
  });
  const { brokers, proxyRoutes } = kafkaFromEnv(tests.environment)!;
  expect(tests.network_mode).toBe("service:tests-kafka");
  expect(kafka.environment.KAFKA_ADVERTISED_LISTENERS).toContain(`DIRECT://${brokers[0]}`);
  expect(proxyRoutes).toHaveLength(2);
  for (const [index, { proxyPort, brokerPort }] of proxyRoutes.entries()) {
    expect(kafka.environment.KAFKA_LISTENERS).toContain(`PROXY${index}://:${brokerPort}`);
    expect(kafka.environment.KAFKA_ADVERTISED_LISTENERS).toContain(`PROXY${index}://127.0.0.1:${proxyPort}`);
  }
});

it("actionlint accepts the workflows", async ({ skip }) => {
  skip(actionlint.skipReason !== undefined, actionlint.skipReason);
  const files = readdirSync(".github/workflows").map((name) => `.github/workflows/${name}`);

  expect(files).toEqual(expect.arrayContaining([".github/workflows/ci.yml", ".github/workflows/resilience.yml"]));
  await expect(run(actionlint.path, files)).resolves.toMatchObject({ stdout: "" });
});
