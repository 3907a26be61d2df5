import { describe, expect, it } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { emptyCheckpoint } from "../../../src/runtime/checkpoint/checkpoint.js";
import { LogWriter } from "../../../src/runtime/checkpoint/log-writer.js";
import { queryStatus } from "../../../src/runtime/status/engine-status.js";
import { at, Story } from "../story.js";

const BY_USER = "SELECT count() AS n, duration() AS s INTO m GROUP BY session(1m), u";
const VISITS = `SELECT count() AS visits, sum(u) AS ids INTO m FROM (${BY_USER.replace(" INTO m", "")}) GROUP BY time(5m)`;

/** Gives each point with its time of day, and each row that is left out with the reason. */
class Lines extends Story {
  constructor(QUERIES: string, env = {}, wholeFrom?: string) {
    super({ QUERIES, WINDOW_GRACE: "0s", ...env }, 1, { wholeFromMs: wholeFrom ? at(wholeFrom) : null });
  }

  override closed() {
    const lines: string[] = [];
    for (let window; (window = this.nextClosed());)
      for (const { line, timeMs, refusal } of window.query.points(window)) {
        const shown = line.replace(/\d+$/, new Date(timeMs).toISOString().slice(11, 19));
        lines.push(refusal ? `${shown} ${refusal.message}` : shown);
      }
    return lines.sort();
  }

  /** Each is a time, and a user. */
  click(events: string[], options = {}) {
    const all = events.map((it) => ({ time: it.split(" ")[0], u: it.split(" ")[1] }));
    return this.feed(0, all, options);
  }

  get status() {
    const points = { points: 0, written: 0, refused: 0, buffered: 0, retries: 0, nonFiniteFields: 0 };
    return queryStatus(this.engine, points, 0, this.nowMs);
  }
}

describe("a session", () => {
  it("goes on through a pause of just the gap, and is written one pane after that has passed", () => {
    const story = new Lines(BY_USER);
    expect(story.click(["12:00:00 a", "12:01:00 a", "12:02:00 b"])).toEqual([]);
    expect(story.click(["12:02:00.001 a", "12:02:04.999 b"])).toEqual([]);
    expect(story.click(["12:02:05 b"])).toEqual(["m,u=a n=2i,s=60 12:00:00"]);
    expect(story.status.groups).toBe(3);
  });

  it.for(["dlq", "drop"])("takes a late event for late, though WHERE cannot judge it: %s", (LATE_EVENTS) => {
    const story = new Lines(BY_USER.replace("GROUP", "WHERE u > 0 GROUP"), { LATE_EVENTS });
    story.click(["12:00:06 1", "12:00:05.500 many", "12:00:04 many", "12:00:05.500 0", "12:00:06 many"]);
    expect(story.ledger).toMatchObject({ aggregated: 1, late: 2, filtered: 1, rejected: 1 });
  });

  it("ends by the clock on a silent topic", () => {
    const story = new Lines(BY_USER, { IDLE_TIMEOUT: "10s" });
    story.click(["12:00:00 a"]);
    expect([story.wait(60), story.wait(6)]).toEqual([[], ["m,u=a n=1i,s=0 12:00:00"]]);
  });

  it("takes no event from before the watermark, though its pane is open", () => {
    const story = new Lines(BY_USER, { WINDOW_GRACE: "1s" });
    const lines = story.click(["12:00:04 a", "12:00:03 a", "12:00:01 a"], { final: true });
    expect(lines).toEqual(["m,u=a n=2i,s=1 12:00:03"]);
    expect(story.letters).toMatchObject([{ id: "t:0:2:0", message: expect.stringContaining("WINDOW_GRACE=3s") }]);
  });

  it("counts such events once a pane's lineage cannot note that they were dropped", () => {
    const story = new Lines(BY_USER, { LATE_EVENTS: "drop" });
    const pairs = Array.from({ length: 103 }, (_, n) => [2, 1].map((ms) => ({ time: at("12:00:00") + 2 * n + ms })));
    expect(story.feed(0, pairs.flat(), { final: true })).toEqual(["m n=106i,s=0.204 12:00:00"]);
    expect(story.ledger).toMatchObject({ aggregated: 106, late: 100 });
  });

  it("is not written if it may have begun before the job did", async () => {
    const story = new Lines(BY_USER, {}, "12:00:00");
    story.click(["12:00:59.999 a", "12:01:00 b", "12:01:50 a", "12:02:40 a"]);
    await story.restart();
    expect(story.click(["12:03:41 a"], { final: true })).toEqual(["m,u=a n=1i,s=0 12:03:41"]);
    expect(story.status.writesFromMs).toBe(at("12:01:00"));
  });

  it("is not stored again by a checkpoint while it does not change", async () => {
    const story = new Lines(BY_USER);
    const writer = new LogWriter({ partBytes: 2 ** 30, rewriteBytes: 0, append: async () => {} }, systemClock);
    const empty = emptyCheckpoint([story.engine.query.definition]);
    const checkpoint = async () => {
      const queries = [{ ...empty.queries[0], ...story.engine.snapshot() }] as const;
      return (await writer.write({ ...empty, queries }, new AbortController().signal)).bytes.length;
    };
    story.click([...Array.from({ length: 5000 }, (_, u) => `12:00:50 ${u}`), "12:00:55 a"]);
    const whole = await checkpoint();
    story.click(["12:01:01 7", "12:01:10 a"]);
    expect(await checkpoint()).toBeLessThan(whole / 10);
    expect(story.status.groups).toBe(5002);
  });
});

describe("an outer query", () => {
  it("tells of its own windows in the status", () => {
    const story = new Lines(VISITS, {}, "12:00:00");
    story.click(["12:06:00 1"]);
    const nextWindow = { startMs: at("12:05:00"), endMs: at("12:10:00") };
    expect(story.status).toMatchObject({ writesFromMs: at("12:05:00"), nextWindow });
  });

  it("lets a producer pause until its window is due, and then closes that by the clock", () => {
    const text = "SELECT sum(n) AS n INTO m FROM (SELECT count() AS n GROUP BY time(40s)) GROUP BY time(5m)";
    const story = new Lines(text, { IDLE_TIMEOUT: "10s" });
    story.click(["12:00:00 a"]);
    expect(story.wait(200)).toEqual([]);
    story.click(["12:01:00 a", "12:02:00 a", "12:03:20 a"]);
    expect(story.letters).toEqual([]);
    // The inner window that holds 12:05 ends at 12:05:20.
    expect([story.wait(119), story.wait(1)]).toEqual([[], ["m n=4 12:00:00"]]);
  });

  it("ends its last session, though the inner windows are shorter than a pane", () => {
    const text = "SELECT sum(n) AS n INTO m FROM (SELECT count() AS n GROUP BY time(1s)) GROUP BY session(61s)";
    const [ended, silent] = [new Lines(text), new Lines(text, { IDLE_TIMEOUT: "10s" })];
    silent.click(["12:00:04 a"]);
    const lines = [ended.click(["12:00:04 a"], { final: true }), silent.wait(300)];
    expect(lines).toEqual([["m n=1 12:00:04"], ["m n=1 12:00:04"]]);
  });

  it("closes on time where its edges are not those of the usual pane", () => {
    const story = new Lines(VISITS.replace("session(1m)", "session(30m)"));
    expect(story.click(["12:04:59 1", "12:05:00 2", "12:35:00 3"])).toEqual(["m visits=1i,ids=1 12:30:00"]);
  });

  it("goes to its window's end in one step, however many inner windows lie between", () => {
    const story = new Lines(
      "SELECT sum(n) AS n INTO m FROM (SELECT count() AS n GROUP BY time(1ms)) GROUP BY time(1y)",
    );
    expect(story.click(["12:00:00 a", "13:00:00 a"], { final: true })).toEqual(["m n=2 00:00:00"]);
  });

  it("fills the last window that has an event, though it has no row", () => {
    const inner = "SELECT count() AS n GROUP BY time(1m) HAVING n > 1";
    const story = new Lines(`SELECT sum(n) AS n INTO m FROM (${inner}) GROUP BY time(5m) fill(0)`);
    const lines = story.click(["12:00:00 a", "12:00:01 a", "12:05:00 a"], { final: true });
    expect(lines).toEqual(["m n=0 12:05:00", "m n=2 12:00:00"]);
  });

  it("tells of a row that it cannot use", () => {
    expect(new Lines(VISITS).click(["12:00:00 1", "12:00:00 x"], { final: true })).toEqual([
      "m visits=1i,ids=1 12:00:00",
      expect.stringMatching(/^m,u=x 12:01:00 .* left out this row .*\{"n":1,"s":0\}.*number/),
    ]);
  });

  it("tells of a row beyond MAX_GROUPS, and counts all the rows of the groups that it has", () => {
    const story = new Lines(`${VISITS}, u`, { MAX_GROUPS: "1" });
    expect(story.click(["12:00:00 1", "12:00:30 2", "12:02:00 1"], { final: true })).toEqual([
      "m,u=1 visits=2i,ids=2 12:00:00",
      expect.stringMatching(/^m,u=2 12:01:30 .*raise MAX_GROUPS/),
    ]);
  });

  it("tells of a session from before the job's start that ends in a window which it writes", () => {
    const story = new Lines(VISITS, {}, "12:00:00");
    const long = ["12:00:30", "12:01:30", "12:02:30", "12:03:30", "12:04:30"].map((time) => `${time} 1`);
    expect(story.click(["12:00:10 3", ...long, "12:05:00 2"], { final: true })).toEqual([
      "m visits=1i,ids=2 12:05:00",
      expect.stringMatching(/^m,u=1 12:05:30 .*may have begun before/),
    ]);
  });

  it("keeps the type of a tag and of a text, and every digit of an integer", () => {
    const inner = "SELECT count() AS n, last(upper(u)) AS loud, max(cast('9007199254740993' AS integer)) AS big";
    const outer = "SELECT arg_max(u, n), min(loud), max(cast(big AS integer)) AS big INTO m";
    const story = new Lines(`${outer} FROM (${inner} GROUP BY time(1m), u) GROUP BY time(1h)`);
    expect(story.click(["12:00:00 a", "12:00:01 b", "12:00:02 b"], { final: true })).toEqual([
      'm u_arg_max="b",loud_min="A",big=9007199254740993i 12:00:00',
    ]);
  });

  it("reads the hour of a row's time, on its own clock", () => {
    const inner = "SELECT count() AS n GROUP BY time(30m)";
    const story = new Lines(`SELECT sum(n) INTO m FROM (${inner}) GROUP BY time(1d), hour() tz('Asia/Kolkata')`);
    const lines = story.click(["12:29:00 a", "12:30:00 a", "13:29:00 a"], { final: true });
    expect(lines).toEqual(["m,hour=17 n_sum=1 18:30:00", "m,hour=18 n_sum=2 18:30:00"]);
  });

  it("takes the names that the inner query has from events", () => {
    const inner = "SELECT sum(/^v/) GROUP BY time(1m), *";
    const event = (time: string, host: string, v: number) => ({
      time,
      measurement: "cpu",
      tags: { dc: "x", host },
      fields: { v },
    });
    const events = [event("12:00:00", "a", 1), event("12:00:01", "a", 2), event("12:01:00", "b", 5)];
    const linesOf = (outer: string, tags: string) =>
      new Lines(`${outer} FROM (${inner}) GROUP BY time(1h), ${tags}`).feed(0, events, { final: true });
    expect(linesOf("SELECT sum(v_sum) AS v INTO :MEASUREMENT_1h", "dc")).toEqual(["cpu_1h,dc=x v=8 12:00:00"]);
    expect(linesOf("SELECT max(*) INTO m", "*")).toEqual([
      "m,dc=x,host=a v_sum_max=3 12:00:00",
      "m,dc=x,host=b v_sum_max=5 12:00:00",
    ]);
  });
});
