import { expect, test } from "vitest";
import { aggregate } from "../../src/index.js";
import { linesOf, queryOf, tableOf } from "./harness.js";

const events = [
  { k: "a", v: 1 },
  { k: "a", v: 9 },
  { k: "b", v: 2 },
];

test("a field may be text or a boolean, while a mere comparison stays a number", () => {
  const query = queryOf({
    groupBy: "k",
    aggregates: `case when max(v) > 5 then 'say "hi" \\' else 'a\nb' end as level, cast(max(v) > 5 as boolean) as high,
      max(v) > 5 as flag, cast(count() as text) as n`,
  });
  expect(query.fields.map(({ type }) => type)).toEqual(["string", "boolean", "float", "string"]);
  const table = tableOf(query, events);
  expect(linesOf(query, table)).toEqual([
    'm,k=a level="say \\"hi\\" \\\\",high=true,flag=1,n="2" 0',
    'm,k=b level="a\nb",high=false,flag=0,n="1" 0',
  ]);
  const [first] = query.points({ table, stampMs: 0 });
  expect(first!.fields).toEqual({ level: 'say "hi" \\', high: true, flag: 1, n: "2" });
});

test.each(["level = 'high'", "high", "count() || 'x' = '2x'", "upper(level) like 'H%'"])("HAVING %s", (having) => {
  const aggregates = "case when max(v) > 5 then 'high' else 'low' end as level, cast(max(v) > 5 as boolean) as high";
  const query = queryOf({ groupBy: "k", aggregates, having });
  expect(linesOf(query, tableOf(query, events))).toEqual(['m,k=a level="high",high=true 0']);
});

test("a text that comes out longer than InfluxDB takes is left out and counted", () => {
  const long = `replace(replace(count() || '', '3', '${"x".repeat(256)}'), 'x', '${"y".repeat(256)}')`;
  const query = queryOf({ aggregates: `${long} as long, substring(${long}, 2) as fits` });
  const [point] = query.points({ table: tableOf(query, events), stampMs: 0 });
  expect([point!.fields, point!.nonFinite]).toEqual([{ fits: "y".repeat(65_535) }, 1]);
});

test("a tag's case reads a CSV cell as a condition, and gives another as it was written", async () => {
  const csv = { inputFormat: "csv", csvColumns: ["ts", "on", "zip"], csvDelimiter: ";", csvDecimal: "," } as const;
  const options = { ...csv, timeField: "ts", groupBy: "case when on then zip end as zip" };
  const tags = [];
  for await (const point of aggregate(["1773144000;1,0;1,50"], options)) tags.push(point.tags);
  expect(tags).toEqual([{ zip: "1,50" }]);
});
