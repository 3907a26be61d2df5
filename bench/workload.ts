import { readFileSync } from "node:fs";
import { join } from "node:path";
import { run } from "../test/stack/processes.js";
import {
  createTopic,
  emptyFolder,
  onEnd,
  parseLines,
  type Point,
  produce,
  uniqueName,
  withAdmin,
} from "../test/support/index.js";
import { buildPeer } from "./java.js";

export interface Shape {
  readonly events: number;
  readonly eventsPerWindow: number;
  readonly partitions: number;
  readonly streams: number;
  readonly users: number;
  /** Deals the events out to the partitions in turn. Otherwise a stream keeps to one. */
  readonly scattered?: boolean;
  /** Expects the points of the dashboard's 16 queries, in place of the one query's. */
  readonly dashboard?: boolean;
}

/** An hour of playback events. */
export const STANDARD: Shape = {
  events: 10_000_000,
  eventsPerWindow: 833_334,
  partitions: 6,
  streams: 10_000,
  users: 1_000_000,
};

export interface Workload extends Shape {
  readonly brokers: string[];
  readonly topic: string;
  readonly expected: Point[];
  /** The first events, one a line. */
  readonly sampleFile: string;
}

/** Makes a topic of that shape, which is deleted at the end. */
export async function fill(brokers: string[], shape: Shape): Promise<Workload> {
  const { events, eventsPerWindow, partitions, streams, users } = shape;
  const topic = await newTopic(brokers, partitions);
  const folder = emptyFolder();
  const [pointsFile, sampleFile] = [join(folder, "points.txt"), join(folder, "sample.ndjson")];
  const numbers = [partitions, events, eventsPerWindow, streams, users].map(String);
  const java = ["-Dorg.slf4j.simpleLogger.defaultLogLevel=error", "-cp", await buildPeer("streams"), "Fill"];
  const flags = [!shape.scattered, shape.dashboard === true].map(String);
  await run("java", [...java, brokers.join(), topic, ...numbers, pointsFile, sampleFile, ...flags]);
  const points = parseLines(readFileSync(pointsFile, "utf8"));
  const expected = shape.dashboard ? points.filter(({ measurement }) => measurement !== "playback") : points;
  return { ...shape, brokers, topic, sampleFile, expected };
}

/** Makes a topic with a record for each item. `keyOf` gives a number that picks the partition. */
export async function topicOf<Item>(
  brokers: string[],
  items: Iterable<Item>,
  valueOf: (item: Item) => string | Buffer,
  keyOf: (at: number) => number = (at) => at,
): Promise<Pick<Workload, "events" | "brokers" | "topic" | "partitions">> {
  const { partitions } = STANDARD;
  const topic = await newTopic(brokers, partitions);
  let events = 0;
  function* records() {
    for (const item of items) yield { value: valueOf(item), partition: keyOf(events++) % partitions };
  }
  await produce(topic, records(), { brokers });
  return { events, brokers, topic, partitions };
}

async function newTopic(brokers: string[], partitions: number): Promise<string> {
  const topic = await createTopic({ name: uniqueName("events"), partitions, brokers });
  onEnd(() => withAdmin((admin) => admin.deleteTopics({ topics: [topic] }), { brokers }));
  return topic;
}
