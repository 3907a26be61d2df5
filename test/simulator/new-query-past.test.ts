// Recomputes of the time before a query's first window.
import { expect, test } from "vitest";
import { data, runFor } from "./calm.js";
import { jobOf, NO_POINTS, recomputeBetween, replayAs, SESSIONS, twoVisits } from "./counted-job.js";
import { START_MS } from "./plan.js";

test.for([
  ["before it", 15, 1],
  ["before it, with shards", 15, 2],
  ["across it", 30, 1],
] as const)(
  "a session that is open at a new query's start is written after a recompute %s",
  async ([, toSecond, shards]) => {
    const job = jobOf(NO_POINTS, { shards }, (ms, second) => data(ms, { u: second < 35 ? "a" : "b" }));
    const { stored } = await job.outcomeOf(async () => {
      await job.runUntil(24);
      job.runs(`${NO_POINTS};${SESSIONS}`);
      await job.runUntil(32);
      await recomputeBetween(job.cluster, 0, toSecond);
    });
    expect(stored).toEqual({ a0: 35, b35: 25 });
  },
);

/** The first query's replay moves any broken event from a window that the added query reads to one before its start. */
async function addedAfterReplay({ cluster, runUntil, runs }: ReturnType<typeof jobOf>) {
  await runUntil(26);
  if (cluster.kafka.deadLetters.records.length > 0) replayAs(cluster, 5);
  await runFor(cluster, 2000);
  runs(`${NO_POINTS};SELECT count() AS n INTO m GROUP BY time(20s)`);
}
const brokenAt23 = (ms: number, second: number) => (second === 23 ? "broken" : data(ms));

test("a recompute closes a new query's letter with another query's correction, so it counts once", async () => {
  const job = jobOf(NO_POINTS, { replays: 2 }, brokenAt23);
  const { stored } = await job.outcomeOf(async () => {
    await addedAfterReplay(job);
    await job.runUntil(35);
    await recomputeBetween(job.cluster, 0, 20);
    replayAs(job.cluster, 23, {}, 1);
  });
  expect(stored).toEqual({ 0: 21, 20: 19, 40: 20 });
});

test.for([
  ["the replayed events", undefined, 19],
  ["as far as the others, where it drops duplicates", { withinMs: 5000, byPartition: false }, 20],
] as const)("a new query's past is not recomputed before it has read %s", async ([, deduplicate, n]) => {
  const job = jobOf(NO_POINTS, { replays: 2, deduplicate }, deduplicate ? undefined : brokenAt23);
  const { stored } = await job.outcomeOf(async () => {
    await addedAfterReplay(job);
    const running = job.cluster.launch();
    job.cluster.onReport = ({ kind }) => kind === "started" && job.cluster.stop(running);
    await job.cluster.until("it has stopped", () => job.cluster.running.size === 0);
    await recomputeBetween(job.cluster, 0, 20);
  });
  expect(stored).toEqual({ 20: n, 40: 20 });
});

test.for([
  ["an earlier row", { rs: [{ at: START_MS - 15_000 }, { at: START_MS }] }, 0, 1],
  ["a time in the future", { rs: [{ at: START_MS + 86_400_000 }] }, -15_000, 14],
] as const)("a recompute finds the first window though the first event has %s", async ([, first, shiftMs, n]) => {
  const over = (into: string) => `SELECT count() AS n INTO ${into} FROM in, UNNEST(rs) AS r GROUP BY time(20s)`;
  const other = `${over("other")} HAVING n = 0`;
  const job = jobOf(other, {}, (ms, second) => data(ms, second === 0 ? first : { rs: [{ at: ms + shiftMs }] }));
  job.cluster.settings = { ...job.cluster.settings, timeField: "r.at" };
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(45);
    job.runs(`${other};${over("m")}`);
    await job.runUntil(50);
    await recomputeBetween(job.cluster, -40, 0);
  });
  expect(stored[-20]).toBe(n);
});

test("sessions are not recomputed up to a closed time that is still before the job's start", async () => {
  const job = jobOf(SESSIONS, { start: START_MS + 40_000 }, (ms, second) => twoVisits(-1)(ms - 15_000, second));
  const { stored } = await job.outcomeOf(async () => {
    await job.cluster.scheduler.sleep(41_000);
    await job.runUntil(46);
    await recomputeBetween(job.cluster, -20, 60);
  });
  expect(stored).toEqual({});
});

test("a recompute across a new query's start asks for no repair of the windows before both", async () => {
  const over = "SELECT sum(c) AS n INTO m FROM (SELECT count() AS c GROUP BY time(1s)) GROUP BY time(15s)";
  const job = jobOf(NO_POINTS);
  await job.outcomeOf(async () => {
    await job.runUntil(24);
    job.runs(`${NO_POINTS};${over}`);
    await job.runUntil(50);
    await recomputeBetween(job.cluster, 18, 22);
  });
  expect(job.notices.filter((it) => it.includes("cannot be computed"))).toEqual([]);
});

test("a session that a new query never reads is written, though it was open at the recompute", async () => {
  const job = jobOf(NO_POINTS, {}, (ms, second) =>
    data(ms, { u: second < 19 ? "a" : "b", v: Number(second < 19 || second > 32) }),
  );
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(21);
    job.runs(`${NO_POINTS};SELECT count() AS n INTO m WHERE v = 1 GROUP BY session(10s), u`);
    await job.runUntil(24);
    await recomputeBetween(job.cluster, 0, 60);
  });
  expect(stored).toEqual({ a0: 19, b33: 27 });
});

/** The inner session of `a` is withheld, and its row has second 33. The other rows have 20, 38 and 43. */
async function overWithheldRow(then: (job: ReturnType<typeof jobOf>) => Promise<unknown>) {
  const job = jobOf(NO_POINTS, {}, (ms, second) =>
    data(ms, { u: second === 17 ? "c" : second <= 30 ? "a" : "b", v: Number(second <= 35 || second === 40) }),
  );
  const inner = "SELECT count() AS c WHERE v = 1 GROUP BY session(3s), u";
  return job.outcomeOf(async () => {
    await job.runUntil(14);
    job.runs(`${NO_POINTS};SELECT sum(c) AS n INTO m FROM (${inner}) GROUP BY session(8s)`);
    await then(job);
  });
}

test("an outer session with a withheld row is recomputed only by a range that has all of the job's parts", async () => {
  const { stored } = await overWithheldRow(async ({ cluster, runUntil }) => {
    const refusal = async (toSecond: number, way: RegExp) =>
      expect(recomputeBetween(cluster, 0, toSecond, { isStrict: true })).rejects.toThrow(way);
    await runUntil(26);
    await refusal(60, /leaves out the inner sessions .* Let the job run/);
    await runUntil(38);
    await refusal(60, /Let the job run/);
    await runUntil(47);
    await refusal(36, /Use --to 2026-01-01T00:00:42Z/);
    // The outer session is still open.
    await recomputeBetween(cluster, 30, 42, { isStrict: true });
  });
  expect(stored).toEqual({ 33: 36 });
});

test("withheld sessions that end one by one are written by a few repairs, also through restarts", async () => {
  const repaired: number[] = [];
  // Each second has a row for every user whose session lasts that long.
  const lasts = Array.from({ length: 12 }, (_, at) => 22 + 3 * at);
  const job = jobOf(NO_POINTS, {}, (ms, second) =>
    data(ms, { rs: lasts.filter((last) => last >= second).map((last) => ({ u: `${last}:` })) }),
  );
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(12);
    job.runs(`${NO_POINTS};SELECT count() AS n INTO m FROM in, UNNEST(rs) AS r GROUP BY session(3s), r.u AS u`);
    await job.runUntil(18);
    await recomputeBetween(job.cluster, 0, 10);
    job.cluster.onReport = (event) => void (event.kind === "windowRepaired" && repaired.push(event.startMs));
    await job.runUntil(41);
  });
  expect(stored).toEqual(Object.fromEntries(lasts.map((last) => [`${last}:0`, last + 1])));
  expect(repaired.filter((startMs) => startMs === START_MS).length).toBeLessThanOrEqual(3);
});
