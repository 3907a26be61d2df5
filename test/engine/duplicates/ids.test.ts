import { expect, test } from "vitest";
import { readSettings } from "../../../src/config/load.js";
import { aggregate, type AggregateOptions } from "../../../src/index.js";

const T0 = Date.parse("2026-03-10T12:00:00Z");

/** The sum of `v` over all points. Each event has a bit of its own in it. */
async function keptOf(events: object[], options: Partial<AggregateOptions<object>>, asText = true) {
  const all = events.map((event, at) => ({ t: T0, v: 2 ** at, ...event }));
  const query = options.queries ? {} : { aggregates: "sum(v) as v", windowSize: "1d" };
  const items = asText ? all.map((it) => JSON.stringify(it)) : all;
  const sums: Record<string, number> = {};
  for await (const { measurement, fields } of aggregate(items, {
    timeField: "t",
    deduplicateBy: "id",
    ...query,
    ...options,
  }))
    sums[measurement] = (sums[measurement] ?? 0) + Number(fields.v);
  return Object.values(sums).map((sum) => events.flatMap((_, at) => (sum & (2 ** at) ? at : [])));
}

const LONG = "x".repeat(70_000);

test.for([
  ["nothing is no id", [null, null, "", "", undefined, undefined], [0, 1, 2, 3, 4, 5]],
  ["a number is its text", [7, "7", 0, 0, false, false, "07"], [0, 2, 4, 6]],
  ["any character counts", ["é", "é", "e", "\ud800", "\ud801", 'a"', 'a"'], [0, 2, 3, 4, 5]],
  [
    "so does the last of a long id",
    [`${LONG}a`, `${LONG}b`, `${LONG}a`, LONG.slice(0, 300), LONG.slice(0, 300)],
    [0, 1, 3],
  ],
  [
    "an object is its members",
    [
      { a: 1, b: [2] },
      { b: [2], a: 1 },
      { a: 1, b: [3] },
    ],
    [0, 2],
  ],
] as const)("%s", async ([, ids, kept]) => {
  const events = ids.map((id) => ({ id }));
  expect(await keptOf(events, {})).toEqual([kept]);
  expect(await keptOf(events, {}, false)).toEqual([kept]);
});

test("an id of several parts needs them all, and keeps them apart", async () => {
  const events = [
    ["a", "bc"],
    ["ab", "c"],
    ["a", "bc"],
    ["a", null],
    ["a", null],
    ["a\0", "b"],
    ["a", "\0b"],
  ];
  expect(
    await keptOf(
      events.map(([x, y]) => ({ x, y })),
      { deduplicateBy: "x, y" },
    ),
  ).toEqual([[0, 1, 3, 4, 5, 6]]);
});

test("a copy may be DEDUPLICATE_WITHIN from another copy, and comes too late once the watermark is past that", async () => {
  const at = (minutes: number, id = "a", ms = 0) => ({ id, t: T0 + minutes * 60_000 + ms });
  expect(await keptOf([at(0), at(10), at(20), at(30, "a", 1)], {})).toEqual([[0, 3]]);
  const events = [at(0), at(0, "b"), at(10, "c"), at(0), at(10, "d", 1), at(0, "b")];
  expect(await keptOf(events, { windowGrace: "0s" })).toEqual([[0, 1, 2, 4, 5]]);
  const withLateness = { windowGrace: "0s", allowedLateness: "1ms" };
  expect(await keptOf(events, withLateness)).toEqual([[0, 1, 2, 4]]);
});

test("every query drops the same copies, even of an event that its WHERE drops", async () => {
  const queries = `SELECT sum(v) AS v INTO a GROUP BY hop(1d, 1d); SELECT v INTO b;
    SELECT sum(v * r) AS v INTO c, UNNEST(rs) AS r GROUP BY time(1m); SELECT sum(v) AS v INTO d WHERE v > 1 GROUP BY time(1h)`;
  const events = ["a", "a", "b", "b"].map((id) => ({ id, rs: [0.5, 0.5] }));
  expect((await keptOf(events, { queries })).sort()).toEqual([[0, 2], [0, 2], [0, 2], [2]]);
});

test("in CSV an id is its text, even beside a decimal comma", async () => {
  const options = { inputFormat: "csv", csvColumns: "t,id,v", csvDelimiter: ";", csvDecimal: "," } as const;
  const run = aggregate(
    ["1,5", "1,50", "1,5"].map((id) => `${T0};${id};1,5`),
    { ...options, timeField: "t", deduplicateBy: "id" },
  );
  for await (const { fields } of run) expect(fields).toEqual({ count: 2 });
  expect(run.ledger).toMatchObject({ aggregated: 2, filtered: 1 });
});

const JOB = { KAFKA_BROKERS: "k:9092", KAFKA_TOPICS: "in", KAFKA_GROUP_ID: "job", TIME_FIELD: "t" };
const read = (env: Record<string, string>) =>
  readSettings({ env: { ...JOB, ...env } }, { kafka: "topics", definition: true });

test.for([
  [{ DEDUPLICATE_WITHIN: "1h" }, /DEDUPLICATE_BY.*is not set/],
  [{ DEDUPLICATE_BY: "'id'" }, /same for every event/],
  [{ DEDUPLICATE_BY: "count()", QUERIES: "SELECT v INTO raw" }, /DEDUPLICATE_BY.*an aggregate/],
  [{ DEDUPLICATE_BY: "id", CHECKPOINT_ENABLED: "false" }, /DEDUPLICATE_BY needs its checkpoints/],
  [{ DEDUPLICATE_BY: "lookup.id", ENRICH_URL: "http://users/{user}" }, /look-up's answer/],
  [{ DEDUPLICATE_BY: "r.id", QUERIES: "SELECT r.v AS v INTO raw, UNNEST(rs) AS r" }, /element of UNNEST/],
  [{ DEDUPLICATE_BY: "id", SHARDS: "2" }, /add partition\(\) \(or key\(\)\)/],
  [{ DEDUPLICATE_BY: "id, key().user", SHARDS: "2" }, /SHARDS/],
  [{ DEDUPLICATE_BY: "id, partition() % 2", SHARDS: "2" }, /SHARDS/],
  [{ DEDUPLICATE_BY: "id, key()", SHARDS: "2", KAFKA_TOPICS: "a,b" }, /add topic\(\) to/],
] as const)("%j is refused", ([env, message]) => {
  expect(() => read(env)).toThrow(message);
});

test.for(["key()", "partition(), id", "key() || ':' || id"])("%s goes with shards", (DEDUPLICATE_BY) => {
  expect(read({ DEDUPLICATE_BY, SHARDS: "2" }).settings.deduplicateBy).toBe(DEDUPLICATE_BY);
});
