import { expect, it } from "vitest";
import { AGGREGATE_KINDS, AGGREGATE_NAMES } from "../../../src/query/aggregates/kinds.js";
import { compileQuery } from "../../../src/query/query.js";

const queryWith = (aggregates: string) =>
  compileQuery({
    ...{ timeField: "t", groupBy: "none", aggregates, where: undefined, measurement: "m", tags: undefined },
    ...{ windowSizeMs: 1000, windowSlideMs: 1000, windowTimestamp: "start" },
  });

it("keeps the keys and codes that stored chunks depend on, and uses no code twice", () => {
  const codes = Object.fromEntries(Object.entries(AGGREGATE_KINDS).map(([key, { code }]) => [key, code]));
  expect(codes).toMatchObject({ count: 1, sum: 2, min: 3, max: 4, stddev: 5, first: 6, last: 7 });
  expect(codes).toMatchObject({ count_distinct: 8, approx_distinct: 9, percentile: 10 });
  expect(codes).toMatchObject({ first_value: 11, last_value: 12, min_value: 13, max_value: 14 });
  expect(codes).toMatchObject({ arg_min: 15, arg_max: 16, exact_percentile: 17, counter: 20, held: 21, duration: 30 });
  expect(new Set(Object.values(codes)).size).toBe(Object.keys(codes).length);
});

it.each(AGGREGATE_NAMES.filter((name) => name !== "duration"))("knows %s in a query, by the table alone", (name) => {
  const second = name === "percentile" ? ", 95" : name.startsWith("arg_") ? ", t" : "";
  const { fields, needsNumber } = queryWith(`${name.toUpperCase()}(v${second})`);
  const isCount = /count|distinct/.test(name);
  expect(fields).toEqual([
    { name: `v_${{ avg: "mean", percentile: "p95" }[name] ?? name}`, type: isCount ? "integer" : "float" },
  ]);
  expect(needsNumber).toEqual([true, !isCount]);
});

it("gives two spellings of an aggregate one meaning", () => {
  expect(queryWith("median(v) as a, avg(v) as b, count(distinct v) as c, p099.90(v) as d").meaning.AGGREGATES).toBe(
    "count_distinct(v) as c, mean(v) as b, p50(v) as a, p99.9(v) as d",
  );
});
