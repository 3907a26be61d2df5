import { expect, test } from "vitest";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";
import { type Definition, mapSome } from "../../../src/query/plan/definition.js";
import { type Checkpoint, emptyCheckpoint } from "../../../src/runtime/checkpoint/checkpoint.js";
import {
  type OffsetMetadata,
  offsetMetadataIn,
  offsetsAfter,
  writtenByShardsMs,
} from "../../../src/runtime/checkpoint/offset-metadata.js";

const mark = (index: number, writtenMs: number | null, epoch = 5): OffsetMetadata => ({
  ...{ topic: "t", partition: index, offset: 0, sequence: 1 },
  shard: { index, count: 3, epoch, writtenMs },
});

test.for<[string, OffsetMetadata[], number]>([
  ["the slowest shard says", [mark(0, 3000), mark(1, 1000), mark(2, 2000)], 1000],
  ["nothing, while a shard has left no mark", [mark(0, 3000), mark(1, 1000), mark(1, 1000)], -Infinity],
  ["nothing, where a shard has written nothing", [mark(0, 3000), mark(1, null), mark(2, 2000)], -Infinity],
  ["nothing, where a mark is from before the last split", [mark(0, 3000, 4), mark(1, 1000), mark(2, 2000)], -Infinity],
  ["nothing, for a job without shards", [{ topic: "t", partition: 0, offset: 0, sequence: 1 }], -Infinity],
])("what the shards have written is %s", ([, marks, writtenMs]) => {
  expect(writtenByShardsMs(marks)).toBe(writtenMs);
});

const MINUTE = 60_000;

interface Query {
  readonly minutes: number;
  readonly topics: readonly string[];
  readonly closedMs: number;
  readonly nextOffset: number;
  readonly lines?: readonly string[];
}

function checkpointOf(queries: readonly Query[], shard?: object): Checkpoint {
  const [first, ...others] = queries.map(({ minutes }, at): Definition => ({
    ...{ timeField: "time", groupBy: "none", aggregates: "count()", where: undefined, tags: undefined },
    ...{ measurement: String(at).padEnd(255, "m"), windowTimestamp: "start" },
    ...{ windowSizeMs: minutes * MINUTE, windowSlideMs: minutes * MINUTE },
  }));
  const empty = emptyCheckpoint([first!, ...others]);
  const states = mapSome(empty.queries, (query, at) => {
    const { topics, closedMs, nextOffset, lines = [] } = queries[at]!;
    const partitions = topics.map((topic) => ({ topic, partition: 0, nextOffset, watermarkMs: null }));
    const own: any = shard && { ...shard, closedMs, othersWrittenMs: closedMs };
    return { ...query, core: { ...query.core, closedMs, partitions }, lines: PointLines.parse(lines), shard: own };
  });
  return { ...empty, sequence: 2 ** 48 - 1, queries: states };
}

test("a topic's offset is that of the query which has read least, and its time ends before any unwritten window", () => {
  const checkpoint = checkpointOf([
    { minutes: 1, topics: ["a", "b"], closedMs: 72 * MINUTE, nextOffset: 90 },
    { minutes: 5, topics: ["b"], closedMs: 70 * MINUTE, nextOffset: 40, lines: [`m n=1i ${60 * MINUTE}`] },
    { minutes: 60, topics: ["a", "c"], closedMs: 60 * MINUTE, nextOffset: 95 },
  ]);
  expect(offsetMetadataIn(offsetsAfter(checkpoint))).toMatchObject([
    { topic: "a", offset: 90, written: { closedMs: 73 * MINUTE - 1 } },
    { topic: "b", offset: 40, written: { closedMs: 65 * MINUTE - 1 } },
    { topic: "c", offset: 95, written: { closedMs: 120 * MINUTE - 1 } },
  ]);
});

test("the metadata of 500 queries in a shard is far below the 4 KB that Kafka takes", () => {
  const queries = Array.from({ length: 500 }, (_, at) => {
    return { minutes: at + 1, topics: ["t"], closedMs: 1_773_144_000_000, nextOffset: at };
  });
  const offsets = offsetsAfter(checkpointOf(queries, { index: 255, count: 256, epoch: 1_773_144_000_000 }));
  expect(offsets).toHaveLength(1);
  expect(offsets[0]!.metadata.length).toBeLessThan(256);
});
