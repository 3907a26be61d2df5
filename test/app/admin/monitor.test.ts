import { describe, expect, it } from "vitest";
import { Monitor } from "../../../src/app/admin/monitor/monitor.js";
import { systemClock } from "../../../src/base/clock.js";

const NO_EVENTS = { events: 0, aggregated: 0, filtered: 0, late: 0, rejected: 0, partial: 0, pending: 0 };
const NOW_MS = 1_000_000;
const unreachable = { about: "influxdb", sinceMs: NOW_MS - 240_000, message: "InfluxDB cannot be reached: refused" };
const partition = (state: string, lag: number | null, number = 0) => ({
  ...{ topic: "t", partition: number, nextOffset: 0, watermarkMs: number },
  ...{ state, lag },
});

/** A monitor of a replica whose status the test sets. */
function watched(task: object = {}, failing: string[] = []) {
  const ledger = { ...NO_EVENTS, points: 0, written: 0, refused: 0, buffered: 0 };
  const rest = { retries: 0, partitions: [], problems: [], nextWindow: null, checkpointing: { enabled: true } };
  const status: any = { role: "owner", task: { ledger, ...rest, ...task } };
  Object.defineProperty(status, "tasks", { get: () => [{ shard: 0, role: status.role, own: status.task }] });
  const monitor = new Monitor(
    "job",
    () => status,
    { ...systemClock, now: () => NOW_MS },
    (chore) => failing.includes(chore),
  );
  return {
    ...{ monitor, status },
    count: (counts: object) => (status.task = { ...status.task, ledger: { ...status.task.ledger, ...counts } }),
    checkpoint: (sequence: number) => monitor.hear({ kind: "checkpoint", sequence, bytes: 1, durationMs: 1 }),
    headline: () => monitor.report(false).headline,
  };
}

describe("the headline", () => {
  it.each([
    [[partition("active", 40), partition("idle", 0)], "Up to date"],
    [[partition("behind", 12_300), partition("active", 0)], "Catching up: 12,300 records behind"],
    [[partition("behind", 1_000_000), partition("ahead", 234_567)], "Catching up: 1.2 million records behind"],
    [[partition("behind", 999_999_999)], "Catching up: 1 billion records behind"],
    [[partition("behind", null)], "Catching up"],
    [[partition("behind", 0)], "Waiting for the input to answer"],
    [[partition("missing", 0)], "Partition t:0 is missing"],
  ])("of %j is %s", (partitions, expected) => {
    expect(watched({ partitions }).headline()).toBe(expected);
  });

  it("does not leave it at up to date while an audit has found faults", () => {
    expect(watched({}, ["archive", "audit"]).monitor.report(false)).toMatchObject({
      headline: "Up to date, but the last audit found wrong points",
      health: "problem",
      failingChores: ["audit", "archive"],
    });
  });

  it("calls only those points safe that the last checkpoint holds", () => {
    const { count, checkpoint, headline, status } = watched({ problems: [unreachable] });
    checkpoint(811);
    count({ points: 12_300, buffered: 12_300 });
    expect(headline()).toBe("InfluxDB unreachable for 4 min; 12,300 points wait in memory");
    checkpoint(812);
    count({ points: 12_350, buffered: 12_350 });
    expect(headline()).toBe("InfluxDB unreachable for 4 min; 12,300 points are safe in checkpoint 812");
    count({ written: 12_298, refused: 1, buffered: 51 });
    expect(headline()).toBe("InfluxDB unreachable for 4 min; 1 point is safe in checkpoint 812");
    status.task.checkpointing = { enabled: false };
    checkpoint(813);
    status.task.checkpointing = { enabled: true };
    expect(headline()).toBe("InfluxDB unreachable for 4 min; 51 points wait in memory");
  });
});

it.each([
  ["influxdb", "InfluxDB answered 401: secret", "influxdb_denied"],
  ["influxdb", "InfluxDB answered 404: secret", "influxdb_not_found"],
  ["influxdb", "InfluxDB answered 429: secret", "influxdb_overloaded"],
  ["influxdb", "InfluxDB did not answer within 5 ms", "influxdb_timeout"],
  ["influxdb", "InfluxDB answered 500: secret InfluxDB cannot be reached", "influxdb_error"],
  ["parked", "InfluxDB answered 400: max-values-per-tag limit exceeded: secret", "influxdb_limit"],
  ["lookup", "/users/secret answered 503", "lookup_down"],
  ["task", "A look-up failed, and ENRICH_ON_FAILURE is restart: secret", "task_restarting"],
])("a problem about %s, %j, has the cause %s and is quoted with the token alone", (about, message, cause) => {
  const { monitor } = watched({ problems: [{ about, message, sinceMs: 0 }] });
  expect(monitor.report(false).problems).toMatchObject([{ cause }]);
  expect(JSON.stringify(monitor.report(false))).not.toContain(message);
  expect(monitor.report(true).problems).toMatchObject([{ message }]);
});

it("counts this process's work, whichever way a restore or a replay moves the ledger", () => {
  const { monitor, status, count } = watched();
  const start = (counts: object) => {
    count(counts);
    status.role = "owner";
    monitor.hear({ kind: "started", restored: 1, status: status.task });
  };
  start({ events: 1000, late: 10 });
  count({ events: 1100, late: 15 });
  status.role = "restarting";
  monitor.hear({ kind: "restart", cause: "", attempt: 1, delayMs: 0 });
  start({ events: 1000, late: 10 });
  expect(monitor.totals()).toMatchObject({ counts: { events: 100, late: 5 }, restarts: 1 });
  count({ events: 1020, late: 0 });
  expect(monitor.totals().counts).toMatchObject({ events: 120, late: 5 });
  status.role = "standby";
  monitor.hear({ kind: "standby", deposed: true });
  start({ events: 9000 });
  expect(monitor.totals().counts).toMatchObject({ events: 120, late: 5 });
});

it("bounds its history and its checkpoints", () => {
  const { monitor, checkpoint } = watched();
  for (let round = 1; round <= 400; round++) {
    monitor.sample();
    checkpoint(round);
  }
  const report = monitor.report(false);
  expect(report.history).toHaveLength(300);
  expect(report.checkpoints.map(({ sequence }) => sequence)).toEqual([400, 399, 398, 397, 396, 395]);
});
