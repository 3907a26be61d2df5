import { writeFileSync } from "node:fs";
import type { IncomingMessage, ServerResponse } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, it } from "vitest";
import { aggregate, createJob, type RejectedEvent } from "../../../src/index.js";
import { collect, serve } from "../../connectors/influx/http-server.js";
import { emptyFolder, weir } from "../../support/weir.js";

const at = (minutes: number) => new Date(Date.UTC(2026, 0, 1, 0, minutes));
const queries = `
  SELECT sum(n) AS n INTO sums FROM orders GROUP BY time(1m);
  SELECT count() AS n INTO year.counts GROUP BY time(1h)`;
const OPTIONS = { timeField: "time", windowGrace: "30s", queries };
/** The third is late for its minute, and the fourth cannot be summed. */
const EVENTS = [
  { time: at(0), n: 1 },
  { time: at(10), n: 2 },
  { time: at(0), n: 4 },
  { time: at(10), n: "x" },
  { n: 8 },
];
const LEDGERS = [
  { name: "sums", ledger: { events: 5, aggregated: 2, late: 1, rejected: 2 } },
  { name: "year.counts", ledger: { events: 5, aggregated: 4, late: 0, rejected: 1 } },
];
const REFUSALS = [
  ["late", ["sums"]],
  ["type", ["sums"]],
  ["time", ["sums", "year.counts"]],
];
const WRITES = [`d.: sums n=1 ${+at(0)}`, `d.: sums n=2 ${+at(10)}`, `d.year: counts n=4i ${+at(0)}`];

it("aggregate gives each query's points and ledger, and says who refused an event", async () => {
  const rejected: RejectedEvent[] = [];
  const run = aggregate(EVENTS, { ...OPTIONS, onRejected: (it) => rejected.push(it) });
  expect(run.queries).toMatchObject(LEDGERS.map(({ name }) => ({ name, ledger: { events: 0 } })));
  const points = await collect(run);
  expect(points.sort((a, b) => a.fields.n! - b.fields.n!)).toStrictEqual([
    { measurement: "sums", tags: {}, fields: { n: 1 }, time: at(0) },
    { measurement: "sums", tags: {}, fields: { n: 2 }, time: at(10) },
    { measurement: "counts", destination: "year", tags: {}, fields: { n: 4 }, time: at(0) },
  ]);
  expect(rejected.map(({ reason, queries }) => [reason, queries])).toEqual(REFUSALS);
  expect(rejected.map(({ position }) => position)).toEqual([2, 3, 4]);
  expect(run.ledger).toMatchObject({ events: 5, aggregated: 2, late: 1, rejected: 2 });
  expect(run.queries).toMatchObject(LEDGERS);
});

it("aggregate takes an array in any order for every query", async () => {
  const points = await collect(aggregate(EVENTS.slice(0, 3), { timeField: "time", queries }));
  expect(points.map(({ measurement, fields }) => `${measurement} ${fields.n}`).sort()).toEqual([
    "counts 3",
    "sums 2",
    "sums 5",
  ]);
});

it("aggregate's error names the query, as does a rejection where there is only one", async () => {
  await expect(collect(aggregate(EVENTS, OPTIONS))).rejects.toThrow(/position 2 in query "sums"/);
  await expect(collect(aggregate([{}], { timeField: "time", measurement: "m" }))).rejects.toMatchObject({
    rejected: { queries: ["m"] },
  });
});

it("a mistake in the SQL is a fault of the option", () => {
  expect(() => aggregate([], { timeField: "time", queries: "SELECT count()\nGROUP BY time(1m)" })).toThrow(
    /^queries: .*INTO/s,
  );
});

/** An InfluxDB 1.x that notes each line, and the events in a file. */
async function setUp() {
  const writes: string[] = [];
  const answer = async (request: IncomingMessage, response: ServerResponse) => {
    const query = new URL(request.url!, "http://localhost").searchParams;
    const lines = (await text(request)).split("\n").filter(Boolean);
    writes.push(...lines.map((line) => `${query.get("db")}.${query.get("rp") ?? ""}: ${line}`));
    response.writeHead(204, { "x-influxdb-build": "OSS", "x-influxdb-version": "1.8.10" }).end();
  };
  const influxUrl = await serve((request, response) => void answer(request, response));
  const folder = emptyFolder();
  const input = join(folder, "events.ndjson");
  writeFileSync(input, EVENTS.map((it) => `${JSON.stringify(it)}\n`).join(""));
  return { writes, influxUrl, input, dlqFile: join(folder, "letters.ndjson") };
}

it("a job writes each query to its destination, and tells of each", async () => {
  const { writes, ...places } = await setUp();
  const job = createJob({ ...OPTIONS, ...places, influxDatabase: "d" });
  expect(job.status().queries).toMatchObject(LEDGERS.map(({ name }) => ({ name, ledger: { events: 0, written: 0 } })));
  const [refusals, windows]: [unknown[], string[]] = [[], []];
  job.on("deadLetter", ({ reason, queries }) => refusals.push([reason, queries]));
  job.on("windowClosed", ({ query }) => windows.push(query));
  const status = await job.drain({ closeWindows: true });
  expect(writes.sort()).toEqual(WRITES);
  expect(refusals).toEqual(REFUSALS);
  expect(windows.sort()).toEqual(["sums", "sums", "year.counts"]);
  expect(status.ledger).toMatchObject({ events: 5, aggregated: 2, written: 3 });
  expect(status.queries).toMatchObject(LEDGERS);
  expect(status.queries.map(({ ledger, closedThrough }) => [ledger.written, closedThrough])).toEqual([
    [2, at(11)],
    [1, at(60)],
  ]);
});

it("weir run does the same with a file, and sums up each query", async () => {
  const { writes, influxUrl, input } = await setUp();
  const env = {
    INFLUX_URL: influxUrl,
    INFLUX_DATABASE: "d",
    TIME_FIELD: "time",
    WINDOW_GRACE: "30s",
    QUERIES: queries,
  };
  const { code, logs, stderr } = await weir(["run", input], env);
  expect(code, stderr).toBe(0);
  expect(writes.sort()).toEqual(WRITES);
  expect(logs[0]!.msg).toMatch(/in queries "sums", "year.counts" with 30s of grace, into d, year\.$/);
  expect(logs.slice(-3).map(({ msg }) => msg)).toEqual([
    "sums: 5 events: 2 aggregated, 1 late, 2 rejected. 2 points: 2 written.",
    "year.counts: 5 events: 4 aggregated, 1 rejected. 1 point: 1 written.",
    "Stopped. 5 events: 2 aggregated, 1 late, 2 rejected. 3 points: 3 written.",
  ]);
});
