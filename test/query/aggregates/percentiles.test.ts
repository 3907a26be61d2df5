import fc from "fast-check";
import { expect, test } from "vitest";
import { Arena } from "../../../src/query/aggregates/arena.js";
import { Key } from "../../../src/query/aggregates/key.js";
import { Pages } from "../../../src/query/aggregates/pages.js";
import { PercentileColumn } from "../../../src/query/aggregates/percentiles.js";
import { fieldsOf, generate, merged, queryOf, sampleOf, tableOf } from "../harness.js";

const PERCENTS = [0, 1, 10, 25, 50, 75, 95, 99, 100];
const AGGREGATES = PERCENTS.map((percent) => `p${percent}(v)`).join();
const query = queryOf({ aggregates: AGGREGATES });
const tableWith = (values: number[]) =>
  tableOf(
    query,
    values.map((v) => ({ v })),
  );
const fieldsIn = (table: ReturnType<typeof tableOf>) => [...table.results()][0]!.fields;

/**
 * The rule in arithmetic, over all the values at once. Each doubling is cut into the most equal buckets (64, 128, …) of
 * which the values fill no more than 1,024, and the value at the nearest rank is rounded to the nearest edge of one.
 */
function oracle(values: number[]) {
  const sorted = values.toSorted((a, b) => a - b);
  const distinct = [...new Set(sorted)];
  const powerBelow = (v: number) => {
    const near = 2 ** Math.round(Math.log2(Math.abs(v)));
    return v === 0 ? 1 : near > Math.abs(v) ? near / 2 : near;
  };
  const powers = distinct.map(powerBelow);
  const buckets = (scale: number) =>
    new Set(distinct.map((v, at) => (Math.trunc((v / powers[at]!) * scale) / scale) * powers[at]!)).size;
  let scale = 2 ** 6;
  while (scale < 2 ** 52 && buckets(2 * scale) <= 1024) scale *= 2;
  return PERCENTS.map((percent) => {
    const rank = Math.max(1, Math.ceil((percent * sorted.length) / 100));
    const v = sorted[rank - 1]!;
    if (distinct.length <= 1024 || rank === 1 || rank === sorted.length) return v;
    const step = powerBelow(v) / scale;
    return Math.min(sorted.at(-1)!, Math.max(sorted[0]!, Math.sign(v) * Math.round(Math.abs(v) / step) * step));
  });
}

/** The same numbers from 0 to 1 for the same seed. */
const randomOf = (seed: number) => () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;

const SPREADS: ((share: number) => number)[] = [
  (share) => 1000 + 25 * share,
  (share) => Math.floor(1500 * share),
  (share) => Math.floor(9000 * share) - 3000,
  (share) => Math.exp(12 * share),
  (share) => (share < 0.5 ? -1 : 1) * 10 ** (80 * share - 40),
  (share) => 1 + Math.floor(3000 * share) * Number.EPSILON,
  (share) => (share < 0.9 ? 5 + share / 1e9 : 1e6 * share),
];

test("the result is the oracle's, however values are ordered, split and merged", () => {
  const count = fc.oneof(fc.integer({ min: 1, max: 7000 }), fc.constantFrom(1024, 1025, 2048, 2049, 6000));
  const seeds = fc.integer({ min: 1, max: 1e9 });
  const agrees = fc.property(fc.constantFrom(...SPREADS), count, seeds, fc.nat(4), (spread, length, seed, cuts) => {
    const random = randomOf(seed);
    const values = Array.from({ length }, () => spread(random()));
    const expected = oracle(values);
    expect(fieldsIn(tableWith(values))).toEqual(expected);
    expect(fieldsIn(tableWith(values.toSorted((a, b) => b - a)))).toEqual(expected);

    const ends = [0, ...Array.from({ length: cuts }, () => Math.floor(random() * length)), length].sort(
      (a, b) => a - b,
    );
    const slices = ends.slice(1).map((end, at) => values.slice(ends[at], end));
    const panes = slices.map(tableWith);
    const chunks = panes.flatMap((pane) => [...pane.encode()]);
    expect(fieldsIn(merged(query, merged(query, chunks.toReversed()).encode()))).toEqual(expected);

    const resumed = merged(
      query,
      panes.slice(1).flatMap((pane) => [...pane.encode()]),
    );
    for (const v of slices[0]!) resumed.add(sampleOf(query, { v }));
    expect(fieldsIn(resumed)).toEqual(expected);
  });
  fc.assert(agrees, { seed: 7, numRuns: 60 });
}, 60_000);

test("1,024 different values are exact, however often they come", () => {
  const values = Array.from({ length: 10_240 }, (_, at) => 1.1 ** (at % 1024));
  expect(fieldsOf("median(v), p95(v)", values)).toEqual([1.1 ** 511, 1.1 ** 972]);
  expect(fieldsOf("median(v)", [-1, -0, 0, -0, 1])).toEqual([0]);
});

test("20,000 pressures keep their median and their p95 apart", () => {
  const values = Array.from({ length: 20_000 }, (_, at) => 1007.45 + at / 1800);
  const [median, p95] = fieldsOf("median(v), p95(v)", values);
  expect(Math.abs(median! - values[9999]!)).toBeLessThan(0.01);
  expect(Math.abs(p95! - values[18_999]!)).toBeLessThan(0.01);
});

test.each<[string, (at: number) => number]>([
  ["the smallest floats", (at) => (at * 7 + 1) * Number.MIN_VALUE],
  ["the largest floats", (at) => Number.MAX_VALUE * (1 - at / 1e7)],
  ["floats of every size", (at) => (-1.15) ** (at - 2500)],
])("%s are rounded by 1/128 at most", (_, make) => {
  const sorted = [...generate(5000, make)].sort((a, b) => a - b);
  fieldsOf(AGGREGATES, sorted).forEach((reported, at) => {
    const exact = sorted[Math.max(0, 50 * PERCENTS[at]! - 1)]!;
    expect(Math.abs(reported! - exact) * 128).toBeLessThanOrEqual(Math.abs(exact));
  });
});

test("a large histogram counts towards the window's bytes, and stops growing", () => {
  const refusal = (maxStoredBytes: number) => {
    const table = query.newTable({ maxGroups: 9, maxStoredBytes, maxEntries: 2049 });
    for (let at = 0; at < 30_000; at++) table.add(sampleOf(query, { v: 1000 + at / 7 }));
    return table.refuses(sampleOf(query, { v: 1 }))?.reason;
  };
  expect([refusal(30_000), refusal(50_000)]).toEqual(["limit", undefined]);
});

test.each(SPREADS.slice(0, 4))(
  "in a crowded window a large group takes under 10 KiB, and is as right (%#)",
  (spread) => {
    const crowdedBytes = 2 ** 29;
    const storage = { arena: new Arena(new Pages()), entries: 0, otherBytes: crowdedBytes };
    const column = new PercentileColumn(storage);
    column.grow(1);
    const values = Array.from({ length: 5000 }, randomOf(5)).map(spread);
    for (const number of values) column.add(0, { present: true, number, remainder: 0, key: new Key() });
    expect(storage.otherBytes - crowdedBytes).toBeLessThan(10 * 1024);
    expect(PERCENTS.map((percent) => column.value(0, percent))).toEqual(oracle(values));
  },
);

test("a sliding window has the oracle's result as its values grow many, and few again", () => {
  const pane = fc.record({
    spread: fc.constantFrom(...SPREADS.slice(0, 4), ...SPREADS),
    length: fc.constantFrom(0, 1, 3, 40, 40, 300, 600, 1100, 5000),
  });
  const panes = fc.array(pane, { minLength: 14, maxLength: 14 });
  const agrees = fc.property(panes, fc.nat(3), fc.integer({ min: 1, max: 1e9 }), (shapes, lasts, seed) => {
    const random = randomOf(seed);
    const slides = shapes.map(({ spread, length }) => Array.from({ length }, () => spread(random())));
    const merger = query.newPaneMerger();
    slides.forEach((values, window) => {
      const merging = merger.merge(
        window,
        [{ lastWindow: window + lasts, chunks: [...tableWith(values).encode()] }],
        [],
      );
      let next = merging.next();
      while (!next.done) next = merging.next();
      const held = slides.slice(Math.max(0, window - lasts), window + 1).flat();
      expect([...next.value.results()][0]?.fields).toEqual(held.length === 0 ? undefined : oracle(held));
    });
  });
  fc.assert(agrees, { seed: 3, numRuns: 6 });
}, 60_000);
