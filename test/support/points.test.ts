import { describe, expect, it } from "vitest";
import { assertSamePoints, diffPoints, flights, parseLine, parseLines } from "./index.js";

describe("the comparison of points", () => {
  const diff = (actual: string, expected: string) => diffPoints(parseLines(actual), parseLines(expected));

  it("ignores order and rounding", () => {
    expect(diff("m,a=1,b=2 v=0.30000000000000004 0\nm v=1 0", "m v=1 0\nm,b=2,a=1 v=0.3 0")).toEqual([]);
  });

  it.each([
    ["m v=0.300001 0", "m v=0.3 0", "wrong"],
    ["m v=10000000001 0", "m v=10000000000 0", "wrong"],
    ["m v=1,w=1 0", "m v=1 0", "wrong"],
    ["m v=1 0", "m v=1,w=1 0", "wrong"],
    ['m v="1" 0', "m v=1 0", "wrong"],
    ["m v=1 0\nm v=1 0", "m v=1 0", "repeated"],
    ["m v=1 0\nm,a=1 v=1 0", "m v=1 0", "unexpected"],
    ["m v=1 0", "m v=1 0\nm v=1 1", "missing"],
  ])("tells %j from %j", (actual, expected, kind) => {
    expect(diff(actual, expected)).toEqual([expect.stringMatching(`^${kind} `)]);
  });

  it("says what differs", () => {
    expect(() => assertSamePoints(parseLines("m,a=x v=2 0"), parseLines("m,a=x v=1 0"))).toThrow(
      'm a="x" 1970-01-01T00:00:00.000Z v is 2, expected 1',
    );
  });
});

describe("the line parser", () => {
  it("reads escapes, and a newline in a string", () => {
    expect(parseLines('a\\ b,t\\==x\\,y s="1\n\\"2",n=-3i -5\n')).toEqual([
      { measurement: "a b", tags: { "t=": "x,y" }, fields: { s: '1\n"2', n: -3 }, timeMs: -5 },
    ]);
  });

  it.each(["m v=1", "m,t= v=1 0", "m v=NaN 0", "m,t=x\\ v=1 0", "m 0"])("refuses %j", (line) => {
    expect(() => parseLine(line)).toThrow(/^Not /);
  });
});

it("the flights are all there", () => {
  const sizes = [flights.events(), flights.expected(), flights.expectedWithLate(), flights.lateEvents()];
  expect(sizes.map((list) => list.length)).toEqual([17_005, 9114, 9139, 54]);
});
