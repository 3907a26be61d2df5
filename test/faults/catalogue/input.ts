import assert from "node:assert/strict";
import { createTopic, kafkaClient } from "../../support/index.js";
import type { Lane } from "../lane.js";
import { PRODUCER } from "../traffic.js";
import type { Fault } from "./fault.js";
import { deleteTopic } from "../../support/kafka.js";
import { expectRefusal } from "./refusal.js";

const EXPIRED_RECORDS = 9;

/** The offsets of a stopped job, by partition. */
async function nextOffsets(lane: Lane): Promise<number[]> {
  return (await lane.status()).partitions.map(({ nextOffset }: { nextOffset: number }) => nextOffset);
}

/** Does what the job's message advises, for one run. */
async function acceptLoss(lane: Lane): Promise<void> {
  await lane.recover({ KAFKA_ON_DATA_LOSS: "continue" });
  await lane.stopAll();
}

export const INPUT_FAULTS = {
  async "producers abort transactions that overlap"(lane) {
    const { traffic } = lane;
    const producers = ["outer", "inner", "kept"].map((role) =>
      kafkaClient(lane.where).producer({ ...PRODUCER, transactionalId: `${lane.name}-${role}` }),
    );
    try {
      const transactions = [];
      for (const producer of producers) {
        await producer.connect();
        transactions.push(await producer.transaction());
      }
      for (const transaction of [...transactions, ...transactions]) {
        await transaction.send({ topic: traffic.topic, messages: traffic.draw() });
      }
      const [outer, inner, kept] = transactions;
      await inner!.abort();
      await kept!.commit();
      await outer!.abort();
    } finally {
      await Promise.all(producers.map((producer) => producer.disconnect()));
    }
  },

  async "a partition is added"(lane) {
    const { traffic } = lane;
    const finders = lane.replicas.map((replica) => replica.willLog(/Found the partition/));
    await traffic.pause();
    const topicPartitions = [{ topic: traffic.topic, count: ++traffic.partitions }];
    await lane.admin((admin) => admin.createPartitions({ topicPartitions }));
    traffic.resume();
    await lane.waitFor("the job to find the partition", () => finders.some((hasFound) => hasFound()));
    // Windows went on closing until then.
    lane.idleSpans.push({ afterMs: -Infinity, untilMs: traffic.nowMs(), partition: traffic.partitions - 1 });
  },

  async "unread records expire"(lane) {
    const { traffic } = lane;
    const { topic } = traffic;
    const partition = lane.random.int(0, traffic.partitions - 1);
    await lane.stopAll();
    const from = (await nextOffsets(lane))[partition]!;
    const to = from + EXPIRED_RECORDS;
    await lane.admin(async (admin) => {
      const end = async () => (await admin.fetchTopicOffsets(topic)).find((it) => it.partition === partition)!.high;
      await lane.waitFor("unread records", async () => Number(await end()) >= to);
      await traffic.events();
      await admin.deleteTopicRecords({ topic, partitions: [{ partition, offset: String(to) }] });
    });
    traffic.forget(partition, from, to);
    await expectRefusal(lane, new RegExp(`${EXPIRED_RECORDS} unread records of ${topic}:${partition} expired`));
    await acceptLoss(lane);
  },

  async "the topic is made anew"(lane) {
    const { traffic, replicas } = lane;
    await traffic.pause();
    await traffic.events();
    for (const replica of replicas) replica.mayEnd = true;
    await deleteTopic(traffic.topic, lane.where);
    await createTopic({ ...lane.where, name: traffic.topic, partitions: traffic.partitions });
    traffic.resume();
    for (const { code, stderr } of await lane.within(
      "the job to stop",
      Promise.all(replicas.map((it) => it.process.exit)),
    )) {
      assert.equal(code, 1);
      assert.match(stderr, /was made anew.*KAFKA_ON_DATA_LOSS=continue/);
    }
    for (const [partition, from] of (await nextOffsets(lane)).entries()) traffic.forget(partition, from);
    traffic.remadeAtMs.push(Date.now());
    await acceptLoss(lane);
  },
} satisfies Record<string, Fault>;
