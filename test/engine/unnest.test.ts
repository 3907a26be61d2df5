// Events of several rows, with values that are worked out by hand.
import { describe, expect, test } from "vitest";
import { definitionsOf } from "../../src/config/definitions.js";
import { readSettings } from "../../src/config/load.js";
import { formatSql } from "../../src/query/sql/print.js";
import { JobStory, pointsOf } from "./job-story.js";
import { at } from "./story.js";

const NOON = "12:00:00";
const BY_NAME = "SELECT sum(r.v) AS v INTO m FROM t, UNNEST(rows) AS r GROUP BY time(1m), r.name";

function run(sql: string, events: object[], env?: Record<string, string>) {
  const story = new JobStory(sql, { env });
  story.feed(events.map((event) => ({ time: NOON, ...event })));
  return { story, points: pointsOf(story), letters: story.letters() };
}

const named = (...names: string[]) => ({ rows: names.map((name) => ({ name, v: 1 })) });

test("an object gives its keys and values, and a second UNNEST reads the first one's element", () => {
  const sql = `SELECT count() AS n, first(x) AS first, last(x) AS last, max(scale) AS scale
    INTO m FROM UNNEST(axes) AS a, UNNEST(a.value) AS x WHERE x != 0 GROUP BY time(1m), a.key AS axis`;
  const { story, points } = run(sql, [
    { scale: 2, axes: { x: [9, 0, 1, 5], y: [], z: [3] } },
    { axes: { x: [0] } },
    {},
  ]);
  expect(points).toEqual(["m,axis=x n=3i,first=9,last=5,scale=2 12:00", "m,axis=z n=1i,first=3,last=3,scale=2 12:00"]);
  expect(story.ledger).toEqual({ events: 3, aggregated: 1, filtered: 2 });
});

test("one unusable row keeps all out of that query alone, where the element hides a member of its name", () => {
  const sql = `${BY_NAME}; SELECT count_distinct(r.v) AS n INTO texts FROM t, UNNEST(rows) AS r GROUP BY time(1m);
    SELECT sum(r.v) AS v INTO plain GROUP BY time(1m)`;
  const { points, letters } = run(sql, [{ rows: [{ v: 1 }, { v: "many" }], r: { v: 7 } }, { rows: [{ v: 2 }] }]);
  expect(points).toEqual(["m v=2 12:00", "plain v=7 12:00", "texts n=3i 12:00"]);
  expect(letters).toMatchObject([{ reason: "type", queries: ["m"], path: "r.v" }]);
});

test.for(["time(1m)", "hop(1m, 2m)"])("MAX_GROUPS takes all of an event's rows or none: %s", (window) => {
  const events = [named("a"), named("a", "b", "c", "d"), named("b", "b", "c", "a"), named("a", "d")];
  const { points, letters } = run(BY_NAME.replace("time(1m)", window), events, { MAX_GROUPS: "3" });
  expect(points.filter((it) => it.endsWith("12:00"))).toEqual(
    ["a v=2", "b v=2", "c v=1"].map((it) => `m,name=${it} 12:00`),
  );
  expect(letters.map(({ id, reason }) => `${id} ${reason}`)).toEqual(["t:0:1:0 limit", "t:0:3:0 limit"]);
});

test("an event has 10,000 rows at most, also where lists multiply, and what is no list is refused", () => {
  const sql = "SELECT count() AS n INTO m FROM t, UNNEST(a) AS x, UNNEST(b) AS y GROUP BY time(1m), tag";
  const list = (length: number) => new Array<number>(length).fill(0);
  const [fits, tooMany] = [100, 101].map((length) => ({ a: list(100), b: list(length) }));
  const { points, letters } = run(sql, [fits!, tooMany!, { ...fits, tag: "x".repeat(2000) }, { a: "[1]" }]);
  expect(points).toEqual(["m n=10000i 12:00"]);
  expect(letters.map(({ reason, message }) => `${reason}: ${message}`)).toEqual([
    "limit: UNNEST(b) makes more than 10,000 rows of the event; send it as several",
    "limit: the event's rows have more than 16 MiB of tags and texts; send it as several",
    'type: a is "[1]", where UNNEST needs a list or an object; for JSON in a text, write json(…)',
  ]);
});

describe("rows with times of their own", () => {
  const env = { TIME_FIELD: "coalesce(r.at, time)" };
  const sql = "SELECT sum(r.v) AS v INTO m FROM t, UNNEST(rows) AS r WHERE r.v > 0 GROUP BY time(1m)";
  const row = (time: string, v: number) => ({ at: at(time), v });

  test("count where they are in time, and a replay adds the others", () => {
    const story = new JobStory(sql, { env });
    story.feed([{ time: "12:02:00", rows: [row("12:00:10", 1), { v: 2 }] }]);
    story.feed([{ time: "12:05:00", rows: [{ v: 4 }, row("12:00:20", 8), row("12:03:00", 16)] }]);
    const [letter] = story.letters();
    expect(letter).toMatchObject({ reason: "late", countedFromMs: at("12:03:00") });
    expect(letter!.message).toMatch(/^A row's time, \S+12:00:20Z, falls in a window that ended/);
    story.replay(letter!, undefined, ["m"]);
    expect(pointsOf(story)).toEqual(["m v=16 12:03", "m v=2 12:02", "m v=4 12:05", "m v=9 12:00"]);
    expect(story.ledger).toEqual({ events: 2, aggregated: 2 });
  });

  test("are not late where WHERE drops them, and all need a time", () => {
    const dropped = { rows: [row("11:00:00", 0), { v: 2 }] };
    const { points, letters } = run(sql, [named("a"), dropped, { rows: [{ v: 4 }, { at: "soon", v: 8 }] }], env);
    expect(points).toEqual(["m v=3 12:00"]);
    expect(letters).toMatchObject([{ id: "t:0:2:0", reason: "time" }]);
  });

  test("need the same UNNEST in every query", () => {
    const other = "SELECT count() INTO n GROUP BY time(1m)";
    expect(() => new JobStory(`${sql}; ${other}`, { env })).toThrow("every query needs the same UNNEST (rows as r)");
  });
});

test("a look-up cannot be made for each row", () => {
  const env = { ENRICH_URL: "http://127.0.0.1:1/{r.name}" };
  expect(() => new JobStory(BY_NAME, { env })).toThrow("a look-up is made for the event and not for each row");
});

test.for(["FROM t, ", "FROM ", ", "])("is printed so that it reads the same: %s", (from) => {
  const read = (QUERIES: string) =>
    definitionsOf(readSettings({ env: { QUERIES, TIME_FIELD: "t" } }, { definition: true }).settings)[0];
  const sql = `SELECT sum(x) INTO m ${from} UNNEST(json("from").a) AS "a b", UNNEST("a b".c) AS x GROUP BY time(1m)`;
  const printed = formatSql(read(sql));
  expect(printed).toContain(`UNNEST(json("from").a) AS ['a b'], UNNEST(['a b'].c) AS x\n`);
  expect(formatSql(read(printed))).toBe(printed);
});
