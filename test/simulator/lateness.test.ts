// What seeds do not show of ALLOWED_LATENESS: when points are sent, changes of the setting, and other windows or a reset.
import { expect, test } from "vitest";
import type { Settings } from "../../src/config/settings.js";
import { checkGrowth } from "../checker/revisions.js";
import { parseLine } from "../support/line-protocol.js";
import { calm, data, runFor, steady } from "./calm.js";
import { Cluster } from "./cluster.js";
import { countsIn, jobOf, recomputeBetween, replayAs } from "./counted-job.js";
import { type Plan, START_MS } from "./plan.js";
import { resetJob } from "./reset.js";
import { lastCheckpoint } from "./state.js";

const SECONDS = 48;
/** An event each second. From the 20th on, every fifth is of another series and 18 seconds old. */
const isLate = (second: number) => second >= 20 && second % 5 === 0;
const EVENTS = Array.from({ length: SECONDS }, (_, at) =>
  isLate(at) ? { k: "late", t: at - 18 } : { k: "k1", t: at },
);

function clusterOf(plan: Partial<Plan> = {}, events = EVENTS) {
  const job = { sizeMs: 6000, graceMs: 30_000, latenessMs: 30_000 };
  const text = (_: number, at: number) => data(START_MS + 1000 * events[at]!.t, { k: events[at]!.k });
  const cluster = new Cluster(
    { ...calm, idleMs: Infinity, rebuilds: true, job, ...plan },
    steady(events.length, { text }),
  );
  cluster.influx.mergesFields = true;
  return cluster;
}

/** By series and the second at which its window starts. */
function countsOf(events: typeof EVENTS, size = 6) {
  const counts: Record<string, number> = {};
  for (const key of events.map(({ k, t }) => `${k} ${t - (t % size)}`)) counts[key] = (counts[key] ?? 0) + 1;
  return counts;
}

/** Runs the script, and then the job to the end of its input. */
async function outcomeOf(cluster: Cluster, script: () => Promise<void>, changes: Partial<Settings> = {}) {
  const last = await cluster.scheduler.run(async () => {
    await script();
    await cluster.scheduler.sleep(Math.max(0, START_MS + SECONDS * 1000 - cluster.scheduler.nowMs));
    cluster.launch("close-windows", changes);
    await cluster.until("it has drained", () => cluster.running.size === 0, 120_000);
    return lastCheckpoint(cluster.operator);
  });
  expect(cluster.violations).toEqual([]);
  const [{ core, provisional }] = last!.queries;
  expect(provisional).toBeUndefined();
  const points = [...cluster.influx.stored.values()].map((line) => parseLine(line));
  const counts = points.map(({ tags, timeMs, fields }) => [
    `${tags.k} ${(timeMs - START_MS) / 1000}`,
    Number(fields.n),
  ]);
  return { counts: Object.fromEntries(counts), ledger: core.ledger, points };
}

const stepsBack = ({ influx }: Cluster) =>
  [...influx.destination().applied.values()].flatMap((history) => checkGrowth(history.map(({ line }) => line)));

test.for([1, 2])("a first value is on time, and only what changes is sent again: %i shards", async (shards) => {
  const cluster = clusterOf({ shards });
  const { counts, ledger } = await outcomeOf(cluster, async () => {
    const running = cluster.launch();
    await cluster.scheduler.sleep(47_500);
    const [closedThroughMs, finalThroughMs] = [START_MS + 42_000, START_MS + 12_000];
    const nextWindow = { startMs: closedThroughMs };
    expect(running.replica.status().task).toMatchObject({
      closedThroughMs,
      finalThroughMs,
      nextWindow,
      openWindows: 6,
    });
    await cluster.scheduler.sleep(5000);
    cluster.stop(running);
    await cluster.until("it has stopped", () => cluster.running.size === 0);
  });
  expect(counts).toEqual(countsOf(EVENTS));
  expect(ledger).toMatchObject({ aggregated: SECONDS, late: 0 });
  const { applied, sentAtMs } = cluster.influx.destination();
  const sent = [...applied.values()].flat().map(({ line }) => ({ ...parseLine(line), atMs: sentAtMs.get(line)! }));
  // One line for each window's first series, and one for each late event.
  expect(sent).toHaveLength(8 + 6);
  for (const { timeMs, atMs } of sent.filter(({ tags, timeMs }) => tags.k === "k1" && timeMs < START_MS + 42_000))
    expect(atMs - (timeMs + 6000)).toBeLessThan(4000);
  const revisedAfterMs = sent.filter(({ tags }) => tags.k === "late").map(({ atMs }) => (atMs - START_MS) % 5000);
  expect(Math.max(...revisedAfterMs)).toBeLessThan(3500);
});

test("a stream of late events revises a point about once a checkpoint", async () => {
  const events = EVENTS.map((_, at) => ({ k: "k1", t: at === 6 ? 6 : 0 }));
  const cluster = clusterOf({ settings: { ...calm.settings, CHECKPOINT_MIN_PAUSE: "10s" } }, events);
  const { counts } = await outcomeOf(cluster, () => runFor(cluster, 48_000));
  expect(counts).toEqual({ "k1 0": 47, "k1 6": 1 });
  expect(cluster.influx.sent.size).toBeGreaterThan(4);
  expect(cluster.influx.sent.size).toBeLessThan(9);
});

test.for([1, 2])("turning it on takes the late events of the windows that were open: %i shards", async (shards) => {
  const cluster = clusterOf({ shards });
  const { counts, ledger } = await outcomeOf(cluster, async () => {
    await runFor(cluster, 16_500, { allowedLatenessMs: 0 });
    await runFor(cluster, 20_000);
    // The raise has not made a window pass before its time.
    expect(Math.max(...[...cluster.influx.sent.keys()].map((line) => parseLine(line).timeMs))).toBeLessThan(
      START_MS + 36_000,
    );
  });
  expect(counts).toEqual(countsOf(EVENTS.filter(({ k, t }) => k === "k1" || t >= 12)));
  expect(ledger).toMatchObject({ aggregated: SECONDS - 2, late: 2 });
});

test.for([1, 2])("turning it off in a rebuild loses none of the events that it took: %i shards", async (shards) => {
  const cluster = clusterOf({ shards });
  const changes = { allowedLatenessMs: 0, aggregates: "count() as n" };
  const { counts, ledger, points } = await outcomeOf(cluster, () => runFor(cluster, 33_000), changes);
  expect(counts).toEqual(countsOf(EVENTS.filter((_, at) => at < 33 || !isLate(at))));
  expect(ledger).toMatchObject({ events: SECONDS, late: 3 });
  expect(points.flatMap(({ fields }) => Object.keys(fields)).filter((name) => name !== "n")).toEqual([]);
  expect(stepsBack(cluster)).toEqual([]);
});

test.for([1, 2])("longer windows take the place of the open ones' points: %i shards", async (shards) => {
  const cluster = clusterOf({ shards });
  const changes = { windowSizeMs: 12_000, windowSlideMs: 12_000 };
  const { counts } = await outcomeOf(
    cluster,
    async () => {
      await runFor(cluster, 39_000);
      await runFor(cluster, 20_000, changes);
    },
    changes,
  );
  // The window of 0 had closed. No longer one can have all of that of 6, so its points stay as they were.
  const [before, after] = [EVENTS.filter(({ t }) => t < 12), EVENTS.filter(({ t }) => t >= 12)];
  expect(counts).toEqual({ ...countsOf(before), ...countsOf(after, 12) });
});

test.for([false, true])(
  "a reset sends no open window before it has all its events again: rewrite %s",
  async (rewrite) => {
    const events = EVENTS.map(({ t }) => ({ k: "k1", t }));
    const cluster = clusterOf({}, events);
    // Reading again takes many checkpoints.
    const { counts } = await outcomeOf(cluster, async () => {
      await runFor(cluster, 43_000);
      await resetJob(cluster, { rewrite });
      cluster.input[0]!.topic.logs[0]!.fetchMs = 1000;
      await runFor(cluster, 40_000);
    });
    expect(counts).toEqual(countsOf(events));
    expect(stepsBack(cluster)).toEqual([]);
  },
);

test.for([1, 2])(
  "a late event revises the later steps of a total and an outer query at once: %i shards",
  async (shards) => {
    const queries = `SELECT count() AS n INTO total GROUP BY cumulate(6s, 1m);
    SELECT count() AS series INTO outer FROM (SELECT count() AS n GROUP BY time(6s), k) GROUP BY time(12s)`;
    const cluster = clusterOf({ shards });
    await cluster.scheduler.run(() => runFor(cluster, 34_500, { queries }));
    const at = (second: number) => START_MS + second * 1000;
    // The events of seconds 2, 7 and 12 have come late, and no window has closed.
    const totals = [7, 14, 21, 26, 31].map((n, step) => `total n=${n}i ${at(6 * step)}`);
    const outer = [`outer series=4i ${at(0)}`, `outer series=3i ${at(12)}`];
    expect([...cluster.influx.stored.values()].sort()).toEqual([...totals, ...outer].sort());
  },
);

test("a repair keeps the point of an open outer window, though it has the time of a closed inner one", async () => {
  const queries = "SELECT sum(n) AS n INTO m FROM (SELECT count() AS n GROUP BY time(10s)) GROUP BY time(4s)";
  const plan = { replays: 1, job: { sizeMs: 6000, graceMs: 30_000, latenessMs: 30_000 } };
  const job = jobOf(queries, plan, (ms, second) => (second === 5 ? "broken" : data(ms)));
  const { stored } = await job.outcomeOf(async () => {
    // The inner window of 0 has closed. Its row is in the outer one of 8, which closes with the next.
    await job.runUntil(42);
    replayAs(job.cluster, 5);
  });
  expect(stored).toEqual({ 8: 10, 16: 10, 28: 10, 36: 10, 48: 10, 56: 10 });
});

test("early points stay where longer windows begin after them, until a recompute replaces them", async () => {
  const over = (size: string) => `SELECT count() AS n INTO m GROUP BY time(${size})`;
  const job = jobOf(over("5s"), { job: { sizeMs: 5000, graceMs: 10_000, latenessMs: 10_000 } });
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(18);
    job.runs(over("20s"));
    await job.runUntil(34);
    expect(countsIn([...job.cluster.influx.stored.values()])).toEqual({ 0: 5, 5: 5, 10: 5 });
    await job.runUntil(53);
    await recomputeBetween(job.cluster, 0, 20);
  });
  expect(stored).toEqual({ 0: 20, 20: 20, 40: 20 });
});
