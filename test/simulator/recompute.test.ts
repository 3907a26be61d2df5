import { expect, test } from "vitest";
import { planAudit } from "../../src/operations/audit/plan.js";
import { firstAmissMs, foreseeChanges } from "../../src/operations/recompute/changes.js";
import type { RecomputePlan } from "../../src/operations/recompute/recompute-plan.js";
import { eachAlone } from "../../src/runtime/checkpoint/checkpoint.js";
import { commandIn, commandRecord } from "../../src/runtime/commands/commands.js";
import { MemoryBudget } from "../../src/runtime/memory/budget.js";
import { withRecomputes } from "../../src/runtime/repair/recomputed-windows.js";
import { listPartitionsOnce } from "../../src/runtime/source/scan.js";
import { calm, data, runFor, steady } from "./calm.js";
import { Cluster } from "./cluster.js";
import { countsIn, jobOf, recomputeBetween, replayAs, RUNNING, SESSIONS } from "./counted-job.js";
import { lettersOf } from "./dashboard.js";
import { START_MS } from "./plan.js";
import { recompute } from "./recomputes.js";
import { whileStopped } from "./rescale.js";
import { lastCheckpoint, NEVER } from "./state.js";

const BASE_MS = START_MS - 60_000;
const ALL = { name: "added", fromMs: BASE_MS, toMs: BASE_MS + 24_000 };
const counts = (into: string, field = "count()") => `SELECT ${field} AS n INTO ${into} GROUP BY time(6s);`;
const points = (...values: number[]) => values.map((n, at) => `added n=${n}i ${BASE_MS + 6000 * at}`);

/** A job that has read an event every 2 s, and has then got a second query. */
async function withAddedQuery(
  { text = (ms: number, _at: number) => data(ms), field = "count()" },
  script: (cluster: Cluster, added: () => string[]) => Promise<void>,
) {
  const cluster = new Cluster({ ...calm, idleMs: Infinity }, steady(14, { fromMs: BASE_MS, gapMs: 2000, text }));
  const added = () =>
    [...cluster.influx.stored.values()]
      .filter((line) => line.startsWith("added"))
      .sort((a, b) => a.slice(-13).localeCompare(b.slice(-13)));
  await cluster.scheduler.run(async () => {
    await runFor(cluster, 3000, { queries: counts("first") });
    cluster.settings = {
      ...cluster.settings,
      queries: counts("first") + counts("added", field),
      onJobChange: "rebuild",
    };
    cluster.launch();
    await cluster.scheduler.sleep(3000);
    await script(cluster, added);
  });
  expect(cluster.violations).toEqual([]);
}

const askedOf = ({ kafka }: Cluster) =>
  kafka.inbox.records
    .map((it) => commandIn(it)!)
    .flatMap((it) => (it.kind === "recompute" ? (it.fromMs - BASE_MS) / 6000 : []));

/** Ends after the first of two rounds. */
async function interrupt(cluster: Cluster, asked = ALL, measurement?: string) {
  const interruption = new AbortController();
  cluster.onReport = ({ kind }) => kind === "windowRepaired" && interruption.abort();
  const running = recompute(cluster, cluster.outside, asked, interruption.signal, { rounds: 2, measurement });
  await expect(running).rejects.toThrow("aborted");
}

test("an interrupted recompute goes on where it was, and the one after that begins anew", () =>
  withAddedQuery({}, async (cluster, added) => {
    await interrupt(cluster);
    await recompute(cluster, cluster.outside, ALL, NEVER, { rounds: 2 });
    expect([askedOf(cluster), added()]).toEqual([[0, 2], points(3, 3, 3, 3)]);
    await recompute(cluster, cluster.outside, ALL, NEVER, { rounds: 1 });
    expect(askedOf(cluster)).toEqual([0, 2, 0]);
  }));

test("a recompute that goes on takes in what has come late for the windows that it has done", () =>
  withAddedQuery({}, async (cluster) => {
    const { kafka, influx, scheduler } = cluster;
    const asked = { ...ALL, name: "first" };
    await interrupt(cluster, asked);
    kafka.input.append({ key: null, value: Buffer.from(data(BASE_MS)), headers: [] }, scheduler.nowMs);
    await scheduler.sleep(5000);
    const written = await recompute(cluster, cluster.outside, asked, NEVER, { rounds: 2 });
    expect([askedOf(cluster), written?.closedLetters]).toEqual([[0, 2], 1]);
    expect([...influx.stored.values()]).toContain(`first n=4i ${BASE_MS}`);
  }));

test("a recompute does not go on from one that wrote to another measurement", () =>
  withAddedQuery({}, async (cluster, added) => {
    await interrupt(cluster, ALL, "trial");
    await cluster.scheduler.sleep(5000);
    await recompute(cluster, cluster.outside, ALL, NEVER, { rounds: 2 });
    expect(added()).toEqual(points(3, 3, 3, 3));
  }));

test.for([
  ["a point has changed", (stored: Map<string, string>, key: string) => void stored.set(key, points(7)[0]!), true],
  ["InfluxDB has lost all", (stored: Map<string, string>) => stored.clear(), false],
] as const)("an interrupted recompute goes back where %s since", ([, spoil, isCompared]) =>
  withAddedQuery({}, async (cluster, added) => {
    const { influx, outside } = cluster;
    await interrupt(cluster);
    await cluster.scheduler.sleep(5000);
    spoil(influx.stored, [...influx.stored].find(([, line]) => line === points(3)[0])![0]);
    const { pointStore: store } = influx.portsOf(outside, { lastCheckpoints: () => [], isOwner: () => false });
    const how = { store, measurement: undefined, takesLetters: true, onProgress() {} };
    const amiss = async (plan: RecomputePlan) =>
      firstAmissMs(plan, how, isCompared ? await foreseeChanges(plan, how) : undefined);
    await recompute(cluster, outside, ALL, NEVER, { rounds: 2, amiss });
    expect(added()).toEqual(points(3, 3, 3, 3));
  }),
);

test("an interrupted recompute begins anew once another definition has had its windows", () =>
  withAddedQuery({}, async (cluster, added) => {
    await interrupt(cluster);
    await cluster.scheduler.sleep(5000);
    for (const field of ["count() * 2", "count()"]) {
      for (const running of cluster.running.values()) cluster.stop(running);
      await cluster.until("it has stopped", () => cluster.running.size === 0);
      cluster.settings = { ...cluster.settings, queries: counts("first") + counts("added", field) };
      cluster.launch();
      await cluster.scheduler.sleep(3000);
      await recompute(cluster, cluster.outside, ALL, NEVER, { rounds: 2 });
    }
    expect(added()).toEqual(points(3, 3, 3, 3));
  }));

test("a new query's past lacks what would have been late for it, and counts what it cannot use", () => {
  const text = (ms: number, at: number) => data(at === 7 ? BASE_MS : ms, at === 10 ? { v: "many" } : {});
  return withAddedQuery({ text, field: "count(v + 1)" }, async (cluster, added) => {
    const written = await recompute(cluster, cluster.outside, ALL, NEVER, { rounds: 1 });
    expect([added(), written?.unusable]).toEqual([
      points(3, 3, 2, 2),
      { type: { count: 1, last: [{ id: "in:0:10:0", path: "v" }] } },
    ]);
  });
});

test("an event that comes late for a recomputed past is a dead letter, which the next recompute takes in", () =>
  withAddedQuery({}, async (cluster, added) => {
    await recompute(cluster, cluster.outside, ALL, NEVER, { rounds: 1 });
    const { kafka, scheduler } = cluster;
    kafka.input.append({ key: null, value: Buffer.from(data(BASE_MS + 1)), headers: [] }, scheduler.nowMs);
    await scheduler.sleep(5000);
    expect(lettersOf(cluster).flatMap(({ queries }) => queries)).toEqual(["first", "added"]);
    await recompute(cluster, cluster.outside, ALL, NEVER, { rounds: 1 });
    expect(added()).toEqual(points(4, 3, 3, 3));
  }));

test("recomputed windows whose records have expired are neither audited nor repaired", () =>
  withAddedQuery({ text: (ms, at) => (at === 12 ? "broken" : data(ms)) }, async (cluster, added) => {
    const { kafka, scheduler, outside, operator } = cluster;
    await recompute(cluster, outside, ALL, NEVER, { rounds: 1 });
    kafka.input.logs[0]!.trim(1);
    const letter = { ...lettersOf(cluster).findLast(({ queries }) => queries?.includes("added"))!, queries: ["added"] };
    const replay = commandRecord({ kind: "replay", letter: { ...letter, value: Buffer.from(data(BASE_MS)) } });
    kafka.inbox.append(replay, scheduler.nowMs);
    await scheduler.sleep(5000);
    expect([added(), lettersOf(cluster).at(-1)]).toMatchObject([points(3, 3, 3, 3), { reason: "late", attempts: 2 }]);

    const reading = { ...cluster.inputOf(outside), report: () => undefined };
    const query = await withRecomputes(
      eachAlone((await lastCheckpoint(operator))!)[1]!,
      { reading, journal: reading.journal! },
      NEVER,
    );
    const { unjudged } = planAudit(query, await listPartitionsOnce(reading.source, NEVER), ALL);
    expect(unjudged).toMatchObject([{ kind: "unverifiable", fromMs: BASE_MS, toMs: BASE_MS + 6000 }]);
  }));

test("only the rounds that bear on the windows asked for are loaded", () =>
  withAddedQuery({}, async (cluster) => {
    await recompute(cluster, cluster.outside, ALL, NEVER, { rounds: 4 });
    const reading = { ...cluster.inputOf(cluster.outside), report: () => undefined };
    const stored = eachAlone((await lastCheckpoint(cluster.operator))!)[1]!;
    const loaded = async (fromMs: number, toMs: number) => {
      const query = await withRecomputes(stored, { reading, journal: reading.journal! }, NEVER, { fromMs, toMs });
      expect(query.eras).toEqual(stored.eras);
      return query.lineage.map(([startMs]) => (startMs - BASE_MS) / 6000).filter((it) => it < 4);
    };
    expect([await loaded(BASE_MS, BASE_MS + 1), await loaded(0, 0)]).toEqual([[0, 1], []]);
    expect(await loaded(ALL.fromMs, ALL.toMs)).toEqual([0, 1, 2, 3]);
  }));

test("recomputed windows are loaded up to a quarter of MAX_MEMORY, in which expired ones have no part", () =>
  withAddedQuery({}, async (cluster) => {
    await recompute(cluster, cluster.outside, ALL, NEVER, { rounds: 1 });
    const reading = { ...cluster.inputOf(cluster.outside), report: () => undefined, memory: new MemoryBudget(2800) };
    const stored = eachAlone((await lastCheckpoint(cluster.operator))!)[1]!;
    const load = () => withRecomputes(stored, { reading, journal: reading.journal! }, NEVER);
    await expect(load()).rejects.toThrow("Raise MAX_MEMORY");
    cluster.kafka.input.logs[0]!.trim(9);
    expect((await load()).lineage[0]![0]).toBe(BASE_MS + 12_000);
  }));

test("a point goes if a new field has no use for any of its events", () =>
  withAddedQuery({ text: (ms, at) => data(ms, at >= 6 && at < 9 ? { v: "many" } : {}) }, async (cluster, added) => {
    await recompute(cluster, cluster.outside, ALL, NEVER, { rounds: 1 });
    cluster.settings = { ...cluster.settings, queries: counts("first") + counts("added", "sum(v) AS v, count()") };
    await whileStopped(cluster, () => void cluster.launch());
    await cluster.scheduler.sleep(15_000);
    const written = await recompute(cluster, cluster.outside, ALL, NEVER, { rounds: 1 });
    const starts = [0, 1, 3].map((at) => `added v=3,n=3i ${BASE_MS + 6000 * at}`);
    expect([added(), written?.unusable.type?.count]).toEqual([starts, 3]);
  }));

test("a new query takes over the replays of its own topic alone", async () => {
  const traffic = ["in", "other"].map((topic) =>
    steady(14, { topic, fromMs: BASE_MS, gapMs: 2000, text: (ms, at) => (at === 1 ? "broken" : data(ms)) }),
  );
  const cluster = new Cluster({ ...calm, idleMs: Infinity }, traffic);
  await cluster.scheduler.run(async () => {
    await runFor(cluster, 3000, { queries: counts("first") });
    for (const letter of lettersOf(cluster)) {
      const replay = commandRecord({ kind: "replay", letter: { ...letter, value: Buffer.from(data(BASE_MS)) } });
      cluster.kafka.inbox.append(replay, cluster.scheduler.nowMs);
    }
    const queries = counts("first") + counts("added FROM other");
    cluster.settings = { ...cluster.settings, queries, onJobChange: "rebuild" };
    cluster.launch();
    await cluster.scheduler.sleep(5000);
    await recompute(cluster, cluster.outside, ALL, NEVER, { rounds: 1 });
  });
  expect([...cluster.influx.stored.values()].filter((it) => it.startsWith("added"))).toEqual(points(3, 3, 3, 3));
});

/** `a` is there for the first 6 of each 10 seconds, which a gap of 6 s makes one session. Nobody is from 26 to 33. */
const visits = (ms: number, second: number) =>
  data(second >= 26 && second < 34 ? START_MS + 25_000 : ms, {
    u: second % 10 < 6 || (second >= 26 && second < 34) ? "a" : "b",
  });
const LONGER = SESSIONS.replace("3s", "6s");
const PLAIN = "SELECT count() AS n INTO m GROUP BY time(2s)";
const over = (inner: string, outer: string) =>
  `SELECT sum(c) AS n INTO m FROM (SELECT count() AS c GROUP BY ${inner}) GROUP BY ${outer}`;
const [TENS, TWENTIES] = [over("time(2s)", "time(10s)"), over("time(2s)", "time(20s)")];

/** Changes the query after all events, and recomputes. It gives the refusal's advice, follows the first, and adds up `n`. */
async function afterAdvice(old: string, next: string, from: number, to: number) {
  const { cluster, runUntil, runs } = jobOf(old, {}, visits);
  const total = () => Object.values(countsIn([...cluster.influx.stored.values()])).reduce((a, b) => a + b);
  return cluster.scheduler.run(async () => {
    await runUntil(62, { checkpointIntervalMs: 20_000, checkpointMinPauseMs: 20_000, batchSize: 100 });
    cluster.launch("close-windows");
    await cluster.until("it has drained", () => cluster.running.size === 0, 60_000);
    runs(next);
    await runUntil(68);
    const asked = { from, to };
    const attempt = () => recomputeBetween(cluster, asked.from, asked.to, { isStrict: true });
    const refusal = await attempt().then(() => "", String);
    const advice = [...refusal.matchAll(/--(from|to) (\S+Z)/g)].map(
      ([, option, time]) => [option as "from" | "to", (Date.parse(time!) - START_MS) / 1000] as const,
    );
    for (const [option, second] of advice.slice(0, 1)) {
      asked[option] = second;
      await cluster.until("it has stopped", () => cluster.running.size === 0);
      await attempt();
    }
    return { advice: advice.map((it) => it.join(" ")).join() || refusal, total: total() };
  });
}

test.for([
  ["a longer gap", SESSIONS, LONGER, 10, 34, "from 0,from 32"],
  ["a shorter gap", LONGER, SESSIONS, 0, 10, "to 32"],
  ["sessions of other groups", SESSIONS, SESSIONS.replace(", u", ""), 10, 34, "from 0,from 29"],
  ["windows for sessions", SESSIONS, PLAIN, 0, 12, "to 30"],
  [
    "a longer gap between rows",
    over("time(2s)", "session(3s)"),
    over("time(2s)", "session(4s)"),
    10,
    34,
    "from 0,from 30",
  ],
  ["other sessions for rows", over("session(3s), u", "time(10s)"), over("session(4s), u", "time(10s)"), 0, 20, "to 30"],
  ["longer outer windows", TENS, TWENTIES, 10, 40, "from 0,from 20"],
  ["shorter outer windows", TWENTIES, TENS, 0, 30, "to 20,to 40"],
] as const)(
  "a recompute with %s names the edges at which each event counts once",
  async ([, old, next, from, to, advice]) => {
    expect(await afterAdvice(old, next, from, to)).toEqual({ advice, total: 60 });
  },
);

test("a recompute may cut a period of cumulate, since each step has all its events so far", async () => {
  const job = jobOf(RUNNING);
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(43);
    job.runs(RUNNING.replace("20s", "10s"));
    await job.runUntil(46);
    await recomputeBetween(job.cluster, 15, 35, { isStrict: true });
  });
  expect(stored).toMatchObject({ 10: 15, 15: 10, 20: 5, 25: 10, 30: 5, 35: 20 });
});

test("a recompute stops where a replay has meanwhile put an event at its edge", async () => {
  const { cluster, runUntil, runs } = jobOf(SESSIONS, { replays: 1 }, (ms, at) =>
    at === 2 ? "broken" : visits(ms, at),
  );
  await cluster.scheduler.run(async () => {
    await runUntil(50);
    runs(LONGER);
    await runUntil(62);
    const { inbox } = cluster.kafka;
    const append = inbox.append.bind(inbox);
    inbox.append = (record, nowMs) => {
      inbox.append = append;
      replayAs(cluster, 31, { u: "a" });
      return append(record, nowMs);
    };
    await expect(recomputeBetween(cluster, 34, 60, { isStrict: true })).rejects.toThrow("given a replay meanwhile");
  });
});

test("a recompute with another gap is refused where the events never pause", async () => {
  const fromMs = START_MS - 5_400_000;
  const cluster = new Cluster({ ...calm, idleMs: Infinity, rebuilds: true }, steady(303, { fromMs, gapMs: 18_000 }));
  await cluster.scheduler.run(async () => {
    for (const gap of ["3s", "19s"]) {
      cluster.settings = { ...cluster.settings, batchSize: 1000, queries: SESSIONS.replace("3s", gap) };
      await runFor(cluster, 20_000);
    }
    // No earlier pause is to be found, so it names the first event.
    await expect(recomputeBetween(cluster, -600, 60, { isStrict: true })).rejects.toThrow(
      "Use --from 2025-12-31T22:30:00Z",
    );
    const recomputing = recomputeBetween(cluster, -5400, 60, { isStrict: true, rounds: 30 });
    await expect(recomputing).rejects.toThrow("is too long to compute again");
  });
});

test("a job warms its stages and repairs its windows, though its recomputed ones are too many to load", async () => {
  const brief = "SELECT count() AS n INTO m GROUP BY session(10ms)";
  const job = jobOf(brief, { replays: 1 }, (ms, second) => (second === 50 ? "broken" : data(ms)));
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(35);
    await recomputeBetween(job.cluster, 0, 30);
    job.cluster.maxMemory = 1_000_000;
    job.runs(brief.replace("AS n", "AS n, sum(v) AS total"));
    await job.runUntil(56);
    replayAs(job.cluster, 50);
  });
  expect(stored).toEqual(Object.fromEntries(Array.from({ length: 60 }, (_, second) => [second, 1])));
});
