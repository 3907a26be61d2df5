// What becomes of a query's stages where the oracle does not follow. An event comes every second, so the counts are times.
import { expect, test } from "vitest";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import { parseLine } from "../support/line-protocol.js";
import { calm, data } from "./calm.js";
import {
  ALL_STEPS,
  countsIn,
  jobOf,
  recomputeBetween,
  replayAs,
  RUNNING,
  SESSIONS,
  steps,
  WIDER,
} from "./counted-job.js";
import { START_MS } from "./plan.js";
import { takeSavepoint } from "./rescale.js";
import { resetJob } from "./reset.js";

test("a rebuild that cannot read the period's start leaves the rest of that period out, and says so", async () => {
  const job = jobOf(RUNNING);
  const { stored, audited } = await job.outcomeOf(async () => {
    await job.runUntil(33);
    job.expireBefore(22);
    job.runs(WIDER);
  });
  expect(stored).toEqual(steps(0, 5, 10, 15, 20, 25, 40, 45, 50, 55));
  expect(audited).toEqual(steps(40, 45, 50, 55));
  expect(job.notices).toContainEqual(expect.stringMatching(/goes on without the windows before .*00:00:30/));
});

test("a rebuild and a replay count once the events that came behind the open step's first", async () => {
  // The first is within the grace. The second is late, and joins the step of 30.
  const behind: Record<number, number> = { 31: 2000, 34: 13_000 };
  const job = jobOf(RUNNING, { replays: 1, job: { ...calm.job, graceMs: 3000 } }, (ms, second) =>
    data(ms - (behind[second] ?? 0)),
  );
  const { stored, audited } = await job.outcomeOf(async () => {
    await job.runUntil(36);
    job.runs(WIDER);
    await job.runUntil(45);
    expect(countsIn([...job.cluster.influx.stored.values()])).toMatchObject({ 20: 5, 25: 11, 30: 15, 35: 20 });
    const { kafka, scheduler } = job.cluster;
    const letter = fromRecord(kafka.deadLetters.records[0]!) as DeadLetter;
    kafka.inbox.append(commandRecord({ kind: "replay", letter }), scheduler.nowMs);
  });
  expect(stored).toEqual({ ...ALL_STEPS, 20: 6, 25: 12 });
  expect(audited).toEqual(stored);
});

// Were they lost in a join or a split, they would be computed again unnoticed, unless the records are gone.
test("the job's own stages go to other shards without any old record, and an audit judges what it can", async () => {
  const job = jobOf(RUNNING, { shards: 2, rescales: [3] });
  const { stored, audited } = await job.outcomeOf(async () => {
    await job.runUntil(33);
    job.expireBefore(22);
    job.cluster.deployed = { shards: 3, restoreFrom: await takeSavepoint(job.cluster) };
  });
  expect(stored).toEqual(ALL_STEPS);
  expect(audited).toEqual(steps(40, 45, 50, 55));
});

test.for([1, 2])("a restore of an old savepoint of another definition loses no step: %i shards", async (shards) => {
  const job = jobOf(RUNNING, { shards });
  const outcome = await job.outcomeOf(async () => {
    await job.runUntil(23);
    const restoreFrom = await takeSavepoint(job.cluster);
    job.runs(WIDER);
    await job.runUntil(33);
    job.runs(RUNNING);
    await job.runUntil(45, { restoreFrom });
  });
  expect(outcome).toEqual({ stored: ALL_STEPS, audited: ALL_STEPS });
});

test.for([false, true])("a reset in mid-period loses no step: rewrite %s", async (rewrite) => {
  const job = jobOf(RUNNING);
  const outcome = await job.outcomeOf(async () => {
    await job.runUntil(33);
    await resetJob(job.cluster, { rewrite });
  });
  expect(outcome).toEqual({ stored: ALL_STEPS, audited: ALL_STEPS });
});

test("a running total that is added to a job begins with the period that is open", async () => {
  const other = "SELECT count() AS n INTO other GROUP BY time(10s) HAVING n = 0";
  const job = jobOf(`${other};${other.replace("other", "third")}`);
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(33);
    job.runs(`${other};${RUNNING}`);
  });
  expect(stored).toEqual(steps(20, 25, 30, 35, 40, 45, 50, 55));
});

test("a longer outer window takes the time of no point that was written", async () => {
  const over = (size: string) =>
    `SELECT sum(n) AS n INTO m FROM (SELECT count() AS n GROUP BY time(2s)) GROUP BY time(${size})`;
  const job = jobOf(over("10s"));
  const outcome = await job.outcomeOf(async () => {
    await job.runUntil(35);
    job.runs(over("20s"));
  });
  const counts = { 0: 10, 10: 10, 20: 10, 40: 20 };
  expect(outcome).toEqual({ stored: counts, audited: counts });
});

test("a session that never pauses, and whose start has expired, hinders no repair and stays whole", async () => {
  const visitor: Record<number, string> = { 30: "a", 32: "broken", 34: "a" };
  const job = jobOf(SESSIONS, { replays: 1 }, (ms, second) =>
    visitor[second] === "broken" ? "broken" : data(ms, { u: visitor[second] ?? "bot" }),
  );
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(42);
    expect(countsIn([...job.cluster.influx.stored.values()])).toEqual({ a30: 1, a34: 1 });
    job.expireBefore(10);
    const { kafka, scheduler } = job.cluster;
    const letter = fromRecord(kafka.deadLetters.records[0]!) as DeadLetter;
    const value = Buffer.from(data(START_MS + 32_000, { u: "a" }));
    kafka.inbox.append(commandRecord({ kind: "replay", letter: { ...letter, value } }), scheduler.nowMs);
  });
  expect(stored).toEqual({ a30: 3, bot0: 57 });
});

test.for([
  ["a", 10, { a36: 9, bot0: 51 }],
  ["bot", 0, { a36: 8, bot0: 52 }],
] as const)(
  "a replay into the open session of %s counts, beside one that never pauses",
  async ([u, expired, counts]) => {
    const userAt = (second: number) => (second >= 36 && second % 3 === 0 ? "a" : "bot");
    const textOf = (ms: number, second: number) => (second === 40 ? "broken" : data(ms, { u: userAt(second) }));
    const job = jobOf(SESSIONS, { replays: 1 }, textOf);
    const { stored } = await job.outcomeOf(async () => {
      await job.runUntil(43);
      job.expireBefore(expired);
      const { kafka, scheduler } = job.cluster;
      const letter = fromRecord(kafka.deadLetters.records[0]!) as DeadLetter;
      const value = Buffer.from(data(START_MS + 40_000, { u }));
      kafka.inbox.append(commandRecord({ kind: "replay", letter: { ...letter, value } }), scheduler.nowMs);
    });
    expect(stored).toEqual(counts);
  },
);

test("a repair keeps the point of a session that was open at a change, where the old query had none", async () => {
  const job = jobOf(SESSIONS.replace("GROUP", "WHERE v < 22 GROUP"), { replays: 1 }, (ms, at) =>
    at === 5 ? "broken" : data(ms, { u: at === 20 || (at >= 24 && at < 45) ? "a" : "b", v: at }),
  );
  const { stored, audited } = await job.outcomeOf(async () => {
    await job.runUntil(33);
    job.runs(SESSIONS);
    await job.runUntil(54);
    replayAs(job.cluster, 25, { u: "a" });
  });
  expect(stored).toMatchObject({ a20: 1, a24: 22, a25: 1 });
  expect(audited).toEqual(stored);
});

test("a replay into a recomputed range reaches the session that began before it", async () => {
  const job = jobOf(SESSIONS, { replays: 1 }, (ms, second) =>
    second === 15 ? "broken" : data(ms, { u: second < 20 ? "a" : "b" }),
  );
  const outcome = await job.outcomeOf(async () => {
    await job.runUntil(35);
    await recomputeBetween(job.cluster, 10, 18);
    replayAs(job.cluster, 15, { u: "a" });
  });
  expect(outcome).toEqual({ stored: { a0: 20, b20: 40 }, audited: { a0: 20, b20: 40 } });
});

test.for(["mean(v) AS v_mean", "mean(/^v$/)"])(
  "a filled point loses the %s that a replay does not give",
  async (field) => {
    const queries = `SELECT count() AS n, ${field} INTO m GROUP BY time(10s), u fill(0)`;
    const job = jobOf(queries, { replays: 1 }, (ms, second) =>
      second === 15 ? "broken" : data(ms, { u: second < 10 ? "a" : "b" }),
    );
    job.cluster.influx.mergesFields = true;
    const fields = () => {
      const lines = [...job.cluster.influx.stored.values()].map((line) => parseLine(line));
      return Object.keys(lines.find(({ tags, timeMs }) => tags.u === "a" && timeMs === START_MS + 10_000)!.fields);
    };
    const { stored } = await job.outcomeOf(async () => {
      await job.runUntil(25);
      expect(fields()).toEqual(["n", "v_mean"]);
      replayAs(job.cluster, 15, { u: "a", v: null });
    });
    expect([stored.a10, fields()]).toEqual([1, ["n"]]);
  },
);

test.for([
  ["v = 1", "v > 0", 1, 60],
  ["v = 1", "v > 0", 2, 60],
  ["v > 0", "v = 1", 1, 59],
] as const)("a rebuild from %s to %s judges a replayed event anew: %i shards", async ([before, after, shards, n]) => {
  const where = (condition: string) => `SELECT count() AS n INTO m WHERE ${condition} GROUP BY time(1m)`;
  const job = jobOf(where(before), { replays: 1, shards }, (ms, second) => (second === 5 ? "broken" : data(ms)));
  const outcome = await job.outcomeOf(async () => {
    await job.runUntil(10);
    replayAs(job.cluster, 5, { v: 2 });
    await job.runUntil(20);
    job.runs(where(after));
  });
  expect(outcome).toEqual({ stored: { 0: n }, audited: { 0: n } });
  expect(await job.ledger()).toMatchObject({ events: 60, aggregated: n, filtered: 60 - n });
});
