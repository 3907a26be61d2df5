// Changes of a job that the oracle does not know. The right counts are few enough to be worked out by hand.
import { expect, test } from "vitest";
import { eachAlone } from "../../src/runtime/checkpoint/checkpoint.js";
import { encodeCheckpoint } from "../../src/runtime/checkpoint/codec.js";
import type { Settings } from "../../src/config/settings.js";
import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { planAudit } from "../../src/operations/audit/plan.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { parseLine } from "../support/line-protocol.js";
import { calm, data, runFor, steady } from "./calm.js";
import { Cluster } from "./cluster.js";
import { type Plan, planOf, START_MS } from "./plan.js";
import { takeSavepoint } from "./rescale.js";
import { lastCheckpoint, readingClock } from "./state.js";
import { Log } from "./topic.js";

/** A minute ago, at the start of a window of six seconds. */
const BASE_MS = START_MS - 60_000;
const PLAN: Plan = { ...calm, idleMs: Infinity, rebuilds: true };

/** A job whose first partition holds these values. */
function clusterOf(values: string[], plan: Partial<Plan> = {}, empty = 0) {
  const traffic = steady(values.length, { fromMs: START_MS - 1000, gapMs: 1, empty, text: (_, at) => values[at]! });
  return new Cluster({ ...PLAN, ...plan }, traffic, undefined);
}

async function drain(cluster: Cluster, changes: Partial<Settings> = {}) {
  cluster.launch("close-windows", changes);
  await cluster.until("it has drained", () => cluster.running.size === 0, 60_000);
}

const stateOf = async (cluster: Cluster) => eachAlone((await lastCheckpoint(cluster.operator))!)[0];

/** Runs the script, and gives the last ledger with each window's count by the second at which it starts. */
async function outcomeOf(cluster: Cluster, script: () => Promise<void>) {
  const { core } = await cluster.scheduler.run(() => script().then(() => stateOf(cluster)));
  expect(cluster.violations).toEqual([]);
  const points = [...cluster.influx.stored.values()].map((line) => parseLine(line));
  const counts = Object.fromEntries(points.map(({ timeMs, fields }) => [(timeMs - BASE_MS) / 1000, Number(fields.n)]));
  return { counts, ledger: core.ledger, letters: cluster.kafka.deadLetters.records.length };
}

/** An event with the second `t`, and another time in `sent`. */
const timed = (t: number, sent: number | string, more = {}) =>
  data(BASE_MS + t * 1000, { sent: typeof sent === "number" ? BASE_MS + sent * 1000 : sent, ...more });

// With a grace of 2 s the window of 0 closes at the event of second 9, and that of 6 stays open.
const GRACE = { job: { ...calm.job, graceMs: 2000 } };
const CROSSING = [timed(1, 1), timed(7, 7), timed(5, 8), timed(7, 4), timed(8, "never"), "broken", timed(9, 9)];

test.for([1, 2])(
  "a new TIME_FIELD counts each event once, whichever way it crosses the edge: %i shards",
  async (shards) => {
    const cluster = clusterOf(CROSSING, { ...GRACE, shards });
    const outcome = await outcomeOf(cluster, async () => {
      await runFor(cluster, 10_000);
      await drain(cluster, { timeField: "sent" });
    });
    expect(outcome).toMatchObject({ counts: { 0: 2, 6: 2 }, letters: 3 });
    expect(outcome.ledger).toMatchObject({ events: 7, aggregated: 4, late: 1, rejected: 2 });
  },
);

test("a later rebuild, and a repair, leave out what the new TIME_FIELD did", async () => {
  const cluster = clusterOf(CROSSING, GRACE);
  const outcome = await outcomeOf(cluster, async () => {
    await runFor(cluster, 10_000);
    await runFor(cluster, 10_000, { timeField: "sent" });
    const last = { timeField: "sent", tags: "v=2" };
    await drain(cluster, last);
    const windows = [0, 6].map((second) => ({ startMs: BASE_MS + second * 1000 }));
    cluster.influx.stored.clear();
    cluster.kafka.inbox.append(commandRecord({ kind: "repair", windows }), cluster.scheduler.nowMs);
    await runFor(cluster, 10_000, last);
  });
  expect(outcome).toMatchObject({ counts: { 0: 2, 6: 2 }, letters: 3, ledger: { events: 7, aggregated: 4 } });
});

test("going back to the first TIME_FIELD counts no event twice", async () => {
  const cluster = clusterOf(CROSSING, GRACE);
  const outcome = await outcomeOf(cluster, async () => {
    await runFor(cluster, 10_000);
    const restoreFrom = await takeSavepoint(cluster);
    await runFor(cluster, 10_000, { timeField: "sent" });
    await drain(cluster, { restoreFrom });
  });
  expect(outcome).toMatchObject({ counts: { 0: 2, 6: 2 }, letters: 3, ledger: { events: 7, aggregated: 4 } });
});

/** Events whose times are those of a clock in UTC, with no offset. */
const LOCAL = [1, 7, 8].map((second) => data(0, { t: new Date(BASE_MS + second * 1000).toISOString().slice(0, 19) }));

test("another TIME_ZONE is refused", async () => {
  const cluster = clusterOf(LOCAL, { rebuilds: false });
  await cluster.scheduler.run(async () => {
    await runFor(cluster, 10_000);
    await drain(cluster, { timeZone: "Etc/GMT-1" });
  });
  expect(cluster.violations).toEqual([expect.stringMatching(/TIME_ZONE.*made with UTC/)]);
});

test("events that another TIME_ZONE moves into the past are dead letters, and old windows are repaired as they were made", async () => {
  const cluster = clusterOf(LOCAL);
  const outcome = await outcomeOf(cluster, async () => {
    await runFor(cluster, 10_000);
    cluster.influx.stored.clear();
    cluster.kafka.inbox.append(commandRecord({ kind: "repair", windows: [{ startMs: BASE_MS }] }), START_MS);
    await runFor(cluster, 10_000, { timeZone: "Etc/GMT-1" });
  });
  expect(outcome).toMatchObject({ counts: { 0: 1 }, letters: 2, ledger: { events: 3, aggregated: 1, late: 2 } });
});

test("a checkpoint that does not record how events are read goes on, and adopts the settings", async () => {
  const cluster = clusterOf(LOCAL, { rebuilds: false });
  await cluster.scheduler.run(async () => {
    await runFor(cluster, 10_000);
    const state = (await lastCheckpoint(cluster.operator))!;
    const [query] = state.queries;
    const eras = query.eras.map((it) => ({
      ...it,
      definition: { ...it.definition, input: undefined, topics: undefined },
    }));
    cluster.kafka
      .partitionOf(0)
      .commit(await encodeCheckpoint({ ...state, queries: [{ ...query, eras }] }, readingClock));
    await runFor(cluster, 10_000, { timeUnit: "s" });
    const after = await stateOf(cluster);
    expect(after.eras).toMatchObject([{ definition: { input: { timeUnit: "s" }, topics: ["in"] } }]);
    expect(after.core).toMatchObject({ rereadFromMs: null, ledger: { events: 3, aggregated: 3 } });
  });
  expect(cluster.violations).toEqual([]);
});

test("an event that shorter windows make late is a dead letter", async () => {
  const cluster = clusterOf([1, 7, 11, 8].map((second) => timed(second, 0)));
  const outcome = await outcomeOf(cluster, async () => {
    await runFor(cluster, 10_000);
    await drain(cluster, { windowSizeMs: 3000, windowSlideMs: 3000 });
  });
  expect(outcome).toMatchObject({ counts: { 0: 1, 6: 1, 9: 1 }, letters: 1, ledger: { events: 4, late: 1 } });
});

test.for([1, 2])("%i shards stop when asked, though the buffer is full and a replay waits", async (shards) => {
  const values = ["broken", ...[1, 7, 13, 19, 25].map((second) => timed(second, 0))];
  const cluster = clusterOf(values, { maxBuffered: 2, shards });
  const { kafka, influx, scheduler } = cluster;
  const outcome = await outcomeOf(cluster, async () => {
    influx.downUntilMs = Infinity;
    const { replica } = cluster.launch();
    await scheduler.sleep(10_000);
    expect(replica.status().task?.paused).toBe(true);
    const letter = { ...(fromRecord(kafka.deadLetters.records[0]!) as DeadLetter), value: Buffer.from(timed(2, 0)) };
    kafka.inbox.append(commandRecord({ kind: "replay", letter }), scheduler.nowMs);
    kafka.inbox.append(commandRecord({ kind: "stop" }), scheduler.nowMs);
    await cluster.until("it has stopped", () => cluster.running.size === 0, 15_000);
    influx.downUntilMs = 0;
    // The repair waits until no write of the first owner can land any more.
    await runFor(cluster, 60_000);
  });
  expect(outcome).toMatchObject({ counts: { 0: 2, 6: 1, 12: 1, 18: 1 }, ledger: { events: 6, aggregated: 6 } });
});

test("a replayed event in an open window follows the new TIME_FIELD", async () => {
  const cluster = clusterOf([timed(1, 1), "broken", timed(7, 7)]);
  const { kafka, scheduler } = cluster;
  const outcome = await outcomeOf(cluster, async () => {
    await runFor(cluster, 10_000);
    const letter = { ...(fromRecord(kafka.deadLetters.records[0]!) as DeadLetter), value: Buffer.from(timed(8, 13)) };
    kafka.inbox.append(commandRecord({ kind: "replay", letter }), scheduler.nowMs);
    await runFor(cluster, 10_000);
    await drain(cluster, { timeField: "sent" });
  });
  expect(outcome).toMatchObject({ counts: { 0: 1, 6: 1, 12: 1 }, ledger: { events: 3, aggregated: 3 } });
});

test("under a new TIME_FIELD, the sliding windows that are closed have missed no event that they hold", async () => {
  const values = [1, 4, 7].map((second) => timed(second, second + 1));
  const cluster = clusterOf(values, { job: { ...calm.job, slideMs: 3000 } });
  const outcome = await outcomeOf(cluster, async () => {
    await runFor(cluster, 10_000);
    await drain(cluster, { timeField: "sent" });
  });
  expect(outcome).toMatchObject({ counts: { "-3": 1, 0: 2, 3: 2, 6: 1 }, letters: 0, ledger: { aggregated: 3 } });
});

test("the backlog of a partition that is found late does not blame IDLE_TIMEOUT", async () => {
  const cluster = clusterOf([timed(1, 0), timed(7, 0)]);
  const { kafka, scheduler } = cluster;
  await outcomeOf(cluster, async () => {
    await runFor(cluster, 10_000);
    kafka.input.logs.push(new Log());
    kafka.input.append({ key: null, value: Buffer.from(timed(2, 0)), headers: [] }, scheduler.nowMs, 1);
    await runFor(cluster, 10_000);
  });
  expect(kafka.deadLetters.records.map((it) => fromRecord(it))).toMatchObject([
    { message: expect.stringContaining("before the job found in") },
  ]);
});

/** Its events of second 5 come too late for the window of 0, and in time for that of 3. */
const partlyLate = (more: object) => [timed(7, 0, { u: "u5" }), timed(5, 0, more), timed(8, 0, { u: "u5" })];
const DROPPING = { ...calm.job, slideMs: 3000, lateEvents: "drop", planOf } as const;
const PAID = { where: "lookup.plan = 'paid'" };

test.for([
  { event: { u: "u1" }, before: PAID, after: PAID, late: 0, filtered: 1, shards: 1 },
  { event: { u: "u5" }, before: PAID, after: PAID, late: 1, filtered: 0, shards: 1 },
  { event: { u: "u5" }, before: PAID, after: PAID, late: 1, filtered: 0, shards: 2 },
  { event: { v: 2 }, before: { where: "v = 1" }, after: {}, late: 1, filtered: 0, shards: 1 },
  { event: { v: 2 }, before: {}, after: { where: "v = 1" }, late: 0, filtered: 1, shards: 1 },
  { event: { v: 2 }, before: {}, after: { where: "v = 1" }, late: 0, filtered: 1, shards: 2 },
])("a rebuild counts once an event that was dropped from some of its windows: %j", async (it) => {
  const cluster = clusterOf(partlyLate(it.event), { job: DROPPING, shards: it.shards });
  const { ledger } = await outcomeOf(cluster, async () => {
    await runFor(cluster, 10_000, it.before);
    await drain(cluster, { ...it.after, tags: "v=2" });
  });
  expect(ledger).toMatchObject({ events: 3, aggregated: 2, late: it.late, filtered: it.filtered });
});

test("a rebuild counts such an event that still waited for its look-up", async () => {
  const cluster = clusterOf(partlyLate({}), { job: DROPPING });
  const { ledger } = await outcomeOf(cluster, async () => {
    cluster.lookups.downUntilMs = Infinity;
    await runFor(cluster, 3000);
    cluster.lookups.downUntilMs = 0;
    await drain(cluster, { tags: "v=2" });
  });
  expect(ledger).toMatchObject({ events: 3, aggregated: 2, late: 1 });
});

/** Replays the first dead letter as this value. */
function replayAs({ kafka, scheduler }: Cluster, value: string) {
  const letter = { ...(fromRecord(kafka.deadLetters.records[0]!) as DeadLetter), value: Buffer.from(value) };
  kafka.inbox.append(commandRecord({ kind: "replay", letter }), scheduler.nowMs);
}

test.for([
  { before: PAID, isCached: true, isKept: false },
  { before: PAID, isCached: false, isKept: false },
  { before: {}, isCached: true, isKept: true },
  { before: {}, isCached: false, isKept: true },
])("a replay into an earlier definition's window counts as that window has it: %j", async (it) => {
  const values = ["broken", timed(1, 0, { u: "u5" }), timed(7, 0, { u: "u1" })];
  const cluster = clusterOf(values, { job: { ...calm.job, planOf } });
  const outcome = await outcomeOf(cluster, async () => {
    await runFor(cluster, 10_000, { ...it.before, groupBy: "k" });
    const running = runFor(cluster, 20_000, { ...PAID, tags: "v=2", enrichCacheTtlMs: 60_000 });
    await cluster.scheduler.sleep(5000);
    replayAs(cluster, timed(2, 0, { u: it.isCached ? "u1" : "u2" }));
    await running;
  });
  const [aggregated, filtered] = it.isKept ? [2, 1] : [1, 2];
  expect(outcome).toMatchObject({ counts: { 0: aggregated }, ledger: { events: 3, aggregated, filtered } });
});

test.for([
  { fromSecond: 5, change: { tags: "v=2" } },
  { fromSecond: 6, change: { tags: "v=2" } },
  { fromSecond: 11, change: { kafkaTopics: ["in", "other"] } },
])("a change before the first whole window opens no earlier one to a replay or an audit: %j", async (it) => {
  const start = BASE_MS + it.fromSecond * 1000;
  const cluster = clusterOf(["broken", timed(7, 0)], { start });
  const outcome = await outcomeOf(cluster, async () => {
    await runFor(cluster, 10_000);
    await runFor(cluster, 10_000, it.change);
    replayAs(cluster, timed(2, 0));
    await runFor(cluster, 10_000, it.change);
    const state = await stateOf(cluster);
    expect(state.eras).toHaveLength(2);
    expect(planAudit(state, [], { fromMs: BASE_MS, toMs: BASE_MS + 6000 }).stretches).toEqual([]);
  });
  expect(outcome.counts).toEqual({});
  expect(outcome).toMatchObject({ letters: 2, ledger: { events: 2, late: 1 } });
});
