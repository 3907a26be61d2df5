import fc from "fast-check";
import { expect, test } from "vitest";
import { formatDuration, parseDuration, parseTimeArgument } from "../../src/base/duration.js";

test("reads durations, and no near relative of one", () => {
  const good = ["500ms", "1.1s", "5 m", "1h30m", "1h 30m", "1d", "0"];
  expect(good.map(parseDuration)).toEqual([500, 1100, 300_000, 5_400_000, 5_400_000, 86_400_000, 0]);
  const bad = ["", "5", "-1s", "1M", "0.5ms", "1h30", "s", "5 minutes", `${"9".repeat(30)}d`];
  expect(bad.filter((text) => parseDuration(text) !== undefined)).toEqual([]);
});

test("writes what it reads", () => {
  expect([0, 90_500, 86_400_000, Infinity].map(formatDuration)).toEqual(["0s", "1m30s500ms", "1d", "off"]);
  fc.assert(fc.property(fc.nat(), (ms) => parseDuration(formatDuration(ms)) === ms));
});

const NOON = 1773144000000;

test.for([
  ["now", NOON],
  ["2h", NOON - 7_200_000],
  ["-2h", NOON - 7_200_000],
  ["2h ago", NOON - 7_200_000],
  ["2026-03-10", NOON - 43_200_000],
  ["2026-03-10 12:00", NOON],
  ["2026-03-10T17:30:00.25+0530", NOON + 250],
  ["2026-02-30", undefined],
  ["2026-03-10T25:00Z", undefined],
  ["03/04/2026", undefined],
] as const)("the time %s", ([text, timeMs]) => {
  expect(parseTimeArgument(text, NOON)).toBe(timeMs);
});
