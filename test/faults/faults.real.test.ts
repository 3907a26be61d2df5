import { expect, it } from "vitest";
import { kafkaProxySkipReason } from "../support/index.js";
import { WHOLE_JOB_FAULTS } from "./catalogue/index.js";
import { fullDiskSkipReason } from "./disk.js";
import { type Story, testStories } from "./stories.js";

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
      "SIGKILL of the new owner as it fences",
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

it("leaves out no fault of a job without shards", () => {
  expect(new Set(STORIES.flatMap(({ faults }) => faults))).toEqual(new Set(Object.keys(WHOLE_JOB_FAULTS)));
});

testStories(STORIES);
