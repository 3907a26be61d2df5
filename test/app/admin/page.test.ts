import { describe, expect, it } from "vitest";
import { outlineOf } from "../../../src/app/admin/page/job.js";
import { renderPage } from "../../../src/app/admin/page/page.js";
import { LatestResults } from "../../../src/app/admin/results/latest-results.js";
import { definitionsOf } from "../../../src/config/definitions.js";
import { readSettings } from "../../../src/config/load.js";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";

const NOW_MS = 7_380_000;
const NOTHING = {
  ...{ events: 0, aggregated: 0, filtered: 0, late: 0, rejected: 0, partial: 0, pending: 0 },
  ...{ points: 0, written: 0, refused: 0, buffered: 0 },
};
const counting = (...names: string[]) => names.map((it) => `SELECT count() INTO "${it}" GROUP BY time(1m);`).join("");

interface Given {
  sql?: string;
  env?: Record<string, string | undefined>;
  input?: string;
  /** What differs from an idle job's report, and from each idle query's status. */
  report?: Record<string, any>;
  queries?: Record<string, any>;
  /** Unlocks the page. They are the first query's. */
  written?: string[];
  search?: string;
}

/** The page's source, and the words of its elements. */
function draw({ sql = counting("m"), env, input, report, queries, written, search }: Given) {
  const given = { QUERIES: sql, TIME_FIELD: "t", KAFKA_TOPICS: "clicks,views", INFLUX_BUCKET: "metrics", ...env };
  const { settings } = readSettings({ env: given }, { definition: true });
  const job = outlineOf(settings, input);
  const statuses = job.queries.map(({ name }) => ({
    ...{ name, topics: ["t"], closedThroughMs: 0, openWindows: 0, nextWindow: null, deadLetters: {} },
    ...{ ...queries?.[name], ledger: { ...NOTHING, ...queries?.[name]?.ledger } },
  }));
  const results = written && new LatestResults(definitionsOf(settings));
  results?.add(PointLines.parse(written!), statuses);
  const whole: any = {
    ...{ job: "job", role: "owner", health: "ok", headline: "Up to date", nowMs: NOW_MS, queries: statuses },
    ...{
      findings: [],
      problems: [],
      checkpoints: [],
      history: [],
      ...report,
      ledger: { ...NOTHING, ...report?.ledger },
    },
  };
  const page = renderPage({ report: whole, job, hasToken: true, results, choices: new URLSearchParams(search) });
  const words = (tag: string, attribute = "") =>
    Array.from(page.matchAll(new RegExp(`<${tag}\\b[^>]*${attribute}[^>]*>([^]*?)</${tag}>`, "g")), ([, inner]) =>
      inner!
        .replace(/<\/?b>/g, "")
        .replace(/(?:<[^>]*>|\s)+/g, " ")
        .trim(),
    );
  return { page, words };
}

describe("what the job computes", () => {
  it.each([
    [
      "SELECT p95(ms) AS slow INTO year.m FROM views GROUP BY hop(10s, 1m), cdn",
      "slow per cdn in 1m windows, every 10s, from views into year",
    ],
    ["SELECT mean(*) INTO :MEASUREMENT GROUP BY time(1h), *", "* per * in 1h windows, from clicks, views into metrics"],
    ["SELECT * INTO m FROM /^c/", "* for each event, from /^c/ into metrics"],
  ])("is told of %s", (sql, outline) => {
    const { words } = draw({ sql, env: { INPUT_FORMAT: "line-protocol" }, written: [] });
    expect(words("p", 'class="outline"')[1]).toBe(outline);
  });

  it("is told of the short settings, and of a stream", () => {
    const env = {
      QUERIES: undefined,
      GROUP_BY: "none",
      MEASUREMENT: 'a "b".c',
      AGGREGATES: "sum(['from']) as ['a b']",
    };
    const { words } = draw({ env, input: "-", written: [] });
    expect(words("p", 'class="outline"')).toEqual([
      "1 query from standard input into metrics",
      "a b in 5m windows, from standard input into metrics",
    ]);
  });

  it("has no literal until the page is unlocked", () => {
    const sql = `SELECT count() FILTER (WHERE a = 'x4711') AS n INTO m WHERE id = 4711
      GROUP BY time(1m), b = 'y4711' AS c HAVING n > 4711`;
    expect(draw({ sql }).page).not.toContain("4711");
    expect(draw({ sql, written: [] }).page.match(/4711/g)).toHaveLength(4);
  });

  it("shows names as text, and does not say that nothing has closed while one query lags", () => {
    const queries = { day: { closedThroughMs: null } };
    const { page, words } = draw({ sql: counting("<img src=x>", "day"), queries });
    expect(page).not.toContain("<img");
    expect(words("h3")).toEqual(["&#60;img src=x&#62;", "day"]);
    expect(page).toContain("Windows have closed in 1 of 2 queries.");
  });

  it("has 8 of 500 queries, those that have lost events first, and any by its name", () => {
    const sql = counting(...Array.from({ length: 500 }, (_, at) => `q${499 - at}`));
    const queries = { q40: { ledger: { rejected: 1 } } };
    const { page, words } = draw({ sql, queries });
    expect(words("h3").join(" ")).toBe("q40 q499 q498 q497 q496 q495 q494 q493");
    expect(page).toContain("the other 492.");
    expect(draw({ sql, queries, search: "find=+Q4" }).words("h3").slice(0, 3)).toEqual(["q4", "q40", "q499"]);
  });
});

it("gives each finding its remedy, and marks the queries that it is about", () => {
  const outage = { cause: "influxdb_not_found", summary: "Not found", remedy: "Create it." };
  const late = { cause: "events_late", summary: "Most were <late>", remedy: "Run `weir check`.", queries: ["b"] };
  const report = { headline: "Not found", findings: [outage, outage, late], problems: [{}, {}] };
  const { page, words } = draw({ sql: counting("a", "b"), report });
  expect(words("title")).toEqual(["Not found · job · Weir"]);
  expect(words("div", 'class="finding"')).toEqual(["Create it.", "Most were &#60;late&#62; Run weir check ."]);
  expect(page).toContain("<code>weir check</code>");
  expect(words("h3")).toEqual(["a", "b Events late"]);
});

describe("the countdown", () => {
  const queries = { m: { nextWindow: { endMs: 200_000, pendingLookups: 0 } } };
  const tileOf = (given: Given) => draw({ queries, ...given }).words("section", 'id="countdown"')[0];
  const at = (partition: object) => ({
    partitions: [
      { topic: "t", partition: 0, state: "active", lag: 0, watermarkMs: 0, movedAtMs: NOW_MS, ...partition },
    ],
  });
  const failing = (destination: string | null) => ({
    ...at({}),
    findings: [{ cause: "influxdb_not_found", remedy: "", destination }],
  });

  it.each([
    [at({}), "in 3 min 21 s Waiting for the window to close. 02:06:21"],
    [failing("other"), "in 3 min 21 s Waiting for the window to close. 02:06:21"],
    [failing(null), "Waiting for InfluxDB"],
    [{ ...failing("other"), paused: true }, "Waiting for InfluxDB"],
    [
      at({ watermarkMs: null, idleAtMs: NOW_MS + 9000 }),
      "within 10 s Waiting for an event in t:0, or IDLE_TIMEOUT. 02:03:10",
    ],
    [at({ watermarkMs: null }), "Waiting for an event in t:0"],
    [at({ state: "behind", lag: 900 }), "Waiting for the backlog to be read"],
  ])("is told in case %#", (report, words) => {
    expect(tileOf({ report })).toBe(`Next points ${words}`);
  });

  it("has no number where there is no window", () => {
    expect(tileOf({ sql: "SELECT n INTO m" })).toBe("Next points Per event There is no window to wait for.");
  });
});

describe("a chart", () => {
  it.each([
    [[3, 1420], "1,500 1,000 500 0", "1,420"],
    [[20.11, 20.38], "20.4 20.3 20.2 20.1", "20.38"],
    [[0, 0], "1 0", "0"],
    [[1, 1], "1 0", "1"],
    [[-4, 2.5], "5 0 -5", "2.5"],
    [[2e6, 12_345_678], "15M 10M 5M 0", "12,345,678"],
    [[1e-9, 2.5e-9], "3e-9 2e-9 1e-9 0", "2.5e-9"],
  ])("of %j has the scale %s", (values, ticks, last) => {
    const { words } = draw({ written: values.map((value, at) => `m v=${value} ${at * 60_000}`) });
    expect([words("div", 'class="ticks"')[0], words("div", 'class="series-0"')[0]]).toEqual([ticks, `m ${last}`]);
  });

  it("leaves a gap for a window with no point, and takes the first field for a choice that it lacks", () => {
    const written = [0, 1, 3].map((minute) => `m v=${minute}i ${minute * 60_000}`);
    expect(draw({ written, search: "field.m=9" }).page).toContain('d="M0.0 150.0h0L200.0 100.0M600.0 0.0h0"');
  });

  it("says so where there is no number", () => {
    expect(draw({ written: ['m v="up" 0'] }).page).toContain("no number to chart");
  });
});

describe("dead letters", () => {
  const [decode, time, late] = ["decode could not be read", "time no usable time", "late its window had closed"];
  const list = "weir dlq list shows the open ones.";

  it.each([
    [{ decode: 2, time: 3 }, { rejected: 5 }, `${decode} 2 0 ${time} 3 0 ${list}`],
    [{ decode: 2, time: 3 }, { rejected: 1 }, `${decode} ${time} 1 4 ${list}`],
    [{ decode: 2, time: 3 }, {}, `${decode} 0 2 ${time} 0 3`],
    [{ late: 9 }, { late: 2 }, `${late} 2 7 weir dlq list --reason late shows the open ones.`],
    [{ sink: 4, late: 1 }, { refused: 4, late: 50 }, `${late} 1 0 sink InfluxDB refused it 4 – ${list}`],
  ])("%j with the ledger %j are told as open and replayed", (deadLetters, ledger, expected) => {
    const [card] = draw({ report: { deadLetters, ledger } }).words("section", 'id="letters"');
    expect(card).toBe(`Dead letters Reason Open Replayed ${expected}`);
  });

  it("of one event, which two queries refuse for different reasons, are both open", () => {
    const queries = {
      a: { deadLetters: { time: 1 }, ledger: { rejected: 1 } },
      b: { deadLetters: { late: 1 }, ledger: { late: 1 } },
    };
    const report = { deadLetters: { time: 1, late: 1 }, ledger: { rejected: 1 } };
    const [card] = draw({ sql: counting("a", "b"), queries, report }).words("section", 'id="letters"');
    expect(card).toContain(`${time} 1 0 ${late} 1 0`);
  });

  it("of a file are in a file", () => {
    const { page } = draw({ input: "events.csv", report: { deadLetters: { late: 1 }, ledger: { late: 1 } } });
    expect(page).toContain("They are in <code>dead-letters.ndjson</code>");
  });
});

it("lists the 12 slowest partitions, and the one that holds the window", () => {
  const partitions = Array.from({ length: 100 }, (_, at) => ({ topic: "t", partition: at, watermarkMs: at, lag: 0 }));
  const nextWindow = { heldBy: "t:77" };
  expect(draw({ report: { partitions, nextWindow } }).page).not.toContain("holds the window");
  const findings = [{ cause: "window_overdue", partition: "t:77", remedy: "" }];
  const { page } = draw({ report: { partitions, nextWindow, findings } });
  expect(page).toMatch(/t:77\s+<span class="tag[^>]*>holds the window[^]*the other 88\./);
});
