import type { ServerResponse } from "node:http";
import { expect, test } from "vitest";
import { readSettings } from "../../../src/config/load.js";
import { InfluxReader } from "../../../src/connectors/influx/reader.js";
import { influxTransport } from "../../../src/connectors/influx/transport.js";
import { influxTargetOf } from "../../../src/connectors/wiring/clients.js";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";
import { Deletions } from "../../../src/operations/audit/deletion.js";
import { onEnd } from "../../support/cleanup.js";
import { until } from "../../support/until.js";
import { collect, never, serve } from "./http-server.js";
import { failure, type Kind, PINGS, result, standIn } from "./servers.js";

type Env = Record<string, string>;

const DATABASE = { INFLUX_DATABASE: "d", INFLUX_RETENTION_POLICY: "week" };
const BUCKET = { INFLUX_ORG: "o", INFLUX_BUCKET: "d/week" };

function open(INFLUX_URL: string, env: Env, destination?: string) {
  const { settings } = readSettings({ env: { INFLUX_URL, ...env } }, {});
  const transport = influxTransport(influxTargetOf(settings));
  const reader = new InfluxReader(influxTargetOf(settings, destination));
  onEnd(() => [transport, reader].forEach((each) => each.close()));
  return {
    transport,
    reader,
    write: (to?: string) => transport.write(PointLines.parse(["m v=1 1"]), new AbortController().signal, to),
  };
}

const bothApis = (route: (query: URLSearchParams, response: ServerResponse) => unknown) => ({
  "/write": route,
  "/api/v2/write": route,
});

test.each<[Kind, Env, Env, Env]>([
  ["1.8", DATABASE, { db: "d", rp: "a&b" }, { db: "d", rp: "a&b" }],
  ["1.8", BUCKET, { org: "o", bucket: "d/a&b" }, { db: "d", rp: "a&b" }],
  ["2.7", BUCKET, { org: "o", bucket: "a&b" }, { db: "a&b" }],
  ["2.7", DATABASE, { db: "a&b" }, { db: "a&b" }],
  ["3.0", DATABASE, { db: "a&b" }, { db: "a&b" }],
  ["3.10", BUCKET, { org: "o", bucket: "a&b" }, { db: "a&b" }],
  ["Serverless", BUCKET, { org: "o", bucket: "a&b" }, { db: "a&b" }],
  ["a proxy that hides /ping", DATABASE, { db: "d", rp: "a&b" }, { db: "d", rp: "a&b" }],
])("on %s with %j, a destination is written as %j and read as %j", async (kind, env, written, read) => {
  const writes: Env[] = [];
  const url = await standIn(kind, {
    ...bothApis((query, response) => (writes.push(Object.fromEntries(query)), response.writeHead(204).end())),
    "/query": (query, response) => response.end(result(["time", "db", "rp"], [[1, query.get("db"), query.get("rp")]])),
  });
  const { write, reader } = open(url, env, "a&b");
  expect([await write("a&b"), await write()]).toEqual([{ kind: "written" }, { kind: "written" }]);
  const own = env === BUCKET ? { org: "o", bucket: "d/week" } : { db: "d", rp: "week" };
  expect(writes).toEqual([written, own].map((it) => ({ ...it, precision: "ms" })));
  expect(await collect(reader.points("m", 0, 9, never))).toEqual([{ timeMs: 1, tags: {}, fields: read }]);
});

test.each<[Kind, Env, number, string, RegExp]>([
  ["2.7", BUCKET, 404, 'bucket "year" not found', /^Create the bucket "year" .*INTO/],
  ["2.7", DATABASE, 404, "no dbrp mapping found", /^Create the bucket "year" .*INTO/],
  ["2.7", BUCKET, 403, "insufficient permissions for write", /write to the bucket "year".*INTO/],
  ["2.7", BUCKET, 404, 'organization name "o" not found', /^Correct INFLUX_ORG/],
  ["3.10", DATABASE, 403, "", /write to the database "year".*INTO/],
  ["3.10", DATABASE, 422, "Adding a new database would exceed limit of 5 databases", /INTO, in place of "year"/],
])("on %s with %j, the remedy for %i %s names what is wrong", async (kind, env, status, message, remedy) => {
  const url = await standIn(
    kind,
    bothApis((_, response) => response.writeHead(status).end(JSON.stringify({ message }))),
  );
  const verdict = await open(url, env).write("year");
  expect(verdict).toMatchObject({ kind: "failed", remedy: expect.stringMatching(remedy) });
  expect(JSON.stringify(verdict)).not.toMatch(/INFLUX_(BUCKET|DATABASE|RETENTION_POLICY)/);
});

test.each<Kind>(["2.7", "3.10"])("on %s, a failed read of a destination names no setting for it", async (kind) => {
  const url = await standIn(kind, { "/query": (_, response) => response.end(failure("database not found: year")) });
  const reading = open(url, BUCKET, "year").reader.fieldTypes("m", never);
  await expect(reading).rejects.toThrow(/"year".*INTO/);
  await expect(reading).rejects.not.toThrow(/INFLUX_(BUCKET|DATABASE)/);
});

test("destinations that hang hold up no other, and giving one up cuts no other's request", async () => {
  const hung = new Map<string, ServerResponse>();
  const url = await standIn(
    "2.7",
    bothApis((query, response) => {
      const bucket = query.get("bucket")!;
      if (bucket.startsWith("slow")) hung.set(bucket, response);
      else response.writeHead(204).end();
    }),
  );
  const { transport, write } = open(url, BUCKET);
  const impatient = new AbortController();
  const givenUp = transport.write(PointLines.parse(["m v=1 1"]), impatient.signal, "slow");
  const slow = Array.from({ length: 20 }, (_, at) => write(`slow${at}`));
  await until(() => hung.size === 21);
  expect([await write("quick"), await write()]).toEqual([{ kind: "written" }, { kind: "written" }]);
  impatient.abort(new Error("too slow"));
  await expect(givenUp).rejects.toThrow("too slow");
  for (const response of hung.values()) response.writeHead(204).end();
  expect(await Promise.all(slow)).toEqual(slow.map(() => ({ kind: "written" })));
});

test("writes to no destination until the server has shown what it is, and asks again after a failure", async () => {
  let kind: "down" | "1.8" | "3.10" = "down";
  const requests: string[] = [];
  const url = await serve((request, response) => {
    requests.push(request.url!.replace("&precision=ms", ""));
    if (kind === "down") response.writeHead(503).end();
    else if (request.url === "/ping") response.writeHead(PINGS[kind][0], PINGS[kind][1]).end();
    else response.writeHead(204).end();
  });
  const { write, reader } = open(url, DATABASE, "year");
  expect(await reader.checkAccess(never)).toMatchObject({ kind: "failed" });
  const verdicts: string[] = [];
  for (kind of ["down", "1.8", "1.8", "down", "3.10"] as const) verdicts.push((await write("year")).kind);
  expect(verdicts).toEqual(["failed", "written", "written", "failed", "written"]);
  const policy = "/write?db=d&rp=year";
  expect(requests).toEqual(["/ping", "/ping", "/ping", policy, policy, policy, "/ping", "/write?db=year"]);
});

test("on 2.x a destination has its own retention, and its own DELETE", async () => {
  const url = await standIn("2.7", {
    "/query": (query, response) => response.end(result(["tagKey"], [[`of ${query.get("db")}`]])),
    "/api/v2/buckets": (query, response) =>
      response.end(query.get("name") === "year" ? '{"buckets":[{"retentionRules":[{"everySeconds":60}]}]}' : "{}"),
  });
  const { reader } = open(url, BUCKET, "year");
  expect(await reader.retentionMs(never)).toBe(60_000);
  expect(await new Deletions(reader).of("m", { timeMs: 0, tags: {}, fields: {} }, never)).toEqual({
    statement: `DELETE FROM "m" WHERE "of year" = '' AND time = '1970-01-01T00:00:00.000Z'`,
  });
});
