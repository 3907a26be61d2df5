import fc from "fast-check";
import { expect, test } from "vitest";
import { fieldsOf, merged, queryOf, tableOf } from "../harness.js";

const asValue = (v: bigint) => (Number.isSafeInteger(Number(v)) ? Number(v) : v);

test("whole numbers of 64 bits are exact until the field is finished, through merges too", () => {
  const base = fc.oneof(
    fc.bigInt({ min: -(2n ** 63n), max: 2n ** 64n - 3000n }),
    fc.constantFrom(2n ** 53n - 1500n, -(2n ** 53n) - 1500n, 2n ** 64n - 3000n, 0n),
  );
  const steps = fc.array(fc.tuple(fc.bigInt({ min: 0n, max: 2999n }), fc.boolean()), { minLength: 1, maxLength: 30 });
  const isExact = fc.property(base, steps, (base, drawn) => {
    const fields = ["min", "max", "first", "last"].map((name) => `${name}(v) - ${base} as ${name}`);
    const sum = `sum(v) - count() * ${base} as sum`;
    const query = queryOf({ aggregates: [...fields, sum, "max(v) as top", "min(v) < max(v) as differ"].join() });
    const events = drawn.map(([step, isText], ts) => ({ ts, v: isText ? String(base + step) : asValue(base + step) }));
    const small = drawn.map(([step]) => Number(step));
    const [least, greatest] = [Math.min(...small), Math.max(...small)];
    const expected = [least, greatest, small[0], small.at(-1), small.reduce((a, b) => a + b)];

    const chunks = events.toReversed().flatMap((event) => [...tableOf(query, [event]).encode()]);
    for (const table of [
      tableOf(query, events),
      merged(query, chunks),
      merged(query, tableOf(query, events).encode()),
    ]) {
      const [result] = table.results();
      expect(result!.fields).toEqual([...expected, Number(base + BigInt(greatest)), Number(least < greatest)]);
    }
  });
  fc.assert(isExact, { seed: 8, numRuns: 200 });
});

test("a sum of short numbers keeps its digits beyond 2^53", () => {
  expect(fieldsOf("sum(v) - 18014398509481980 as d", [2 ** 53 - 1, 2 ** 53 - 1, 1])).toEqual([3]);
});

test("the spread of long numbers is not lost", () => {
  expect(
    fieldsOf(
      "stddev(v)",
      [1n, 3n, 5n].map((step) => 2n ** 63n + step),
    ),
  ).toEqual([2]);
});
