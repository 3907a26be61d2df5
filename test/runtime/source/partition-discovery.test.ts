import { expect, it } from "vitest";
import { PartitionDiscovery } from "../../../src/runtime/source/partition-discovery.js";
import { Story } from "../../engine/story.js";

/** Surveys a job that has read 5 records of a topic whose id was "a". */
async function meet(span: { identity: string; endOffset: number }, kafkaOnDataLoss: string) {
  const story = new Story();
  story.feed(0, Array<string>(5).fill("12:01:00"));
  const [partition] = story.engine.watermarks.all;
  partition!.identity = "a";
  const reading: any = { clock: { now: () => story.nowMs }, report: () => undefined };
  const source: any = { listPartitions: async () => [{ topic: "t", partition: 0, firstOffset: 0, ...span }] };
  const settings: any = { kafkaOnDataLoss, kafkaTopics: ["t"], windowGraceMs: 0 };
  await new PartitionDiscovery(reading, settings, source, story.job, "follow").discoverIfDue(
    new AbortController().signal,
  );
  return partition!.nextOffset;
}

it("goes on from the end of a log that lost its tail, so that nothing counts twice", async () => {
  await expect(meet({ identity: "a", endOffset: 3 }, "fail")).rejects.toThrow("t:0 was cut short by 2 records");
  expect(await meet({ identity: "a", endOffset: 3 }, "continue")).toBe(3);
});

it("goes on from the start of a topic that was made anew", async () => {
  expect(await meet({ identity: "b", endOffset: 9 }, "continue")).toBe(0);
});
