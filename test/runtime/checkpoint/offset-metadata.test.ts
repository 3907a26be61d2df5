import { expect, test } from "vitest";
import { type OffsetMetadata, writtenByShardsMs } from "../../../src/runtime/checkpoint/offset-metadata.js";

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
