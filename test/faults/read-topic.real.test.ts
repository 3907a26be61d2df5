import { Partitioners } from "kafkajs";
import { expect, it } from "vitest";
import { createTopic, kafkaClient, onEnd, produce, readTopic, uniqueName } from "../support/index.js";

async function begin() {
  const options = { transactionalId: uniqueName("producer"), createPartitioner: Partitioners.DefaultPartitioner };
  const producer = kafkaClient().producer(options);
  await producer.connect();
  onEnd(() => producer.disconnect());
  return producer.transaction();
}

it("the tests' own reader leaves out aborted transactions that overlap", async () => {
  const topic = await createTopic();
  const [outer, inner, kept] = await Promise.all([begin(), begin(), begin()]);
  await outer.send({ topic, messages: [{ value: "outer" }] });
  await kept.send({ topic, messages: [{ value: "kept" }] });
  await inner.send({ topic, messages: [{ value: "inner" }] });
  await inner.abort();
  await produce(topic, ["plain"]);
  await outer.abort();
  await kept.commit();

  const records = await readTopic(topic);

  expect(records.map(({ text }) => text)).toEqual(["kept", "plain"]);
});
