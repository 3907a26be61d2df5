import { expect, test } from "vitest";
import { memoize } from "../../src/base/memoize.js";

test("computes once for equal arguments, and again once newer ones have taken their room", () => {
  const computed: number[] = [];
  // Each call's JSON has nine characters.
  const double = memoize(18, ({ n }: { n: number }) => ({ n: 2 * n, call: computed.push(n) }));
  expect([1, 2, 1, 2, 3, 2, 1].map((n) => double({ n }).n)).toEqual([2, 4, 2, 4, 6, 4, 2]);
  expect(computed).toEqual([1, 2, 3, 1]);
});
