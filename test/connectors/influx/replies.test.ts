// What 2.x, 3, Cloud and proxies answer, by their source and documentation. The real 1.x is in influx.real.test.ts.
import { buffer } from "node:stream/consumers";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { checkAccess } from "../../../src/operations/check/influx.js";
import { ConfigError, HaltError } from "../../../src/base/errors.js";
import { InfluxReader } from "../../../src/connectors/influx/reader.js";
import type { InfluxTarget } from "../../../src/connectors/influx/target.js";
import { influxTransport } from "../../../src/connectors/influx/transport.js";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";
import { OutageError } from "../../../src/runtime/ports/point-store.js";
import { onEnd } from "../../support/cleanup.js";
import { collect, never, serve } from "./http-server.js";
import { standIn } from "./servers.js";

const TOKEN = "a-secret-token";

function write(url: string, lines = ["m v=1 1"], signal = never, target: Partial<InfluxTarget> = {}) {
  const transport = influxTransport({ url, org: "a&b", bucket: "c d", token: TOKEN, ...target });
  onEnd(() => transport.close());
  return transport.write(PointLines.parse(lines), signal);
}

function read(url: string) {
  const reader = new InfluxReader({ url, bucket: "b", token: TOKEN });
  onEnd(() => reader.close());
  return reader;
}

const v2 = (message: string) => JSON.stringify({ code: "invalid", message });
const partial = (reason: string) => v2(`failure writing points to database: partial write: ${reason} dropped=1`);
const v3 = (reason: string, line = "m v=1") =>
  JSON.stringify({ error: "parsing failed", data: { error_message: reason, line_number: 1, original_line: line } });
const cloud = (reason: string) => v2(`no data written, errors encountered on line(s):\nline 1: ${reason}`);
const QUESTDB_CAST_ERROR =
  "failed to parse line protocol:errors encountered on line(s):\n" +
  "error in line 1: table: m, column: v; cast error from protocol type: FLOAT to column type: LONG";

test.each([
  [400, v2("unable to parse 'm v=': missing field value"), "refused"],
  [422, partial('field type conflict: input field "v" on measurement "m" is type float'), "refused"],
  [422, partial("points beyond retention policy"), "refused"],
  [422, partial("dropped 1 points outside retention policy of duration 1h0m0s"), "refused"],
  [422, partial("invalid field name: input field"), "refused"],
  [422, partial("key contains invalid unicode"), "refused"],
  [422, partial('input field "v" on measurement "m" is too long, 1048577 > 1048576'), "refused"],
  [400, v3("invalid column type for column 'v'"), "refused"],
  [400, v3("Expected at least one space character", "x".repeat(3000)), "refused"],
  [400, v2("write buffer error: line protocol parse failed: No fields were provided"), "refused"],
  [400, cloud("error parsing line 1 (1-based): Invalid measurement"), "refused"],
  [400, v2("dml handler error: schema conflict: table m, column v is type f64 but write has type i64"), "refused"],
  [422, v2("data in table my m is outside of the retention period: minimum acceptable timestamp is 2026"), "refused"],
  [403, v2("dml handler error: data in table m is outside of the retention period"), "refused"],
  [400, v2(QUESTDB_CAST_ERROR), "refused"],
  [
    400,
    v2("dml handler error: service limit reached: couldn't create columns in table m"),
    "deferred",
    /fewer measurements, tags and fields/,
  ],
  [429, v2("org 0f0dfb6ee7774000 has exceeded limited_cardinality plan limit"), "failed", /cardinality limit/],
  [429, v2("org 0f0dfb6ee7774000 has exceeded limited_write plan limit"), "failed"],
  [413, "max request size (10485760 bytes) exceeded", "refused"],
  [
    400,
    v3("Update to schema would exceed number of columns per table limit of 500"),
    "deferred",
    /fewer measurements, tags and fields/,
  ],
  [400, v2("write buffer error: parsing for line protocol failed"), "deferred", /INFLUX_DATABASE/],
  [400, v2("dropped 1 points outside retention policy: Write Window Upper Bound"), "deferred", /FUTURE LIMIT/],
  [400, cloud("a new reason, about a field type conflict"), "deferred", /weir check/],
  [400, "<html>unable to parse</html>", "deferred", /weir check/],
  [201, v2("partial write has occurred"), "deferred", /weir check/],
  [422, v2("Adding a new database would exceed limit of 5 databases"), "failed", /INFLUX_DATABASE/],
  [400, v2("write buffer error: error from wal: disk full"), "failed", /INFLUX_URL/],
  [422, partial("shard 7 is pending deletion"), "failed"],
  [401, v2("unauthorized access"), "failed", /INFLUX_TOKEN/],
  [403, v2("insufficient permissions for write"), "failed", /--write-bucket/],
  [404, v2('bucket "b" not found'), "failed", /INFLUX_BUCKET/],
  [404, v2('organization name "o" not found'), "failed", /INFLUX_ORG/],
  [500, v2("field type conflict"), "failed"],
  [500, v2("hinted handoff queue not empty"), "failed"],
  [408, "", "failed"],
  [200, "<html>Sign in</html>", "failed", /INFLUX_URL/],
  [307, "", "failed", /redirect/],
])("%i %s is %s", async (status, body, kind, remedy?: RegExp) => {
  let requests = 0;
  const url = await serve((_, response) => void (requests++, response.writeHead(status, { location: "/" }).end(body)));
  const verdict: { kind: string; remedy?: string } = await write(url);
  expect([verdict.kind, verdict.remedy, requests]).toEqual([kind, remedy && expect.stringMatching(remedy), 1]);
});

test("writes to the v2 path, with the token, in milliseconds and compressed", async () => {
  const seen: unknown[] = [];
  const url = await serve((request, response) => {
    void buffer(request).then((body) => {
      seen.push(request.url, request.headers.authorization, gunzipSync(body).toString());
      response.writeHead(204).end();
    });
  });
  expect(await write(`${url}/in/`, [`${"é".repeat(2000)} v=1 1`, "b v=1 2"])).toEqual({ kind: "written" });
  expect(seen).toEqual([
    "/in/api/v2/write?org=a%26b&bucket=c+d&precision=ms",
    `Token ${TOKEN}`,
    `${"é".repeat(2000)} v=1 1\nb v=1 2`,
  ]);
});

test("reads Retry-After as seconds or a date", async () => {
  const headers = ["7", new Date(Date.now() + 3_600_000).toUTCString()];
  const url = await serve((_, response) => response.writeHead(429, { "retry-after": headers.shift() }).end());
  expect(await write(url)).toMatchObject({ kind: "failed", retryAfterMs: 7000 });
  expect(await write(url)).toMatchObject({ retryAfterMs: expect.closeTo(3_600_000, -6) });
});

test("hides a token that a proxy repeats", async () => {
  const url = await serve((request, response) => response.writeHead(502).end(request.headers.authorization));
  expect(await write(url)).toEqual({ kind: "failed", message: "InfluxDB answered 502: Token ***" });
});

test("a cut connection is a failure, and an abort is the signal's reason", async () => {
  const cut = await serve((request, response) =>
    response.writeHead(400).write("unable to parse", () => request.socket.destroy()),
  );
  expect(await write(cut)).toMatchObject({ kind: "failed" });
  const stop = new AbortController();
  const silent = await serve(() => stop.abort("stop"));
  await expect(write(silent, undefined, stop.signal)).rejects.toBe("stop");
});

test.each([
  [{ url: "localhost:8086" }, "INFLUX_URL"],
  [{ url: "http://u:hunter2@localhost" }, "INFLUX_URL"],
  [{ url: "http://localhost/in/api/v2/" }, "INFLUX_URL"],
  [{ token: "hunter2\n" }, "INFLUX_TOKEN"],
  [{ database: "d" }, "INFLUX_BUCKET"],
])("refuses the target %j", (target, setting) => {
  const open = () => influxTransport({ url: "http://localhost", bucket: "b", ...target });
  expect(open).toThrow(ConfigError);
  expect(open).toThrow(new RegExp(`^${setting}: (?!.*hunter2)`));
});

test("checks access on InfluxDB 3 without a write, which would create the database", async () => {
  const paths: unknown[] = [];
  const url = await serve((request, response) => {
    paths.push(request.url);
    response.writeHead(200, { "x-influxdb-version": "3.4.0" }).end("{}");
  });
  expect([await read(url).checkAccess(never), paths]).toEqual([{ kind: "written" }, ["/ping"]]);
});

test.each([
  ['{"results":[{"series":[{"columns":["time","v"],"values":[[1,2]],"partial":true}]}]}\n', /cut its answer short/],
  ['{"results":[{"series":[{"columns":["ti', /not InfluxDB's JSON/],
  ["<html>Sign in</html>", /not InfluxDB's JSON/],
])("takes no broken result for a whole one: %s", async (body, message) => {
  const reading = collect(
    read(await standIn("2.7", { "/query": (_, response) => response.end(body) })).points("m", 0, 9, never),
  );
  await expect(reading).rejects.toThrow(HaltError);
  await expect(reading).rejects.toThrow(message);
});

test("a result that is cut off or aborted halfway throws", async () => {
  const chunk = '{"results":[{"series":[{"columns":["time","v"],"values":[[1,2]]}]}]}\n';
  const cut = await standIn("2.7", { "/query": (_, response) => response.write(chunk, () => response.destroy()) });
  await expect(collect(read(cut).points("m", 0, 9, never))).rejects.toThrow(HaltError);

  const stop = new AbortController();
  const points = read(await standIn("2.7", { "/query": (_, response) => response.write(chunk) })).points(
    "m",
    0,
    9,
    stop.signal,
  );
  expect((await points.next()).value).toEqual({ timeMs: 1, tags: {}, fields: { v: 2 } });
  const next = points.next();
  setImmediate(() => stop.abort("stop"));
  await expect(next).rejects.toBe("stop");
});

test.for([
  [204, false],
  [401, true],
] as const)("a read that gets 401 where a write gets %i is waited out: %s", async ([status, isOutage]) => {
  const url = await standIn("Serverless", {
    "/api/v2/write": (_, response) => response.writeHead(status).end(),
    "/query": (_, response) => response.writeHead(401).end(),
  });
  const error = await collect(read(url).points("m", 0, 1, never)).catch((error: unknown) => error);
  expect([error instanceof HaltError, error instanceof OutageError]).toEqual([true, isOutage]);
});

test("a proxy that lets only writes through is no fault", async () => {
  const url = await standIn("a proxy that hides headers", {
    "/api/v2/write": (_, response) => response.writeHead(204).end(),
    "/query": (_, response) => response.writeHead(401).end(),
  });
  expect(await checkAccess(read(url), "metrics")).toMatchObject([{ status: "ok" }]);
});
