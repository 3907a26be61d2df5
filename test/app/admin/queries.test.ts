import { describe, expect, it } from "vitest";
import { scrape } from "../../../src/app/admin/monitor/metrics.js";
import { Monitor } from "../../../src/app/admin/monitor/monitor.js";
import { queryTable } from "../../../src/app/cli/terminal/query-table.js";
import { alertOn } from "../../../src/app/service/alerting.js";
import { EventLogger } from "../../../src/app/service/event-logger.js";
import { systemClock } from "../../../src/base/clock.js";
import { windowsOf } from "../../../src/runtime/status/status.js";
import { parseMetrics } from "./admin.js";

const [MINUTE, HOUR] = [60_000, 3_600_000];
const NOW_MS = 2 * HOUR + 3 * MINUTE;
const clock = { ...systemClock, now: () => NOW_MS };
const NOTHING = {
  ...{ events: 0, aggregated: 0, filtered: 0, late: 0, rejected: 0, partial: 0, pending: 0 },
  ...{ points: 0, written: 0, refused: 0, buffered: 0 },
};

/** Its open window begins at 02:00. */
function query(name: string, sizeMs = MINUTE, { ledger, ...rest }: Record<string, any> = {}): any {
  const nextWindow = { startMs: 2 * HOUR, endMs: 2 * HOUR + sizeMs, heldBy: null, pendingLookups: 0, dueAtMs: null };
  const windows = { closedThroughMs: 2 * HOUR, writesFromMs: null, openWindows: 1, groups: 3, nextWindow };
  return { name, ...windows, ledger: { ...NOTHING, ...ledger }, deadLetters: {}, ...rest };
}

const many = (count: number) => Array.from({ length: count }, (_, at) => query(`q${at}`));

function job(queries: any[], rest: object = {}) {
  const idle = { ledger: NOTHING, retries: 0, partitions: [], problems: [], checkpointing: { enabled: true } };
  const task: any = { ...windowsOf(queries), queries, ...idle, ...rest };
  const status: any = { role: "owner", task, tasks: [{ shard: 0, role: "owner", own: task }] };
  const monitor = new Monitor(
    "job",
    () => status,
    clock,
    () => false,
  );
  const report = monitor.report(false);
  return { task, status, monitor, report };
}

it("serves each query's metrics, with the delay of its own window, beside the job's", async () => {
  const minute = query('a"\\\nb', MINUTE, { ledger: { late: 2, buffered: 5 }, deadLetters: { late: 2 } });
  const { monitor, report } = job([minute, query("hour", HOUR, { closedThroughMs: null })]);
  const settings: any = { shards: 1, maxBufferedPoints: 10, windowGraceMs: 30_000 };
  const metrics = parseMetrics((await scrape(report, monitor.totals(), settings)).body);
  const label = String.raw`query="a\"\\\nb"`;
  expect(metrics).toMatchObject({
    [`weir_query_window_delay_seconds{${label}}`]: 90,
    [`weir_query_closed_through_seconds{${label}}`]: 7200,
    [`weir_query_ledger_events{${label},outcome="late"}`]: 2,
    [`weir_query_ledger_points{${label},outcome="buffered"}`]: 5,
    [`weir_query_dead_letters{${label},reason="late"}`]: 2,
    'weir_query_window_delay_seconds{query="hour"}': 0,
    'weir_query_ledger_events{query="hour",outcome="late"}': 0,
    'weir_query_open_windows{query="hour"}': 1,
    'weir_query_open_groups{query="hour"}': 3,
    weir_window_delay_seconds: 90,
    weir_open_groups: 6,
  });
  expect(metrics).not.toHaveProperty(['weir_query_closed_through_seconds{query="hour"}']);
});

it("prints a table of the queries, with the outcomes that any has", () => {
  const first = query("a\u001b", MINUTE, { ledger: { aggregated: 1200, late: 2, written: 7 } });
  expect(queryTable([first, query("b", HOUR, { closedThroughMs: null })])).toEqual([
    "query    closed through        open windows  aggregated  late  written",
    "a\\u001b  1970-01-01T02:00:00Z             1       1,200     2        7",
    "b        none yet                         1           0     0        0",
  ]);
});

describe("a destination's problem", () => {
  const problem = (destination: string | null, message = "InfluxDB answered 500: retention policy not found: x") =>
    ({ about: "influxdb", destination, sinceMs: NOW_MS - 4 * MINUTE, message }) as const;
  const missing = "InfluxDB not finding the target for 4 min";
  const down = "InfluxDB cannot be reached: refused";

  it.each([
    [[problem("year")], false, `Destination "year": ${missing}`],
    [[problem("year")], true, `Destination "year": ${missing}; the buffer is full, so every query waits`],
    [[problem(null), problem("year")], false, `The default destination and destination "year": ${missing}`],
    [[problem("year"), problem("week", "InfluxDB answered 503")], false, `Destination "year": ${missing}`],
    [["a", "b", "c", "d"].map((name) => problem(name)), false, `Several destinations: ${missing}`],
    [[problem("year", down), problem(null, down)], false, "InfluxDB unreachable for 4 min"],
  ])("is named in the headline, case %#", (problems, paused, headline) => {
    expect(job(many(2), { problems, paused }).report).toMatchObject({ headline, health: "problem" });
  });

  it("has an alert of its own", () => {
    const open = new Map<string, string>();
    const alerts: any = {
      raise: (key: string, { what }: { what: string }) => open.set(key, what),
      resolve: (key: string) => open.delete(key),
    };
    for (const name of ["year", "week"]) alertOn({ kind: "problem", problem: problem(name) }, alerts);
    alertOn({ kind: "recovered", problem: problem("week") }, alerts);
    expect([...open.values()]).toEqual([
      'InfluxDB takes no writes in destination "year": InfluxDB answered 500: retention policy not found',
    ]);
  });
});

describe("the log", () => {
  function started(queries: any[]) {
    const lines: string[] = [];
    const info = (_: object, message: string) => lines.push(message.replaceAll("1970-01-01T", ""));
    const logger = new EventLogger({ debug: info, info, warn: info, error: info }, clock, "dlq");
    const { task, status } = job(queries);
    logger.hear({ kind: "started", restored: undefined, status: task });
    return { logger, status, news: () => lines.splice(0) };
  }

  it("names the query of a window, and has one line for 500", () => {
    const { logger, status, news } = started(many(500));
    const some = 'queries "q0", "q1", "q2" and 497 more';
    logger.tick(status);
    expect(news().slice(1)).toEqual([expect.stringContaining(`The next window of ${some}, 02:00:00Z to 02:01:00Z,`)]);
    for (const kind of ["windowClosed", "windowRepaired"] as const) {
      for (let at = 0; at < 500; at++)
        logger.hear({ kind, query: `q${at}`, startMs: 0, endMs: at ? MINUTE : HOUR, points: 2 });
    }
    logger.flush();
    expect(news()).toEqual(
      ["Closed", "Repaired"].map((verb) => `${verb} 500 windows of ${some}, up to 01:00:00Z: 1,000 points to write.`),
    );
    logger.hear({ kind: "windowClosed", query: "q7", startMs: 0, endMs: MINUTE, points: 1 });
    logger.flush();
    expect(news()).toEqual(['Closed the window 00:00:00Z to 00:01:00Z of query "q7": 1 point to write.']);
  });

  it("says which queries began in mid-stream", () => {
    const from = (name: string, hours: number) => query(name, HOUR, { writesFromMs: hours * HOUR });
    const said = (...queries: any[]) => started(queries).news().slice(1).join().split(". ")[0];
    expect(said(from("a", 3))).toBe("The job began in mid-stream, so it writes the windows from 03:00:00Z on");
    expect(said(from("old", 1), from("new", 3))).toBe(
      'The query "new" began in mid-stream, so it writes the windows from 03:00:00Z on',
    );
    expect(said(from("a", 4), from("b", 3))).toBe(
      'The queries "a", "b" began in mid-stream, so each writes the windows from a time between 03:00:00Z and 04:00:00Z on',
    );
  });
});
