import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { request as forward } from "node:http";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";
import { systemClock } from "../../../src/base/clock.js";
import { InfluxReader } from "../../../src/connectors/influx/reader.js";
import type { InfluxTarget } from "../../../src/connectors/influx/target.js";
import { influxTransport } from "../../../src/connectors/influx/transport.js";
import { Sink } from "../../../src/runtime/sink/sink.js";
import { influxSkipReason, type InfluxProcess, startInflux, temporaryFolder } from "../../stack/index.js";
import { createDatabase, onEnd, until } from "../../support/index.js";
import { collect, never, serve } from "./http-server.js";

const ADMIN = { username: "admin", password: "pä:ss word" };
const skipReason = await influxSkipReason();

function open(target: InfluxTarget) {
  const transport = influxTransport(target);
  const reader = new InfluxReader(target);
  const refused: [string, string][] = [];
  const options = { batchSize: 5000, batchFreqMs: 1, retryFreqMs: 20, retryMaxMs: 100, writeTimeoutMs: 60_000 };
  const sink = new Sink(transport, systemClock, options, {
    changed: () => undefined,
    refused: (line, message) => refused.push([line, message]),
    crashed: (error) => expect.unreachable(String(error)),
  });
  onEnd(() => [sink, transport, reader].forEach((each) => each.close()));
  const send = (lines: string[]) => (sink.add(PointLines.parse(lines)), until(() => sink.size === sink.parked));
  return {
    sink,
    transport,
    reader,
    refused,
    send,
    write: (...lines: string[]) => transport.write(PointLines.parse(lines), never),
  };
}

const series = (count: number, line: (at: number) => string) => Array.from({ length: count }, (_, at) => line(at));

describe.skipIf(skipReason)(`InfluxDB 1.x${skipReason ? ` (${skipReason})` : ""}`, () => {
  let server: InfluxProcess;

  beforeAll(async () => {
    const config = { data: { "max-values-per-tag": 20 }, http: { "max-row-limit": 6000 } };
    server = await startInflux({ admin: ADMIN, config });
    return () => server.close();
  });

  async function setUp(changes: Partial<InfluxTarget> = {}) {
    const database = await createDatabase({ url: server.url, version: 1, ...ADMIN });
    const target = { url: server.url, database: database.name, ...ADMIN, ...changes };
    return { database, target, ...open(target) };
  }

  test("one conflicting point among 5,000 is the only one refused", async () => {
    const { database, send, refused, sink } = await setUp();
    await database.write(["m v=0.5 9999"]);
    await send(series(5000, (at) => (at === 3210 ? `m v="text" ${at}` : `m v=${at} ${at}`)));
    expect(refused).toEqual([['m v="text" 3210', expect.stringContaining("field type conflict")]]);
    expect([sink.written, (await database.points("m")).length]).toEqual([4999, 5000]);
  });

  test("refuses what cannot be parsed, a bad name and what is beyond retention", async () => {
    const { database, send, refused } = await setUp({ retentionPolicy: "day" });
    await database.query(`CREATE RETENTION POLICY "day" ON "${database.name}" DURATION 1d REPLICATION 1`);
    const nowMs = Date.now();
    await send([`m v= ${nowMs}`, `m,time=x v=1 ${nowMs}`, "m v=1 1000", `m v=2 ${nowMs}`]);
    expect(refused.map(([, message]) => message.slice(23, 38))).toEqual([
      "unable to parse",
      "invalid tag key",
      "points beyond r",
    ]);
    expect(await database.query('SELECT v FROM "day".m')).toMatchObject([{ values: [[nowMs, 2]] }]);
  });

  test("parks a point over the cardinality limit, whatever its tag says, and writes it once there is room", async () => {
    const { database, send, refused, sink } = await setUp();
    await database.write(series(20, (at) => `m,k=${at} v=1 1`));
    await send(["m,k=field\\ type\\ conflict v=7 1", "m,k=0 v=2 2"]);
    expect([refused, sink.parked, sink.written]).toEqual([[], 1, 1]);
    expect(sink.problem).toMatchObject({ parkedOnly: true, remedy: expect.stringContaining("max-values-per-tag") });
    await database.query("DROP MEASUREMENT m");
    await until(() => sink.size === 0);
    expect([refused, sink.written]).toEqual([[], 2]);
  });

  test("splits a body that is too large, and refuses a line that is", async () => {
    // 1.6 does not measure a compressed body, so the limit is below the size from which bodies are compressed.
    const strict = await startInflux({ config: { http: { "max-body-size": 200 } } });
    onEnd(() => strict.close());
    const database = await createDatabase({ url: strict.url, version: 1 });
    const { send, refused } = open({ url: strict.url, database: database.name });
    await send(series(11, (at) => `m v="${"x".repeat(at === 5 ? 300 : 40)}" ${at}`));
    expect(refused.map(([line, message]) => [line.slice(-2), message.slice(0, 21)])).toEqual([
      [" 5", "InfluxDB answered 413"],
    ]);
    expect((await database.points("m")).length).toBe(10);
  });

  test.each([
    [{ password: "wrong" }, /INFLUX_PASSWORD/],
    [{ username: undefined, password: undefined }, /INFLUX_PASSWORD/],
    [{ database: "absent" }, /CREATE DATABASE/],
    [{ retentionPolicy: "absent" }, /INFLUX_RETENTION_POLICY/],
  ])("blames no line for %j, and names the remedy", async (changes, remedy) => {
    const { write, reader } = await setUp(changes);
    const verdict = { kind: "failed", remedy: expect.stringMatching(remedy) };
    expect(await write("m v=1 1")).toMatchObject(verdict);
    expect(await reader.checkAccess(never)).toMatchObject(verdict);
    await expect(collect(reader.points("m", 0, 9, never))).rejects.toThrow(remedy);
  });

  test("waits for a missing database", async () => {
    const { sink } = await setUp({ database: "later" });
    sink.add(PointLines.parse(["m v=1 1"]));
    await until(() => sink.retries >= 2);
    const database = await createDatabase({ url: server.url, version: 1, ...ADMIN }, "later");
    await until(() => sink.size === 0);
    expect(await database.points("m")).toEqual([{ measurement: "m", tags: {}, fields: { v: 1 }, timeMs: 1 }]);
  });

  test("a destination is a retention policy of the database, written and read apart from the others", async () => {
    const { database, target, transport } = await setUp();
    await database.query(`CREATE RETENTION POLICY "a year" ON "${database.name}" DURATION 365d REPLICATION 1`);
    const nowMs = Date.now();
    const verdicts = await Promise.all([
      transport.write(PointLines.parse([`m v=1 ${nowMs}`]), never),
      transport.write(PointLines.parse([`m v=2i ${nowMs}`]), never, "a year"),
      transport.write(PointLines.parse([`m v=3 ${nowMs}`]), never, "later"),
    ]);
    const remedy = /^Create the retention policy "later" .*INTO/;
    const missing = { kind: "failed", remedy: expect.stringMatching(remedy) };
    expect(verdicts).toMatchObject([{ kind: "written" }, { kind: "written" }, missing]);
    expect(await database.query("SELECT v FROM autogen.m")).toMatchObject([{ values: [[nowMs, 1]] }]);
    expect(await database.query('SELECT v FROM "a year".m')).toMatchObject([{ values: [[nowMs, 2]] }]);

    const { reader: year } = open({ ...target, destination: "a year" });
    expect(await year.checkAccess(never)).toEqual({ kind: "written" });
    expect(await collect(year.points("m", 0, Infinity, never))).toEqual([
      { timeMs: nowMs, tags: {}, fields: { v: 2 } },
    ]);
    expect(await year.fieldTypes("m", never)).toEqual(new Map([["v", "integer"]]));
    expect(await open(target).reader.fieldTypes("m", never)).toEqual(new Map([["v", "float"]]));
    expect(await year.retentionMs(never)).toBe(365 * 86_400_000);
    expect(await year.reachOfDelete(never)).toEqual({ otherPolicies: ["autogen"] });

    const { reader: later } = open({ ...target, destination: "later" });
    expect(await later.checkAccess(never)).toMatchObject(missing);
    await expect(collect(later.points("m", 0, 9, never))).rejects.toThrow(/Create the retention policy "later"/);
    await database.query(`CREATE RETENTION POLICY later ON "${database.name}" DURATION INF REPLICATION 1`);
    expect(await transport.write(PointLines.parse(["m v=3 1"]), never, "later")).toEqual({ kind: "written" });
    expect(await database.query("SELECT v FROM later.m")).toMatchObject([{ values: [[1, 3]] }]);
  });

  test("blames a missing database on its setting, whatever the destination", async () => {
    const { transport } = await setUp({ database: "absent" });
    const verdict = await transport.write(PointLines.parse(["m v=1 1"]), never, "autogen");
    expect(verdict).toMatchObject({ kind: "failed", remedy: expect.stringContaining("INFLUX_DATABASE") });
  });

  test("tells a user who may not write what to grant", async () => {
    const { database, write, reader } = await setUp({ username: "guest", password: "guest" });
    await database.query("CREATE USER guest WITH PASSWORD 'guest'");
    expect(await write("m v=1 1")).toMatchObject({ kind: "failed", remedy: expect.stringContaining("GRANT") });
    await expect(reader.fieldTypes("m", never)).rejects.toThrow(/--read-bucket.*GRANT/);
  });

  test("keeps a path prefix", async () => {
    const proxy = await serve((request, response) => {
      const path = request.url!.startsWith("/in/flux/") ? request.url!.slice(8) : "/absent";
      const options = { method: request.method, headers: request.headers, agent: false };
      request.pipe(
        forward(server.url + path, options, (reply) =>
          reply.pipe(response.writeHead(reply.statusCode!, reply.headers)),
        ),
      );
    });
    const { target, write, reader } = await setUp({ url: `${proxy}/in/flux/` });
    expect(await write("m v=1 1")).toEqual({ kind: "written" });
    expect(await collect(reader.points("m", 0, 9, never))).toEqual([{ timeMs: 1, tags: {}, fields: { v: 1 } }]);
    const astray = open({ ...target, url: proxy });
    expect(await astray.write("m v=1 1")).toMatchObject({ kind: "failed", remedy: expect.stringContaining("prefix") });
  });

  test("reads the version, access, field types and points, under any name", async () => {
    const { database, reader } = await setUp();
    const name = `a"; DROP MEASUREMENT 'é\\b`;
    const measurement = name.replaceAll(" ", "\\ ");
    await database.write([-1, 0, 9, 10].map((at) => `${measurement},k=x f=1.5,i=2i ${at}`));
    await database.write([`${measurement} s="é\n",b=true 5`]);
    expect(await reader.server(never)).toBe("1");
    expect(await reader.checkAccess(never)).toEqual({ kind: "written" });
    expect(Object.fromEntries(await reader.fieldTypes(name, never))).toEqual({
      b: "boolean",
      f: "float",
      i: "integer",
      s: "string",
    });
    expect(await reader.fieldTypes("absent", never)).toEqual(new Map());
    expect((await collect(reader.points(name, 0, 10, never))).sort((a, b) => a.timeMs - b.timeMs)).toEqual([
      { timeMs: 0, tags: { k: "x" }, fields: { f: 1.5, i: 2 } },
      { timeMs: 5, tags: {}, fields: { s: "é\n", b: true } },
      { timeMs: 9, tags: { k: "x" }, fields: { f: 1.5, i: 2 } },
    ]);
  });

  test("a reading may be left halfway", async () => {
    const { database, reader } = await setUp();
    await database.write(["m v=1 1", "m v=2 2"]);
    for (let round = 0; round < 20; round++) {
      const points = reader.points("m", 0, 9, never);
      expect((await points.next()).value).toMatchObject({ timeMs: 1 });
      await points.return(undefined);
    }
  });

  test("reads past the server's row limit", async () => {
    const { send, reader } = await setUp();
    await send(series(15_000, (at) => `m,k=é${at % 3} v=${at} ${at}`));
    const points = await collect(reader.points("m", -Infinity, Infinity, never));
    expect(new Set(points.map(({ timeMs }) => timeMs)).size).toBe(15_000);
    expect(points.every(({ timeMs, tags, fields }) => fields.v === timeMs && tags.k === `é${timeMs % 3}`)).toBe(true);
  });

  test("trusts a private CA only when it is given", async () => {
    const folder = temporaryFolder("tls");
    onEnd(() => folder.remove());
    const [certFile, keyFile] = [join(folder.path, "cert.pem"), join(folder.path, "key.pem")];
    const flags = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1".split(" ");
    execFileSync("openssl", [...flags, "-out", certFile, "-keyout", keyFile], { stdio: "pipe" });
    const secure = await startInflux({ https: { certFile, keyFile } });
    onEnd(() => secure.close());
    const target = { url: secure.url, database: "absent" };
    expect(await open(target).write("m v=1 1")).toMatchObject({ remedy: expect.stringContaining("INFLUX_SSL_CA") });
    const trusting = open({ ...target, ca: readFileSync(certFile, "utf8") });
    expect(await trusting.write("m v=1 1")).toMatchObject({ message: expect.stringContaining("database not found") });
    const mistaken = open({ ...target, url: server.url.replace("http", "https") });
    expect(await mistaken.write("m v=1 1")).toMatchObject({ remedy: expect.stringContaining("scheme") });
    const plain = open({ ...target, url: secure.url.replace("https", "http") });
    expect(await plain.write("m v=1 1")).toMatchObject({ kind: "failed", remedy: expect.stringContaining("scheme") });
  });
});
