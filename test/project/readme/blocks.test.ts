// The manual's blocks that need no server.
import { describe, expect, it } from "vitest";
import { unseal } from "../../../src/app/library/envelope.js";
import { definitionsOf } from "../../../src/config/definitions.js";
import { readSettings } from "../../../src/config/load.js";
import { aggregate, type AggregatePoint } from "../../../src/index.js";
import { pathUsesOf } from "../../../src/query/plan/path-uses.js";
import { compileQueries, type Query } from "../../../src/query/query.js";
import { certificate } from "../../support/certificates.js";
import { saved, T0 } from "../../support/sums-job.js";
import { BLOCKS, blocksFor, runnerOf } from "./manual.js";

it("has something to run each block of the manual", () => {
  const unrun = BLOCKS.filter((block) => runnerOf(block) === undefined);
  expect(unrun.map(({ place, language }) => `${place}: manual.ts knows no language "${language}"`)).toEqual([]);
});

it.for(blocksFor("another product"))("$place", (_, { skip }) => skip("These are another product's settings."));

/** Puts a value at a path, and makes the objects on the way. */
function put(target: any, [key, ...rest]: readonly unknown[], value: unknown): void {
  if (rest.length === 0) target[String(key)] ??= value;
  else put((target[String(key)] ??= {}), rest, value);
}

/** Twenty in a minute, in one group. Each member that a query reads is a number, high enough for a threshold. */
function eventsFor(queries: readonly Query[]): (string | object)[] {
  return Array.from({ length: 20 }, (_, at) => {
    const time = T0 + at * 1000;
    if (queries[0]!.needsLineProtocol) return `cpu,host=a usage=${at},usage_user=${at} ${time}000000`;
    const event = { time };
    for (const { paths, pathsOf, definition } of queries) {
      const element = {};
      for (const { of, path } of pathUsesOf(definition).flatMap(({ members }) => members))
        if (of === "element") put(element, path.slice(1), 600);
      for (const path of pathsOf.unnest) put(event, path, [element]);
      for (const path of paths.filter(({ length }) => length > 0)) put(event, path, 600);
    }
    return JSON.stringify(event);
  });
}

describe("the queries", () => {
  it.for(blocksFor("queries"))("at $place give each of their fields a value", async ({ code }) => {
    const inputFormat = /:MEASUREMENT/.test(code) ? "line-protocol" : "json";
    const flags = { QUERIES: code, TIME_FIELD: "time", INPUT_FORMAT: inputFormat };
    const queries = compileQueries(definitionsOf(readSettings({ flags }, { definition: true }).settings));

    const run = aggregate(eventsFor(queries), { queries: code, timeField: "time", inputFormat });
    const points: AggregatePoint[] = [];
    for await (const point of run) points.push(point);
    expect(run.queries.map(({ ledger }) => ledger.aggregated)).toEqual(queries.map(() => 20));
    for (const { definition, eventNames, fieldNames } of queries) {
      const own = points.filter(({ measurement }) => eventNames.measurement || measurement === definition.measurement);
      expect(own).not.toEqual([]);
      expect(own.flatMap(({ fields }) => Object.keys(fields))).toEqual(expect.arrayContaining([...fieldNames]));
    }
  });
});

/** What a block of settings is laid over. Nothing is contacted. */
const JOB = {
  ...{ KAFKA_BROKERS: "127.0.0.1:9092", KAFKA_TOPICS: "playback", KAFKA_GROUP_ID: "viewers" },
  ...{ INFLUX_URL: "http://127.0.0.1:8086", INFLUX_DATABASE: "video", TIME_FIELD: "time" },
};

describe("the settings", async () => {
  const { certFile, keyFile } = await certificate("/CN=weir");
  const proto = 'syntax = "proto3"; package plant; message Reading { int64 time = 1; }';
  /** By the setting that names it, a file to read in place of the page's. */
  const files: [RegExp, string][] = [
    [/_SSL_(CA|CERT)$/, certFile],
    [/_SSL_KEY$/, keyFile],
    [/^SCHEMA_FILE$/, saved(proto, "reading.proto")],
    [/^QUERIES_FILE$/, saved("SELECT count() AS plays INTO plays GROUP BY time(1m)", "job.sql")],
    [/_FILE$/, saved("secret", "secret")],
  ];

  it.for(blocksFor("settings"))("at $place are all taken, with no warning", ({ code }) => {
    const names = Array.from(code.matchAll(/^(\w+)=/gm), ([, name]) => name!);
    const replaced = names.includes("INFLUX_BUCKET") ? [...names, "INFLUX_DATABASE"] : names;
    const env = Object.fromEntries(Object.entries(JOB).filter(([name]) => !replaced.includes(name)));
    for (const name of names) {
      const [, file] = files.find(([pattern]) => pattern.test(name)) ?? [];
      if (file) env[name] = file;
    }

    const needs = { kafka: "topics", influx: true, definition: true } as const;
    const { given, warnings } = readSettings({ env, file: saved(code, ".env") }, needs);
    expect(warnings).toEqual([]);
    expect(names).not.toEqual([]);
    expect(names.filter((name) => !given.has(name) && !given.has(name.replace(/_FILE$/, "")))).toEqual([]);
  });
});

it("reads the manual's one piece of JSON, the envelope of a dead letter", () => {
  expect(blocksFor("events").map(({ code }) => unseal(Buffer.from(code)))).toEqual([
    { after: "transform", event: { placed: new Date("2026-01-01T00:00Z"), id: 9007199254740993n } },
  ]);
});
