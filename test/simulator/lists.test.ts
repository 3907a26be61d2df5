// What changes of the list, savepoints and resets do to a job of several queries.
import { expect, test } from "vitest";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import type { Statement } from "../checker/index.js";
import { calm, data, runFor, steady } from "./calm.js";
import type { Cluster } from "./cluster.js";
import {
  COUNTS,
  HOPS,
  HOPS_UNTAGGED,
  lettersOf,
  mixed,
  planWith,
  query,
  secondsOf,
  statusOf,
  SUMS,
} from "./dashboard.js";
import { planOf, START_MS } from "./plan.js";
import { takeSavepoint } from "./rescale.js";
import { resetJob } from "./reset.js";
import { simulate } from "./simulate.js";

test.for([1, 2])("a new query begins with the first window that is open for all: %i shards", async (shards) => {
  const lists = [[calm.job], [SUMS, calm.job, HOPS]];
  async function script(cluster: Cluster) {
    // The one query has closed its window of 12 to 18 s.
    await runFor(cluster, 21_000);
    cluster.deploy(lists[1]!);
    cluster.launch();
    await cluster.scheduler.sleep(25_000);
    expect([secondsOf(cluster, SUMS)[0], secondsOf(cluster, HOPS)[0]]).toEqual([12, 14]);
  }
  expect(await simulate({ plan: planWith(lists, { shards }), traffic: mixed(50), script })).toEqual([]);
});

test.for([1, 2])("a removed query's committed points are written, and no others: %i shards", async (shards) => {
  const lists = [[COUNTS, HOPS], [COUNTS]];
  async function script(cluster: Cluster) {
    const week = cluster.influx.destination("week");
    week.downUntilMs = Infinity;
    const { host } = cluster.launch();
    await cluster.scheduler.sleep(9800);
    cluster.kill(host);
    cluster.deploy(lists[1]!);
    // They outlast one more restart.
    await runFor(cluster, 20_000);
    week.downUntilMs = 0;
    cluster.launch();
    await cluster.scheduler.sleep(20_000);
    expect(secondsOf(cluster, HOPS)).toEqual([-4, -2, 0, 2]);
  }
  expect(await simulate({ plan: planWith(lists, { shards }), traffic: mixed(50), script })).toEqual([]);
});

test("another order of the queries is no change", async () => {
  async function script(cluster: Cluster) {
    await runFor(cluster, 10_000);
    cluster.deploy([HOPS, SUMS, COUNTS]);
    cluster.launch();
    await cluster.scheduler.sleep(10_000);
    expect(cluster.deploys.occasions).not.toContain("before-change");
    expect(statusOf(cluster).queries.map(({ name }) => name)).toEqual(["week.hops", "sums", "counts"]);
  }
  expect(await simulate({ plan: planWith([[COUNTS, SUMS, HOPS]]), traffic: mixed(30), script })).toEqual([]);
});

const LATER_LISTS = {
  same: [COUNTS, HOPS],
  added: [SUMS, COUNTS, HOPS],
  changed: [COUNTS, HOPS_UNTAGGED],
  removed: [HOPS],
  all: [SUMS, HOPS_UNTAGGED],
};
const RESTORES = (Object.keys(LATER_LISTS) as (keyof typeof LATER_LISTS)[]).flatMap((list) => [
  { list, from: 1, to: 3, isOld: false },
  { list, from: 2, to: 1, isOld: true },
  { list, from: 2, to: 3, isOld: true },
]);

test.for(RESTORES)(
  "a savepoint is restored under a list and a number of shards: %j",
  async ({ list, from, to, isOld }) => {
    const lists = [LATER_LISTS.same, LATER_LISTS[list]];
    async function script(cluster: Cluster) {
      await runFor(cluster, 14_000);
      cluster.deployed = { restoreFrom: await takeSavepoint(cluster), shards: to };
      if (isOld) await runFor(cluster, 2500, { restoreFrom: undefined, shards: from });
      cluster.deploy(lists[1]!);
      cluster.launch();
    }
    const plan = planWith(lists, { shards: from, rescales: [to], audits: true });
    expect(await simulate({ plan, traffic: mixed(45), script })).toEqual([]);
  },
);

test.for(["added", "changed", "removed", "all"] as const)(
  "a savepoint from before the list was changed (%s) leaves the job's queries whole",
  async (list) => {
    const lists = [LATER_LISTS.same, LATER_LISTS[list]];
    async function script(cluster: Cluster) {
      await runFor(cluster, 14_000);
      const restoreFrom = await takeSavepoint(cluster);
      cluster.deploy(lists[1]!);
      await runFor(cluster, 13_000);
      cluster.launch("follow", { restoreFrom });
    }
    expect(await simulate({ plan: planWith(lists, { audits: true }), traffic: mixed(45), script })).toEqual([]);
  },
);

test("a new query skips no window because its partition begins with an aborted record", async () => {
  const lists = [[COUNTS], [COUNTS, SUMS]];
  const traffic = steady(30);
  traffic.topic.logs[0]!.records.shift();
  traffic.events.shift();
  async function script(cluster: Cluster) {
    await runFor(cluster, 8000);
    cluster.deploy(lists[1]!);
    cluster.launch();
  }
  expect(await simulate({ plan: planWith(lists), traffic, script })).toEqual([]);
});

test.for([1, 2])("a reset keeps each query's closed windows, and counts nothing twice: %i shards", async (shards) => {
  async function script(cluster: Cluster) {
    await runFor(cluster, 21_500);
    await resetJob(cluster);
    cluster.launch();
  }
  expect(await simulate({ plan: planWith([[COUNTS, SUMS, HOPS]], { shards }), traffic: mixed(45), script })).toEqual(
    [],
  );
});

test("a reset that rewrites gives every query all its windows again", async () => {
  async function script(cluster: Cluster) {
    await runFor(cluster, 21_500);
    await resetJob(cluster, { rewrite: true });
    for (const { stored } of cluster.influx.destinations.values()) stored.clear();
    // Every event is judged anew, so only the letters from now on count.
    cluster.kafka.deadLetters.logs[0]!.records.length = 0;
    cluster.launch();
  }
  expect(await simulate({ plan: planWith([[COUNTS, SUMS, HOPS]]), traffic: mixed(45), script })).toEqual([]);
});

test.for([
  { by: "restore", shards: 1, isDown: false },
  { by: "restore", shards: 2, isDown: false },
  { by: "restore", shards: 1, isDown: true },
  { by: "reset", shards: 1, isDown: false },
  { by: "reset", shards: 2, isDown: true },
])("a lost checkpoint costs no query a point, and repeats no letter: %j", async ({ by, shards, isDown }) => {
  async function script(cluster: Cluster) {
    const { kafka, influx } = cluster;
    await runFor(cluster, 8000);
    const restoreFrom = await takeSavepoint(cluster);
    // The points that wait for this destination are lost with the checkpoint.
    if (isDown) influx.destination("week").downUntilMs = START_MS + 34_000;
    await runFor(cluster, 20_000);
    const last = kafka.checkpoints[0]!.pop()!;
    kafka.checkpoints[0]!.push({ ...last, bytes: last.bytes.subarray(0, -1) });
    if (by === "reset") await resetJob(cluster);
    else cluster.deployed = { restoreFrom };
    cluster.launch();
  }
  // The order of things is not checked for this seed, since that reads every checkpoint.
  const plan = planWith([[COUNTS, SUMS, HOPS]], { shards, seed: 1 });
  const violations = await simulate({ plan, traffic: mixed(50), script });
  // The counts are lost with it, and so is its number.
  expect(violations.filter((it) => !/ledger: \w+ is |was committed after/.test(it))).toEqual([]);
});

test("queries with another FROM begin at one offset of a partition that grows while the job starts", async () => {
  const lists = [[COUNTS, { ...SUMS, from: "in" }]];
  // A record arrives every millisecond, and all are from before the start, so that is the partition's end.
  const traffic = steady(300, { gapMs: 1 });
  async function script(cluster: Cluster) {
    await runFor(cluster, 3000);
    const answers = cluster.kafka.input.readers.flatMap(({ offsetsAtTime }) => offsetsAtTime);
    expect(new Set(answers.map(({ offsets }) => offsets.join())).size).toBe(1);
    cluster.launch();
  }
  expect(await simulate({ plan: planWith(lists, { start: START_MS + 6000 }), traffic, script })).toEqual([]);
});

test("the job does not count what a new query reads of the time before the job's start", async () => {
  const lists = [
    [COUNTS, HOPS],
    [COUNTS, HOPS, SUMS],
  ];
  async function script(cluster: Cluster) {
    cluster.kafka.input.logs[0]!.unreachableUntilMs = START_MS + 3000;
    await runFor(cluster, 2000);
    cluster.deploy(lists[1]!);
    cluster.launch();
  }
  const traffic = steady(40, { fromMs: START_MS - 10_000 });
  expect(await simulate({ plan: planWith(lists, { start: "latest" }), traffic, script })).toEqual([]);
});

test.for([1, 2])(
  "a query that gets company in mid-rebuild leaves the job's ledger whole: %i shards",
  async (shards) => {
    const lists = [[HOPS], [HOPS_UNTAGGED], [HOPS_UNTAGGED, SUMS]];
    async function script(cluster: Cluster) {
      await runFor(cluster, 21_500);
      cluster.kafka.input.logs[0]!.unreachableUntilMs = START_MS + 28_000;
      cluster.deploy(lists[1]!);
      await runFor(cluster, 3000);
      cluster.deploy(lists[2]!);
      cluster.launch();
    }
    expect(await simulate({ plan: planWith(lists, { shards }), traffic: mixed(40), script })).toEqual([]);
  },
);

test.for([1, 2])(
  "an event that waits for its look-up through a rebuild counts as it ends: %i shards",
  async (shards) => {
    const job = { ...calm.job, planOf };
    const paid = (it: Statement): Statement => ({ ...it, planOf, query: { ...it.query!, filter: "paid" } });
    const lists = [[COUNTS, HOPS].map(paid), [COUNTS, HOPS_UNTAGGED].map(paid)];
    // The first user is filtered, and the look-up of the second fails.
    const traffic = steady(3, { text: (ms, at) => data(ms, { u: ["u1", "u9", "u5"][at] }) });
    async function script(cluster: Cluster) {
      cluster.lookups.downUntilMs = Infinity;
      await runFor(cluster, 3000);
      cluster.lookups.downUntilMs = 0;
      cluster.deploy(lists[1]!);
      cluster.launch();
    }
    expect(await simulate({ plan: planWith(lists, { job, shards }), traffic, script })).toEqual([]);
  },
);

test("a replay that waits for its look-up counts as it ends, though a rebuild reads its event again", async () => {
  const paid: Statement = { ...COUNTS, planOf, query: { ...COUNTS.query!, filter: "paid" } };
  const sums: Statement = { ...SUMS, planOf };
  const lists = [sums, { ...sums, query: { ...sums.query!, tags: [] } }].map((it) => [paid, it]);
  const traffic = steady(3, { text: (ms, at) => data(ms, { v: at === 1 ? "many" : 1 }) });
  async function script(cluster: Cluster) {
    await runFor(cluster, 6000);
    cluster.lookups.downUntilMs = Infinity;
    const [letter, value] = [lettersOf(cluster)[0]!, data(START_MS + 1000, { u: "u2" })];
    const command = commandRecord({ kind: "replay", letter: { ...letter, value: Buffer.from(value) } });
    cluster.kafka.inbox.append(command, cluster.scheduler.nowMs);
    await runFor(cluster, 2000);
    cluster.lookups.downUntilMs = cluster.scheduler.nowMs + 3000;
    cluster.deploy(lists[1]!);
    cluster.launch();
    return [{ ...traffic.events[1]!, value, queries: letter.queries }];
  }
  const plan = planWith(lists, { job: { ...calm.job, planOf }, replays: 1 });
  expect(await simulate({ plan, traffic, script })).toEqual([]);
});

test.for(["broken", data(9e12)])(
  "a new query skips no window because the records before its start are %s",
  async (bad) => {
    const lists = [[COUNTS], [COUNTS, SUMS]];
    const old = steady(30, { fromMs: START_MS - 7_200_000, text: (ms, at) => (at < 15 ? data(ms) : bad) });
    // Such a stamp says nothing, so a record counts as arriving now.
    for (const record of old.topic.records) Object.assign(record, { timestampMs: 0 });
    const traffic = steady(30);
    const { records } = traffic.topic.logs[0]!;
    for (const each of [...traffic.events, ...records]) Object.assign(each, { offset: each.offset + 30 });
    traffic.events.unshift(...old.events);
    records.unshift(...old.topic.records);
    async function script(cluster: Cluster) {
      await runFor(cluster, 8000);
      cluster.deploy(lists[1]!);
      cluster.launch();
    }
    expect(await simulate({ plan: planWith(lists), traffic, script })).toEqual([]);
  },
);

test.for([1, 2])("an event whose look-up is answered during a restore counts as it ends: %i shards", async (shards) => {
  const job = { ...calm.job, planOf };
  const paid = (it: Statement): Statement => ({ ...it, planOf, query: { ...it.query!, filter: "paid" } });
  // The first query asks, and the answers come while the rebuilt one reads its dead letters. The last finds them known.
  const untagged = { ...COUNTS, query: { ...COUNTS.query!, tags: [] } };
  const lists = [COUNTS, untagged].map((counts) => [query("first", 6000, "n"), counts, SUMS].map(paid));
  const traffic = steady(3, { text: (ms, at) => data(ms, { u: "u5", v: at === 1 ? "many" : at }) });
  async function script(cluster: Cluster) {
    cluster.lookups.downUntilMs = Infinity;
    await runFor(cluster, 3000);
    cluster.lookups.downUntilMs = 0;
    cluster.fateOf = (_, what) => (what === "survey job-dlq" ? "slow" : "served");
    cluster.deploy(lists[1]!);
    cluster.launch("follow", { enrichCacheTtlMs: 60_000 });
  }
  expect(await simulate({ plan: planWith(lists, { job, shards }), traffic, script })).toEqual([]);
});

test("two shards that each lead in another query do not wait for each other", async () => {
  // The first partition's shard waits for the second, whose older events come once there is a new query.
  const traffic = steady(20, { fromMs: START_MS - 80_000, gapMs: 4000, empty: 1 });
  const olderMs = (at: number) => START_MS - 200_000 + 4000 * at;
  const older = steady(20, { fromMs: START_MS + 5000, gapMs: 10, text: (_, at) => data(olderMs(at)) });
  traffic.events.push(...older.events.map((event, at) => ({ ...event, partition: 1, timeMs: olderMs(at) })));
  traffic.topic.logs[1] = older.topic.logs[0]!;
  const lists = [[calm.job], [calm.job, COUNTS]];
  async function script(cluster: Cluster) {
    await runFor(cluster, 3000);
    cluster.deploy(lists[1]!);
    cluster.launch();
  }
  const plan = planWith(lists, { shards: 2, partitions: 2, maxBuffered: 4, maxSkewMs: 10_000 });
  expect(await simulate({ plan, traffic, script })).toEqual([]);
});
