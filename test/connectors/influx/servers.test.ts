import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { Deletions } from "../../../src/operations/audit/deletion.js";
import { checkRetention } from "../../../src/operations/check/influx.js";
import { silentLog } from "../../../src/base/log.js";
import { definitionsOf } from "../../../src/config/definitions.js";
import { readSettings } from "../../../src/config/load.js";
import { InfluxReader } from "../../../src/connectors/influx/reader.js";
import type { InfluxTarget } from "../../../src/connectors/influx/target.js";
import { repairMeasurementOf } from "../../../src/operations/control/ask.js";
import { onEnd } from "../../support/cleanup.js";
import { collect, never, serve } from "./http-server.js";
import { failure, type Kind, result, standIn } from "./servers.js";

const HOUR_MS = 3_600_000;
const NO_ROWS = '{"results":[{"statement_id":0}]}';

function read(url: string, target: Partial<InfluxTarget> = { org: "o", bucket: "b" }) {
  const reader = new InfluxReader({ url, token: "a-secret-token", ...target });
  onEnd(() => reader.close());
  return reader;
}

function repairTarget(INFLUX_URL: string, more = {}) {
  const env = { INFLUX_URL, INFLUX_DATABASE: "d", MEASUREMENT: "m", ...more };
  const { settings } = readSettings({ env: { ...env, TIME_FIELD: "time" } }, {});
  const header = { queries: [{ eras: [{ definition: definitionsOf(settings)[0] }] }] };
  return repairMeasurementOf({ settings, log: silentLog }, header as never, never);
}

test.each([1, 7, 10_000])("reads the chunks of 3.7, which no line end parts, %i bytes at a time", async (size) => {
  const text = 'é}{"results":[]}{';
  const body = Buffer.from([1, 2, 3].map((at) => result(["time", "v"], [[at, text]], { partial: at < 3 })).join(""));
  const url = await standIn("3.10", {
    async "/query"(_, response) {
      for (let at = 0; at < body.length; at += size) await sleep(0, response.write(body.subarray(at, at + size)));
      response.end();
    },
  });
  const points = await collect(read(url).points("m", 0, 9, never));
  expect(points).toEqual([1, 2, 3].map((timeMs) => ({ timeMs, tags: {}, fields: { v: text } })));
});

test.each<[Kind, Partial<InfluxTarget>, RegExp]>([
  ["2.7", { bucket: "s/a" }, /default bucket/],
  ["3.0", { database: "s" }, /cannot delete/],
  ["Serverless", { bucket: "s" }, /not known/],
])("prints no DELETE on %s for %j", async (kind, target, why) => {
  const deletions = new Deletions(read(await standIn(kind), target));
  const deletion = await deletions.of("m", { timeMs: 0, tags: {}, fields: {} }, never);
  expect(deletion).toEqual({ noStatement: expect.stringMatching(why) });
});

test("prints a DELETE for a plain bucket of 2.x", async () => {
  const url = await standIn("2.7", { "/query": (_, response) => response.end(result(["tagKey"], [["a"], ["b"]])) });
  expect(await new Deletions(read(url)).of("m", { timeMs: 0, tags: { b: "x" }, fields: {} }, never)).toEqual({
    statement: `DELETE FROM "m" WHERE "a" = '' AND "b" = 'x' AND time = '1970-01-01T00:00:00.000Z'`,
  });
});

test.each<Kind>(["3.0", "3.10", "Dedicated", "Serverless", "a proxy that hides headers", "a proxy that hides /ping"])(
  "asks where repaired windows go on %s",
  async (kind) => {
    const url = await standIn(kind, { "/query": (_, response) => response.end(NO_ROWS) });
    await expect(repairTarget(url)).rejects.toThrow(/^REPAIR_MEASUREMENT: is needed.* name m itself/);
    expect(await repairTarget(url, { REPAIR_MEASUREMENT: "fixed" })).toBe("fixed");
    expect(await repairTarget(url, { REPAIR_MEASUREMENT: "m" })).toBeUndefined();
  },
);

test("repairs in place on 2.x", async () => {
  expect(await repairTarget(await standIn("2.7"))).toBeUndefined();
});

test("QuestDB, which claims to be 2.7, is neither audited nor repaired", async () => {
  const url = await standIn("QuestDB");
  const refusal = /QuestDB.*cannot be audited or repaired/;
  await expect(collect(read(url).points("m", 0, 9, never))).rejects.toThrow(refusal);
  await expect(repairTarget(url)).rejects.toThrow(refusal);
  await expect(repairTarget(url, { REPAIR_MEASUREMENT: "fixed" })).rejects.toThrow(refusal);
});

test("a repair to another measurement waits out an outage too, since the server may be a look-alike", async () => {
  let requests = 0;
  const url = await serve((request, response) => {
    response.writeHead(requests++ === 0 ? 503 : request.url === "/ping" ? 204 : 404).end();
  });
  await expect(repairTarget(url, { REPAIR_MEASUREMENT: "fixed" })).rejects.toThrow("cannot be audited or repaired");
});

/** Holds one point in each of its files, and opens no more than `limit` for a query. */
async function withFiles(kind: Kind, timesMs: number[], limit: number, [status, refusal]: readonly [number, string]) {
  const spansMs: number[] = [];
  const url = await standIn(kind, {
    "/query"(query, response) {
      const [from, to] = [...query.get("q")!.matchAll(/'(.*?)'/g)].map(([, time]) => Date.parse(time!));
      const rows = timesMs.filter((timeMs) => timeMs >= from! && timeMs < to!).map((timeMs) => [timeMs, 1]);
      spansMs.push(to! - from!);
      if (rows.length > limit) response.writeHead(status).end(refusal);
      else response.end(rows.length > 0 ? result(["time", "v"], rows) : "");
    },
  });
  return { reader: read(url), spansMs };
}

const FILE_LIMITS: [Kind, [number, string]][] = [
  ["3.0", [500, "error while planning query: External error: Query would exceed file limit of 432 parquet files."]],
  ["3.10", [200, failure("External error: Query would scan 432 Parquet files, exceeding the file limit.")]],
  ["Serverless", [200, failure("Query would process more than 1000 parquet files")]],
];

test.each(FILE_LIMITS)("reads a week from %s, whatever its limit on files", async (kind, refusal) => {
  const timesMs = Array.from({ length: 7 * 144 }, (_, at) => at * 600_000);
  for (const limit of [432, 50]) {
    const { reader, spansMs } = await withFiles(kind, timesMs, limit, refusal);
    const points = await collect(reader.points("m", 0, 168 * HOUR_MS, never));
    expect(points.map(({ timeMs }) => timeMs)).toEqual(timesMs);
    expect(Math.max(...spansMs)).toBe(48 * HOUR_MS);
  }
});

test("crosses empty centuries in a few queries, and gives up on a limit that no span meets", async () => {
  const { reader, spansMs } = await withFiles("3.0", [5], 1, FILE_LIMITS[0]![1]);
  expect(await collect(reader.points("m", -Infinity, Infinity, never))).toHaveLength(1);
  expect(spansMs.length).toBeLessThan(50);
  const crowded = await withFiles("3.0", [5, 5], 1, FILE_LIMITS[0]![1]);
  await expect(collect(crowded.reader.points("m", 0, HOUR_MS, never))).rejects.toThrow(/file limit.*Raise/);
});

const bucket = (everySeconds: number) => JSON.stringify({ buckets: [{ retentionRules: [{ everySeconds }] }] });

test.each([
  [200, bucket(86_400), "fault", /keeps points for 24 h/],
  [200, bucket(0), "ok", /as old as/],
  [200, '{"buckets":[]}', "warning", /^Not checked/],
  [404, '{"code":"not found"}', "warning", /^Not checked/],
])("takes the retention of 2.x from its bucket: %i %s", async (code, body, status, message) => {
  const url = await standIn("2.7", {
    "/query": (_, response) => response.end(result(["name", "duration", "default"], [["autogen", "0s", true]])),
    "/api/v2/buckets": (query, response) => response.writeHead(code).end(String(query) === "org=o&name=b" ? body : ""),
  });
  const findings = await checkRetention({ kafkaTopics: ["t"] } as never, read(url), [], { oldestMs: 0, newestMs: 1 });
  expect(findings).toMatchObject([{ status, message: expect.stringMatching(message) }]);
});

test.each<Kind>(["2.7", "Serverless"])("names what `database not found` can mean on %s", async (kind) => {
  const url = await standIn(kind, { "/query": (_, response) => response.end(failure("database not found: b")) });
  await expect(read(url).fieldTypes("m", never)).rejects.toThrow(/may only write.*--read-bucket.*DBRP mapping/);
});

test.each([
  [{ database: "d", retentionPolicy: "Week" }, "d/week"],
  [{ database: "d", retentionPolicy: "autogen" }, "d"],
  [{ bucket: "d/week" }, "d/week"],
  [{ bucket: "d/autogen" }, "d/autogen"],
])("on 3, reads %j from the database %s, where its writes go", async (target, database) => {
  const url = await standIn("3.0", {
    "/query": (query, response) => response.end(result(["time", "from"], [[1, query.get("db")]])),
  });
  expect(await collect(read(url, target).points("m", 0, 9, never))).toMatchObject([{ fields: { from: database } }]);
});

test("checks access on 3.0 without a write, which would create the database", async () => {
  expect(await read(await standIn("3.0")).checkAccess(never)).toEqual({ kind: "written" });
});
