import { expect, it } from "vitest";
import { aggregate, type AggregateOptions } from "../../../src/index.js";
import { at, Story } from "../story.js";

const HOUR_MS = 3_600_000;

/** Each point as its time and its field `n`. */
async function pointsOf(queries: string, events: object[], options: AggregateOptions = {}) {
  const points: string[] = [];
  for await (const { time, fields } of aggregate(events, { queries, timeField: "t", ...options }))
    points.push(`${time.toISOString().slice(5, 16)}=${fields.n}`);
  return points;
}

const counting = (window: string) => `SELECT count() AS n INTO m GROUP BY ${window}`;
const eventsAt = (...times: string[]) => times.map((time) => ({ t: `2026-${time}Z` }));

it.each([
  ["03-28T23:00", 23],
  ["10-24T22:00", 25],
])("the day that begins at %s in Berlin has %i steps of an hour", async (start, hours) => {
  const events = Array.from({ length: hours + 1 }, (_, hour) => ({ t: Date.parse(`2026-${start}Z`) + hour * HOUR_MS }));
  const points = await pointsOf(`${counting("cumulate(1h, 1d)")} tz('Europe/Berlin')`, events);
  const totals = [...Array.from({ length: hours }, (_, hour) => hour + 1), ...Array<number>(24).fill(1)];
  expect(points.map((it) => Number(it.split("=")[1]))).toEqual(totals);
  expect(points[0]).toBe(`${start}=1`);
});

it.each([
  ["cumulate(1d, 1mo)", ["02-27T12:00", "02-28T12:00", "03-31T00:00"], "02-27T00:00=1 02-28T00:00=2 03-31T00:00=1"],
  ["cumulate(1d, 1w, 6h)", ["03-07T06:00", "03-09T05:59"], "03-07T06:00=1 03-08T06:00=2"],
  ["cumulate(1mo, 1y, 3mo)", ["01-31T00:00", "03-01T00:00"], "01-01T00:00=1 02-01T00:00=1 03-01T00:00=2"],
])("%s follows the calendar", async (window, times, points) => {
  expect((await pointsOf(counting(window), eventsAt(...times))).join(" ")).toBe(points);
});

it("is a query's inner window, or its outer one", async () => {
  const events = eventsAt("03-10T12:00", "03-10T12:00", "03-10T12:02");
  const over = (outer: string, inner: string) =>
    pointsOf(`SELECT sum(c) AS n INTO m FROM (SELECT count() AS c GROUP BY ${inner}) GROUP BY ${outer}`, events);
  expect(await over("time(3m)", "cumulate(1m, 3m)")).toEqual(["03-10T12:00=7"]);
  expect(await over("cumulate(1m, 3m)", "time(1m)")).toEqual(["03-10T12:00=2", "03-10T12:01=2", "03-10T12:02=3"]);
});

it("gives each late row to the first open step of its own period, if there is one", async () => {
  const rows = (...minutes: number[]) => ({ rs: minutes.map((it) => ({ t: at("12:00:00") + it * 60_000 })) });
  const late: string[] = [];
  const points = await pointsOf(
    "SELECT count() AS n INTO m, UNNEST(rs) AS r GROUP BY cumulate(1m, 4m)",
    [rows(2), rows(-1, 0, 1, 3)],
    { timeField: "r.t", windowGrace: 0, onRejected: ({ reason }) => late.push(reason) },
  );
  expect([points, late]).toEqual([["03-10T12:02=3", "03-10T12:03=4"], ["late"]]);
});

const MINUTES = { QUERIES: "SELECT sum(v) AS v INTO m GROUP BY cumulate(1m, 4m)", WINDOW_GRACE: "0s" };

it("adds a corrected replay to the steps that its event missed, and to no later one, through restarts", async () => {
  const story = new Story(MINUTES, 2);
  story.feed(0, [
    { time: "12:02:00", v: 1 },
    { time: "12:00:30", v: 10 },
  ]);
  const [letter] = story.letters;
  expect([letter!.reason, letter!.countedFromMs]).toEqual(["late", at("12:02:00")]);
  const record = { topic: "t", partition: 0, offset: 1, timestampMs: -1, key: null, headers: [] };
  const corrected = { ...record, value: Buffer.from(JSON.stringify({ time: at("12:00:30"), v: 100 })) };
  story.engine.input.replay(corrected, 0, { attempts: 1, countedFromMs: letter!.countedFromMs }, () => undefined);
  const closed: string[] = [];
  for (const time of ["12:01:00", "12:02:00", "12:04:00"]) {
    await story.restart();
    closed.push(...story.feed(1, [{ time, v: 0 }]));
  }
  closed.push(...story.feed(0, [{ time: "12:04:00", v: 0 }]));
  expect(closed).toEqual(["12:00=100", "12:01=100", "12:02=11", "12:03=11"]);
});

it("writes no step of a period that began before the job", () => {
  const story = new Story(MINUTES, 1, { wholeFromMs: at("12:00:30") });
  const closed = story.feed(
    0,
    [
      { time: "12:01:00", v: 1 },
      { time: "12:07:00", v: 2 },
    ],
    { final: true },
  );
  expect([closed, story.ledger.partial]).toEqual([["12:07=2"], 1]);
});

it("stops where the rules of the zone have moved an open window", () => {
  const story = new Story({ WINDOW_SIZE: "1d", WINDOW_ZONE: "Europe/Berlin" });
  story.feed(0, ["12:00:00"]);
  const snapshot = story.engine.snapshot();
  const windows = snapshot.windows.map((it) => ({ ...it, startMs: it.startMs + HOUR_MS }));
  expect(() => story.start({ ...snapshot, windows })).toThrow(/begins at 2026-03-10T00:00:00Z.*time zone rules/);
});
