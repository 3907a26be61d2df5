import { expect, it } from "vitest";
import { type Mode, PartitionDiscovery } from "../../../src/runtime/source/partition-discovery.js";
import { JobStory } from "../../engine/job-story.js";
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

const TWO = "SELECT count() INTO a GROUP BY time(1m); SELECT count() INTO b GROUP BY time(1h)";
const from = (...topics: string[]) =>
  topics.map((topic, at) => `SELECT count() INTO q${at} FROM ${topic} GROUP BY time(1m)`).join(";");

/** Lets a job of `KAFKA_TOPICS=/./` find these topics, each with so many records, and gives its notices. */
async function survey({ engine }: JobStory, ends: Record<string, number>, mode: Mode = "follow") {
  const notices: string[] = [];
  const reading: any = { clock: { now: () => 0 }, report: ({ message }: any) => notices.push(message) };
  const spans = Object.entries(ends).map(([topic, endOffset]) => {
    return { topic, partition: 0, firstOffset: 0, endOffset, identity: "a" };
  });
  const source: any = { listPartitions: async () => spans };
  const settings: any = { kafkaOnDataLoss: "continue", kafkaTopics: [/./], windowGraceMs: 0 };
  await new PartitionDiscovery(reading, settings, source, engine, mode).discoverIfDue(new AbortController().signal);
  return notices;
}

it.for(["follow", "drain"] as const)("tells of a FROM that matches no topic: %s", async (mode) => {
  const story = new JobStory(from("t", "/^x/", "/^x/", "y"));
  expect(await survey(story, { t: 0 }, mode)).toEqual([expect.stringContaining("no topic for FROM /^x/, FROM y.")]);
});

it("refuses a drain that no query has a topic for, which would never end", async () => {
  await expect(survey(new JobStory(from("/^x/", "y")), { t: 0 }, "drain")).rejects.toThrow("no topic for FROM /^x/");
});

it("counts the events of a pattern's topic that was deleted, and is made again", async () => {
  const story = new JobStory(TWO);
  story.engine.ledger.reached("t:0", 1000);
  await survey(story, { u: 0 });
  await survey(story, { t: 2, u: 0 });
  story.feed(["12:00:00", "12:00:01"]);
  expect(story.ledger).toEqual({ events: 2, aggregated: 2 });
});

it("counts a file that is read again after another, as its queries do", async () => {
  const story = new JobStory(from("t", "t"));
  await survey(story, { f: Infinity });
  story.engine.ledger.reached("f:0", 1000);
  await survey(story, { g: Infinity });
  await survey(story, { f: Infinity });
  story.feed(["12:00:00"], { partition: "f:0" });
  expect(story.ledger).toEqual({ events: 1, aggregated: 1 });
});

it("counts no event twice that a new query reads of a log that lost its tail", async () => {
  const story = new JobStory(TWO);
  story.feed(Array<string>(5).fill("12:00:00"));
  story.restart(`${TWO}; SELECT count() INTO c GROUP BY time(1m)`);
  for (const { watermarks } of story.engine.queries) watermarks.all[0]!.identity = "a";
  await survey(story, { t: 3 });
  story.feed([], { until: 3 });
  expect(story.ledger).toEqual({ events: 5, aggregated: 5 });
});

it("keeps the lineage of all queries within one bound, at the cost of the longest", async () => {
  const story = new JobStory(from(...Array<string>(13).fill("t")));
  const lineages = story.engine.queries.map(({ lineage }) => lineage);
  const ranges = Array.from({ length: 100 }, (_, at) => [`t:${at}`, 0, 0, 0] as const);
  lineages.forEach((lineage, at) => {
    for (let minute = 0; minute < (at === 0 ? 20 : 500); minute++) lineage.add(minute * 60_000, ranges);
  });
  await survey(story, { t: 0 });
  const [short, ...long] = lineages.map(({ all }) => all.length);
  expect(short).toBe(20);
  expect(long.reduce((a, b) => a + b, 20) * 100).toBeLessThanOrEqual(500_000);
  expect(Math.min(...long)).toBeGreaterThan(360);
  expect(lineages[1]!.fromMs).toBeGreaterThan(0);
});
