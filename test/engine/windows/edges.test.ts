import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { Random } from "../../checker/random.js";
import { differences, windowsOf, type ZoneEdges } from "./zone-edges.js";

const iso = (ms: number) => new Date(ms).toISOString().replace(":00.000", "");

/** Some lines of zone-edges.py. */
const zones = readFileSync(new URL("../../data/zone-edges.ndjson", import.meta.url), "utf8")
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line) as ZoneEdges);

it.each(zones)("windows in $zone begin where Python's zoneinfo says", (expected) => {
  expect(expected.changes.length).toBeGreaterThan(0);
  expect(differences(expected)).toEqual([]);
});

it.each([
  ["time(1d)", "Europe/Berlin", "2026-03-29T12:00Z", "2026-03-28T23:00Z", "2026-03-29T22:00Z"],
  ["time(1d)", "Europe/Berlin", "2026-10-25T12:00Z", "2026-10-24T22:00Z", "2026-10-25T23:00Z"],
  // The day began at one o'clock, and the 30th of December never came.
  ["time(1d)", "America/Sao_Paulo", "2018-11-04T12:00Z", "2018-11-04T03:00Z", "2018-11-05T02:00Z"],
  ["time(1d)", "Pacific/Apia", "2011-12-30T09:59Z", "2011-12-29T10:00Z", "2011-12-30T10:00Z"],
  ["time(1d)", "Pacific/Apia", "2011-12-30T10:00Z", "2011-12-30T10:00Z", "2011-12-31T10:00Z"],
  ["time(1h)", "Asia/Kathmandu", "2026-03-10T12:00Z", "2026-03-10T11:15Z", "2026-03-10T12:15Z"],
  ["time(1d)", "-03:30", "2026-03-10T03:00Z", "2026-03-09T03:30Z", "2026-03-10T03:30Z"],
  ["time(1d, -2h)", "UTC", "2026-03-10T23:00Z", "2026-03-10T22:00Z", "2026-03-11T22:00Z"],
  ["time(7d)", "UTC", "2026-03-10T12:00Z", "2026-03-05T00:00Z", "2026-03-12T00:00Z"],
  ["time(1w)", "UTC", "2026-03-10T12:00Z", "2026-03-09T00:00Z", "2026-03-16T00:00Z"],
  ["time(1w, -1d)", "UTC", "2026-03-10T12:00Z", "2026-03-08T00:00Z", "2026-03-15T00:00Z"],
  ["time(1mo)", "UTC", "2028-02-29T23:59Z", "2028-02-01T00:00Z", "2028-03-01T00:00Z"],
  ["time(1mo)", "UTC", "1969-12-31T23:59Z", "1969-12-01T00:00Z", "1970-01-01T00:00Z"],
  ["time(1mo, 14d)", "Europe/Berlin", "2026-04-01T00:00Z", "2026-03-14T23:00Z", "2026-04-14T22:00Z"],
  ["time(3mo)", "America/New_York", "2026-04-01T03:00Z", "2026-01-01T05:00Z", "2026-04-01T04:00Z"],
  ["time(1y, 3mo)", "UTC", "2026-03-10T12:00Z", "2025-04-01T00:00Z", "2026-04-01T00:00Z"],
  ["hop(1d, 1w)", "Europe/Berlin", "2026-03-30T12:00Z", "2026-03-23T23:00Z", "2026-03-30T22:00Z"],
  ["hop(1h, 1d)", "Europe/Berlin", "2026-03-29T12:00Z", "2026-03-28T13:00Z", "2026-03-29T13:00Z"],
  ["hop(1mo, 1y)", "UTC", "2026-03-10T12:00Z", "2025-04-01T00:00Z", "2026-04-01T00:00Z"],
])("the first window of %s in %s that has %s is from %s to %s", (form, zone, time, start, end) => {
  const windows = windowsOf(form, zone);
  const first = windows.firstEndingAfter(Date.parse(time));
  expect([iso(windows.start(first)), iso(windows.end(first))]).toEqual([start, end]);
});

const FORMS = ["time(7m, 1m)", "time(1h)", "time(1d, 2h30m)", "time(1w)", "time(1mo)", "time(2y, -27d)"];

describe.each(["UTC", "Pacific/Chatham", "America/St_Johns"])("in %s", (zone) => {
  const random = new Random(1);
  const changesMs = zones.filter((it) => it.zone === zone).flatMap((it) => it.changes.map(([atS]) => atS * 1000));
  const timesMs = [Date.UTC(2031, 0), ...changesMs].flatMap((ms) =>
    Array.from({ length: 40 }, () => ms + random.int(-20, 20) * 900_000 + random.pick([0, 0, -1, 1, 0.5, -0.5])),
  );

  it.each([...FORMS, "hop(40m, 1h)", "hop(1d, 1w)", "hop(1mo, 3mo)"])("%s finds each window by its times", (form) => {
    const windows = windowsOf(form, zone, "end");
    const isFirst = (number: number, holds: (number: number) => boolean) => holds(number) && !holds(number - 1);
    const isFound = (ms: number) =>
      isFirst(windows.firstEndingAfter(ms), (it) => windows.end(it) > ms) &&
      isFirst(windows.firstStartingFrom(ms), (it) => windows.start(it) >= ms) &&
      isFirst(windows.firstStampedFrom(ms), (it) => windows.stamp(it) >= ms) &&
      isFirst(windows.lastStartingBy(ms) + 1, (it) => windows.start(it) > ms);
    expect(timesMs.filter((ms) => !isFound(ms))).toEqual([]);
    const ends = [-Infinity, Infinity];
    expect(ends.map((ms) => windows.end(windows.firstEndingAfter(ms)))).toEqual(ends);
  });

  it("windows that are said to nest in others do", () => {
    const all = [...FORMS, "time(30m)", "time(1d)"].flatMap((form) => [
      windowsOf(form, zone),
      windowsOf(form, "+05:45"),
    ]);
    const pairs = all.flatMap((inner) =>
      all.flatMap((outer) => (inner !== outer && inner.nestsIn(outer) ? { inner, outer } : [])),
    );
    expect(pairs.length).toBeGreaterThan(10);
    for (const { inner, outer } of pairs) {
      const startsMs = timesMs.map((ms) => outer.start(outer.lastStartingBy(ms)));
      expect(startsMs.map((ms) => inner.start(inner.lastStartingBy(ms)))).toEqual(startsMs);
    }
  });
});

it("a window keeps its number when a time far away makes more of its zone's changes known", () => {
  const [windows, other] = [windowsOf("time(1h)", "Europe/Lisbon"), windowsOf("time(1h)", "europe/lisbon")];
  const timeMs = Date.UTC(2026, 6, 1);
  const number = windows.lastStartingBy(timeMs);
  // Lisbon's hours have been whole ones of UTC since 1912.
  expect(other.start(number - 300_000)).toBe(timeMs - 300_000 * 3_600_000);
  expect([windows.lastStartingBy(timeMs), windows.start(number)]).toEqual([number, timeMs]);
});
