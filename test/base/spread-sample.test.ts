import { expect, test } from "vitest";
import { SpreadSample } from "../../src/base/spread-sample.js";

function sampleOf(count: number, bytes: number) {
  const sample = new SpreadSample<number>(2000, 2 ** 22);
  for (let at = 0; at < count; at++) sample.offer(bytes, () => at);
  return sample.items;
}

test("keeps all that fits", () => {
  expect(sampleOf(2000, 1)).toEqual([...Array(2000).keys()]);
});

test.for([
  [1, 2000],
  [2 ** 16, 64],
] as const)("keeps items of %d bytes from every tenth of a long sequence, and at most %d", ([bytes, most]) => {
  const items = sampleOf(100_000, bytes);
  expect(items.length).toBeLessThanOrEqual(most);
  expect([...new Set(items.map((at) => Math.floor(at / 10_000)))]).toEqual([...Array(10).keys()]);
});
