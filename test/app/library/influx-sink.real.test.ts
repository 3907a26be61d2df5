import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { ConfigError } from "../../../src/base/errors.js";
import type { InfluxPoint } from "../../../src/app/library/sink/influx-sink.js";
import { createDatabase, onEnd, startUrlProxy, until } from "../../support/index.js";
import { InfluxSink } from "../../../src/app/library/sink/builder.js";

const fixture = JSON.parse(readFileSync(new URL("snapshot-v1.json", import.meta.url), "utf8"));
const point = (time: number, sum: number | string = time) => ({ measurement: "sums", fields: { sum }, time });

async function setUp() {
  const database = await createDatabase();
  const proxy = await startUrlProxy(database.server.url);
  const { INFLUX_ORG, INFLUX_BUCKET, INFLUX_DATABASE, INFLUX_TOKEN } = database.env;
  const builder = InfluxSink.builder().descriptorId("sums").url(proxy.url).retryFreqMs(10).retryMaxMs(50);
  builder.org(INFLUX_ORG).bucket(INFLUX_BUCKET).database(INFLUX_DATABASE).token(INFLUX_TOKEN);
  const build = () => {
    const sink = builder.build();
    onEnd(() => Promise.allSettled([sink.close(AbortSignal.abort())]));
    return sink;
  };
  return { database, proxy, builder, build };
}

function faultsOf(build: () => unknown) {
  try {
    build();
  } catch (error) {
    if (error instanceof ConfigError) return error.faults.map(({ setting }) => setting);
    throw error;
  }
  return [];
}

test("a snapshot has the stored format, and the stored one is restored", async () => {
  const { database, builder, build } = await setUp();
  const sink = build();
  void sink.write([
    {
      measurement: "sums",
      tags: { host: "a b", none: undefined },
      fields: { sum: 6, count: 3n },
      time: new Date(17e11),
    },
    { measurement: "sums", fields: { note: "two\nlines", ok: true }, time: 1700000010000 },
  ]);
  expect(sink.snapshot()).toEqual(fixture);
  await expect(sink.close(AbortSignal.abort("stop"))).rejects.toBe("stop");
  expect(await database.points("sums")).toEqual([]);

  builder.restore(fixture);
  await build().close();
  expect(await database.points("sums")).toMatchObject([
    { tags: {}, fields: { note: "two\nlines", ok: true }, timeMs: 1700000010000 },
    { tags: { host: "a b" }, fields: { sum: 6, count: 3 }, timeMs: 1700000000000 },
  ]);
});

test("points that were cut off in one process are delivered by the next", async () => {
  const { database, proxy, builder, build } = await setUp();
  proxy.set("refuse");
  const program = fileURLToPath(new URL("cut-off-program.ts", import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, ["--import", "tsx", program, proxy.url]);
  const { ending, snapshot } = JSON.parse(stdout);
  expect(ending).toBe("TimeoutError");
  proxy.set("pass");
  builder.restore(snapshot);
  await build().close();
  expect((await database.points("sums")).map(({ fields }) => fields.sum)).toEqual([...Array(250).keys()]);
});

test("write waits while the buffer is full, and the sink says why", async () => {
  const { database, proxy, builder, build } = await setUp();
  proxy.set("refuse");
  builder.maxBufferedPoints(2).batchFreqMs(86_400_000);
  const sink = build();
  await sink.write(point(1));
  let hasRoom = false;
  const writing = sink.write(point(2)).then(() => (hasRoom = true));
  await until(() => sink.retries >= 3);
  expect([hasRoom, sink.problem]).toEqual([false, expect.stringContaining("cannot be reached")]);
  proxy.set("pass");
  await writing;
  await sink.close();
  await sink.close();
  expect((await database.points("sums")).length).toBe(2);
  await expect(sink.write(point(3))).rejects.toThrow("closed");
});

test("a refused point goes to onRefused or, without one, fails the next flush", async () => {
  const { database, builder, build } = await setUp();
  await database.write(["sums sum=1 0"]);
  const silent = build();
  await silent.write([point(1), point(2, "text")]);
  await expect(silent.flush()).rejects.toThrow(/refused 1 of the points.*type/);
  await silent.close();

  const heard: string[] = [];
  builder.onRefused((line) => heard.push(line));
  const listening = build();
  await listening.write([point(3, "text"), point(4)]);
  await listening.close();
  expect([heard, (await database.points("sums")).length]).toEqual([['sums sum="text" 3'], 3]);

  builder.onRefused(() => expect.unreachable("a bug"));
  const faulty = build();
  await faulty.write(point(5, "text"));
  await expect(faulty.flush()).rejects.toThrow("a bug");
});

test("takes none of the points if one is bad", async () => {
  const sink = (await setUp()).build();
  const faults = [
    { measurement: "#a" },
    { measurement: undefined },
    { fields: {} },
    { fields: [1] },
    { fields: { a: NaN } },
    { fields: { a: 2n ** 63n } },
    { fields: { a: {} } },
    { fields: { time: 1 } },
    { tags: { sum: "a" } },
    { tags: { a: 1 } },
    { tags: { a: "x".repeat(70_000) } },
    { time: undefined },
    { time: 1.5 },
    { time: 1e18 },
    { time: new Date(NaN) },
  ];
  for (const fault of faults) {
    const points = [point(1), { ...point(2), ...fault }] as InfluxPoint[];
    await expect(sink.write(points)).rejects.toThrow(/^A point cannot be written: /);
  }
  expect(sink.snapshot().lines).toEqual([]);
});

test("build names every missing or bad option", () => {
  expect(faultsOf(() => InfluxSink.builder().build())).toEqual(["descriptorId", "url", "database"]);
  const sound = () => InfluxSink.builder().descriptorId("sums").url("http://127.0.0.1").database("d");
  const bad = sound()
    .url("ftp://a")
    .token(7 as never)
    .ca("ca.pem")
    .batchSize(0)
    .retryFreqMs(9)
    .retryMaxMs(8);
  expect(faultsOf(() => bad.build())).toEqual(["token", "url", "ca", "batchSize", "retryMaxMs"]);
  expect(() =>
    sound()
      .restore({ ...fixture, version: 2 })
      .build(),
  ).toThrow(/upgrade/);
  expect(() =>
    sound()
      .restore({ ...fixture, descriptorId: "other" })
      .build(),
  ).toThrow(/"other"/);
  expect(() =>
    sound()
      .restore(JSON.stringify(fixture) as never)
      .build(),
  ).toThrow(/not a snapshot/);
});
