import { expect, it } from "vitest";
import { kafkaSkipReason, startKafka } from "./index.js";
import { createTopic, onEnd, produce, readTopic } from "../support/index.js";

const skipReason = await kafkaSkipReason();

it("a broker of a test's own keeps its address and its records through a restart", async ({ skip }) => {
  skip(skipReason !== undefined, skipReason);
  const kafka = await startKafka();
  onEnd(() => kafka.close());
  const topic = await createTopic({ brokers: kafka.brokers });
  await produce(topic, ["kept"], kafka);

  await kafka.stop();
  await kafka.start();

  expect((await readTopic(topic, kafka)).map((record) => record.text)).toEqual(["kept"]);
});
