import { describe, expect, it } from "vitest";
import { scrape } from "../../../src/app/admin/monitor/metrics.js";
import { Monitor } from "../../../src/app/admin/monitor/monitor.js";
import { shardsCard } from "../../../src/app/admin/page/cards.js";
import { systemClock } from "../../../src/base/clock.js";
import type { JobEvent } from "../../../src/runtime/status/events.js";
import { retell } from "../../../src/app/library/event-mapping.js";
import { SharedProblems } from "../../../src/app/service/shared-problems.js";
import { verdictFrom } from "../../../src/operations/control/inspect.js";
import { EventLogger } from "../../../src/app/service/event-logger.js";
import { jobStatus } from "../../../src/runtime/shard/status.js";
import { withSoleQuery } from "../../../src/runtime/status/status.js";
import { parseMetrics } from "../../app/admin/admin.js";

const NOW_MS = 1_000_000;
const clock = { ...systemClock, now: () => NOW_MS };
const OUTAGE = { about: "influxdb", sinceMs: NOW_MS - 60_000, message: "InfluxDB cannot be reached: refused" } as const;

function own({ ledger, ...rest }: Record<string, any> = {}): any {
  const events = { events: 0, aggregated: 0, filtered: 0, late: 0, rejected: 0, partial: 0, pending: 0 };
  const status: any = {
    ledger: { ...events, points: 0, written: 0, refused: 0, buffered: 0, ...ledger },
    ...{ closedThroughMs: null, writesFromMs: null, openWindows: 0, groups: 0, nextWindow: null, partitions: [] },
    ...{ deadLetters: {}, retries: 0, nonFiniteFields: 0, paused: false, pendingRepairs: 0, problems: [] },
    checkpointing: { enabled: true, intervalMs: 60_000, minPauseMs: 5000 },
    ...rest,
  };
  return withSoleQuery(status, "events");
}

/** A replica that has shards 0 and 2 of three. */
function replica() {
  const views: any[] = [0, 1, 2].map(() => ({ status: own(), atMs: NOW_MS, silentForMs: null }));
  const state: any = { here: [0, 2], problem: undefined };
  const status = (): any => ({
    ...{ role: "owner", problem: state.problem, task: jobStatus(views, NOW_MS) },
    tasks: state.here.map((shard: number) => ({ shard, role: "owner", own: views[shard].status })),
  });
  const monitor = new Monitor("job", status, clock, (chore) => chore === state.failing);
  return {
    ...{ views, state, status, monitor },
    set: (shard: number, parts: object) => (views[shard].status = own(parts)),
    start: (shard: number) => monitor.hear({ kind: "started", shard, restored: 1, status: views[shard].status }),
    checkpoint: (shard: number, sequence: number) =>
      monitor.hear({ kind: "checkpoint", shard, sequence, bytes: 100, durationMs: 1 }),
    headline: () => monitor.report(false).headline,
  };
}

describe("the headline of a job with shards", () => {
  it("is not up to date while a shard is unheard of, and then names it as silent", () => {
    const { views, monitor, headline } = replica();
    expect(headline()).toBe("Up to date");
    views[1] = { status: undefined, atMs: -Infinity, silentForMs: 0 };
    expect(monitor.report(false)).toMatchObject({ headline: "Waiting to hear from shard 1", health: "behind" });
    views[1].silentForMs = 40_000;
    const report = monitor.report(false);
    expect(report).toMatchObject({ headline: "Shard 1 silent for 40 s", problems: [{ cause: "shard_silent" }] });
    expect(shardsCard(report.shards!, NOW_MS).source).toMatch(/1\s+<span class="tag alarm">silent for 40 s/);
  });

  it("minds a shuffle lag only when it lasts", () => {
    const { set, headline } = replica();
    set(1, { shuffleLag: 120, isMergerBehind: false });
    set(2, { shuffleLag: 0, isMergerBehind: true });
    expect(headline()).toBe("Up to date");
    set(1, { shuffleLag: 120, isMergerBehind: true });
    expect(headline()).toBe("Catching up: 120 shuffle records behind in shard 1");
  });

  it("tells of one task's restart while another runs, and of chores only with shard 0", () => {
    const { state, headline } = replica();
    state.failing = "archive";
    expect(headline()).toBe("Up to date, but dead letters are not being archived");
    state.here = [2];
    expect(headline()).toBe("Up to date");
    state.problem = { about: "task", sinceMs: NOW_MS - 3000, message: "Could not commit" };
    expect(headline()).toBe("Kafka failing for 3 s");
  });

  it("calls only those points safe that each shard's own checkpoint holds", () => {
    const { set, checkpoint, headline } = replica();
    const buffer = (shard: number, buffered: number) => set(shard, { ledger: { buffered }, problems: [OUTAGE] });
    buffer(1, 100);
    buffer(2, 20);
    checkpoint(0, 9);
    expect(headline()).toBe("InfluxDB unreachable for 60 s; 120 points wait to be written");
    checkpoint(2, 4);
    buffer(0, 3);
    expect(headline()).toBe("InfluxDB unreachable for 60 s; 20 points are safe in checkpoint 4 of shard 2");
    checkpoint(0, 10);
    expect(headline()).toBe("InfluxDB unreachable for 60 s; 23 points are safe in the checkpoints of shards 0 and 2");
  });

  it.each([
    [{ lag: 5 }, 240_000, "Shard 1 has records to read, but no checkpoint for 4 min"],
    [{ shuffleLag: 5 }, 240_000, "Shard 1 has records to read, but no checkpoint for 4 min"],
    [{}, 240_000, "Up to date"],
    [{ lag: 5 }, 100_000, "Up to date"],
  ])("in `weir status`, with %j and a checkpoint of %d ms ago, is %s", (lags, ageMs, expected) => {
    const { task } = replica().status();
    const checkpoint = { sequence: 7, takenAtMs: NOW_MS, bytes: 1 };
    const shards = task.shards.map((it: object) => ({ ...it, checkpoint }));
    shards[1] = { ...shards[1], ...lags, checkpoint: { sequence: 2, takenAtMs: NOW_MS - ageMs } };
    expect(verdictFrom({ ...task, replicas: 2, checkpoint, shards }, NOW_MS).headline).toBe(expected);
  });
});

it.each([
  [{ replicas: 0 }, "idle", "Stopped: 5 records behind", ["no_owner"]],
  [{ ageMs: 240_000 }, "problem", "The job has records to read, but no checkpoint for 4 min", ["no_owner"]],
  [{ ageMs: 240_000, lag: 0 }, "ok", "Up to date", []],
  [{ ageMs: 100_000 }, "ok", "Up to date", []],
])("`weir status` without shards, given %j, is %s", (given, health, headline, causes) => {
  const { replicas, ageMs, lag } = { replicas: 2, ageMs: 0, lag: 5, ...given };
  const task = own({ partitions: [{ topic: "t", partition: 0, state: "active", lag }] });
  const verdict = verdictFrom({ ...task, replicas, lag, checkpoint: { takenAtMs: NOW_MS - ageMs } }, NOW_MS);
  expect(verdict).toMatchObject({ health, headline, findings: causes.map((cause) => ({ cause })) });
});

it("has a window due when the last shard has it due, and at no known time while one is silent", () => {
  const { views, set, status } = replica();
  const nextWindow = { startMs: 0, endMs: 1000, heldBy: null, pendingLookups: 0 };
  set(0, { nextWindow: { ...nextWindow, dueAtMs: NOW_MS } });
  set(1, { nextWindow: { ...nextWindow, dueAtMs: NOW_MS + 7000 } });
  expect(status().task.nextWindow).toEqual({ ...nextWindow, dueAtMs: NOW_MS + 7000 });
  views[2].silentForMs = 6000;
  expect(status().task.nextWindow).toEqual({ ...nextWindow, dueAtMs: null });
});

it("counts the work of its own shards alone, through a restart and a hand-over", async () => {
  const { set, start, state, monitor, checkpoint } = replica();
  const read = (shard: number, events: number) => set(shard, { ledger: { events } });
  read(2, 500);
  [0, 2].forEach(start);
  read(0, 1);
  read(1, 9000);
  read(2, 520);
  monitor.hear({ kind: "restart", shard: 2, cause: "", attempt: 1, delayMs: 0 });
  read(2, 500);
  start(2);
  read(2, 520);
  read(0, 2);
  [0, 2].forEach((shard) => checkpoint(shard, 1));
  expect(monitor.totals().counts.events).toBe(42);

  state.here = [0];
  monitor.hear({ kind: "handedOver", shard: 2 });
  expect(monitor.report(false).checkpoints).toMatchObject([{ shard: 0 }]);
  read(2, 7000);
  state.here = [0, 2];
  checkpoint(2, 2);
  start(2);
  const settings: any = { shards: 3, maxBufferedPoints: 10 };
  const metrics = parseMetrics((await scrape(monitor.report(false), monitor.totals(), settings)).body);
  expect(metrics).toMatchObject({ weir_events_read_total: 42, weir_checkpoint_size_bytes: 200 });
  expect(metrics).toMatchObject({ weir_buffer_limit_points: 30, 'weir_shard_lag_records{shard="2"}': 0 });
  expect(Object.keys(metrics).join()).not.toContain('shard="1"');
});

describe("a problem of several shards", () => {
  function watched() {
    const told: string[] = [];
    const problems = new SharedProblems(
      (event) => told.push("problem" in event ? `${event.kind} ${event.problem.about}` : event.kind),
      (about) => told.push(`moved ${about}`),
    );
    const tell = (kind: "problem" | "recovered", ...shards: number[]) =>
      shards.forEach((shard) => problems.hear({ kind, shard, problem: OUTAGE }));
    return { problems, tell, news: () => told.splice(0) };
  }

  it("begins with the first and ends with the last, and is told again with a new remedy", () => {
    const { problems, tell, news } = watched();
    tell("problem", 0, 1, 2);
    tell("recovered", 0, 2);
    expect(news()).toEqual(["problem influxdb"]);
    for (const shard of [0, 1]) problems.hear({ kind: "problem", shard, problem: { ...OUTAGE, remedy: "Log in." } });
    tell("recovered", 0, 1);
    expect(news()).toEqual(["problem influxdb", "recovered influxdb"]);
  });

  it("is not kept open by a task that is gone", () => {
    const { problems, tell, news } = watched();
    tell("problem", 0, 1, 2);
    problems.hear({ kind: "restart", shard: 0, cause: "", attempt: 1, delayMs: 0 });
    problems.hear({ kind: "handedOver", shard: 1 });
    tell("recovered", 2);
    expect(news()).toEqual(["problem influxdb", "restart", "handedOver", "recovered influxdb"]);
    tell("problem", 2);
    problems.hear({ kind: "handedOver", shard: 2 });
    expect(news()).toEqual(["problem influxdb", "moved influxdb", "handedOver"]);
  });

  it("may be a silent shard", () => {
    const [{ problems, news }, { views, status }] = [watched(), replica()];
    for (const silentForMs of [null, 6000, 20_000, 21_000, null]) {
      views[1].silentForMs = silentForMs;
      problems.tick(status());
    }
    expect(news()).toEqual(["problem shard", "recovered shard"]);
  });
});

it("the log and the library say which shard closed a window, and nothing of shards where there are none", () => {
  const lines: unknown[] = [];
  const info = (fields: object, message: string) => lines.push([fields, message]);
  const eventLogger = new EventLogger({ debug: info, info, warn: info, error: info }, clock, "dlq");
  const told: unknown[] = [];
  for (const where of [{ shard: 0, points: 2 }, { shard: 2, points: 3 }, { points: 1 }]) {
    const event: JobEvent = { kind: "windowClosed", query: "events", startMs: 0, endMs: 60_000, ...where };
    eventLogger.hear(event);
    retell(event, ["events"], expect.unreachable, (_, detail) => told.push(detail));
    expect(told.at(-1)).toStrictEqual({ query: "events", start: new Date(0), end: new Date(60_000), ...where });
  }
  eventLogger.flush();
  const closed = "Closed the window 1970-01-01T00:00:00Z to 1970-01-01T00:01:00Z";
  expect(lines).toStrictEqual([
    [{ windows: 1, points: 2, shard: 0 }, `Shard 0: ${closed}: 2 points to write.`],
    [{ windows: 1, points: 3, shard: 2 }, `Shard 2: ${closed}: 3 points to write.`],
    [{ windows: 1, points: 1 }, `${closed}: 1 point to write.`],
  ]);
});
