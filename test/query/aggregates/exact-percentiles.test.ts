import { expect, test } from "vitest";
import { Random } from "../../checker/random.js";
import { fieldsOf, generate, merged, queryOf, sampleOf, tableOf } from "../harness.js";

const PERMILLES = [0, 1, 333, 500, 950, 999, 1000];
const query = queryOf({ aggregates: PERMILLES.map((it) => `percentile(v, ${it / 10})`).join() });
const encoded = (values: number[]) => [
  ...tableOf(
    query,
    values.map((v) => ({ v })),
  ).encode(),
];

function oracle(values: number[]) {
  const sorted = values.toSorted((a, b) => a - b);
  return PERMILLES.map((it) => sorted[Math.max(1, Math.ceil((it * sorted.length) / 1000)) - 1]);
}

test.each([1, 2, 4, 5, 9, 1000, 4096, 4097, 8192, 30_000])("%i values, in one table and merged from three", (count) => {
  const random = new Random(count);
  for (const different of [3, 1e9]) {
    const values = [...generate(count, () => random.int(1, different) / 7 - 1000)];
    const parts = [0, 1, 2].flatMap((part) => encoded(values.filter((_, at) => at % 3 === part)));
    for (const chunks of [encoded(values), parts]) {
      expect([...merged(query, chunks).results()][0]!.fields).toEqual(oracle(values));
    }
  }
});

test.each([5, 1e9])("a window slides over panes of up to %i different values", (different) => {
  const random = new Random(different);
  const merger = query.newPaneMerger();
  const panes: number[][] = [];
  for (let window = 0; window < 25; window++) {
    const drift = window % 10 < 5 ? 0 : window * different;
    panes.push([...generate(random.pick([1, 30, 2500]), () => drift + random.int(1, different))]);
    const merging = merger.merge(window, [{ lastWindow: window + 5, chunks: encoded(panes[window]!) }], []);
    let next = merging.next();
    while (!next.done) next = merging.next();
    const values = panes.slice(-6).flat();
    expect([...next.value.results()][0]!.fields).toEqual(oracle(values));
    expect(merger.usage.entries).toBe(values.length);
    // No suffix has the values again.
    expect(merger.sizeBytes / values.length).toBeGreaterThan(8);
    expect(merger.sizeBytes).toBeLessThan(10_000 + 16 * values.length);
  }
});

test("the percentiles of one input share their values, which count towards the size and the limit", () => {
  expect(query.columns).toHaveLength(1);
  const table = query.newTable({ maxGroups: 1, maxEntries: 50_000 });
  const sample = sampleOf(query, { v: 1 });
  let count = 0;
  for (; table.refuses(sample) === undefined; count++) table.add(sample);
  expect(count).toBe(50_000);
  expect(table.refuses(sample)?.message).toContain("p95(x) in place of percentile(x, 95)");
  expect(table.sizeBytes).toBeGreaterThan(8 * count);
  expect(table.sizeBytes).toBeLessThan(24 * count);
});

test("it has no value without any, and is another definition than the bounded percentile", () => {
  expect(fieldsOf("percentile(v, 50)", [null, ""])).toEqual([null]);
  const { meaning } = queryOf({ aggregates: "percentile(v, 95.0) as a, p95(v) as b" });
  expect(meaning.AGGREGATES).toBe("p95(v) as b, percentile(v, 95) as a");
});
