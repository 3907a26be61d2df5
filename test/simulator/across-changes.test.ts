// Events that a change, a reset or a new start could lose sight of.
import { expect, test } from "vitest";
import { data, runFor } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { countsIn, jobOf, recomputeBetween, replayAs, RUNNING, SESSIONS, steps, twoVisits } from "./counted-job.js";
import { START_MS } from "./plan.js";
import { resetJob } from "./reset.js";

test("a reset keeps a replay that WHERE drops, for a wider one", async () => {
  const where = (condition: string) => `SELECT count() AS n INTO m WHERE ${condition} GROUP BY time(1m)`;
  const job = jobOf(where("v = 1"), { replays: 1 }, (ms, second) => (second === 5 ? "broken" : data(ms)));
  const outcome = await job.outcomeOf(async () => {
    await job.runUntil(10);
    replayAs(job.cluster, 5, { v: 2 });
    await job.runUntil(20);
    await resetJob(job.cluster, { rewrite: true });
    await job.runUntil(30);
    job.runs(where("v > 0"));
  });
  expect(outcome).toEqual({ stored: { 0: 60 }, audited: { 0: 60 } });
  expect(await job.ledger()).toMatchObject({ events: 60, aggregated: 60, filtered: 0 });
});

test("a new TIME_FIELD finds the late event that had joined an open step", async () => {
  // By `t` the event of second 31 is late for the step of 20, and that of 29 is in the closed step of 25.
  const times: Record<number, [t: number, sent: number]> = { 29: [29, 45], 31: [22, 41] };
  const job = jobOf(RUNNING, {}, (_, second) => {
    const [t, sent] = times[second] ?? [second, second];
    return data(START_MS + t * 1000, { sent: START_MS + sent * 1000 });
  });
  const { stored, audited } = await job.outcomeOf(async () => {
    await job.runUntil(33);
    job.cluster.deployed = { timeField: "sent" };
  });
  expect(stored).toEqual({ ...steps(0, 5, 10, 15, 20, 25), 40: 6, 45: 11, 50: 16, 55: 21 });
  expect(audited).toEqual(stored);
  expect(await job.ledger()).toMatchObject({ events: 60, aggregated: 59, late: 1 });
});

const WIDER_SESSIONS = SESSIONS.replace("AS n", "AS n, sum(v) AS total");

test("a replay into a recomputed range reaches an older definition's session", async () => {
  const job = jobOf(SESSIONS, { replays: 1 }, twoVisits(15));
  const outcome = await job.outcomeOf(async () => {
    await job.runUntil(35);
    job.runs(WIDER_SESSIONS);
    await job.runUntil(40);
    await recomputeBetween(job.cluster, 10, 18);
    replayAs(job.cluster, 15, { u: "a" });
  });
  expect(outcome).toEqual({ stored: { a0: 20, b20: 40 }, audited: { a0: 20, b20: 40 } });
});

test.for([
  [1, "m"],
  [2, "renamed"],
] as const)(
  "a replay joins a session that was open at a change to an earlier one: %i shards, into %s",
  async ([shards, into]) => {
    const job = jobOf(SESSIONS, { replays: 1, shards }, (ms, second) =>
      second === 22 ? "broken" : data(ms, { u: second > 20 && second < 24 ? "b" : "a" }),
    );
    const outcome = await job.outcomeOf(async () => {
      await job.runUntil(35);
      job.runs(WIDER_SESSIONS.replace("INTO m", `INTO ${into}`));
      await job.runUntil(62);
      job.cluster.launch("close-windows");
      await job.cluster.until("it has drained", () => job.cluster.running.size === 0, 60_000);
      expect(countsIn([...job.cluster.influx.stored.values()])).toEqual({ a0: 21, b21: 2, a24: 36 });
      replayAs(job.cluster, 22, { u: "a" });
      await runFor(job.cluster, 3000);
    });
    expect(outcome).toEqual({ stored: { a0: 58, b21: 2 }, audited: { a0: 58, b21: 2 } });
  },
);

test("a replay takes its point from an outer window that was open at a change", async () => {
  const over = (fields: string) =>
    `SELECT ${fields} INTO m FROM (SELECT count() AS c GROUP BY time(2s)) GROUP BY time(20s) HAVING n < 20`;
  const job = jobOf(over("sum(c) AS n"), { replays: 1 }, twoVisits(25));
  const outcome = await job.outcomeOf(async () => {
    await job.runUntil(33);
    job.runs(over("sum(c) AS n, max(c) AS most"));
    await job.runUntil(45);
    expect(countsIn([...job.cluster.influx.stored.values()])).toEqual({ 20: 19 });
    replayAs(job.cluster, 25);
  });
  expect(outcome).toEqual({ stored: {}, audited: {} });
});

/** As where a producer stamps its records in seconds. */
function stampIn1970({ kafka }: Cluster) {
  for (const record of kafka.inputs[0]!.records) Object.assign(record, { timestampMs: record.atMs / 1000 });
}

test.for([
  ["all", (ms: number) => ms, { 20: 20, 40: 20 }],
  ["some", (ms: number, second: number) => (second > 21 && second < 40 ? second : ms), { 20: 2, 40: 20 }],
] as const)("a new query finds %s events of today in records stamped 1970", async ([, timeOf, counts]) => {
  const other = "SELECT count() AS n INTO other GROUP BY time(10s) HAVING n = 0";
  const job = jobOf(other, {}, (ms, second) => data(timeOf(ms, second)));
  stampIn1970(job.cluster);
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(37);
    job.runs(`${other};SELECT count() AS n INTO m GROUP BY time(20s)`);
  });
  expect(stored).toEqual(counts);
});

test("a job that starts from a time finds its events in records stamped 1970", async () => {
  const job = jobOf("SELECT count() AS n INTO m GROUP BY time(20s)", { start: START_MS + 20_000 });
  stampIn1970(job.cluster);
  const { stored } = await job.outcomeOf(() => job.cluster.scheduler.sleep(45_000));
  expect(stored).toEqual({ 20: 20, 40: 20 });
});

test("a recompute deletes a sliding window's point whose events lie beyond its range", async () => {
  const sliding = "SELECT count() AS n INTO m GROUP BY hop(5s, 10s), u";
  const job = jobOf(sliding, {}, (ms, second) => data(ms, { u: second === 22 ? "b" : "a" }));
  const { stored, audited } = await job.outcomeOf(async () => {
    await job.runUntil(45);
    job.runs(sliding.replace("hop(5s, 10s)", "time(10s)"));
    await job.runUntil(55);
    await recomputeBetween(job.cluster, 10, 20);
  });
  expect(Object.keys(stored).filter((key) => key.startsWith("b"))).toEqual(["b20"]);
  expect(audited).toEqual(stored);
});

test("a recompute stops short of a sliding window's point whose events lie in an open window", async () => {
  const sliding = "SELECT count() AS n INTO m GROUP BY hop(5s, 10s), u";
  const job = jobOf(sliding, {}, (ms, second) => data(ms, { u: second === 22 ? "b" : "a" }));
  const { stored, audited } = await job.outcomeOf(async () => {
    await job.runUntil(26.9);
    job.runs(sliding.replace("hop(5s, 10s)", "time(10s)"));
    await job.runUntil(28.9);
    await recomputeBetween(job.cluster, 0, 20);
  });
  expect(stored).toMatchObject({ a0: 10, a10: 10, a15: 9, b15: 1 });
  expect(stored).not.toHaveProperty("a5");
  expect(audited).toEqual(stored);
});
