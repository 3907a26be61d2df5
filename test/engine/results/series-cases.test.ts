import { describe, expect, it } from "vitest";
import { compileQuery } from "../../../src/query/query.js";
import { formatSql } from "../../../src/query/sql/print.js";
import { definitionsIn, type Env, sql } from "../../query/sql/harness.js";
import { at, Story } from "../story.js";

type Event = { time: string; [member: string]: unknown };

/** Gives lines, with the minute of each in the place of its time. */
class Lines extends Story {
  override closed() {
    const lines: string[] = [];
    for (let window; (window = this.nextClosed());)
      for (const { hasFields, line, timeMs } of window.query.points(window))
        if (hasFields) lines.push(line.replace(/\d+$/, `@${(timeMs - at("12:00:00")) / 60_000}`));
    return lines;
  }
}

/** There is a restart after each event. */
async function linesOf(QUERIES: string, events: Event[], env = {}) {
  const story = new Lines({ QUERIES, WINDOW_GRACE: "0s", ...env });
  const lines: string[] = [];
  for (const event of events) {
    lines.push(...story.feed(0, [event], { unread: 1 }));
    await story.restart();
  }
  return [...lines, ...story.feed(0, [], { final: true })].sort();
}

const eachMinute = (...values: unknown[]) => values.map((v, minute) => ({ time: `12:0${minute}:00`, v }));
const UP = "SELECT increase(v) AS up INTO m GROUP BY time(1m)";

describe("a counter", () => {
  it("keeps all 64 bits, across windows and through a restart from zero", async () => {
    const [top, edge] = [2n ** 64n - 1n, 9n * 10n ** 18n];
    const values = [top - 7n, top - 4n, top, 2n ** 53n + 1n, 10n ** 19n, edge, edge - 1n].map(String);
    const exact = "SELECT cast(increase(v) AS integer) AS up INTO m GROUP BY time(1m) HAVING up is not null";
    expect(await linesOf(exact, eachMinute(...values))).toEqual([
      "m up=0i @5",
      "m up=3i @1",
      "m up=4i @2",
      "m up=8999999999999999999i @6",
      "m up=9007199254740993i @3",
    ]);
  });

  it("judges a fall by the higher value, and takes exactly nine tenths for no restart", async () => {
    expect(await linesOf(UP, eachMinute(110, 99, 98))).toEqual(["m up=0 @1", "m up=98 @2"]);
  });

  it("lets go of the higher value once its window is stale", async () => {
    const lines = await linesOf(UP, eachMinute(100, 95, 96, 97, 98), { STALE_AFTER: "2m" });
    expect(lines).toEqual(["m up=0 @1", "m up=0 @2", "m up=1 @3", "m up=1 @4"]);
  });

  it("never gives less than zero", async () => {
    expect(await linesOf(UP, eachMinute(5, -3, -1))).toEqual(["m up=0 @1", "m up=2 @2"]);
  });

  it("has the rate of a day of 23 hours by that length", async () => {
    const story = new Lines({ QUERIES: "SELECT rate(v) AS r INTO m GROUP BY time(1d) tz('America/New_York')" });
    const events = [0, 23 * 3600].map((v, n) => ({ time: Date.parse("2026-03-08T12:00Z") + n, v }));
    expect(story.feed(0, events, { final: true })).toEqual([expect.stringMatching(/^m r=1 @/)]);
  });

  it("is one for each field of a wildcard, as is a held value", async () => {
    const text = "SELECT count() AS n, increase(/_total$/), time_mean(/^w/) INTO m GROUP BY time(1m)";
    const events = [
      { time: "12:00:00", a_total: 1, b_total: 10, w: 4 },
      { time: "12:02:30", a_total: 3, w: 8 },
    ];
    expect(await linesOf(text, events)).toEqual([
      "m n=0i,w_time_mean=4 @1",
      "m n=1i,a_total_increase=2,w_time_mean=6 @2",
      "m n=1i,w_time_mean=4 @0",
    ]);
  });

  it("runs from a session's first event to its last, and no further", async () => {
    const text =
      "SELECT increase(v) AS up, rate(v) AS r, integral(v, 1m) AS a, time_mean(v) AS t INTO m GROUP BY session(2m)";
    const events = [...eachMinute(60, 120, 300), { time: "12:09:00", v: 500 }];
    expect(await linesOf(text, events)).toEqual(["m a=0,t=500 @9", "m up=240,r=2,a=180,t=90 @0"]);
  });
});

describe("fill", () => {
  it("keeps each field's type", async () => {
    const fields = "count() AS n, sum(v) AS s, max(cast(v AS boolean)) AS b, last(cast(v AS text)) AS t, last(/^v/)";
    const lines = await linesOf(`SELECT ${fields} INTO m GROUP BY time(1m) fill(-1.5)`, [
      { time: "12:00:00", v: 0, v2: "x", v3: false },
      { time: "12:02:00" },
    ]);
    expect(lines).toContain("m n=-1i,s=-1.5,b=true,v3_last=true,v_last=-1.5 @1");
  });

  it("comes at the clock's pace on a silent topic, until the series is stale", () => {
    const QUERIES = "SELECT count() AS n INTO m GROUP BY time(1m) fill(0)";
    const story = new Lines({ QUERIES, STALE_AFTER: "3m", WINDOW_GRACE: "0s", IDLE_TIMEOUT: "5s" });
    story.nowMs = at("12:00:30");
    story.feed(0, ["12:00:30"]);
    const byMinute = Array.from({ length: 6 }, () => story.wait(60));
    expect(byMinute).toEqual([["m n=1i @0"], ["m n=0i @1"], ["m n=0i @2"], ["m n=0i @3"], [], []]);
    expect(story.engine.chain.sizeBytes).toBe(0);
  });
});

describe("the memory of series", () => {
  const many = (time: string, prefix: string, count: number, v = 1) =>
    Array.from({ length: count }, (_, n) => ({ time, k: `${prefix}${n}`, v }));
  const chunksOf = (story: Story) => story.engine.chain.snapshot().flatMap((it) => [...it]);
  const env = { QUERIES: `${UP}, k`, WINDOW_GRACE: "0s" };

  it("is counted, follows what is live, and is stored again only where it has changed", async () => {
    const story = new Lines({ ...env, STALE_AFTER: "10m" });
    const step = (minute: number, events: Event[] = []) =>
      story.feed(0, [...events, { time: `12:${minute + 1}:00`, k: "clock" }], { unread: 1 });
    step(10, many("12:10:00", "quiet", 3000));
    const [bytes, before] = [story.engine.chain.sizeBytes, chunksOf(story)];
    expect(bytes).toBeGreaterThan(3000 * 150);
    for (let minute = 11; minute < 19; minute++) step(minute, many(`12:${minute}:00`, "busy", 500, minute));
    expect(story.engine.chain.sizeBytes).toBeLessThan(1.7 * bytes);
    expect(chunksOf(story).filter((chunk) => before.includes(chunk)).length).toBeGreaterThanOrEqual(before.length - 1);

    await story.restart();
    expect(step(19, many("12:19:00", "quiet", 2, 5))).toEqual(["m,k=quiet0 up=4 @19", "m,k=quiet1 up=4 @19"]);
    step(20);
    expect(story.engine.chain.sizeBytes).toBeLessThan(0.4 * bytes);
    await story.restart();
    const both = [...many("12:21:00", "quiet", 3, 6), ...many("12:21:00", "busy", 1, 20)];
    expect(step(21, both)).toEqual(["m,k=quiet0 up=1 @21", "m,k=quiet1 up=1 @21", "m,k=busy0 up=2 @21"]);
  });
});

it.for([
  "increase(v) AS x INTO m GROUP BY time(1m)",
  "increase(v) AS x INTO m GROUP BY time(1m) fill(previous)",
  "integral(v) AS x, rate(v) AS y INTO m GROUP BY hop(1m, 2m) fill(previous)",
])("SELECT %s needs no window from before its reach", (text) => {
  const values = [100, 99, undefined, 97, 98, undefined, undefined, undefined, 95, 96];
  const events = eachMinute(...values).filter(({ v }) => v !== undefined);
  const storyOf = () => new Lines({ QUERIES: `SELECT ${text}`, STALE_AFTER: "2m" });
  const all = storyOf().feed(0, events, { final: true });
  expect(all.length).toBeGreaterThan(3);
  for (let minute = 3; minute < 9; minute++) {
    const story = storyOf();
    const { stages, context } = story.engine.chain;
    const endOf = (line: string) => Number(line.split("@")[1]) + context.assigner.longestMs / 60_000;
    const isLater = (line: string) => endOf(line) > minute;
    const fromMs = stages[0]!.dependsFromMs(at(`12:0${minute}:00`));
    const neededMs = context.assigner.start(context.assigner.firstEndingAfter(fromMs));
    const needed = events.filter(({ time }) => at(time) >= neededMs);
    expect(story.feed(0, needed, { final: true }).filter(isLater)).toEqual(all.filter(isLater));
  }
});

describe("a top n", () => {
  const events = [
    { time: "12:00:00", k: "😀", v: "9007199254740993" },
    { time: "12:00:00", k: "\uffff", v: "9007199254740993" },
    { time: "12:00:00", k: "a", v: "9007199254740992" },
    { time: "12:00:00", k: "none" },
    { time: "12:00:00", v: -1 },
  ];

  it.for([
    ["ORDER BY top DESC LIMIT 1", ["\uffff"]],
    ["ORDER BY top LIMIT 2", ["", "a"]],
    ["ORDER BY top DESC LIMIT 4", ["", "a", "😀", "\uffff"]],
    ["ORDER BY k LIMIT 1", ["a"]],
    ["ORDER BY k DESC LIMIT 1", ["😀"]],
    ["HAVING count(v) = 0 OR k = 'a' ORDER BY -min(v), k LIMIT 1", ["a"]],
    ["ORDER BY last(upper(k)) LIMIT 2", ["a", "none"]],
  ] as const)("keeps these with %s", async ([tail, kept]) => {
    const text = `SELECT count() AS n, max(cast(v AS integer)) AS top INTO m GROUP BY time(1m), k ${tail}`;
    const lines = await linesOf(text, events);
    expect(lines.map((line) => /^m(?:,k=)?(\S*) n=1i(?:,top=\S+)? @0$/.exec(line)![1])).toEqual(kept);
  });
});

describe("a definition", () => {
  const meaningOf = (text: string, env = {}) => compileQuery(sql(text, env)[0]).meaning;

  it("is printed as it is read", () => {
    const text = [
      `SELECT integral(w, 1h30m) AS "desc", rate("a b") AS r`,
      "INTO m",
      `GROUP BY time(1m), geo.c AS "from", k`,
      "HAVING r > 0",
      `ORDER BY desc DESC, max(['a b']) LIMIT 3 BY "from", k`,
      "fill(-1.5);",
    ].join("\n");
    const printed = formatSql(sql(text)[0]);
    expect(printed.split("\n").slice(-2)).toEqual(text.split("\n").slice(-2));
    expect(meaningOf(printed)).toEqual(meaningOf(text));
  });

  it("means another thing with any other clause, unit or STALE_AFTER", () => {
    const tails = ["", "fill(0)", "fill(1)", "fill(previous)", "ORDER BY a LIMIT 1", "ORDER BY a LIMIT 2"];
    const query = (tail: string, unit = "1h") => `SELECT integral(w, ${unit}) AS a INTO m GROUP BY time(1m), k ${tail}`;
    const all = [
      ...[...tails, "ORDER BY a DESC LIMIT 1", "ORDER BY a LIMIT 1 BY k"].map((tail) => meaningOf(query(tail))),
      meaningOf(query("", "1m")),
      meaningOf(query(""), { STALE_AFTER: "1h" }),
    ];
    expect(new Set(all.map((it) => JSON.stringify(it))).size).toBe(all.length);
    const same = meaningOf(query("fill(0.0) order by a asc limit 1", "60m"), { STALE_AFTER: "24h" });
    expect(same).toEqual(meaningOf(query("ORDER BY a LIMIT 1 fill(0)")));
  });

  it("holds STALE_AFTER only where that has a say", () => {
    const stored = (env: Env) => JSON.stringify(definitionsIn(env));
    for (const env of [{ AGGREGATES: "sum(v)" }, { QUERIES: "SELECT count() INTO m GROUP BY time(1m) fill(none)" }])
      expect(stored({ ...env, STALE_AFTER: "1h" })).toBe(stored(env));
    expect(definitionsIn({ AGGREGATES: "rate(v)", STALE_AFTER: "1h" })[0].staleAfterMs).toBe(3_600_000);
  });
});
