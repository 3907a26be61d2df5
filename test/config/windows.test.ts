import { expect, it } from "vitest";
import { definitionsOf } from "../../src/config/definitions.js";
import { withWindowing } from "../../src/engine/windows/assigner.js";
import { aggregate } from "../../src/index.js";
import { compileQuery } from "../../src/query/query.js";
import { formatSql } from "../../src/query/sql/print.js";
import { faultsOf, read } from "./read.js";

type Env = Record<string, string>;
const definitionOf = (env: Env) => definitionsOf(read(env).settings)[0];
const inSql = (window: string, env: Env = {}) =>
  definitionOf({ QUERIES: `SELECT count() INTO m GROUP BY ${window}`, ...env });

it.each<[Env, string]>([
  [{ WINDOW_SIZE: "7d", WINDOW_ZONE: "Etc/UTC" }, "time(7d)"],
  [{ WINDOW_SIZE: "1w" }, "time(1w)"],
  [{ WINDOW_SIZE: "12mo", WINDOW_SLIDE: "1mo" }, "hop(1mo, 1y)"],
  [{ WINDOW_SIZE: "4w", WINDOW_SLIDE: "1w", WINDOW_ZONE: "+05:45" }, "hop(1w, 4w)\ntz('+05:45')"],
  [{ WINDOW_SIZE: "3mo", WINDOW_ZONE: "Europe/Berlin" }, "time(3mo)\ntz('Europe/Berlin')"],
])("%j is printed as SQL that gives the same definition", (env, window) => {
  const definition = definitionOf(env);
  const sql = formatSql(definition);
  expect(sql).toContain(`GROUP BY ${window};`);
  expect(definitionOf({ QUERIES: sql })).toEqual({ ...definition, from: "playback" });
});

it.each([
  ["time(1d, -6h)", "time(1d, 18h)"],
  ["time(1d, 0s)", "time(1d)"],
  ["time(1w, -1d)", "time(1w, 6d)"],
  ["time(7d, 4d)", "time(1w)"],
  ["time(1y, -3mo)", "time(1y, 9mo)"],
  ["time(1mo, -6h)", "time(1mo, -6h)"],
  ["cumulate(1d, 1d)", "time(1d)"],
  ["cumulate(1d, 1w, 6h)", "cumulate(1d, 1w, 6h)"],
  ["cumulate(1mo, 12mo, 3mo)", "cumulate(1mo, 1y, 3mo)"],
  ["hop(1h, 1d, 90m)", "hop(1h, 1d, 30m)"],
])("%s is %s", (written, printed) => {
  expect(formatSql(inSql(written))).toContain(`GROUP BY ${printed};`);
  expect(inSql(printed)).toEqual(inSql(written));
});

it("a query's own zone beats the job's, in what is printed too", () => {
  const job = { WINDOW_ZONE: "Asia/Tokyo" };
  expect(inSql("time(1d)", job).windowZone).toBe("Asia/Tokyo");
  const own = inSql("time(1d) tz('UTC')", job);
  expect(JSON.stringify(own)).toBe(JSON.stringify(inSql("time(1d)")));
  expect(formatSql(own, job.WINDOW_ZONE)).toContain("tz('UTC')");
});

it("other edges are another meaning, and another spelling is none", () => {
  const meaningOf = (window: string) => JSON.stringify(compileQuery(inSql(window)).meaning);
  const windows = [
    "time(7d)",
    "time(1w)",
    "time(1w, 6h)",
    "time(1w) tz('Asia/Tokyo')",
    "time(1mo)",
    "time(30d10h29m6s)",
  ];
  expect(new Set(windows.map(meaningOf)).size).toBe(windows.length);
  expect(meaningOf("time(1y) tz('asia/tokyo')")).toBe(meaningOf("time(12mo) tz('Asia/Tokyo')"));
});

it("the windows that a release left with its offsets take none of today's zone", () => {
  const stored = { windowSizeMs: 86_400_000, windowSlideMs: 86_400_000, windowTimestamp: "start" } as const;
  expect(withWindowing(inSql("time(1mo, 6h) tz('Asia/Tokyo')"), stored)).toEqual(inSql("time(1d)"));
});

it.each<[Env, RegExp]>([
  [{ WINDOW_ZONE: "Berlin" }, /^WINDOW_ZONE: "Berlin".*Europe\/Berlin/],
  [{ WINDOW_ZONE: "IST" }, /^WINDOW_ZONE: "IST" does not name one time zone/],
  [{ WINDOW_SIZE: "1 month" }, /^WINDOW_SIZE.*1w, 1mo or 1y/],
  [{ WINDOW_SIZE: "11y" }, /^WINDOW_SIZE.*10y/],
  [{ WINDOW_SIZE: "1mo", WINDOW_SLIDE: "1d" }, /^WINDOW_SLIDE.*1d and 30d/],
])("%j is refused", (env, words) => {
  expect(faultsOf(() => read(env))).toEqual([expect.stringMatching(words)]);
});

it("hour() and day_of_week() are on each query's own clock", async () => {
  const query = (name: string, zone = "") =>
    `SELECT count() AS n INTO ${name} WHERE hour() < 12 GROUP BY time(1y), hour() AS h, day_of_week() AS d ${zone};`;
  const queries = query("berlin") + query("utc", "tz('UTC')") + query("nepal", "tz('Asia/Kathmandu')");
  const events = ["2026-03-28T23:30Z", "2026-03-29T00:30Z", "2026-03-29T01:30Z"].map((t) => ({ t }));
  const points: string[] = [];
  for await (const { measurement, tags } of aggregate(events, { queries, timeField: "t", windowZone: "Europe/Berlin" }))
    points.push(`${measurement} ${tags.d} ${tags.h}`);
  expect(points.sort().join()).toBe("berlin 7 0,berlin 7 1,berlin 7 3,nepal 7 5,nepal 7 6,nepal 7 7,utc 7 0,utc 7 1");
});

it("warns where times are read in a zone, and days are those of UTC for want of a word", () => {
  const warnings = (env: Env) => read({ TIME_ZONE: "Asia/Tokyo", ...env }).warnings;
  const QUERIES = "SELECT count() INTO m GROUP BY cumulate(5m, 1d)";
  for (const env of [{ WINDOW_SIZE: "1d" }, { QUERIES }] as Env[])
    expect(warnings(env)).toEqual([expect.stringContaining("set WINDOW_ZONE=Asia/Tokyo")]);
  const said: Env[] = [{ WINDOW_SIZE: "1h" }, { QUERIES, WINDOW_ZONE: "UTC" }, { QUERIES: `${QUERIES} tz('UTC')` }];
  expect(said.flatMap(warnings)).toEqual([]);
});
