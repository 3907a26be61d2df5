import { beforeAll, expect, it, vi } from "vitest";
import { type Database, createDatabase, kafkaProxySkipReason, servers } from "../support/index.js";
import { databaseOn } from "../support/influx.js";
import { FAULTS, type FaultName, inflict } from "./catalogue/index.js";
import { fullDiskSkipReason } from "./disk.js";
import type { LaneOptions } from "./lane.js";
import { expectExact } from "./trial.js";

interface Story {
  readonly title: string;
  readonly shape: LaneOptions["shape"];
  readonly faults: readonly FaultName[];
  readonly skipReason?: string;
}

// The group waits 8 s for an owner that has died, so those faults are spread over several jobs, which run at once.
const STORIES: readonly Story[] = [
  {
    title: "SIGKILL at each step up to a checkpoint's commit",
    shape: "pair",
    faults: [
      "SIGKILL as a transaction begins",
      "SIGKILL after the state is sent",
      "SIGKILL after the dead letters are sent",
      "SIGKILL before the commit",
    ],
  },
  {
    title: "SIGKILL at each step after a checkpoint's commit",
    shape: "pair",
    faults: [
      "SIGKILL after the commit",
      "SIGKILL after old checkpoints are trimmed",
      "SIGKILL before the offsets are committed",
      "SIGKILL after the offsets are committed",
    ],
  },
  {
    title: "SIGKILL at other moments",
    shape: "pair",
    faults: [
      "SIGKILL at a random moment",
      "SIGKILL after InfluxDB has stored a batch",
      "SIGKILL while InfluxDB refuses",
      "SIGKILL of the heir as it fences",
    ],
  },
  {
    title: "owners that do not know that they were replaced",
    shape: "pair",
    faults: [
      "SIGSTOP until a standby has taken over",
      "SIGSTOP inside a transaction until a standby has taken over",
      "the owner runs on while the group replaces it",
    ],
  },
  {
    title: "Kafka outages",
    shape: "pair",
    faults: [
      "Kafka hangs for the owner until a standby has taken over",
      "Kafka refuses every replica",
      "SIGTERM while Kafka refuses",
      "SIGTERM while Kafka hangs",
    ],
  },
  {
    title: "InfluxDB faults",
    shape: "pair",
    faults: [
      "InfluxDB refuses",
      "InfluxDB gets half a request",
      "InfluxDB's reply is swallowed",
      "InfluxDB's reply never comes",
      "InfluxDB hangs, then gets the writes late",
      "InfluxDB's reply trickles",
      "InfluxDB is slow",
      "SIGTERM while InfluxDB refuses",
      "SIGTERM while InfluxDB hangs",
    ],
  },
  {
    title: "a full buffer and changes to the input",
    shape: "pair",
    faults: [
      "an InfluxDB outage fills the buffer",
      "producers abort transactions that overlap",
      "a partition is added",
      "unread records expire",
      "the topic is made anew",
    ],
  },
  {
    title: "cuts at Kafka's advertised proxy, and spoilt checkpoints",
    shape: "advertised",
    skipReason: kafkaProxySkipReason(),
    faults: [
      "Kafka is cut during a fetch",
      "Kafka is cut as a transaction begins",
      "Kafka gets half a checkpoint",
      "Kafka is cut inside a transaction",
      "a commit is lost",
      "a commit's reply is lost",
      "a commit arrives late, just before the next fence",
      "a commit arrives late, after the next fence",
      "a checkpoint arrives late, after the next fence",
      "a fence arrives late, and shuts out the rightful owner",
      "the group's offsets arrive late",
      "a bit of the checkpoint flips",
      "the checkpoint is missing",
      "the checkpoint is stale",
    ],
  },
  {
    title: "a full disk under the file store",
    shape: "folder",
    skipReason: fullDiskSkipReason,
    faults: ["the disk is full"],
  },
  {
    title: "other faults under the file store",
    shape: "folder",
    faults: [
      "SIGKILL after the dead letters are sent",
      "SIGTERM at a random moment",
      "the checkpoint is cut short",
      "the checkpoint is missing",
      "the checkpoint is stale",
    ],
  },
];

vi.setConfig({ maxConcurrency: STORIES.length, testTimeout: 400_000 });

let database: Database;

beforeAll(async () => {
  // InfluxDB 3 Core holds only five databases, so there all runs share one, which the first write makes.
  const { influx } = servers();
  database = influx.version === 3 ? databaseOn(influx, "faults") : await createDatabase(influx);
});

it("leaves out no fault of the catalogue", () => {
  expect(new Set(STORIES.flatMap(({ faults }) => faults))).toEqual(new Set(Object.keys(FAULTS)));
});

for (const [seed, { title, shape, faults, skipReason }] of STORIES.entries()) {
  it.concurrent(`stays exact through ${title}`, async ({ skip }) => {
    skip(skipReason !== undefined, skipReason);
    await expectExact({ kafka: servers().kafka, database, seed, shape }, async (lane) => {
      for (const fault of faults) await inflict(fault, lane);
    });
  });
}
