// Versions 3 and 4 hold one story, the second with two shards. The job had a third query, gone.counts, whose destination
// was down, and which was then removed. "many" was late for year.minutes and no number for sliding, which has had it
// replayed as 32. Then InfluxDB failed, the last two events came, and the job was killed. In version 4, neither merger
// has read what the readers sent for those.
import { Readable } from "node:stream";
import { describe, expect, it } from "vitest";
import { systemClock } from "../../src/base/clock.js";
import { readLabel } from "../../src/connectors/kafka/state/checkpoint-records.js";
import { compileQuery } from "../../src/query/query.js";
import { linesOf, merged } from "../query/harness.js";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { definitionIn, nameIn, shardIn } from "../../src/runtime/checkpoint/checkpoint.js";
import { decodeCheckpoint, readCheckpoint } from "../../src/runtime/checkpoint/codec.js";
import { offsetMetadataIn } from "../../src/runtime/checkpoint/offset-metadata.js";
import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import { ShardHeartbeats } from "../../src/runtime/shard/heartbeats.js";
import { at } from "../engine/story.js";
import { QUERIES } from "./samples.js";
import { recordIn, stored, StoredJob } from "./stored-job.js";

const INPUT = [
  ["12:00:10 a 1 x", "12:01:10 a 2 y", "12:00:30 b many x", "12:02:10 a 4 x"],
  ["12:00:20 b 8 z", "12:01:20 b 16 x", "12:02:20 b 64 y"],
];

const kafkaOf = (version: number) => JSON.parse(stored(`${version}/kafka.json`).toString());
const decoded = (path: string) => decodeCheckpoint(stored(path), systemClock);

/** The same checkpoint as a delta, after those from its base on. The first copies points from before the base. */
async function fromParts() {
  const parts = JSON.parse(stored("3/parts.json").toString()).map((text: string) => Buffer.from(text, "base64"));
  return (await readCheckpoint({ bytes: parts.pop(), earlier: Readable.from(parts) }, systemClock)).checkpoint;
}

it.each([
  ["a savepoint", () => decoded("3/checkpoint.weir")],
  ["a base and its deltas", fromParts],
])("version 3 opens whole, as %s", async (_, open) => {
  const checkpoint = await open();
  expect(checkpoint.queries.map(nameIn)).toEqual(["sliding", "year.minutes"]);
  const withPane = (time: string) => ({ startMs: at(time), chunks: [], pane: { chunks: expect.anything() } });
  expect(checkpoint).toMatchObject({
    queries: [
      {
        lines: { texts: [`sliding total=59,users=3i,middle=8 ${at("11:59:00")}`] },
        windows: ["12:00:00", "12:01:00", "12:02:00"].map(withPane),
        replayed: [{ timeMs: at("12:00:30") }],
        core: { closedMs: at("12:02:00"), ledger: { events: 7, aggregated: 7 } },
      },
      {
        eras: [{ definition: { destination: "year", from: "t", having: "n < 3" } }],
        lines: { texts: ["a", "b"].map((k) => `minutes,k=${k} n=1i ${at("12:01:00")}`) },
        windows: [{ startMs: at("12:02:00") }],
        core: { closedMs: at("12:02:00"), ledger: { events: 7, aggregated: 6, late: 1 } },
      },
    ],
    removed: [{ name: "gone.counts", destination: "gone", lines: { texts: [`counts n=1i ${at("12:00:00")}`] } }],
    ledger: {
      events: { events: 7, aggregated: 6, late: 1 },
      deadLetters: { type: 1, late: 1 },
      readUntil: Object.entries({ "t:0": 4, "t:1": 3 }),
      unsettled: [{ id: "t:0:2:0", outcomes: { aggregated: 1, late: 1, filtered: 1 }, waitingIn: [] }],
    },
  });
  const [sliding] = checkpoint.queries;
  const query = compileQuery(definitionIn(sliding));
  expect(sliding.windows.flatMap(({ pane }) => linesOf(query, merged(query, pane!.chunks)))).toEqual([
    "sliding total=41,users=2i,middle=8 0",
    "sliding total=18,users=2i,middle=2 0",
    "sliding total=68,users=2i,middle=4 0",
  ]);
});

it("the labels of its records in Kafka open", () => {
  expect(kafkaOf(3).labels.map((label: string) => readLabel(Buffer.from(label)))).toEqual([
    { kind: "chunk", sequence: 9, index: 0, count: 1, more: true, earlier: [3, 11, 20], abandoned: true },
    { kind: "chunk", sequence: 9, index: 1, count: 2, start: 26, base: 11, earlier: [3, 11, 20] },
    { kind: "signpost", earlier: [11, 20, 26], abandoned: true },
  ]);
});

describe.each([
  { version: 3, files: ["checkpoint.weir"] },
  { version: 4, files: ["checkpoint.weir", "checkpoint-1.weir"] },
])("the job of version $version", ({ version, files }) => {
  const kafka = kafkaOf(version);

  function storedJob() {
    const job = new StoredJob(...INPUT);
    const { deadLetters, inbox } = job.cluster.kafka;
    job.hasCheckpoints(...files.map((file) => `${version}/${file}`));
    if (files.length > 1) job.hasShuffle(`${version}/shuffle.json`);
    for (const record of kafka.deadLetters) deadLetters.append(recordIn(record), 0);
    for (const record of kafka.commands) inbox.append(recordIn(record), 0);
    return job;
  }

  // A change of the list joins the shards' checkpoints, and splits them anew.
  it.each([
    ["as it is", ""],
    ["with one query more", "SELECT count() AS n INTO more.hours GROUP BY time(1h)"],
  ])("goes on %s, and settles its event", async (_, added) => {
    const job = storedJob();
    const letters: DeadLetter[] = kafka.deadLetters.map(recordIn).map(fromRecord);
    job.replay(letters.find(({ reason }) => reason === "late")!);
    job.produce(0, "12:03:10 a 128 z");
    const ON_JOB_CHANGE = added === "" ? "fail" : "rebuild";
    const { ledger } = await job.drain({ QUERIES: QUERIES + added, SHARDS: String(files.length), ON_JOB_CHANGE });
    expect(job.points()).toEqual([
      "11:59 sliding total=59,users=3i,middle=8",
      "12:00 sliding total=127,users=3i,middle=8",
      "12:01 sliding total=214,users=3i,middle=16",
      "12:02 sliding total=196,users=3i,middle=64",
      "12:03 sliding total=128,users=1i,middle=128",
    ]);
    expect(job.points("year")).toEqual([
      ...["12:00 minutes,k=a n=1i", "12:00 minutes,k=b n=2i", "12:01 minutes,k=a n=1i", "12:01 minutes,k=b n=1i"],
      ...["12:02 minutes,k=a n=1i", "12:02 minutes,k=b n=1i", "12:03 minutes,k=a n=1i"],
    ]);
    expect(job.points("gone")).toEqual(["12:00 counts n=1i"]);
    expect(job.points("more")).toEqual(added === "" ? [] : ["12:00 hours n=8i"]);
    expect(ledger).toMatchObject({ events: { events: 8, aggregated: 8, late: 0, rejected: 0 }, unsettled: [] });
  });

  it("has left with its offsets how far both queries are written", () => {
    // Their first unwritten windows end at 12:02.
    const writtenMs = at("12:01:59.999");
    const shardOf = (index: number) => (files.length > 1 ? { shard: { index, count: 2, writtenMs } } : {});
    expect(offsetMetadataIn(kafka.offsets)).toMatchObject([
      { partition: 0, offset: 4, written: { closedMs: writtenMs }, ...shardOf(1) },
      { partition: 1, offset: 3, written: { closedMs: writtenMs }, ...shardOf(0) },
    ]);
  });
});

it("a heartbeat of several queries opens", async () => {
  const { key, value } = kafkaOf(4).heartbeat;
  const heartbeats = new ShardHeartbeats(shardIn(await decoded("4/checkpoint.weir"))!, "sliding", 0);
  heartbeats.take({ key: Buffer.from(key), value: Buffer.from(value, "base64") }, 0);
  expect(heartbeats.partitions()).toEqual(["t:0"]);
  for (const query of ["sliding", "year.minutes"]) {
    expect(heartbeats.watermarks(query, 0)).toMatchObject({ slowestMs: at("12:02:10"), closedMs: at("12:02:00") });
    expect(heartbeats.writtenMs(query)).toBe(at("12:01:00"));
  }
});
