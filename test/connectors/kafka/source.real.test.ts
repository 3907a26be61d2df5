import { setTimeout as sleep } from "node:timers/promises";
import { expect, it, vi } from "vitest";
import { TaskError } from "../../../src/base/errors.js";
import { silentLog } from "../../../src/base/log.js";
import type { Delivery } from "../../../src/base/record.js";
import { Link } from "../../../src/connectors/kafka/protocol/link.js";
import { createTopic, produce, uniqueName, until, withAdmin } from "../../support/index.js";
import { Consumer, deleteRecordsBefore, drain, never, newClient, texts, transactionalProducer } from "./support.js";
import * as support from "../../support/index.js";

const noProxy = support.kafkaProxySkipReason();

it("delivers keys, values, headers, tombstones and times, from the middle of a batch", async () => {
  const topic = await createTopic();
  await produce(topic, [
    { value: "skipped", timestampMs: 1_700_000_000_000 },
    { value: "é", key: "k", headers: { a: "1", b: "" }, timestampMs: 1_600_000_000_000 },
    { value: null, timestampMs: 1_700_000_000_005 },
  ]);
  const headers = [
    { key: "a", value: Buffer.from("1") },
    { key: "b", value: Buffer.alloc(0) },
  ];
  const place = { topic, partition: 0 };
  expect(await new Consumer(newClient(), [topic]).drain(1)).toEqual([
    { ...place, offset: 1, timestampMs: 1_600_000_000_000, key: Buffer.from("k"), value: Buffer.from("é"), headers },
    { ...place, offset: 2, timestampMs: 1_700_000_000_005, key: null, value: null, headers: [] },
  ]);
});

it("gives the broker's time under LogAppendTime", async () => {
  const topic = await createTopic({ config: { "message.timestamp.type": "LogAppendTime" } });
  const beforeMs = Date.now();
  await produce(topic, [
    { value: "a", timestampMs: 1000 },
    { value: "b", timestampMs: 9000 },
  ]);
  const [a, b] = await drain(topic);
  expect(a!.timestampMs).toBeGreaterThan(beforeMs - 60_000);
  expect(b!.timestampMs).toBe(a!.timestampMs);
});

it("finds partitions by name and pattern, and finds offsets by time", async () => {
  const stem = uniqueName("survey");
  const names = ["b", "a", "checkpoints", "dlq", "replay", "shuffle", "bad"].map((end) => `${stem}-${end}`);
  await Promise.all(names.map((name) => createTopic({ name, partitions: name.endsWith("-a") ? 2 : 1 })));
  await produce(
    `${stem}-b`,
    [1000, 2000, 3000].map((timestampMs) => ({ value: "x", timestampMs })),
  );
  const pattern = new RegExp(`^${stem}|^__`, "g");
  const source = newClient({ deadLetterTopic: `${stem}-bad` }).source([`${stem}-none`, `${stem}-b`, pattern], () => {});

  const identity = expect.stringMatching(/^[\w-]{22}$/);
  expect(await source.listPartitions(never)).toEqual([
    { topic: `${stem}-a`, partition: 0, firstOffset: 0, endOffset: 0, identity },
    { topic: `${stem}-a`, partition: 1, firstOffset: 0, endOffset: 0, identity },
    { topic: `${stem}-b`, partition: 0, firstOffset: 0, endOffset: 3, identity },
  ]);
  expect((await source.offsetsAt(1500, never)).map(({ offset }) => offset)).toEqual([0, 0, 1]);
  expect((await source.offsetsAt(3001, never)).map(({ offset }) => offset)).toEqual([0, 0, 3]);
  expect(await withAdmin((admin) => admin.listTopics())).not.toContain(`${stem}-none`);

  await createTopic({ name: `${stem}-c` });
  expect((await source.listPartitions(never)).at(-1)!.topic).toBe(`${stem}-c`);
});

it("leaves out aborted transactions that overlap, and stops before an open one", async () => {
  const topic = await createTopic();
  const [one, two] = await Promise.all([transactionalProducer(), transactionalProducer()]);
  const messages = (value: string) => ({ topic, messages: [{ value, key: Buffer.alloc(4), partition: 0 }] });
  const outer = await one.transaction();
  await outer.send(messages("aborted"));
  const inner = await two.transaction();
  await inner.send(messages("aborted"));
  await produce(topic, ["plain"]);
  await inner.abort();
  const kept = await two.transaction();
  await kept.send(messages("committed"));
  await outer.send(messages("aborted"));
  await kept.commit();
  await outer.abort();
  const open = await one.transaction();
  const [sent] = await open.send(messages("late"));
  await produce(topic, ["behind"]);

  const consumer = new Consumer(newClient(), [topic]);
  await until(async () => (await consumer.source.listPartitions(never))[0]!.endOffset === Number(sent!.baseOffset));
  expect(texts(await consumer.drain())).toEqual(["plain", "committed"]);
  expect(texts(await new Consumer(newClient(), [topic]).drain(1))).toEqual(["plain", "committed"]);
  const idle = await until(async () => (await consumer.source.poll(consumer.positions, never))[0]);
  // The open transaction and the record behind it are unread, so the partition must not pass for caught up.
  expect([idle.nextOffset, idle.endOffset]).toEqual([Number(sent!.baseOffset), Number(sent!.baseOffset) + 2]);

  await open.commit();
  await consumer.pollUntil(() => consumer.records.length === 4);
  expect(texts(consumer.records)).toEqual(["plain", "committed", "late", "behind"]);
});

it("says once that an open transaction holds up the dead letters, and not so of an input", async () => {
  const [deadLetterTopic, input] = [await createTopic(), await createTopic()];
  const open = await (await transactionalProducer()).transaction();
  for (const topic of [deadLetterTopic, input]) await open.send({ topic, messages: [{ value: "a", partition: 0 }] });
  const warnings: string[] = [];
  const log = { ...silentLog, warn: (_: object, message: string) => void warnings.push(message) };
  const consumer = new Consumer(newClient({ deadLetterTopic, log }), [input, deadLetterTopic]);
  await consumer.drain();
  await consumer.pollUntil(() => warnings.length > 0);
  await until(async () => (await consumer.source.poll(consumer.positions, never))[0]);
  await open.commit();
  await consumer.pollUntil(() => consumer.records.length === 2);
  expect(warnings).toEqual([expect.stringContaining(`Waiting for an open transaction on ${deadLetterTopic}`)]);
});

it("reads many partitions with batches of every size, fairly and a few megabytes at a time", async () => {
  const topic = await createTopic({ partitions: 8, config: { "max.message.bytes": "4000000" } });
  const filler = Array.from({ length: 1400 }, (_, index) => String(index).padEnd(10_000));
  await produce(topic, filler, { partition: (index) => Math.floor(index / 200) });
  await produce(topic, ["x".repeat(2_500_000)], { partition: 7 });
  await produce(topic, filler, { partition: 0 });

  const consumer = new Consumer(newClient(), [topic]);
  const records = await consumer.drain();
  expect(texts(records.filter((record) => record.partition === 0))).toEqual([...filler.slice(0, 200), ...filler]);
  expect(records).toHaveLength(2801);
  expect(records.findIndex((record) => record.partition === 7)).toBeLessThan(1400);
  expect(consumer.largestPollBytes).toBeLessThan(5_000_000);
});

it("answers for an idle partition again and again, and pauses and seeks as told", async () => {
  const topic = await createTopic({ partitions: 2 });
  await produce(topic, ["a", "b"], { partition: 1 });
  const consumer = new Consumer(newClient(), [topic]);
  const idle = { topic, partition: 0, offset: 0 };
  const deliveries: Delivery[] = [];
  await until(async () => deliveries.push(...(await consumer.source.poll([idle], never))) >= 3);
  for (const delivery of deliveries) expect(delivery).toMatchObject({ partition: 0, nextOffset: 0, endOffset: 0 });
  expect(deliveries[2]!.askedAtMs).toBeGreaterThan(deliveries[0]!.askedAtMs);

  consumer.positions = [idle, { topic, partition: 1, offset: 1 }];
  await consumer.pollUntil(() => consumer.records.length === 1);
  consumer.positions = [{ topic, partition: 1, offset: 0 }];
  await consumer.pollUntil(() => consumer.records.length === 3);
  expect(texts(consumer.records)).toEqual(["b", "a", "b"]);
});

it.each([0, 9])("throws for offset %i, which the partition does not hold", async (offset) => {
  const topic = await createTopic();
  await produce(topic, ["a", "b"]);
  await deleteRecordsBefore(topic, 1);
  const draining = new Consumer(newClient(), [topic]);
  draining.positions = [{ topic, partition: 0, offset }];
  const polling = draining.pollUntil(() => false);
  await expect(polling).rejects.toThrow(TaskError);
  await expect(polling).rejects.toThrow(`partition 0, at offset ${offset}: the partition does not hold that offset`);
});

/** Makes the broker look like an older one, which knows a request only up to some version. */
function capVersions(caps: Record<number, number>) {
  const { supports } = Link.prototype;
  const spy = vi.spyOn(Link.prototype, "supports").mockImplementation(function (this: Link, apiKey, version) {
    return version <= (caps[apiKey] ?? version) && supports.call(this, apiKey, version);
  });
  support.onEnd(() => spy.mockRestore());
}

it("reads from a broker that has no topic ids", async () => {
  capVersions({ [support.KAFKA_API.metadata]: 9, [support.KAFKA_API.fetch]: 11 });
  const topic = await createTopic();
  await produce(topic, ["a"]);
  const consumer = new Consumer(newClient(), [topic]);
  expect(await consumer.source.listPartitions(never)).toStrictEqual([
    { topic, partition: 0, firstOffset: 0, endOffset: 1 },
  ]);
  expect(texts(await consumer.drain())).toEqual(["a"]);
});

it.each([13, 11])("never delivers the records of a topic made anew, with Fetch version %i", async (version) => {
  capVersions({ [support.KAFKA_API.fetch]: version });
  const topic = await createTopic();
  await produce(topic, ["old"]);
  const consumer = new Consumer(newClient(), [topic]);
  await consumer.drain();
  const [before] = await consumer.source.listPartitions(never);
  await consumer.source.poll([], never);
  await withAdmin(async (admin) => {
    await admin.deleteTopics({ topics: [topic] });
    await until(async () => !(await admin.listTopics()).includes(topic));
  });
  await createTopic({ name: topic });
  await produce(topic, ["new", "new", "new"]);

  await expect(consumer.pollUntil(() => consumer.records.length > 1)).rejects.toThrow("made anew");
  expect((await consumer.source.listPartitions(never))[0]!.identity).not.toBe(before!.identity);
  expect(texts(await drain(topic))).toEqual(["new", "new", "new"]);
});

it("rides out a short outage without a gap or a repeat", async ({ skip }) => {
  skip(noProxy !== undefined, noProxy);
  const [topic, proxy] = await Promise.all([createTopic(), support.startKafkaProxy()]);
  await produce(topic, ["a"]);
  const consumer = new Consumer(newClient({ brokers: [proxy.address] }), [topic]);
  await consumer.drain();
  proxy.set("refuse");
  const polling = consumer.pollUntil(() => consumer.records.length === 2);
  await produce(topic, ["b"]);
  await sleep(1000);
  proxy.set({ kind: "trickle", bytes: 3, everyMs: 0 });
  await polling;
  expect(texts(consumer.records)).toEqual(["a", "b"]);
});

it("gives up on a broker that has fallen silent", async ({ skip }) => {
  skip(noProxy !== undefined, noProxy);
  const [topic, proxy] = await Promise.all([createTopic(), support.startKafkaProxy()]);
  const consumer = new Consumer(newClient({ brokers: [proxy.address] }), [topic]);
  await consumer.drain();
  proxy.set("hang");
  await expect(consumer.pollUntil(() => false)).rejects.toThrow(
    /Could not read topic .* \(no answer in 10 s\).* brokers are up/,
  );
});
