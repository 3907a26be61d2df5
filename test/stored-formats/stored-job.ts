// Real replicas on a simulated Kafka that holds what a fixture's job left there.
import { readFileSync } from "node:fs";
import { expect } from "vitest";
import type { StoredRecord } from "../../src/base/record.js";
import { readSettings } from "../../src/config/load.js";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import type { Source } from "../../src/runtime/ports/ports.js";
import { peekWhole } from "../../src/runtime/shard/whole.js";
import type { Mode } from "../../src/runtime/source/partition-discovery.js";
import { at } from "../engine/story.js";
import { calm } from "../simulator/calm.js";
import { Cluster } from "../simulator/cluster.js";
import { Log, Topic } from "../simulator/topic.js";

/** Later than any fixture was made. */
const NOW_MS = Date.UTC(2027, 0, 1);

export const stored = (path: string) => readFileSync(new URL(path, import.meta.url));

const bytes = (text: string | null) => (text === null ? null : Buffer.from(text, "latin1"));

/** One of the records in a `kafka.json`. */
export const recordIn = ({ key, value, headers }: any): StoredRecord => ({
  ...{ topic: "own", partition: 0, offset: 0, timestampMs: 0, key: bytes(key), value: bytes(value) },
  headers: headers.map(([name, text]: [string, string | null]) => ({ key: name, value: bytes(text) })),
});

/** An event that is written as its time, `k`, `v` and `u`. */
export function eventIn(text: string) {
  const [time, k, v, u] = text.split(" ") as [string, string, string, string];
  const value = Buffer.from(JSON.stringify({ time: at(time), k, v: Number(v) || v, u }));
  return { timestampMs: at(time), key: null, value, headers: [] };
}

export class StoredJob {
  readonly cluster: Cluster;
  readonly #input = new Topic("t");
  /** The topics' ids, by name, which the simulated Kafka does not have. */
  readonly identities = new Map<string, string>();

  /** Takes the events of each partition. */
  constructor(...partitions: string[][]) {
    this.cluster = new Cluster(calm, { topic: this.#input, events: [], habits: [] });
    const { kafka, scheduler } = this.cluster;
    scheduler.nowMs = NOW_MS;
    partitions.forEach((events, partition) => this.produce(partition, ...events));
    const portsOf = kafka.portsOf.bind(kafka);
    const identified = (source: Source): Source => ({
      ...source,
      listPartitions: async (signal) =>
        (await source.listPartitions(signal)).map((it) => ({ ...it, identity: this.identities.get(it.topic) })),
    });
    kafka.portsOf = (host) => {
      const { source, shuffle, ...ports } = portsOf(host);
      return {
        ...{ ...ports, source: (wake) => identified(source(wake)) },
        shuffle: { ...shuffle!, source: (wake) => identified(shuffle!.source(wake)) },
      };
    };
  }

  produce(partition: number, ...events: string[]): void {
    for (const event of events.map(eventIn)) this.#input.append(event, event.timestampMs, partition);
  }

  replay(letter: DeadLetter): void {
    this.cluster.kafka.inbox.append(commandRecord({ kind: "replay", letter }), this.cluster.scheduler.nowMs);
  }

  /** One for each shard. */
  hasCheckpoints(...paths: string[]): void {
    paths.map(stored).forEach((bytes, task) => {
      this.cluster.kafka.partitionOf(task).commit({ sequence: bytes.readUIntBE(6, 6), bytes });
    });
  }

  /** Empty records stand in the gaps that transactions left. */
  hasShuffle(path: string): void {
    const { shuffle } = this.cluster.kafka;
    const { spans, records } = JSON.parse(stored(path).toString());
    shuffle.logs[0] = new Log();
    for (const { partition, identity, firstOffset, endOffset } of spans) {
      this.identities.set(shuffle.name, identity);
      shuffle.logs[partition] = Object.assign(new Log(), { firstOffset });
      for (let offset = firstOffset; offset < endOffset; offset++) {
        const { key, value } = records.find((it: any) => it.partition === partition && it.offset === offset) ?? {};
        const record = { key: key ? Buffer.from(key) : null, value: value ? Buffer.from(value, "base64") : null };
        shuffle.append({ ...record, headers: [] }, 0, partition);
      }
    }
  }

  launch(env: Record<string, string>, mode: Mode) {
    const job = { KAFKA_BROKERS: "127.0.0.1:9092", KAFKA_TOPICS: "t", KAFKA_GROUP_ID: "job", TIME_FIELD: "time" };
    const all = { ...calm.settings, ...job, WINDOW_GRACE: "0s", IDLE_TIMEOUT: "off", ...env };
    this.cluster.settings = readSettings({ env: all }, { kafka: "topics", definition: true }).settings;
    return this.cluster.launch(mode);
  }

  /** Runs the job to the input's end, and gives the whole job's last checkpoint. */
  async drain(env: Record<string, string>) {
    const { cluster } = this;
    const { operator, running } = cluster;
    return cluster.scheduler.run(async () => {
      this.launch(env, "drain");
      await cluster.until("the drain has ended", () => running.size === 0, 120_000);
      expect(cluster.violations).toEqual([]);
      const { shuffle } = cluster.kafka.portsOf(cluster.outside);
      return (await peekWhole({ ...operator, shuffle }, new AbortController().signal))!;
    });
  }

  /** What a destination has been given, with each point's time of day in front. */
  points(destination?: string): string[] {
    const lines = [...this.cluster.influx.destination(destination).stored.values()];
    const clockFace = (stamp: string) => new Date(Number(stamp)).toISOString().slice(11, 16);
    return lines.map((line) => line.replace(/(.*) (\d+)$/, (_, point, stamp) => `${clockFace(stamp)} ${point}`)).sort();
  }
}
