import { it } from "vitest";
import { influxSkipReason, kafkaSkipReason, startInflux, startKafka } from "../stack/index.js";
import { createDatabase, onEnd } from "../support/index.js";
import { inflict, SERVER_FAULTS } from "./catalogue/index.js";
import { expectExact } from "./trial.js";

const skipReason = (await kafkaSkipReason()) ?? (await influxSkipReason());

it("stays exact through restarts of InfluxDB and of the broker", async ({ skip }) => {
  skip(skipReason !== undefined, skipReason);
  const [kafka, influx] = await Promise.all([startKafka({ proxyRoutes: 0 }), startInflux()]);
  onEnd(() => Promise.all([kafka.close(), influx.close()]));
  const database = await createDatabase({ url: influx.url, version: 1 });

  await expectExact(
    { kafka: { brokers: kafka.brokers, proxyRoutes: [] }, database, seed: 1, shape: "pair" },
    async (lane) => {
      for (const fault of ["InfluxDB restarts", "InfluxDB crashes", "Kafka restarts"] as const) {
        await SERVER_FAULTS[fault]({ kafka, influx }, [lane]);
        await lane.recover();
      }
      // The broker has yet to store this deletion, so the records come back.
      await inflict("unread records expire", lane);
      await SERVER_FAULTS["Kafka crashes"]({ kafka, influx }, [lane]);
      await lane.recover();
    },
  );
});
