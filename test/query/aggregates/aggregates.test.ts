import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { fieldsOf, generate, merged, queryOf, tableOf } from "../harness.js";

const ALL =
  "count(), count(v), sum(v), min(v), max(v), mean(v), stddev(v), first(v), last(v), " +
  "count_distinct(v), approx_distinct(v), median(v)";

test("every aggregate skips what is null, missing or empty", () => {
  expect(fieldsOf(ALL, [null, 5, "", "3", undefined, true, null])).toEqual([7, 3, 9, 1, 5, 3, 2, 5, 1, 3, 3, 3]);
});

test("of nothing, a count is 0 and all else has no value", () => {
  expect(fieldsOf(ALL, [null])).toEqual([1, 0, null, null, null, null, null, null, null, 0, 0, null]);
  expect(fieldsOf("stddev(v)", [1])).toEqual([null]);
});

test("aggregates take filters and combine", () => {
  const aggregates =
    "count() filter (where v > 1) as a, sum(v) filter (where v < 3) / sum(v) as b, sum(v) / count(w) as c, " +
    "coalesce(sum(w), 0) as d, max(v) > 4 as e, sum(case when v > 2 then v * 2 else 0 end) as f";
  expect(fieldsOf(aggregates, [1, 2, 5])).toEqual([2, 0.375, null, 0, 1, 10]);
});

test("a field that overflows is left out and counted", () => {
  const table = tableOf(queryOf({ aggregates: "sum(v), max(v)" }), [{ v: 1e308 }, { v: 1e308 }]);
  expect([...table.results()]).toMatchObject([{ fields: [null, 1e308], nonFinite: 1 }]);
});

test("sums and deviations keep their digits", () => {
  expect(fieldsOf("sum(v)", [1e100, 1, -1e100, 1])).toEqual([2]);
  expect(fieldsOf("sum(v)", Array(10).fill(0.1))).toEqual([1]);
  expect(fieldsOf("stddev(v)", [1e15 + 1, 1e15 + 2, 1e15 + 4])[0]).toBeCloseTo(Math.sqrt(7 / 3), 12);
  expect(fieldsOf("stddev(v)", [1e200, 1e200])).toEqual([0]);
});

test("first and last go by time, topic, partition, offset and index", () => {
  const query = queryOf({ aggregates: "first(v), last(v)" });
  const inOrder = [
    { v: 3, ts: 1, place: { topic: "z", partition: 9, offset: 9, index: 9 } },
    { v: 6, ts: 1.5, place: { topic: "a", partition: 9, offset: 9, index: 9 } },
    { v: 5, ts: 1.5, place: { topic: "b", partition: 2, offset: 9, index: 9 } },
    { v: 4, ts: 1.5, place: { topic: "b", partition: 10, offset: 1, index: 9 } },
    { v: 2, ts: 1.5, place: { topic: "b", partition: 10, offset: 2, index: 0 } },
    { v: 1, ts: 1.5, place: { topic: "b", partition: 10, offset: 2, index: 1 } },
  ];
  for (const [at, later] of inOrder.slice(1).entries()) {
    const pair = [inOrder[at]!, later];
    for (const events of [pair, pair.toReversed()]) {
      const chunks = events.flatMap((event) => [...tableOf(query, [event]).encode()]);
      const results = [...tableOf(query, events).results(), ...merged(query, chunks).results()];
      expect(results.map(({ fields }) => fields)).toEqual(Array(2).fill(pair.map(({ v }) => v)));
    }
  }
});

describe("count_distinct", () => {
  test("compares values by their text", () => {
    expect(fieldsOf("count_distinct(v)", [7, "7", 7.0, 1.5, "1.5", 2n ** 60n, String(2n ** 60n), -1, "-1"])).toEqual([
      4,
    ]);
    const long = "x".repeat(300);
    const apart = ["7", "07", "7.0", "\n", "%0A", "\ud800", "\ud801", "\ufffd", "é", "e", long, `${long}x`];
    expect(fieldsOf("count_distinct(v)", [...apart, ...apart])).toEqual([apart.length]);
  });

  test("is exact where 32-bit hashes must collide", () => {
    // 400,000 values give about 19 pairs with one hash.
    const events = generate(500_000, (at) => ({ v: `user-${at % 400_000}` }));
    const [result] = tableOf(queryOf({ aggregates: "count_distinct(v)" }), events).results();
    expect(result!.fields).toEqual([400_000]);
  });
});

describe("approx_distinct", () => {
  const query = queryOf({ aggregates: "approx_distinct(v)" });
  const values = (from: number, count: number) => generate(count, (at) => ({ v: from + at }));
  const countOf = (table: ReturnType<typeof tableOf>) => [...table.results()][0]!.fields[0]!;

  test("is exact while small", () => expect(countOf(tableOf(query, values(0, 2048)))).toBe(2048));

  test.each([2049, 5000, 30_000, 170_000, 600_000])("of %i is off by less than 2 in 100", (count) => {
    expect(Math.abs(countOf(tableOf(query, values(count, count))) / count - 1)).toBeLessThan(0.02);
  });

  test.each([
    [1500, 1500],
    [1500, 9000],
    [9000, 9000],
  ])("of %i and %i values merges to the very same answer", (a, b) => {
    const chunks = [...tableOf(query, values(0, a)).encode(), ...tableOf(query, values(a - 100, b)).encode()];
    const whole = countOf(tableOf(query, values(0, a + b - 100)));
    expect([countOf(merged(query, chunks)), countOf(merged(query, chunks.toReversed()))]).toEqual([whole, whole]);
  });
});

describe("percentiles", () => {
  test("take the nearest rank", () => {
    expect(fieldsOf("p0(v), p25(v), median(v), p51(v), p100(v)", [40, 10, 30, 20])).toEqual([10, 10, 20, 30, 40]);
    expect(fieldsOf("p99.9(v), p99.91(v)", [...Array(999).fill(1), 50])).toEqual([1, 50]);
    expect(fieldsOf("median(v)", [-5, 0, 5])).toEqual([0]);
  });

  test("are within 1% of the value, for any floats", () => {
    const float = fc.oneof(
      fc.double({ noNaN: true, noDefaultInfinity: true }),
      fc.integer({ min: -2000, max: 2000 }),
      fc.nat(2000).map((steps) => steps * Number.MIN_VALUE),
    );
    const floats = fc.array(float, { minLength: 1, maxLength: 200, size: "max" });
    const isNear = fc.property(floats, fc.nat(100), (values, percent) => {
      const exact = values.toSorted((a, b) => a - b)[Math.max(1, Math.ceil((percent * values.length) / 100)) - 1]!;
      const [reported] = fieldsOf(`p${percent}(v)`, values);
      expect(reported).not.toBeNull();
      expect(Math.abs(reported! - exact) * 100).toBeLessThanOrEqual(Math.abs(exact));
    });
    fc.assert(isNear, { seed: 5, numRuns: 600 });
  });
});
