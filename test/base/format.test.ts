import fc from "fast-check";
import { expect, it } from "vitest";
import { formatTime, isoTime } from "../../src/base/format.js";

it("spells any time as toISOString does", () => {
  const times = fc.oneof(
    fc.double({ min: -8.64e15, max: 8.64e15, noNaN: true }),
    fc.integer({ min: -3000, max: 3000 }),
    fc.integer().map((seconds) => seconds * 1000),
    fc.nat(2000).map((ms) => 8.64e15 - ms),
  );
  const property = fc.property(times, (timeMs) => {
    const iso = new Date(timeMs).toISOString();
    expect([isoTime(timeMs), formatTime(timeMs)]).toEqual([iso, iso.replace(".000Z", "Z")]);
  });
  fc.assert(property, { numRuns: 2000 });
  expect(() => formatTime(NaN)).toThrow(RangeError);
});
