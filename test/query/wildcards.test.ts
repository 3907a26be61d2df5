// Aggregates of `*` and of patterns, with values that are worked out by hand.
import { expect, test } from "vitest";
import { definitionsOf } from "../../src/config/definitions.js";
import { readSettings } from "../../src/config/load.js";
import { aggregate } from "../../src/index.js";
import { compileQuery } from "../../src/query/query.js";
import { formatSql } from "../../src/query/sql/print.js";
import { JobStory, pointsOf } from "../engine/job-story.js";

function run(select: string, events: object[], rest = "", env?: Record<string, string>) {
  const story = new JobStory(`SELECT ${select} INTO m GROUP BY time(1m) ${rest}`, { env });
  story.feed(events.map((event) => ({ time: "12:00:00", ...event })));
  const points = pointsOf(story).map((line) => line.replace(" 12:00", ""));
  return { points, letters: story.letters().map(({ reason, message }) => `${reason}: ${message}`) };
}

test("takes the numbers as they appear, flattened, without the time and the tags", () => {
  const events = [{ id: 1, a: 1, m: { "b c": 2 }, on: true, text: "7" }, { id: 1, a: 4, list: [5] }, { id: 2 }];
  expect(run("mean(*), count(*)", events, ", id").points).toEqual([
    String.raw`m,id=1 count=2i,a_mean=2.5,list_0_mean=5,m_b\ c_mean=2`,
    "m,id=2 count=1i",
  ]);
  expect(run("spread(* EXCEPT (m, list))", events, ", id")).toEqual({ points: ["m,id=1 a_spread=3"], letters: [] });
});

test("a pattern and a filter hold for their own aggregate, and HAVING for the whole point", () => {
  const select = `count(/^A/i), sum(/b$/) FILTER (WHERE ab > 1) AS "large_{field}", p50(*)`;
  const events = [
    { k: 1, ab: 1, c: 9 },
    { k: 1, ab: 2, az: "x" },
    { k: 2, ab: 3 },
  ];
  expect(run(select, events, ", k HAVING count() > 1").points).toEqual([
    "m,k=1 ab_count=2i,ab_p50=1,az_count=1i,c_p50=9,large_ab=2",
  ]);
});

test("first and last keep each value's type in the library", async () => {
  const queries = `SELECT last(*) AS "{field}", first(/^n/), sum(/^n/) INTO m GROUP BY time(1m)`;
  const events = [{ t: 1e12, s: "on", up: true, n: 2 }];
  const all = [];
  for await (const { fields } of aggregate(events, { queries, timeField: "t" })) all.push(fields);
  expect(all).toEqual([{ s: "on", up: true, n: 2, n_first: 2, n_sum: 2 }]);
});

test("a name that is taken gets a number, however the query is ordered", () => {
  const events = [
    { a: 1, n: 5 },
    { a: 3, a_max: 7, a_max_1: 8 },
  ];
  const fields = [`min(*) AS "{field}"`, "max(/^a$/)", "count() AS n"];
  for (const select of [fields, fields.toReversed()])
    expect(run(select.join(), events).points).toEqual(["m n=2i,a=1,a_max=3,a_max_2=7,a_max_1=8,n_1=5"]);
});

test("patterns may share a template", () => {
  const events = [1, 3].map((v) => ({ a: v, b: v, ab: v }));
  expect(run("mean(/^a$/), mean(/^b/)", events).points).toEqual(["m a_mean=2,b_mean=2"]);
  const fields = [`min(/a/) AS "{field}"`, `max(/b/) AS "{field}"`];
  for (const select of [fields, fields.toReversed()])
    expect(run(select.join(), events).points).toEqual(["m a=1,ab=3,ab_1=1,b=3"]);
});

test("an event with a name that InfluxDB cannot hold, or too many, counts in nothing", () => {
  const many = (from: number, count: number) =>
    Object.fromEntries(Array.from({ length: count }, (_, at) => [`f${from + at}`, 1]));
  const bad = [{ a: 1, _id: 2 }, { a: 1, "x\ny": 2 }, { a: 1, p_q: 1, p: { q: 2 } }, many(0, 2001)];
  const { points, letters } = run("sum(*), count()", [{ a: 1, _id: "no number" }, ...bad]);
  expect(points).toEqual(["m count=1i,a_sum=1"]);
  expect(letters).toEqual([
    expect.stringMatching(/^type: the field name "_id_sum" starts with "_".*EXCEPT/),
    expect.stringMatching(/^type: .* has a control character/),
    expect.stringMatching(/^type: two members give the field "p_q"/),
    expect.stringMatching(/^limit: the event has more than the 2000 fields/),
  ]);
  const sprawl = run(
    "sum(*)",
    [0, 1, 2, 3, 4, 5].map((at) => many(2000 * at, 2000)),
  );
  expect(sprawl.letters).toEqual([expect.stringMatching(/^limit: .* 10000 names from events/)]);
  expect(sprawl.points[0]!.split(",")).toHaveLength(10_000);
});

test("each field is a group to MAX_GROUPS", () => {
  const { points, letters } = run("sum(*)", [{ a: 1 }, { a: 1, b: 1, c: 1 }, { a: 1, c: 1 }], "", { MAX_GROUPS: "2" });
  expect([points, letters]).toEqual([["m a_sum=2,c_sum=1"], [expect.stringContaining("limit of 2 groups")]]);
});

test("is printed as it was written, and knows which fields an audit may judge", () => {
  const read = (QUERIES: string) =>
    definitionsOf(readSettings({ env: { QUERIES, TIME_FIELD: "t" } }, { definition: true }).settings)[0];
  const select = String.raw`SELECT max(/a\/'b" --,/i), mean(* EXCEPT ("from")) AS "m_{field}", count() AS n`;
  const definition = read(`${select} INTO m GROUP BY time(1m)`);
  expect(formatSql(definition)).toContain(String.raw`max(/a\/'b" --,/i)`);
  const query = compileQuery(read(formatSql(definition)));
  expect(query.meaning).toEqual(compileQuery(definition).meaning);
  const names = ["n", "x_max", "x_max_1", "m_x", "x", "n_1"];
  expect(names.filter((name) => query.writesField(name))).toEqual(names.slice(0, 4));
});
