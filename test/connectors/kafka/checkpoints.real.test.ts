import { randomBytes } from "node:crypto";
import { ConfigResourceTypes } from "kafkajs";
import { expect, it, vi } from "vitest";
import { fromRecord } from "../../../src/runtime/dead-letters/headers.js";
import { DamageError, HaltError, TaskError } from "../../../src/base/errors.js";
import type { CheckpointStore, StoredCheckpoint } from "../../../src/runtime/ports/ports.js";
import { CheckpointReader } from "../../../src/connectors/kafka/state/checkpoint-reader.js";
import { Cluster } from "../../../src/connectors/kafka/protocol/cluster.js";
import * as support from "../../support/index.js";
import { createTopic, KAFKA_API, onKafkaRequest, produce, readTopic, until, withAdmin } from "../../support/index.js";
import { deleteRecordsBefore, drain, letter, never, newClient } from "./support.js";

const noProxy = support.kafkaProxySkipReason();
const FOR_EVER = { "retention.ms": "-1" };

const checkpoint = (sequence: number, length = 20) => ({ sequence, bytes: randomBytes(length) });
const summary = (stored?: StoredCheckpoint) => stored && `${stored.sequence} ${stored.bytes.toString("base64")}`;

function newJob() {
  const groupId = support.uniqueName("job");
  const client = newClient({ groupId });
  const topic = `${groupId}-checkpoints`;
  const takeOver = async (through = client, task = 0) => {
    const store = through.checkpointStore(task);
    return { store, restored: summary(await store.fenceAndRead(never)) };
  };
  const span = async () => (await withAdmin((admin) => admin.fetchTopicOffsets(topic)))[0]!;
  const trimTo = (offset: number) => deleteRecordsBefore(topic, offset);
  return { groupId, client, topic, dlq: `${groupId}-dlq`, takeOver, span, trimTo };
}

async function configOf(name: string, configName: string) {
  const resources = [{ type: ConfigResourceTypes.TOPIC, name, configNames: [configName] }];
  const answer = await withAdmin((admin) => admin.describeConfigs({ resources, includeSynonyms: false }));
  return answer.resources[0]!.configEntries[0]!.configValue;
}

it("restores the last checkpoint, of any size, and makes topics only when they are needed", async () => {
  const job = newJob();
  const ownTopics = async () => (await withAdmin((admin) => admin.listTopics())).filter((t) => t.includes(job.groupId));
  expect(await job.client.peekCheckpoint(0, never)).toBeUndefined();
  expect(await ownTopics()).toEqual([]);

  let last: StoredCheckpoint | undefined;
  for (const next of [checkpoint(1), checkpoint(2, 6_500_000), checkpoint(3, 0), checkpoint(4)]) {
    const { store, restored } = await job.takeOver();
    expect(restored === summary(last)).toBe(true);
    await store.commit((last = next), [], never);
    await until(async () => summary(await job.client.peekCheckpoint(0, never)) === summary(next));
  }
  expect(await ownTopics()).toEqual([job.topic]);
  expect(await configOf(job.topic, "retention.ms")).toBe("-1");
});

it("keeps tasks apart, and adds the partition that one lacks", async () => {
  const job = newJob();
  const [first, third] = [checkpoint(1), checkpoint(7)];
  const zero = await job.takeOver();
  expect(await job.client.peekCheckpoint(2, never)).toBeUndefined();
  const [two] = await Promise.all([job.takeOver(job.client, 2), job.takeOver(job.client, 1)]);
  await Promise.all([zero.store.commit(first, [], never), two.store.commit(third, [], never)]);
  expect((await job.takeOver()).restored).toBe(summary(first));
  expect((await job.takeOver(job.client, 2)).restored).toBe(summary(third));
});

it("shuts out a zombie, whom a peek leaves alone", async () => {
  const job = newJob();
  const zombie = await job.takeOver();
  const kept = checkpoint(1);
  await job.client.peekCheckpoint(0, never);
  await zombie.store.commit(kept, [letter("kept")], never);
  await job.takeOver();

  const late = zombie.store.commit(checkpoint(2), [letter("lost")], never);
  await expect(late).rejects.toThrow(TaskError);
  await expect(late).rejects.toThrow("fenced");
  expect((await job.takeOver()).restored).toBe(summary(kept));
  expect((await readTopic(job.dlq)).map((record) => record.text)).toEqual(["kept"]);
  expect(await configOf(job.dlq, "retention.ms")).toBe("2592000000");
});

it.for([
  ["reset", false],
  ["swallow", true],
] as const)("is all or nothing when its commit meets a %s", async ([kind, lands], { skip }) => {
  skip(noProxy !== undefined, noProxy);
  const [job, proxy] = [newJob(), await support.startKafkaProxy()];
  const { store } = await job.takeOver(newClient({ groupId: job.groupId, brokers: [proxy.address] }));
  const [first, second] = [checkpoint(1), checkpoint(2)];
  await store.commit(first, [letter("1")], never);
  let commits = 0;
  proxy.onClientData = onKafkaRequest((apiKey) => (apiKey === KAFKA_API.endTxn && ++commits ? { kind } : undefined));

  await expect(store.commit(second, [letter("2")], never)).rejects.toThrow(TaskError);
  expect(commits).toBe(1);
  expect((await job.takeOver()).restored).toBe(summary(lands ? second : first));
  expect((await readTopic(job.dlq)).map((record) => record.text)).toEqual(lands ? ["1", "2"] : ["1"]);
});

it("restores in a few fetches, however many fences and aborted attempts follow the checkpoint", async ({ skip }) => {
  skip(noProxy !== undefined, noProxy);
  const [job, proxy] = [newJob(), await support.startKafkaProxy()];
  await createTopic({ name: job.topic, config: { ...FOR_EVER, "max.message.bytes": "5000" } });
  const proxied = newClient({ groupId: job.groupId, brokers: [proxy.address] });
  const kept = checkpoint(1, 20_000);
  await (await job.takeOver()).store.commit(kept, [], never);
  for (let attempt = 0; attempt < 2; attempt++) {
    const { store } = await job.takeOver(proxied);
    proxy.onClientData = onKafkaRequest((apiKey) => (apiKey === KAFKA_API.endTxn ? { kind: "reset" } : undefined));
    await expect(store.commit(checkpoint(2, 150_000), [], never)).rejects.toThrow(TaskError);
    proxy.onClientData = undefined;
    expect(summary(await job.client.peekCheckpoint(0, never))).toBe(summary(kept));
  }
  for (let fence = 0; fence < 20; fence++) expect((await job.takeOver()).restored).toBe(summary(kept));

  let fetches = 0;
  proxy.onClientData = onKafkaRequest((apiKey) => void (fetches += Number(apiKey === KAFKA_API.fetch)));
  expect((await job.takeOver(proxied)).restored).toBe(summary(kept));
  expect(fetches).toBeLessThan(16);
});

it("keeps the last three checkpoints, across owners", async () => {
  const job = newJob();
  for (let sequence = 1; sequence <= 6; sequence++) {
    await (await job.takeOver()).store.commit(checkpoint(sequence), [], never);
  }
  // Each round takes four offsets: a fence, a chunk and their two commit markers.
  await until(async () => (await job.span()).low === "14");
  const labels = (await readTopic(job.topic)).map((record) => JSON.parse(String(record.key)));
  expect(labels.flatMap((label) => label.sequence ?? [])).toEqual([4, 5, 6]);
});

/** The parts that a new owner reads, in base64. */
async function partsOf(job: ReturnType<typeof newJob>) {
  const store = job.client.checkpointStore(0);
  const { bytes, earlier = [], hasAbandonedParts = false } = (await store.fenceAndRead(never))!;
  const parts: string[] = [];
  for await (const part of earlier) parts.push(part.toString("base64"));
  return { store, parts: [...parts, bytes.toString("base64")], hasAbandonedParts };
}
const textsOf = (...parts: { bytes: Buffer }[]) => parts.map(({ bytes }) => bytes.toString("base64"));

it("gives the parts from a delta's base on, past fences and aborted parts, and trims only what is before it", async () => {
  const job = newJob();
  await createTopic({ name: job.topic, config: { ...FOR_EVER, "max.message.bytes": "5000" } });
  const [early, first, large, second, third] = [1, 2, 3, 3, 4].map((it, at) => checkpoint(it, at === 2 ? 12_000 : 20));
  const { store } = await job.takeOver();
  await store.commit(early!, [], never);
  await store.commit({ ...first!, base: 1 }, [], never);
  await store.log!.append(large!, never);
  await store.commit({ ...second!, base: 2 }, [], never);
  await store.log!.append(checkpoint(4), never);

  const heir = await partsOf(job);
  expect(heir).toMatchObject({ parts: textsOf(first!, large!, second!), hasAbandonedParts: false });
  const later = [third!, checkpoint(5), checkpoint(6)];
  for (const each of later) await heir.store.commit({ ...each, base: 2 }, [], never);
  await until(async () => (await job.span()).low === "4");
  expect((await partsOf(job)).parts).toEqual(textsOf(first!, large!, second!, ...later));

  const unread = await job.client.peekCheckpoint(0, never);
  await job.trimTo(5);
  await expect(unread!.earlier![Symbol.asyncIterator]().next()).rejects.toThrow(DamageError);
  await expect(job.takeOver()).rejects.toThrow("the records before offset 5 were deleted");
});

it("spreads a slow checkpoint over transactions, which count for nothing until the last is committed", async () => {
  const job = newJob();
  const now = Date.now;
  let skippedMs = 0;
  const clock = vi.spyOn(Date, "now").mockImplementation(() => now() + skippedMs);
  support.onEnd(() => clock.mockRestore());
  async function appendSlowly(store: CheckpointStore, parts: readonly StoredCheckpoint[]) {
    for (const part of parts) await store.log!.append(part, never).then(() => (skippedMs += 11_000));
  }
  const kept = checkpoint(1);
  const { store } = await job.takeOver();
  await store.commit(kept, [], never);
  await appendSlowly(store, [checkpoint(2), checkpoint(2), checkpoint(2)]);
  // The note of what was abandoned outlasts a signpost.
  for (let fence = 0; fence < 6; fence++) {
    expect(await partsOf(job)).toMatchObject({ parts: textsOf(kept), hasAbandonedParts: true });
  }

  const heir = await partsOf(job);
  const [parts, last] = [[checkpoint(2), checkpoint(2)], checkpoint(2)];
  await appendSlowly(heir.store, parts);
  await heir.store.commit(last, [letter("once")], never);
  expect(await partsOf(job)).toMatchObject({ parts: textsOf(...parts, last), hasAbandonedParts: false });
  expect((await readTopic(job.dlq)).map((record) => record.text)).toEqual(["once"]);
});

it("tells an owner that stalled after its fence that it was fenced, not that what is trimmed is damaged", async () => {
  const job = newJob();
  const stall = vi.spyOn(CheckpointReader.prototype, "readBefore");
  stall.mockImplementationOnce(async function (this: CheckpointReader, fenceOffset) {
    stall.mockRestore();
    const { store } = await job.takeOver();
    for (const sequence of [1, 2, 3]) await store.commit(checkpoint(sequence), [], never);
    await until(async () => Number((await job.span()).low) > fenceOffset);
    return this.readBefore(fenceOffset);
  });
  const stalled = job.takeOver();
  await expect(stalled).rejects.toThrow(TaskError);
  await expect(stalled).rejects.toThrow("this owner was fenced");
});

it("peeks again where the owner trims the checkpoint that it was about to read", async () => {
  const job = newJob();
  const { store } = await job.takeOver();
  const [first, last] = [checkpoint(1), checkpoint(4)];
  await store.commit(first, [], never);
  await until(async () => summary(await job.client.peekCheckpoint(0, never)) === summary(first));
  const { high } = await job.span();
  const { leader } = Cluster.prototype;
  const stall = vi.spyOn(Cluster.prototype, "leader");
  stall.mockImplementation(async function (this: Cluster, id, lane) {
    if (id.topic === job.topic && lane === "slow") {
      stall.mockRestore();
      for (const next of [checkpoint(2), checkpoint(3), last]) await store.commit(next, [], never);
      await until(async () => Number((await job.span()).low) >= Number(high));
    }
    return leader.call(this, id, lane);
  });
  expect(summary(await job.client.peekCheckpoint(0, never))).toBe(summary(last));
});

it("reads the first layout", async () => {
  const job = newJob();
  await createTopic({ name: job.topic, config: FOR_EVER });
  await produce(job.topic, [
    { key: '{"weir":1,"kind":"chunk","sequence":9,"index":0,"count":2,"earlier":[]}', value: "ab" },
    { key: '{"weir":1,"kind":"chunk","sequence":9,"index":1,"count":2,"start":0,"earlier":[]}', value: "c" },
    { key: '{"weir":1,"kind":"signpost","earlier":[0]}', value: "" },
    { key: '{"weir":1,"kind":"fence"}', value: "" },
  ]);
  expect((await job.takeOver()).restored).toBe("9 YWJj");
});

it.for<[string, (job: ReturnType<typeof newJob>) => Promise<unknown>, string]>([
  ["its first chunk is deleted", (job) => job.trimTo(3), "no whole checkpoint is left"],
  ["all is deleted", (job) => job.trimTo(-1), "no whole checkpoint is left"],
  ["a stranger wrote after it", (job) => produce(job.topic, ["hello"]), "was not written by Weir"],
  ["a newer release wrote", (job) => produce(job.topic, [{ key: '{"weir":3}', value: "" }]), "newer release"],
  [
    "a chunk is missing",
    (job) =>
      produce(job.topic, [
        { key: '{"weir":1,"kind":"chunk","sequence":2,"index":0,"count":2,"earlier":[]}', value: "a" },
      ]),
    "chunk 1 of the checkpoint at offset 6 is missing",
  ],
])("halts where %s", async ([, damage, message]) => {
  const job = newJob();
  await (await job.takeOver()).store.commit(checkpoint(1, 2_500_000), [], never);
  await until(async () => (await job.span()).high === "6");
  await damage(job);
  for (const read of [() => job.client.peekCheckpoint(0, never), job.takeOver, job.takeOver]) {
    const reading = read();
    await expect(reading).rejects.toThrow(HaltError);
    await expect(reading).rejects.toThrow(message);
  }
});

it.each([
  ["retention.ms", "86400000"],
  ["retention.bytes", "1000000"],
  ["cleanup.policy", "compact"],
])("refuses a topic with %s=%s", async (name, value) => {
  const job = newJob();
  await createTopic({ name: job.topic, config: { ...FOR_EVER, [name]: value } });
  await expect(job.takeOver()).rejects.toThrow(new RegExp(`has ${name}=${value}, .*kafka-configs`));
  expect(await job.client.isCompacted(job.topic, never)).toBe(value === "compact");
});

it("commits tens of thousands of dead letters, and cuts short one that is too large", async () => {
  const job = newJob();
  await createTopic({ name: job.topic, config: { ...FOR_EVER, "compression.type": "zstd" } });
  await createTopic({ name: job.dlq, config: { "max.message.bytes": "200000" } });
  const headers = [
    { key: "a", value: null },
    { key: "b", value: Buffer.from([255]) },
    { key: "a", value: Buffer.alloc(0) },
  ];
  const letters = Array.from({ length: 20_000 }, (_, index) => ({ ...letter(`line ${index}`), headers }));
  const stored = checkpoint(1, 1_500_000);
  await (await job.takeOver()).store.commit(stored, [...letters, letter("x".repeat(300_000))], never);
  expect((await job.takeOver()).restored === summary(stored)).toBe(true);

  const read = (await drain(job.dlq)).map(fromRecord);
  expect(read.pop()).toMatchObject({ truncatedFrom: 300_000 });
  expect(read.map((each) => "id" in each && each.id)).toEqual(letters.map(({ id }) => id));
  expect(read.at(-1)).toEqual(letters.at(-1));
});
