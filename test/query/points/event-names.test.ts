import { expect, test } from "vitest";
import { aggregate, type RejectedEvent } from "../../../src/index.js";

const TIME = "1773144000000000001";

async function run(queries: string, lines: string[], tags?: string) {
  const rejected: RejectedEvent[] = [];
  const options = { inputFormat: "line-protocol", timeField: "time", queries, tags } as const;
  const events = lines.map((line) => `${line} ${TIME}`);
  const points = [];
  for await (const { measurement, tags, fields } of aggregate(events, {
    ...options,
    onRejected: (it) => rejected.push(it),
  }))
    points.push([measurement, tags, fields]);
  return { points, rejected: rejected.map(({ reason, message }) => `${reason}: ${message}`) };
}

const COUNT = "SELECT count() AS n INTO :MEASUREMENT_5m GROUP BY time(5m), *";

test("a group is a measurement with its tags, in whatever order they are written", async () => {
  const { points } = await run(COUNT, ["cpu,b=2,a=1 v=1", "cpu,a=1,b=2 v=1", "cpu,a=1 v=1", "m\\ m,a\\,b=c\\=d v=1"]);
  expect(points).toEqual([
    ["cpu_5m", { a: "1", b: "2" }, { n: 2 }],
    ["cpu_5m", { a: "1" }, { n: 1 }],
    ["m m_5m", { "a,b": "c=d" }, { n: 1 }],
  ]);
});

test("a tag of the query or of TAGS takes the place of the event's", async () => {
  const queries = "SELECT count() AS n INTO m GROUP BY *, time(5m), upper(tags.host) AS host";
  const { points } = await run(queries, ["cpu,host=a,dc=x,z=1 v=1", "mem,host=A,dc=y,z=1 v=1"], "dc=ams");
  expect(points).toEqual([["m", { host: "A", dc: "ams", z: "1" }, { n: 2 }]]);
});

test.for([
  ["_cpu v=1", /^type: the measurement name "_cpu_5m" starts with "_"/],
  ["cpu,time=x v=1", /^type: the tag name "time"/],
  ["cpu,a\tb=x v=1", /^type: .* control character/],
  ["cpu,n=x v=1", /^type: a tag and a field are both named "n"/],
  [`cpu${Array.from({ length: 257 }, (_, at) => `,t${at}=x`).join("")} v=1`, /^limit: .* 256 tags/],
] as const)("refuses a name that InfluxDB cannot hold: %#", async ([line, says]) => {
  expect(await run(COUNT, [line])).toEqual({ points: [], rejected: [expect.stringMatching(says)] });
});

test("beyond its limit of names, a query goes on with those that it has", async () => {
  const tags = (line: number) => Array.from({ length: 250 }, (_, at) => `,t${250 * line + at}=x`).join("");
  const lines = Array.from({ length: 40 }, (_, at) => `cpu${tags(at)} v=1`);
  const { points, rejected } = await run(COUNT, [...lines, "cpu,t0=y v=1"]);
  expect(rejected).toEqual([expect.stringMatching(/^limit: .* 10000 names/)]);
  expect(points).toHaveLength(40);
});

test("other formats are asked for the names", async () => {
  const points = aggregate(["{}"], { timeField: "t", queries: COUNT });
  await expect(points[Symbol.asyncIterator]().next()).rejects.toThrow(/GROUP BY device/);
});
