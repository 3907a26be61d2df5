import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import {
  assertSamePoints,
  createDatabase,
  emptyFolder,
  flights,
  parseLines,
  servers,
  startRecorder,
  startUrlProxy,
  startWeir,
  weir,
} from "../../support/index.js";
import { byMeter, csvOf, pointsOf, SETTINGS } from "../../connectors/input/meters.js";

const small = { TIME_FIELD: "ts", GROUP_BY: "k", AGGREGATES: "count() as n, mean(v) as v", WINDOW_SIZE: "1m" };
const events = [{ k: 'b,"c"', v: 1 }, { k: "=1+1", v: 1 / 3 }, {}]
  .map((event) => `${JSON.stringify({ ts: 1773144005, ...event })}\n`)
  .join("");

describe("the command", () => {
  it("prints its version", async () => {
    const { version } = JSON.parse(readFileSync(new URL("../../../package.json", import.meta.url), "utf8"));
    expect(await weir(["--version"])).toMatchObject({ code: 0, stdout: `${version}\n` });
  });

  it.for([
    ["--jitless", "without --jitless"],
    ["--no-enable-sse4-1", "SSE4.1"],
    ["--wasm-max-mem-pages=1", "ulimit -v"],
  ])("says what it needs on a machine like Node with %s", async ([flag, advice], { skip }) => {
    skip(flag!.includes("sse") && process.arch !== "x64", "SSE is x86's");
    const { code, logs } = await weir(["preview", "-"], small, { stdin: events, nodeArgs: [flag!] });
    expect([code, logs.at(-1)!.msg]).toEqual([1, expect.stringContaining(advice!)]);
  });

  it("prints one command's help", async () => {
    const { code, stdout } = await weir(["help", "preview"]);
    expect([code, stdout.match(/^Usage: weir \w+/gm)]).toEqual([0, ["Usage: weir preview"]]);
  });

  it("exits 2 for an unknown command, and names the nearest", async () => {
    expect(await weir(["prevew"])).toMatchObject({
      code: 2,
      stdout: "",
      stderr: expect.stringContaining("Did you mean preview?"),
    });
  });

  it("exits 2 for bad settings, and names every fault", async () => {
    const { code, stderr } = await weir(["run", "--window-size", "ten"], { AGGREGATES: "sum(", BATCH_SIZE: "0" });
    expect(code).toBe(2);
    for (const name of ["KAFKA_BROKERS", "INFLUX_URL", "TIME_FIELD", "WINDOW_SIZE", "AGGREGATES", "BATCH_SIZE"]) {
      expect(stderr).toContain(`  ${name}: `);
    }
  });

  it("takes a flag over the environment, and that over .env", async () => {
    const cwd = emptyFolder();
    writeFileSync(join(cwd, ".env"), "TIME_FIELD=ts\nMEASUREMENT=file\nTAGS=from=file\nWINDOW_SIZE=1m\n");
    const env = { MEASUREMENT: "env", TAGS: "from=env" };
    const { stdout } = await weir(["preview", "-", "--output", "line", "--measurement", "flag"], env, {
      cwd,
      stdin: events,
    });
    expect(stdout).toBe("flag,from=env count=3i 1773144000000\n");
  });
});

describe("weir preview", () => {
  it("prints the flights' points, sorted, and the ledger beside them", async () => {
    const { code, stdout, logs } = await weir(["preview", flights.file, "--output", "line"], flights.settings);
    expect(code).toBe(0);
    const points = parseLines(stdout);
    assertSamePoints(points, flights.expected());
    expect(points.map(({ tags }) => tags.origin)).toEqual(flights.expected().map(({ tags }) => tags.origin));
    expect(logs).toMatchObject([
      { reason: "late", count: 54 },
      { msg: expect.stringContaining("WINDOW_GRACE=30m would take them all") },
      { ledger: { events: 17_005, late: 54 } },
    ]);
  });

  it.each([
    [
      "csv",
      [
        "time,k,n,v",
        "2026-03-10T12:00:00Z,,1,",
        "2026-03-10T12:00:00Z,'=1+1,1,0.3333333333333333",
        '2026-03-10T12:00:00Z,"b,""c""",1,1',
      ],
    ],
    [
      "json",
      [
        '{"time":"2026-03-10T12:00:00Z","n":1}',
        '{"time":"2026-03-10T12:00:00Z","k":"=1+1","n":1,"v":0.3333333333333333}',
        '{"time":"2026-03-10T12:00:00Z","k":"b,\\"c\\"","n":1,"v":1}',
      ],
    ],
    [
      "table",
      [
        "time                  k      n       v",
        "2026-03-10T12:00:00Z         1",
        "2026-03-10T12:00:00Z  =1+1   1  0.3333",
        '2026-03-10T12:00:00Z  b,"c"  1       1',
      ],
    ],
  ])("prints %s", async (output, lines) => {
    const { stdout } = await weir(["preview", "-", "--output", output], small, { stdin: events });
    expect(stdout.trimEnd().split("\n")).toEqual(lines);
  });

  it("exits 1 if every event was rejected, and suggests the path that was meant", async () => {
    const { code, stderr } = await weir(["preview", "-"], { ...small, TIME_FIELD: "TS" }, { stdin: events });
    expect(code).toBe(1);
    expect(stderr).toContain("Did you mean ts?");
  });
});

describe("weir run with a file", () => {
  it("writes its points, and its dead letters to a file", async () => {
    const database = await createDatabase();
    const { code, stderr, cwd } = await weir(["run", flights.file], { ...database.env, ...flights.settings });
    expect(code, stderr).toBe(0);
    assertSamePoints(await database.points("flights"), flights.expected());
    const letters = readFileSync(join(cwd, "dead-letters.ndjson"), "utf8").trimEnd().split("\n");
    expect(letters.map((line) => JSON.parse(line).value)).toEqual(flights.lateEvents());
  });

  it("writes each point of a file in any order once, to its job's measurement, through a kill in mid-file", async () => {
    const database = await createDatabase();
    const proxy = await startUrlProxy(servers().influx.url);
    const recorder = await startRecorder(proxy.url);
    // More windows than one pass takes.
    const readings = [...byMeter(1, 12_000).reverse(), ...byMeter(2, 3000)];
    const file = join(emptyFolder(), "meters.csv.gz");
    writeFileSync(file, gzipSync(csvOf(readings)));
    const own = { INFLUX_URL: recorder.url, CHECKPOINT_DIR: emptyFolder(), MAX_BUFFERED_POINTS: "5000" };
    const env = { ...database.env, ...SETTINGS, ...own, KAFKA_GROUP_ID: "meters", BATCH_SIZE: "5000" };
    proxy.set({ kind: "refuse" });
    const doomed = startWeir(["run", file], env);
    await doomed.waitForLog("InfluxDB takes no writes");
    await doomed.kill();

    const refused = recorder.lines().length;
    proxy.set({ kind: "pass" });
    const heir = await weir(["run", file], env);
    expect(heir.stderr).toContain("2 passes");
    expect(heir.logs.at(-1)).toMatchObject({ ledger: { events: 18_000, aggregated: 18_000, written: 15_000 } });
    const expected = pointsOf(readings, 1, 1, "meters");
    expect(recorder.lines().slice(refused).sort()).toEqual(expected);
    expect(await database.points("meters")).toHaveLength(expected.length);
    expect((await weir(["run", file], env)).code).toBe(0);
    expect(recorder.lines()).toHaveLength(refused + expected.length);
  });

  it("reads standard input", async () => {
    const database = await createDatabase();
    expect((await weir(["run", "-"], { ...database.env, ...small }, { stdin: events })).code).toBe(0);
    expect(await database.points("events")).toHaveLength(3);
  });

  it("goes on from CHECKPOINT_DIR after a kill in an outage, and then has nothing left to write", async () => {
    const database = await createDatabase();
    const proxy = await startUrlProxy(servers().influx.url);
    const recorder = await startRecorder(proxy.url);
    const own = {
      INFLUX_URL: recorder.url,
      CHECKPOINT_DIR: emptyFolder(),
      MAX_BUFFERED_POINTS: "1000",
      BATCH_SIZE: "1000",
    };
    const env = { ...database.env, ...flights.settings, ...own };
    proxy.set({ kind: "refuse" });
    const doomed = startWeir(["run", flights.file], env);
    await doomed.waitForLog("InfluxDB takes no writes");
    await doomed.kill();

    proxy.set({ kind: "pass" });
    const heir = await weir(["run", flights.file], env);
    expect(heir.logs.at(-1)).toMatchObject({ ledger: { events: 17_005, late: 54, written: 9114 } });
    assertSamePoints(await database.points("flights"), flights.expected());
    assertSamePoints(recorder.points(), flights.expected());

    const sent = recorder.lines().length;
    expect((await weir(["run", flights.file], env)).code).toBe(0);
    expect(recorder.lines()).toHaveLength(sent);
  });
});
