// The other seeds read JSON. These read line protocol or Avro, partly in gzip, and take their names from the events.
import { gzipSync } from "node:zlib";
import avro from "avsc";
import { expect, test } from "vitest";
import { openDecoder } from "../../src/formats/open.js";
import { schemaFileDecoder } from "../../src/formats/schemas/file-decoder.js";
import { eachAlone } from "../../src/runtime/checkpoint/checkpoint.js";
import type { World } from "../../src/runtime/ports/world.js";
import { Random } from "../checker/index.js";
import { recomputedLines } from "./audit.js";
import { calm } from "./calm.js";
import { Cluster } from "./cluster.js";
import type { Host } from "./host.js";
import { drawPlan, FAULTS, type Plan, START_MS } from "./plan.js";
import { lastCheckpoint } from "./state.js";
import { storm } from "./storm.js";
import { Log, Topic } from "./topic.js";

const WINDOW_MS = 6000;

interface Reading {
  readonly measurement: string;
  /** Each partition has a host of its own. */
  readonly tags: string;
  readonly timeNs: bigint;
  readonly fields: { readonly n: number | null; readonly note: string | null; readonly x: number };
}

const SCHEMA = JSON.stringify({
  ...{ type: "record", name: "reading" },
  fields: Object.entries({
    time: "string",
    host: "string",
    n: ["null", "long"],
    note: ["null", "string"],
    x: "double",
  }).map(([name, type]) => ({ name, type })),
});
const avroType = avro.Type.forSchema(JSON.parse(SCHEMA));

function spelled(fields: Readonly<Record<string, number | string | null>>): string {
  return Object.entries(fields)
    .filter(([, value]) => value !== null)
    .map(([name, value]) => `${name}=${typeof value === "string" ? `"${value}"` : value}${name === "n" ? "i" : ""}`)
    .join();
}

const lineOf = ({ measurement, tags, fields, timeNs }: Reading) =>
  `${measurement},${tags} ${spelled(fields)} ${timeNs}`;

const FORMATS = {
  "line-protocol": {
    settings: { inputFormat: "line-protocol" },
    ...{ into: ":MEASUREMENT", tags: "*", measurements: ["cpu", "mem"], moreTags: ["", ",rack=r1"], perRecord: 3 },
    encode: (readings: Reading[]) => Buffer.from(readings.map(lineOf).join("\n")),
  },
  avro: {
    settings: { inputFormat: "avro", schema: SCHEMA },
    ...{ into: "cpu", tags: "host", measurements: ["cpu"], moreTags: [""], perRecord: 1 },
    encode: ([it]: Reading[]) => avroType.toBuffer({ time: `${it!.timeNs}`, host: it!.tags.slice(5), ...it!.fields }),
  },
} as const;

type Format = (typeof FORMATS)[keyof typeof FORMATS];

/** Times never fall within a partition, so no event is late. Many are the same. */
function drawInput({ seed, partitions, stormMs }: Plan, format: Format) {
  const [random, topic, readings] = [new Random(seed), new Topic("in"), [] as Reading[]];
  for (let partition = 0; partition < partitions; partition++) {
    const { records } = (topic.logs[partition] = new Log());
    for (let atMs = START_MS; atMs < START_MS + stormMs; atMs += random.int(1, 1500)) {
      const own = Array.from({ length: random.int(1, format.perRecord) }, () => ({
        measurement: random.pick(format.measurements),
        tags: `host=h${partition}${random.pick(format.moreTags)}`,
        timeNs: BigInt(atMs - (atMs % 2000)) * 1_000_000n + 123_457n,
        fields: {
          n: random.pick([random.int(-9, 99), null]),
          note: random.pick(["up", "two\nlines", null, null]),
          x: random.int(1, 40) / 4,
        },
      }));
      const value = random.chance(0.3) ? gzipSync(format.encode(own)) : format.encode(own);
      const place = { topic: "in", partition, offset: records.length, atMs, timestampMs: atMs };
      records.push({ ...place, key: null, value, headers: [] });
      readings.push(...own);
    }
  }
  return { readings, traffic: { topic, events: [], habits: [] } };
}

function groupsOf(readings: readonly Reading[], keyOf: (reading: Reading) => string): Reading[][] {
  return [...new Set(readings.map(keyOf))].map((key) => readings.filter((it) => keyOf(it) === key));
}

function windowLines(readings: readonly Reading[]): string[] {
  const startOf = ({ timeNs }: Reading) => Number(timeNs / 1_000_000n / BigInt(WINDOW_MS)) * WINDOW_MS;
  return groupsOf(readings, (it) => `${it.measurement} ${it.tags} ${startOf(it)}`).map((group) => {
    const valuesOf = (name: keyof Reading["fields"]) => group.flatMap(({ fields }) => fields[name] ?? []);
    const last = (name: keyof Reading["fields"]) => valuesOf(name).at(-1) ?? null;
    const sum = (name: "n" | "x") =>
      last(name) === null
        ? null
        : valuesOf(name)
            .map(Number)
            .reduce((a, b) => a + b);
    const fields = { n: last("n"), n_sum: sum("n"), note: last("note"), x: last("x"), x_sum: sum("x") };
    return `${group[0]!.measurement}_w,${group[0]!.tags} ${spelled(fields)} ${startOf(group[0]!)}`;
  });
}

class DecodingCluster extends Cluster {
  override inputOf(host: Host) {
    const { schema } = this.settings;
    // The virtual clock would not wait for the import of Avro's decoder.
    const open: World["openDecoder"] = (paths, context) =>
      schema
        ? schemaFileDecoder("avro", schema, paths, context)
        : openDecoder({ format: "line-protocol" }, paths, context);
    return { ...super.inputOf(host), openDecoder: open };
  }
}

test.for(Array.from({ length: 12 }, (_, seed) => seed))("seed %i", async (seed) => {
  const format = FORMATS[seed % 3 === 0 ? "avro" : "line-protocol"];
  // Every other one has shards.
  const { shards, rescales, replicas, partitions, faultShare, settings } = drawPlan(5 * seed + (seed % 2) * 4);
  const rows = { query: { select: "all", tags: [], filter: "none" }, isAlone: false } as const;
  const drawn = { seed, shards, rescales, replicas, partitions, faultShare, rows, faults: FAULTS, stormMs: 25_000 };
  const plan = { ...calm, ...drawn, idleMs: Infinity, settings: { ...settings, BATCH_SIZE: "5" } };
  const { readings, traffic } = drawInput(plan, format);
  const cluster = new DecodingCluster(plan, traffic);
  const queries = `SELECT * INTO ${format.into} GROUP BY ${format.tags};
    SELECT sum(*), last(*) AS "{field}" INTO ${format.into}_w GROUP BY time(${WINDOW_MS}ms), ${format.tags}`;
  cluster.settings = { ...cluster.settings, ...format.settings, queries, timeField: "time", timeUnit: "ns" };

  const recomputed = await cluster.scheduler.run(async () => {
    await storm(cluster);
    cluster.onExit = () => undefined;
    for (const replica of cluster.running.values()) cluster.stop(replica);
    await cluster.until("the replicas have stopped", () => cluster.running.size === 0, 60_000);
    cluster.launch("close-windows");
    await cluster.until("the drain has ended", () => cluster.running.size === 0);
    const lines: string[] = [];
    for (const query of eachAlone((await lastCheckpoint(cluster.operator))!))
      lines.push(...(await recomputedLines(cluster, query)));
    return lines;
  });

  const { sent, stored } = cluster.influx;
  const all = [...readings.map(lineOf), ...windowLines(readings)];
  const lasts = groupsOf(readings, (it) => `${it.measurement} ${it.tags} ${it.timeNs}`).map((it) => it.at(-1)!);
  expect([cluster.violations, cluster.kafka.deadLetters.records]).toEqual([[], []]);
  expect(new Set(sent.keys())).toEqual(new Set(all));
  expect([...stored.values()].sort()).toEqual([...lasts.map(lineOf), ...windowLines(readings)].sort());
  expect(recomputed.sort()).toEqual(all.sort());
});
