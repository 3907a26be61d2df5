// Events that a change, a reset or a new start could lose sight of.
import { expect, test } from "vitest";
import { calm, data, runFor } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { countsIn, jobOf, recomputeBetween, replayAs, RUNNING, SESSIONS, steps } from "./counted-job.js";
import { START_MS } from "./plan.js";
import { takeSavepoint } from "./rescale.js";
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

/** Events of `a` up to second 20 and of `b` from then on, but for a broken one. */
const twoVisits = (broken: number) => (ms: number, second: number) =>
  second === broken ? "broken" : data(ms, { u: second < 20 ? "a" : "b" });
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

const NO_POINTS = "SELECT count() AS n INTO other GROUP BY time(10s) HAVING n = 0";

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

test("a session that a replay has opened again is written after the deletion of its point", async () => {
  const job = jobOf(SESSIONS.replace("3s", "10s"), { replays: 1 }, twoVisits(21));
  const outcome = await job.outcomeOf(async () => {
    await job.runUntil(32);
    replayAs(job.cluster, 29, { u: "a" });
    // One checkpoint then holds both.
    await job.runUntil(45, { checkpointIntervalMs: 20_000, checkpointMinPauseMs: 20_000 });
  });
  expect(outcome).toEqual({ stored: { a0: 21, b20: 39 }, audited: { a0: 21, b20: 39 } });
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

/** Kills a job of two shards at the first checkpoint by which `isDue` holds, and joins them. */
async function joinOnce(cluster: Cluster, isDue: (kind: string) => boolean, pauseMs: number) {
  const { host } = cluster.launch("follow", { checkpointIntervalMs: pauseMs, checkpointMinPauseMs: pauseMs });
  let isReady = false;
  cluster.onReport = ({ kind }) => void (isReady ||= isDue(kind));
  await cluster.until("it is due", () => isReady);
  await cluster.scheduler.sleep(pauseMs + 500);
  cluster.kill(host);
  cluster.deployed = { shards: 1, restoreFrom: await takeSavepoint(cluster) };
}

test("a recomputed past gets its session where that ends as the shards are joined", async () => {
  const job = jobOf(NO_POINTS, { shards: 2 }, (ms, second) => data(ms, { u: second < 45 ? "a" : "b" }));
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(24);
    job.runs(`${NO_POINTS};${SESSIONS}`);
    await job.runUntil(32);
    await recomputeBetween(job.cluster, 0, 15);
    await joinOnce(job.cluster, (kind) => kind === "started", 12_000);
  });
  expect(stored).toEqual({ a0: 45, b45: 15 });
});

test("a reopened session is written where it ends as the shards are joined", async () => {
  const job = jobOf(SESSIONS.replace("3s", "10s"), { replays: 1, shards: 2 }, twoVisits(21));
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(32);
    replayAs(job.cluster, 29, { u: "a" });
    await joinOnce(job.cluster, (kind) => kind === "windowRepaired", 4000);
  });
  expect(stored).toEqual({ a0: 21, b20: 39 });
});

test.for(["nothing", "a replay", "a recompute"] as const)(
  "an outer window that has closed before its sliding inner one stays the earlier definition's, after %s",
  async (then) => {
    const over = (tag: string) =>
      `SELECT max(c) AS n INTO m FROM (SELECT count() AS c GROUP BY hop(5s, 20s), ${tag} AS u) GROUP BY time(5s), u`;
    const job = jobOf(over("'a' || v"), { replays: 1 }, (ms, second) => (second === 22 ? "broken" : data(ms)));
    const { stored, audited } = await job.outcomeOf(async () => {
      await job.runUntil(33);
      job.runs(over("'b' || v"));
      await job.runUntil(55);
      if (then === "a replay") replayAs(job.cluster, 22);
      if (then === "a recompute") await recomputeBetween(job.cluster, 20, 30);
    });
    const [n, tag] = [then === "a replay" ? 20 : 19, then === "a recompute" ? "b" : "a"];
    const around = (counts: object) => Object.entries(counts).filter(([key]) => /^.1(15|2.|30)$/.test(key));
    const wanted = { a115: 20, [`${tag}120`]: n, [`${tag}125`]: n, b130: n };
    expect([stored, audited].map((it) => Object.fromEntries(around(it)))).toEqual([wanted, wanted]);
  },
);

test("a replay mends an outer window at once, though the sliding inner one of its time is open", async () => {
  const over = "SELECT max(c) AS n INTO m FROM (SELECT count() AS c GROUP BY hop(5s, 60s)) GROUP BY time(5s)";
  const job = jobOf(over, { replays: 1 }, (ms, second) => (second === 22 ? "broken" : data(ms)));
  await job.cluster.scheduler.run(async () => {
    await job.runUntil(32);
    replayAs(job.cluster, 22);
    await job.runUntil(50);
  });
  expect(countsIn([...job.cluster.influx.stored.values()])).toMatchObject({ 15: 20, 20: 25, 25: 30, 30: 35 });
});

test("a session that began too early is no dead letter where its outer period is not written either", async () => {
  const over =
    "SELECT sum(c) AS n INTO m FROM (SELECT count() AS c GROUP BY session(3s), u) GROUP BY cumulate(5s, 30s)";
  const job = jobOf(over, { start: START_MS + 5000 }, twoVisits(-1));
  await job.outcomeOf(() => job.cluster.scheduler.sleep(6000));
  expect(job.cluster.kafka.deadLetters.records.map(({ value }) => String(value))).toEqual([]);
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

test("a recompute deletes a point with a looked-up tag that a join of shards has made", async () => {
  const by = (tag: string) => `SELECT count() AS n INTO m GROUP BY time(10s), ${tag} AS u`;
  const plan = { shards: 2, job: { ...calm.job, planOf: (user: string) => user.toUpperCase() } };
  const job = jobOf(by("lookup.plan"), plan, (ms, second) => data(ms, { u: second < 10 ? "a" : "b" }));
  const { stored } = await job.outcomeOf(async () => {
    await joinOnce(job.cluster, (kind) => kind === "started", 12_000);
    await job.runUntil(35);
    job.cluster.settings = { ...job.cluster.settings, shards: 1 };
    job.runs(by("u"));
    await job.runUntil(45);
    await recomputeBetween(job.cluster, 0, 10);
  });
  expect([stored.A0, stored.a0]).toEqual([undefined, 10]);
});
