import { createHash } from "node:crypto";
import { expect, it } from "vitest";
import { type Heartbeat, ShardHeartbeats } from "../../../src/runtime/shard/heartbeats.js";
import type { QueryStatus } from "../../../src/runtime/status/status.js";

const NOW_MS = 1_773_144_000_000;

/** It does not compress, and neither do the numbers. */
const noise = (seed: string, length: number) =>
  createHash("shake256", { outputLength: length }).update(seed).digest("base64url").slice(0, length);

/** That of a shard which has run for long, and reads one partition of each topic in every query. */
function heartbeatOf(names: readonly string[], topics: readonly string[]): Heartbeat {
  let drawn = 0;
  const large = () => createHash("sha256").update(String(drawn++)).digest().readUIntBE(0, 5);
  const counts = (keys: string): any => Object.fromEntries(keys.split(" ").map((key) => [key, large()]));
  const queryOf = (name: string): QueryStatus => ({
    ...{ name, topics, ...counts("closedThroughMs writesFromMs openWindows groups pendingRepairs") },
    nextWindow: { ...counts("startMs endMs pendingLookups dueAtMs"), heldBy: `${topics[large() % topics.length]}:0` },
    ledger: counts("events aggregated filtered late rejected partial pending points written refused buffered"),
    deadLetters: counts("decode time future late type limit enrich sink"),
  });
  const progress = () => ({
    front: {
      ...{ ...counts("closedMs dataEndMs"), slowestMs: Infinity, anyLive: true, anyEnded: false },
      newest: counts("watermarkMs movedAtMs"),
    },
    writtenMs: -Infinity,
  });
  const { name: _, topics: __, ...whole } = queryOf("");
  return {
    ...{ queries: new Map(names.map((name) => [name, progress()])), isBehind: false, isEndless: true },
    status: {
      ...{ ...whole, queries: names.map(queryOf), retries: 0, nonFiniteFields: 0, paused: false, problems: [] },
      partitions: topics.map((topic) => ({
        ...{ topic, partition: 0, state: "active" },
        ...counts("nextOffset lag watermarkMs"),
      })),
      checkpointing: { enabled: true, intervalMs: 60_000, minPauseMs: 5000 },
    },
  };
}

const shard = (index: number, sole: string) =>
  new ShardHeartbeats({ index, count: 2, epoch: 1, heard: [{}, {}] } as any, sole, NOW_MS);

it.each([1, 200])("of 500 queries with the longest names, over %i topics, fits any shuffle topic", (count) => {
  const names = Array.from({ length: 500 }, (_, at) => noise(`query ${at}`, 255));
  const topics = Array.from({ length: count }, (_, at) => noise(`topic ${at}`, 60));
  const heartbeat = heartbeatOf(names, topics);
  const record = shard(0, names[0]!).encode(heartbeat, NOW_MS);
  // A broker takes 1 MB by default, and Weir accepts a topic that takes half of that.
  expect(record.value!.length).toBeLessThan(400_000);

  const other = shard(1, names[0]!);
  other.take(record, NOW_MS);
  expect(JSON.stringify(other.recent(NOW_MS)[0]!.status)).toBe(JSON.stringify(heartbeat.status));
  expect(other.recent(NOW_MS)[0]!.queries).toEqual(heartbeat.queries);
});

it("of one query is as a release that knows no others reads it", () => {
  const { key, value } = shard(0, "events").encode(heartbeatOf(["events"], ["t"]), NOW_MS);
  expect(JSON.parse(String(key))).toEqual({ weir: 1, epoch: 1, from: 0, atMs: NOW_MS });
  expect(JSON.parse(String(value))).toMatchObject({ front: { slowestMs: "Infinity" }, writtenMs: "-Infinity" });
});
