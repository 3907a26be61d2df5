import { expect, it } from "vitest";
import type { WindowAssigner } from "../../src/engine/windows/assigner.js";
import { at, Story } from "./story.js";
import type { GroupTable } from "../../src/query/query.js";

const SLIDING = { WINDOW_SIZE: "3m", WINDOW_SLIDE: "1m", WINDOW_GRACE: "0s" };

it("adds an event on time to one table, however many windows overlap", () => {
  const story = new Story({ WINDOW_SIZE: "1h", WINDOW_SLIDE: "5s" });
  story.feed(0, ["12:00:01"]);
  const { windows } = story.engine.snapshot();
  const tables = windows.flatMap(({ chunks, pane }) => [...chunks, ...(pane?.chunks ?? [])]);
  expect([windows.length, tables.length]).toEqual([720, 1]);
});

it("keeps an event out of a window that it missed, while another partition holds that open", async () => {
  const story = new Story(SLIDING, 2);
  expect(story.feed(0, ["12:00:10", "12:01:10", "12:00:20"])).toEqual([]);
  await story.restart();
  story.feed(0, [], { final: true });
  expect(story.feed(1, ["12:00:30"], { final: true })).toEqual(["11:58=2", "11:59=4", "12:00=4", "12:01=1"]);
});

it.each([false, true])("holds MAX_GROUPS for each window and not each pane, with a restart: %s", async (restarts) => {
  const story = new Story({ ...SLIDING, GROUP_BY: "k", MAX_GROUPS: "2" });
  story.feed(0, [
    { time: "12:00:10", k: "a" },
    { time: "12:01:10", k: "b" },
  ]);
  if (restarts) await story.restart();
  // The window of 12:00 has a and b. That of 12:01 has room for one more.
  story.feed(0, [
    { time: "12:02:10", k: "c" },
    { time: "12:02:20", k: "b" },
  ]);
  story.feed(0, [
    { time: "12:03:10", k: "c" },
    { time: "12:03:20", k: "d" },
  ]);
  expect(story.letters.map(({ id, reason }) => `${id} ${reason}`)).toEqual(["t:0:2:0 limit", "t:0:5:0 limit"]);
});

it("holds the limit on distinct values for a window, and takes new ones again once old ones have left it", async () => {
  const story = new Story({ ...SLIDING, AGGREGATES: "count_distinct(u) as users" });
  story.options = { maxEntries: 3 };
  await story.restart();
  const visits = {
    "12:00:10": "a",
    "12:00:20": "b",
    "12:01:10": "c",
    "12:01:20": "d",
    "12:05:00": "e",
    "12:05:10": "f",
  };
  const closed = Object.entries(visits).flatMap(([time, u]) => story.feed(0, [{ time, u }]));
  expect(story.letters.map(({ id, reason }) => `${id} ${reason}`)).toEqual(["t:0:3:0 limit"]);
  expect(closed).toEqual(["11:58=2", "11:59=3", "12:00=3", "12:01=1"]);
});

it("takes a new kind of window that is nothing but an assigner", async () => {
  // Two calendar months, every month.
  const start = (month: number) => (Number.isFinite(month) ? Date.UTC(1970, month) : month);
  const monthOf = (ms: number) =>
    Number.isFinite(ms) ? 12 * (new Date(ms).getUTCFullYear() - 1970) + new Date(ms).getUTCMonth() : ms;
  const firstStartingFrom = (ms: number) => monthOf(ms - 1) + 1;
  const months: WindowAssigner = {
    ...{ longestMs: 62 * 86_400_000, start, stamp: start, end: (month) => start(month + 2) },
    ...{ firstStartingFrom, firstStampedFrom: firstStartingFrom, lastStartingBy: monthOf },
    firstEndingAfter: (ms) => monthOf(ms) - 1,
  };
  const story = new Story({ WINDOW_GRACE: "0s" });
  story.options = { assigner: months };
  await story.restart();
  story.engine.horizonMs = -Infinity;
  const days = ["2026-01-31", "2026-02-01", "2026-02-28", "2026-03-01"];
  story.feed(
    0,
    days.map((day) => ({ time: Date.parse(day) })),
    { final: true },
  );
  story.engine.horizonMs = Infinity;
  const counts: Record<string, unknown> = {};
  for (let window; (window = story.nextClosed());) {
    counts[new Date(window.startMs).toISOString().slice(0, 7)] = [
      ...(window.table as GroupTable).results(),
    ][0]!.fields[0];
  }
  expect(counts).toEqual({ "2025-12": 1, "2026-01": 3, "2026-02": 3, "2026-03": 1 });
});

it("takes no more memory after a restart than it ran in, and loses no pane however often it restarts", async () => {
  const story = new Story({ ...SLIDING, WINDOW_SIZE: "20m", AGGREGATES: "count_distinct(u) as users" });
  const feed = (minute: number) =>
    story.feed(
      0,
      Array.from({ length: 1000 }, (_, u) => ({ time: at("12:00:10") + minute * 60_000, u: 10 * minute + u })),
    );
  for (let minute = 0; minute < 20; minute++) feed(minute);
  const runningBytes = story.engine.sizeBytes;
  for (let restarts = 0; restarts < 2; restarts++) {
    await story.restart();
    expect(story.engine.sizeBytes).toBeLessThan(runningBytes);
  }
  expect(feed(20)).toEqual(["12:00=1190"]);
  await story.restart();
  expect(feed(21)).toEqual(["12:01=1190"]);
});

it("holds MAX_GROUPS against panes that were merged before a restart", async () => {
  const story = new Story({ ...SLIDING, GROUP_BY: "k", MAX_GROUPS: "2" });
  story.feed(0, [{ time: "12:00:10", k: "a" }]);
  expect(story.feed(0, [{ time: "12:01:10", k: "b" }])).toEqual(["11:58=1"]);
  for (let restarts = 0; restarts < 2; restarts++) await story.restart();
  story.feed(0, [
    { time: "12:01:20", k: "c" },
    { time: "12:01:30", k: "a" },
  ]);
  expect(story.letters.map(({ id, reason }) => `${id} ${reason}`)).toEqual(["t:0:2:0 limit"]);
});
