// Version 2 is the checkpoint of one shard. The fixture is of a job with two, whose shard 1 was killed. Then shard 0
// passed 12:05, wrote its series a and b, and took in a replay, so its parts and a repair are still in the shuffle topic.
//
//     reader 0 (t:1)   11:56 a=1   12:01 abcd=1   11:57 b=1, late   12:03 a=16   12:07 abcd=32    user x; y at 12:03
//     reader 1 (t:0)   12:02 abcd=2   12:06 abcd=4   12:11 a=8                                    user y
import { describe, expect, it } from "vitest";
import { shardOfSeries } from "../../src/query/aggregates/groups.js";
import { definitionIn, eachAlone } from "../../src/runtime/checkpoint/checkpoint.js";
import { decodeCheckpoint } from "../../src/runtime/checkpoint/codec.js";
import { systemClock } from "../../src/base/clock.js";
import type { PartitionSpan, Source } from "../../src/runtime/ports/ports.js";
import { batchOf, type StoredRecord } from "../../src/base/record.js";
import { readerOf } from "../../src/runtime/source/routing.js";
import { peekSavepoint, type Stores } from "../../src/runtime/shard/whole.js";
import { FORMAT } from "../../src/runtime/checkpoint/container.js";
import { at, Story } from "../engine/story.js";
import { stored } from "./stored-job.js";
import type { GroupTable } from "../../src/query/query.js";

const checkpointsOf = (version: number) => [
  stored(`${version}/checkpoint.weir`),
  stored(`${version}/checkpoint-1.weir`),
];

function storedShuffle(version: number): Source {
  const topic = JSON.parse(stored(`${version}/shuffle.json`).toString());
  const spans: PartitionSpan[] = topic.spans;
  const records: StoredRecord[] = topic.records.map(({ key, value, ...place }: any) => ({
    ...{ topic: "job-shuffle", ...place, timestampMs: 0, headers: [] },
    ...{ key: Buffer.from(key), value: value && Buffer.from(value, "base64") },
  }));
  return {
    listPartitions: async () => spans,
    poll: async (wanted) =>
      wanted.map(({ topic, partition, offset }) => {
        const { endOffset } = spans.find((it) => it.partition === partition)!;
        const unread = records.filter((it) => it.partition === partition && it.offset >= offset);
        return { topic, partition, records: batchOf(unread), nextOffset: endOffset, endOffset, askedAtMs: 0 };
      }),
    offsetsAt: async () => [],
    close: async () => undefined,
  };
}

async function joined(version: number) {
  const peek = async (task: number) => ({ sequence: 0, bytes: checkpointsOf(version)[task]! });
  const stores = { clock: systemClock, checkpoints: { peek }, shuffle: { source: () => storedShuffle(version) } };
  const { bytes } = (await peekSavepoint(stores as unknown as Stores, new AbortController().signal))!;
  expect(bytes.readUInt16BE(4)).toBe(FORMAT.whole);
  return decodeCheckpoint(bytes, systemClock);
}

describe("version 2", () => {
  it("of each shard's checkpoint opens", async () => {
    const shards = await Promise.all(checkpointsOf(2).map((bytes) => decodeCheckpoint(bytes, systemClock)));
    const [first, second] = shards.flatMap(({ queries }) => queries);
    expect(first).toMatchObject({
      shard: { index: 0, count: 2, closedMs: at("12:05:00") },
      core: { closedMs: at("12:05:00"), partitions: [{ topic: "t", partition: 1, nextOffset: 11 }] },
    });
    expect(second).toMatchObject({
      shard: { index: 1, count: 2, closedMs: at("12:00:00"), epoch: first!.shard!.epoch },
      core: { closedMs: at("12:10:00"), partitions: [{ topic: "t", partition: 0, nextOffset: 9 }] },
    });
  });

  it("joins, with the records on their way, into a checkpoint from which one task goes on", async () => {
    const [whole] = eachAlone(await joined(2));
    expect(whole).toMatchObject({
      lines: {
        texts: ["c", "d"].map((k) => `events,k=${k} n=2i,total=3,users=2i ${at("12:00:00")}`),
        timesMs: [at("12:00:00"), at("12:00:00")],
      },
      counts: { points: 5, written: 3 },
      control: { shards: 2, repairs: [{ startMs: at("11:55:00") }] },
      core: { closedMs: at("12:05:00"), ledger: { events: 20, aggregated: 20, late: 0 } },
    });

    const { groupBy, aggregates } = definitionIn(whole);
    const story = new Story({ GROUP_BY: groupBy, AGGREGATES: aggregates });
    story.start(whole);
    story.engine.horizonMs = -Infinity;
    story.feed(0, [], { final: true });
    story.feed(1, [{ time: "12:08:00", k: "d", u: "y", v: 64 }], { final: true });
    story.engine.horizonMs = Infinity;
    const next = () =>
      [...(story.nextClosed()!.table as GroupTable).results()].map(({ key, fields }) => [key, ...fields]).sort();
    expect(next()).toEqual([...["a", "b", "c"].map((k) => [k, 2, 36, 2]), ["d", 3, 100, 2]]);
    expect(next()).toEqual([["a", 1, 8, 1]]);
  });
});

describe("stored state relies on", () => {
  const COUNTS = [2, 3, 7, 256];

  it.each([
    ["t", 0, [1, 2, 3, 75]],
    ["playback", 0, [1, 0, 6, 211]],
    ["playback", 50, [1, 2, 0, 5]],
    ["logs.eu-west-1", 0, [1, 2, 1, 59]],
  ])("the reader of %s:%i", (topic, partition, readers) => {
    expect(COUNTS.map((count) => readerOf({ topic, partition }, count))).toEqual(readers);
  });

  it.each([
    ["", [1, 1, 6, 217]],
    ["a", [0, 0, 1, 224]],
    ["d", [1, 2, 3, 35]],
    ["Zürich", [1, 0, 4, 77]],
  ])("the merger of series %j", (series, mergers) => {
    const bytes = Buffer.from(`<${series}>`);
    expect(COUNTS.map((count) => shardOfSeries(bytes, 1, bytes.length - 1, count))).toEqual(mergers);
  });
});
