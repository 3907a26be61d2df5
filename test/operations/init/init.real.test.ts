import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import avsc from "avsc";
import { describe, expect, test } from "vitest";
import { framed, startRegistry } from "../../formats/fake-registry.js";
import {
  assertSamePoints,
  createDatabase,
  createTopic,
  emptyFolder,
  flights,
  onEnd,
  type OutgoingRecord,
  parseLines,
  type Point,
  produce,
  servers,
  uniqueName,
  weir,
} from "../../support/index.js";
import { onTerminal } from "../../support/terminal.js";
import { START_MS, times } from "./drafted.js";
import { expectedPoints } from "./expected.js";
import { changes, meterTable, metrics } from "./samples.js";

const [MINUTE_MS, HOUR_MS] = [60_000, 3_600_000];

const flagsOf = (settings: Record<string, string>) =>
  Object.entries(settings).flatMap(([name, value]) => [`--${name.toLowerCase().replaceAll("_", "-")}`, value]);

async function topicOf(records: (string | OutgoingRecord)[], partitions = 1) {
  const topic = await createTopic({ partitions });
  await produce(topic, records, { partition: (at) => at % partitions });
  const flags = flagsOf({ KAFKA_BROKERS: servers().kafka.brokers.join(), KAFKA_TOPICS: topic });
  return { topic, flags, name: topic.replace(/[\W_]+/g, "_") };
}

/** Runs a command that must succeed, with no setting but those in the folder's files. */
async function inFolder(cwd: string, ...args: string[]) {
  const { code, stdout, stderr } = await weir(args, {}, { cwd });
  expect(code, `weir ${args.join(" ")}\n${stdout.slice(-3000)}\n${stderr}`).toBe(0);
  return stdout;
}

/** The whole first hour: the files pass `check` with no warning, and `run` stores these points. */
async function expectRightJob(flags: string[], expected: Point[], file?: string) {
  const [cwd, database] = [emptyFolder(), await createDatabase()];
  const operands = file === undefined ? [] : [file];
  const printed = await inFolder(cwd, "init", ...operands, ...flags, ...flagsOf(database.env));
  expect(await inFolder(cwd, "check", ...operands)).toContain("0 faults, 0 warnings.");
  await inFolder(cwd, "run", ...(file === undefined ? ["--close-windows"] : operands));
  const measurements = [...new Set(expected.map(({ measurement }) => measurement))];
  assertSamePoints((await Promise.all(measurements.map((it) => database.points(it)))).flat(), expected);
  return printed;
}

async function previewed(flags: string[]) {
  const cwd = emptyFolder();
  const printed = await inFolder(cwd, "init", ...flags);
  return { printed, points: parseLines(await inFolder(cwd, "preview", "--output", "line")) };
}

const flightReadings = (measurement: string) =>
  flights.events().map((line) => {
    const { time, origin, destination, distance, delay } = JSON.parse(line);
    return {
      measurement,
      timeMs: Date.parse(time),
      tags: { origin },
      amounts: { distance },
      levels: { delay },
      ids: { destination },
    };
  });

describe.concurrent("weir init gives a right job, with no edit, for", () => {
  test("the flights in a topic, with a grace that takes them all", async () => {
    const { flags, name } = await topicOf(flights.events(), 3);
    await expectRightJob(flags, expectedPoints(flightReadings(`${name}_1h`), HOUR_MS));
  });

  test("a Telegraf topic", async () => {
    const { lines, readings } = metrics(START_MS);
    const batches = times(lines.length / 4, (at) => `${lines.slice(at * 4, at * 4 + 4).join("\n")}\n`);
    const { flags } = await topicOf(batches.map((it, at) => (at % 2 ? it : { value: gzipSync(it) })));
    await expectRightJob(flags, expectedPoints(readings, MINUTE_MS));
  });

  test("a Debezium topic", async () => {
    const records = changes(START_MS, "").enveloped.flatMap((it) => [
      JSON.stringify(it),
      ...(it.payload.op === "d" ? [{ key: "1", value: null }] : []),
    ]);
    const { flags, name } = await topicOf(records, 2);
    await expectRightJob(flags, expectedPoints(changes(START_MS, `${name}_1m`).readings, MINUTE_MS));
  });

  test("a semicolon CSV", async () => {
    const { lines, readings } = meterTable(START_MS, "Zähler_März_1h");
    const file = join(emptyFolder(), "Zähler März.csv");
    writeFileSync(file, `\ufeff${lines.join("\r\n")}\r\n`);
    await expectRightJob(["--time-zone", "Europe/Berlin"], expectedPoints(readings, HOUR_MS), file);
  });
});

test("weir check finds a misspelt path in a file's job", async () => {
  const { env } = await createDatabase();
  const { code, stdout } = await weir(["check", flights.file], { ...env, ...flights.settings, GROUP_BY: "orign" });
  expect([code, stdout]).toEqual([1, expect.stringMatching(/fault +paths[^]*Did you mean origin[^]*54 of 17,005/)]);
});

describe.concurrent("weir init on a topic", () => {
  test("finds Avro by its registry, and asks where that is", async () => {
    const registry = await startRegistry();
    onEnd(() => registry.close());
    const fields = [
      { name: "at", type: { type: "long", logicalType: "timestamp-millis" } },
      { name: "load", type: ["null", "double"] },
    ];
    const schema = JSON.stringify({ type: "record", name: "Load", fields });
    const [id, type] = [registry.register({ schema }), avsc.Type.forSchema(JSON.parse(schema))];
    const { flags } = await topicOf(
      times(4, (at) => ({ value: framed(id, type.toBuffer({ at: START_MS + at, load: at })) })),
    );
    expect(await weir(["init", ...flags])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("--schema-registry-url"),
    });
    const { points } = await previewed([...flags, "--schema-registry-url", registry.url]);
    expect(points).toMatchObject([{ timeMs: START_MS, fields: { events: 4, load_mean: 1.5 } }]);
  });

  test("reads bare Protobuf by a schema file, and asks for one", async () => {
    const file = join(emptyFolder(), "load.proto");
    writeFileSync(file, 'syntax = "proto3"; message Load { int32 load = 1; }');
    const { flags } = await topicOf(times(4, (at) => ({ value: Buffer.of(8, at + 1), timestampMs: START_MS })));
    expect(await weir(["init", ...flags])).toMatchObject({ code: 2, stderr: expect.stringContaining("--schema-file") });
    const { points } = await previewed([...flags, "--input-format", "protobuf", "--schema-file", file]);
    expect(points).toMatchObject([{ timeMs: START_MS, fields: { events: 4, load_mean: 2.5 } }]);
  });

  test("finds the header of a CSV that was sent line by line", async () => {
    const { lines } = meterTable(START_MS, "");
    const { flags, name } = await topicOf([lines[0]!, ...lines.slice(1).sort()], 2);
    const { points } = await previewed([...flags, "--time-zone", "Europe/Berlin"]);
    assertSamePoints(points, expectedPoints(meterTable(START_MS, `${name}_1h`).readings, HOUR_MS));
  });

  test("takes the records' timestamps where events have no time, and the keys of plain values", async () => {
    const { flags } = await topicOf(times(8, (at) => ({ key: "ab"[at % 2], value: `${at}.5`, timestampMs: START_MS })));
    const { printed, points } = await previewed(flags);
    expect(printed).toContain("timestamp(), each record's own");
    expect(points).toMatchObject([
      { timeMs: START_MS, tags: { key: "a" }, fields: { value_mean: 3.5 } },
      { timeMs: START_MS, tags: { key: "b" }, fields: { value_mean: 4.5 } },
    ]);
  });

  test("picks a grace for meters that upload in batches, and not for a clock in the year 2000", async () => {
    const records = times(6 * 4, (upload) => {
      const sentMs = START_MS + ((upload >> 2) * 15 + (upload % 4) * 3) * MINUTE_MS;
      const timesMs = times(15, (at) =>
        upload === 9 && at === 0 ? Date.UTC(2000, 0, 1) : sentMs - (14 - at) * MINUTE_MS,
      );
      return timesMs.map((time) => ({
        value: JSON.stringify({ time, meter: upload % 4, kw: 1 }),
        timestampMs: sentMs,
      }));
    });
    const { printed, points } = await previewed((await topicOf(records.flat())).flags);
    expect(printed).toMatch(/grace +(15|20)m: .* apart from 1 event/);
    expect(points.reduce((sum, { fields }) => sum + Number(fields.events), 0)).toBe(6 * 4 * 15 - 1);
  });

  test("writes nothing for one that is empty or missing, unless it is told the time", async () => {
    const { flags, topic } = await topicOf([]);
    const cwd = emptyFolder();
    expect(await weir(["init", ...flags], {}, { cwd })).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/has no record[^]*--time-field 'timestamp\(\)'/),
    });
    expect(await weir(["init", ...flags.with(-1, topic.slice(0, -1))], {}, { cwd })).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(`Did you mean ${topic}?`),
    });
    await inFolder(cwd, "init", ...flags, "--time-field", "timestamp()");
    await produce(topic, [{ value: "{}", timestampMs: START_MS }]);
    expect(parseLines(await inFolder(cwd, "preview", "--output", "line"))).toMatchObject([
      { timeMs: START_MS, fields: { events: 1 } },
    ]);
  });

  test.skipIf(onTerminal.isMissing)("asks on a terminal for the brokers, the topic and the columns", async () => {
    const { topic } = await topicOf(times(4, (at) => `${START_MS + at},web,${at}`));
    const terminal = onTerminal(["init"]);
    await terminal.answer("KAFKA_BROKERS: ", servers().kafka.brokers.join());
    await terminal.answer("KAFKA_TOPICS: ", uniqueName("missing"));
    await terminal.answer(/Kafka has no topic[^]*KAFKA_TOPICS: /, topic);
    await terminal.answer("CSV_COLUMNS: ", "time,host");
    await terminal.answer(/have 3 cells[^]*CSV_COLUMNS: /, "time,host,load");
    for (const prompt of ["TIME_FIELD [time]: ", "GROUP_BY [host]: ", "WINDOW_SIZE [1m]: ", "INFLUX_URL: "])
      await terminal.answer(prompt, "");
    expect(await terminal.exit).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/2026-03-10T12:00:00Z +web +4 +1.5 +0 +3/),
    });
  });
});
