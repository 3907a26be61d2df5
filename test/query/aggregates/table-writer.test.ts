import fc from "fast-check";
import { expect, test } from "vitest";
import { TableChanges } from "../../../src/query/aggregates/table-writer.js";
import { GroupTable } from "../../../src/query/aggregates/table.js";
import { generate, linesOf, merged, queryOf, sampleOf, tableOf } from "../harness.js";

const query = queryOf({
  groupBy: "g",
  aggregates:
    "count(), sum(v), min(v), stddev(v), last(v), count_distinct(u), approx_distinct(u), p90(v), " +
    "percentile(u, 37), percentile(u, 0), arg_max(cast(u as text), v), last(cast(u as text))",
});
const sizeOf = (chunks: Iterable<Uint8Array>) => [...chunks].reduce((sum, chunk) => sum + chunk.length, 0);

test("the changes since a rewrite began give the table, once that rewrite has ended", () => {
  const step = fc.record({
    bursts: fc.array(fc.record({ g: fc.nat(5), from: fc.nat(3000), count: fc.constantFrom(1, 2, 9, 1200) }), {
      maxLength: 3,
    }),
    budget: fc.constantFrom(0, 1, 300, 20_000),
    beginsRewrite: fc.boolean(),
    restores: fc.boolean(),
  });
  const agrees = fc.property(fc.array(step, { minLength: 3, maxLength: 25, size: "max" }), (steps) => {
    let [table, changes] = [tableOf(query, []), new TableChanges()];
    const plain = tableOf(query, []);
    let [log, rewriteFrom, offset] = [[] as Uint8Array[], undefined as number | undefined, 0];
    for (const { bursts, budget, beginsRewrite, restores } of steps) {
      for (const { g, from, count } of bursts) {
        for (let u = from; u < from + count; u++) {
          for (const each of [table, plain]) each.add(sampleOf(query, { g, u, v: u % 700 }, { offset }));
          offset++;
        }
      }
      if (beginsRewrite && rewriteFrom === undefined) {
        changes.beginRewrite();
        rewriteFrom = log.length;
      }
      log.push(...changes.chunks(table.content, { bytes: budget }));
      if (rewriteFrom !== undefined && !changes.isStale) [log, rewriteFrom] = [log.slice(rewriteFrom), undefined];
      const restored = merged(query, log);
      expect(linesOf(query, restored)).toEqual(linesOf(query, plain));
      if (!restores || rewriteFrom !== undefined) continue;
      [table, changes] = [restored, new TableChanges()];
      changes.markStored(table.content);
    }
  });
  fc.assert(agrees, { seed: 1, numRuns: 40 });
});

test("a large table writes little for a few events, and keeps to a rewrite's budget inside one group", () => {
  const distinct = queryOf({ groupBy: "g", aggregates: "count(), count_distinct(u)" });
  const table = tableOf(
    distinct,
    generate(100_000, (at) => ({ g: at % 2 === 0 ? "large" : at % 20_000, u: `user-${at}` })),
  );
  const changes = new TableChanges();
  const written = (bytes: number) => sizeOf(changes.chunks(table.content, { bytes }));
  const wholeBytes = sizeOf(table.encode());
  expect(written(0)).toBe(wholeBytes);
  expect(written(0)).toBe(0);
  for (const g of ["large", 1, 3]) table.add(sampleOf(distinct, { g, u: "new" }));
  expect(written(0)).toBeLessThan(60);

  changes.beginRewrite();
  while (changes.isStale) expect(written(50_000)).toBeLessThan(55_000);
  expect(changes.liveBytes / wholeBytes).toBeCloseTo(1, 1);
});

test("a table that is read with no query takes the place of one of the same meaning only", () => {
  const source = tableOf(query, [{ g: 1, u: 2, v: 3 }]);
  const [chunk] = source.encode();
  const table = GroupTable.forChunk(chunk!);
  table.absorb(chunk!);
  expect(() => table.takePlaceOf(tableOf(queryOf({}), []))).toThrow("other aggregates");
  table.takePlaceOf(query.newTable({ maxGroups: 1 }));
  expect(linesOf(query, table)).toEqual(linesOf(query, source));
  expect(table.refuses(sampleOf(query, { g: 2 }))?.reason).toBe("limit");
});

test("an exact percentile writes only its new values, and keeps to a rewrite's budget inside one group", () => {
  const exact = queryOf({ aggregates: "percentile(v, 50)" });
  const table = tableOf(
    exact,
    generate(100_000, (v) => ({ v })),
  );
  const changes = new TableChanges();
  const written = (bytes: number) => sizeOf(changes.chunks(table.content, { bytes }));
  expect(written(0)).toBeGreaterThan(800_000);
  for (const v of [1, 2, 3]) table.add(sampleOf(exact, { v }));
  expect(written(0)).toBeLessThan(40);
  changes.beginRewrite();
  while (changes.isStale) expect(written(50_000)).toBeLessThan(90_000);
  expect(changes.liveBytes / 800_000).toBeCloseTo(1, 1);
});
