import { describe, expect, it } from "vitest";
import { batchOf, type Delivery } from "../../src/base/record.js";
import { mention } from "../../src/runtime/dead-letters/mention.js";
import { at, Story } from "./story.js";

describe("closing", () => {
  it("waits for the grace, and counts the end of a window to the next", () => {
    const story = new Story();
    expect(story.feed(0, ["12:00:00", "12:04:59.999", "12:05:00", "12:05:29.999", "12:03:00"])).toEqual([]);
    expect(story.feed(0, ["12:05:30"])).toEqual(["12:00=3"]);
  });

  it("waits for every partition, one that has shown nothing too", () => {
    const story = new Story({}, 3);
    story.feed(0, ["12:01:00", "12:20:00"]);
    expect(story.feed(1, ["12:02:00", "12:06:00"])).toEqual([]);
    expect(story.feed(2, ["12:03:00", "12:30:00"])).toEqual(["12:00=3"]);
  });

  it("aligns windows before 1970 to the epoch too", () => {
    const story = new Story({ TIME_UNIT: "ms" });
    expect(story.feed(0, [{ time: -300_001 }, { time: -1 }, { time: 0 }], { final: true })).toEqual([
      "23:50=1",
      "23:55=1",
      "00:00=1",
    ]);
  });

  it("closes everything at the end of a file, and nothing past a horizon", () => {
    const story = new Story();
    story.engine.horizonMs = at("12:07:00");
    expect(story.feed(0, ["12:01:00", "12:06:00"], { final: true })).toEqual(["12:00=1"]);
    expect(story.engine.finished).toBe(true);
    story.engine.horizonMs = Infinity;
    expect(story.closed()).toEqual(["12:05=1"]);
  });

  it("goes on after a restart with its windows, its watermarks and its ledger", async () => {
    const story = new Story({ AGGREGATES: "count_distinct(user) as users" });
    story.feed(0, [
      { time: "11:58:00", user: 1 },
      { time: "12:01:00", user: 1 },
      { time: "12:02:00", user: 2 },
    ]);
    await story.restart();
    expect(story.feed(0, [{ time: "12:03:00", user: "2" }, { time: "11:59:00", user: 3 }, "12:06:00"])).toEqual([
      "12:00=2",
    ]);
    expect(story.ledger).toMatchObject({ events: 6, aggregated: 5, late: 1 });
  });
});

describe("late events", () => {
  it("are late by their own partition alone, and are told which grace would have taken them", () => {
    const story = new Story({}, 2);
    story.feed(0, ["12:01:00", "12:07:10", "12:04:00"]);
    story.feed(1, ["12:04:00"]);
    expect(story.ledger).toMatchObject({ aggregated: 3, late: 1 });
    expect(story.letters).toMatchObject([{ id: "t:0:2:0", reason: "late" }]);
    expect(story.letters[0]!.message).toMatch(/offset 1 of t:0 .* WINDOW_GRACE=131s would have taken it/);

    const patient = new Story({ WINDOW_GRACE: "131s" });
    patient.feed(0, ["12:01:00", "12:07:10", "12:04:00"]);
    expect(patient.ledger.late).toBe(0);
  });

  it.each([
    ["a partition that has gone further", 0],
    ["a partition of their own", 1],
  ])("are told no grace where they are years behind, in %s", (_, partition) => {
    const story = new Story({}, 2);
    story.feed(0, ["12:01:00", "12:07:10"]);
    story.wait(61);
    story.feed(partition, [{ time: Date.UTC(2000, 0, 1) }, "12:04:00"]);
    expect(story.letters).toMatchObject([{ errorClass: "StrayTime" }, { errorClass: "LateEvent" }]);
    expect(story.letters[0]!.message).toMatch(/9566 days behind the job, so its clock may be wrong. Export/);
    expect(story.letters.map(mention).map((it) => it.includes("WINDOW_GRACE"))).toEqual([false, true]);
  });

  it("are counted, with no letter, where they are dropped", () => {
    const story = new Story({ LATE_EVENTS: "drop" });
    story.feed(0, ["12:07:00", "12:04:00"]);
    expect([story.ledger.late, story.letters]).toEqual([1, []]);
  });

  it("count in the sliding windows that still take them, and are late for the others", () => {
    const story = new Story({ WINDOW_SIZE: "10m", WINDOW_SLIDE: "5m", WINDOW_GRACE: "0s" });
    expect(story.feed(0, ["12:01:00", "12:06:00", "12:02:00"])).toEqual(["11:55=1"]);
    expect(story.feed(0, ["12:10:00", "12:03:00"])).toEqual(["12:00=3"]);
    expect(story.ledger).toMatchObject({ aggregated: 3, late: 2 });
    expect(story.letters).toMatchObject([{ reason: "late", countedFromMs: at("12:00:00") }, { reason: "late" }]);
    expect(story.letters[0]!.message).toMatch(/WINDOW_GRACE=61s would have taken it\. It counts in the windows from/);
    expect(story.letters[1]).not.toHaveProperty("countedFromMs");
  });

  it("are made so by filtered events too, and a filtered event needs no time", () => {
    const story = new Story({ WHERE: "skip is null" });
    expect(story.feed(0, ["12:01:00", { time: "12:06:00", skip: 1 }, { time: null, skip: 1 }, "12:02:00"])).toEqual([
      "12:00=1",
    ]);
    expect(story.ledger).toMatchObject({ events: 4, aggregated: 1, filtered: 2, late: 1 });
  });
});

describe("fast clocks", () => {
  it("move the watermark no further than the record's timestamp", () => {
    const story = new Story();
    expect(
      story.feed(0, [
        { time: "12:40:00", stamped: "12:01:00" },
        { time: "12:01:01", stamped: "12:01:01" },
      ]),
    ).toEqual([]);
    expect(story.ledger.aggregated).toBe(2);
  });

  it("are dead letters beyond MAX_FUTURE, and then move nothing", () => {
    const story = new Story();
    story.feed(0, [{ time: "13:01:01", stamped: "12:01:00" }, "19:00:01", "11:00:00"]);
    expect(story.letters.map(({ reason }) => reason)).toEqual(["future", "future"]);
    expect(story.ledger).toMatchObject({ aggregated: 1, rejected: 2 });
  });

  it("cannot stamp a record later than now", () => {
    const story = new Story({ MAX_FUTURE: "off" });
    story.feed(0, [{ time: "23:00:00", stamped: "23:00:00" }, "18:00:00"]);
    expect(story.ledger.aggregated).toBe(2);
  });
});

describe("idle partitions", () => {
  it("stop holding a window after IDLE_TIMEOUT", () => {
    const story = new Story({}, 2);
    story.feed(0, ["12:01:00"]);
    story.wait(30);
    story.feed(0, ["12:06:00"]);
    expect(story.wait(29)).toEqual([]);
    expect(story.wait(1)).toEqual(["12:00=1"]);
    story.feed(1, ["12:02:00"]);
    expect(story.letters[0]!.message).toContain("closed while t:1 was idle");
  });

  it("are never those that do not answer, or that lag", () => {
    const story = new Story({}, 2);
    story.feed(0, ["12:01:00", "12:06:00"]);
    story.feed(1, ["12:01:00"], { unread: 5 });
    expect(story.wait(600, [0])).toEqual([]);
  });

  it("include one whose clock trails by more than MAX_SKEW, although it keeps talking", () => {
    const story = new Story({ TIME_UNIT: "ms" }, 2);
    const closed = [];
    for (let second = 0; second <= 60; second++) {
      closed.push(
        ...story.feed(0, [{ time: at("12:05:00") + second * 1000 - 1 }]),
        ...story.feed(1, [{ time: second * 1000 }]),
      );
      story.nowMs += 1000;
    }
    expect(closed).toEqual(["00:00=60", "12:00=1"]);
  });

  it("let the last window close at the clock's pace, and none after it", () => {
    const story = new Story();
    story.feed(0, ["12:01:00"]);
    expect(story.wait(269)).toEqual([]);
    expect(story.wait(1)).toEqual(["12:00=1"]);
    story.wait(3600);
    story.feed(0, ["12:05:00"]);
    expect(story.ledger).toMatchObject({ aggregated: 2, late: 0 });
  });

  it("all get their time anew when the first wakes", () => {
    const story = new Story({}, 2);
    story.feed(0, ["12:01:00"]);
    story.wait(1000);
    expect(story.feed(0, ["12:06:00", "12:20:00"])).toEqual([]);
    expect(story.wait(50)).toEqual([]);
    expect(story.feed(1, ["12:07:00", "12:20:00"])).toEqual(["12:05=2"]);
  });

  it("all get their time anew after a restart", async () => {
    const story = new Story({}, 2);
    story.feed(0, ["12:01:00", "12:20:00"]);
    story.wait(59);
    await story.restart();
    expect(story.wait(59)).toEqual([]);
    expect(story.wait(1)).toEqual(["12:00=1"]);
  });
});

describe("pausing", () => {
  it("holds a partition that is a quarter of a window ahead of one that lags", () => {
    const story = new Story({}, 2);
    story.feed(1, ["12:01:00"], { unread: 9 });
    story.feed(0, ["12:02:15"], { unread: 9 });
    expect(story.reading).toEqual([0, 1]);
    story.feed(0, ["12:02:16"], { unread: 8 });
    expect(story.reading).toEqual([1]);
    story.feed(1, ["12:02:00"], { unread: 8 });
    expect(story.reading).toEqual([0, 1]);
  });

  it("holds one that is twice MAX_SKEW ahead of an empty one, until that is idle", () => {
    const story = new Story({}, 2);
    story.feed(1, []);
    story.feed(0, ["12:00:00", "14:00:30"], { unread: 9 });
    expect(story.reading).toEqual([0, 1]);
    story.feed(0, ["14:00:31"], { unread: 8 });
    expect(story.reading).toEqual([1]);
    expect(story.wait(60, [1])).toEqual(["12:00=1"]);
    expect(story.reading).toEqual([0, 1]);
  });

  it("does not hold the others after a restart for a partition that has long been silent", async () => {
    const story = new Story({}, 2);
    story.feed(1, ["01:00:00"]);
    story.wait(60);
    story.feed(0, ["12:01:00"]);
    story.wait(30);
    story.feed(0, ["12:02:00"]);
    story.wait(31);
    await story.restart();
    story.feed(1, []);
    expect(story.reading).toEqual([0, 1]);
  });
});

describe("whole events and whole windows", () => {
  it("counts the events of windows that began before the job as partial", () => {
    const story = new Story({}, 1, { wholeFromMs: at("12:02:00") });
    expect(story.feed(0, ["12:03:00", "12:05:00", "12:11:00"])).toEqual(["12:05=1"]);
    expect(story.ledger).toMatchObject({ events: 3, aggregated: 2, partial: 1 });
  });

  it("keeps an event out of all its windows if one of them is full", () => {
    const story = new Story({
      GROUP_BY: "k",
      MAX_GROUPS: "1",
      WINDOW_SIZE: "10m",
      WINDOW_SLIDE: "5m",
      WINDOW_GRACE: "1h",
    });
    const closed = story.feed(
      0,
      [
        { time: "12:06:00", k: "a" },
        { time: "12:01:00", k: "b" },
      ],
      { final: true },
    );
    expect(closed).toEqual(["12:00=1", "12:05=1"]);
    expect(story.letters).toMatchObject([{ reason: "limit" }]);
  });
});

describe("a delivery of sparse events", () => {
  it("is taken in parts, between which its windows can close", () => {
    const story = new Story({ WINDOW_SIZE: "1s", WINDOW_GRACE: "0s" });
    const id = { topic: "t", partition: 0 };
    const values = Array.from({ length: 1000 }, (_, second) =>
      Buffer.from(`{"time":${at("12:00:00") + second * 1000}}`),
    );
    const records = batchOf(
      values.map((value, offset) => ({ ...id, offset, value, timestampMs: -1, key: null, headers: [] })),
    );
    let delivery: Delivery | undefined = {
      ...id,
      records,
      nextOffset: 1000,
      endOffset: 1000,
      askedAtMs: 0,
      final: true,
    };
    let [mostOpen, closed] = [0, 0];
    while (delivery) {
      delivery = story.job.take(delivery, story.nowMs)?.delivery;
      mostOpen = Math.max(mostOpen, story.engine.operator.windows.all.length);
      closed += story.closed().length;
    }
    expect([closed, story.ledger.aggregated]).toEqual([1000, 1000]);
    // A part ends at 256 new windows, and its last batch may open 64 more.
    expect(mostOpen).toBeLessThanOrEqual(256 + 64 + 2);
  });
});
