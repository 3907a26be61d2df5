import { expect } from "vitest";
import { assertSamePoints, type Env, flights, parseLines, servers, uniqueName, weir } from "../../support/index.js";

/** Previews a topic that holds the flights, and compares the points with the expected ones. */
export async function expectFlights(topic: string, settings: Env = {}) {
  const kafka = {
    KAFKA_BROKERS: servers().kafka.brokers.join(),
    KAFKA_TOPICS: topic,
    KAFKA_GROUP_ID: uniqueName("job"),
  };
  const { code, stdout, stderr } = await weir(["preview", "--output", "line"], {
    ...flights.settings,
    ...kafka,
    ...settings,
  });
  expect(code, stderr).toBe(0);
  assertSamePoints(parseLines(stdout), flights.expected());
}
