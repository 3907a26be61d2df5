import { afterAll, describe, it } from "vitest";
import { startRegistry } from "./fake-registry.js";
import { COLUMNS, flightsAs } from "./flight-formats.js";
import { createTopic, produce } from "../support/index.js";
import { expectFlights } from "../connectors/kafka/flights.js";

const registry = await startRegistry();
afterAll(registry.close);

const SETTINGS = {
  csv: { CSV_COLUMNS: COLUMNS.join() },
  "line-protocol": {
    GROUP_BY: "tags.origin",
    AGGREGATES:
      "count() as flights, count_distinct(tags.destination) as destinations, sum(fields.distance) as miles, " +
      "mean(fields.delay) as mean_delay, max(fields.delay) as worst_delay",
  },
  avro: { SCHEMA_REGISTRY_URL: registry.url },
  protobuf: { SCHEMA_REGISTRY_URL: registry.url },
};

describe.concurrent("the flights give their points from Kafka", () => {
  it.each(["csv", "line-protocol", "avro", "protobuf"] as const)("as %s", async (format) => {
    const topic = await createTopic();
    await produce(
      topic,
      flightsAs(format, registry).values.map((value) => ({ value })),
    );
    await expectFlights(topic, { INPUT_FORMAT: format, ...SETTINGS[format] });
  });
});
