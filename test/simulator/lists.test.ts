// Jobs of several queries. The oracle judges each run, and what it cannot know is worked out by hand.
import { expect, test } from "vitest";
import type { Settings } from "../../src/config/settings.js";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import { idOf, type List, type Replayed, type Statement } from "../checker/index.js";
import { parseLine } from "../support/line-protocol.js";
import { calm, data, steady } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { type Plan, planOf, START_MS } from "./plan.js";
import { takeSavepoint } from "./rescale.js";
import { simulate } from "./simulate.js";

const query = (measurement: string, sizeMs: number, field: "n" | "total", more: Partial<Statement> = {}): Statement => ({
  ...{ ...calm.job, measurement, sizeMs },
  query: { tags: ["k"], filter: "none", fields: [...new Set(["n", field] as const)] },
  ...more,
});
const COUNTS = query("counts", 3000, "n");
const SUMS = query("sums", 12_000, "total");
const HOPS = query("hops", 6000, "total", { slideMs: 2000, destination: "week" });
const HOPS_UNTAGGED: Statement = { ...HOPS, query: { ...HOPS.query!, tags: [] } };

const planWith = (lists: List[], more: Partial<Plan> = {}): Plan => ({ ...calm, lists, ...more });

/** One event a second. Every seventh has a `v` that is no number, and every eleventh is four seconds old. */
const mixed = (count: number) =>
  steady(count, {
    text: (ms, at) => data(at % 11 === 10 ? ms - 4000 : ms, { k: `k${1 + (at % 2)}`, v: at % 7 === 6 ? "many" : at }),
  });

const lettersOf = ({ kafka }: Cluster) => kafka.deadLetters.records.map((it) => fromRecord(it) as DeadLetter);
const statusOf = ({ owners }: Cluster) => owners[0]!.replica.status().task!;

/** The seconds at which a query's stored windows start. */
function secondsOf({ influx }: Cluster, { measurement, destination }: Statement): number[] {
  const points = [...influx.destination(destination).stored.values()].map((line) => parseLine(line));
  const own = points.filter((it) => it.measurement === measurement);
  return [...new Set(own.map(({ timeMs }) => (timeMs - START_MS) / 1000))].sort((a, b) => a - b);
}

async function runFor(cluster: Cluster, forMs: number, changes: Partial<Settings> = {}) {
  const running = cluster.launch("follow", changes);
  await cluster.scheduler.sleep(forMs);
  cluster.stop(running);
  await cluster.until("it has stopped", () => cluster.running.size === 0, 30_000);
}

function replay(cluster: Cluster, letter: DeadLetter, value: string): Replayed {
  const record = commandRecord({ kind: "replay", letter: { ...letter, value: Buffer.from(value) } });
  cluster.kafka.inbox.append(record, cluster.scheduler.nowMs);
  return { ...cluster.input[0]!.events.find((it) => idOf(it) === letter.id)!, value, queries: letter.queries };
}

test.for([1, 2])("an event has a letter for each reason, and each replay goes to its queries: %i shards", async (shards) => {
  // The event at 8 s is of second 4, and has no number: too late for `counts`, in time for the sums.
  const traffic = steady(30, { text: (ms, at) => (at === 8 ? data(ms - 4000, { v: "many" }) : data(ms)) });
  const list = [COUNTS, SUMS, query("more", 24_000, "total"), query("all", 24_000, "n")];
  async function script(cluster: Cluster) {
    cluster.launch();
    await cluster.scheduler.sleep(15_000);
    const [late, type] = lettersOf(cluster).sort((a, b) => a.reason.localeCompare(b.reason));
    expect([late, type]).toMatchObject([
      { reason: "late", queries: ["counts"] },
      { reason: "type", queries: ["sums", "more"] },
    ]);
    expect(statusOf(cluster).ledger).toMatchObject({ late: 0, rejected: 1 });
    const first = replay(cluster, type!, data(START_MS + 4000, { v: 100 }));
    await cluster.scheduler.sleep(8000);
    expect(statusOf(cluster).ledger).toMatchObject({ late: 1, rejected: 0 });
    return [first, replay(cluster, late!, data(START_MS + 4000))];
  }
  expect(await simulate({ plan: planWith([list], { shards, replays: 2 }), traffic, script })).toEqual([]);
});

test.for([1, 2])("a destination that is down holds up no other until the buffer is full: %i shards", async (shards) => {
  const stuck = { ...COUNTS, destination: "week" };
  async function script(cluster: Cluster) {
    const { influx, scheduler } = cluster;
    influx.destination("week").downUntilMs = Infinity;
    cluster.launch();
    await scheduler.sleep(20_000);
    expect(secondsOf(cluster, COUNTS)).toEqual([0, 3, 6, 9, 12, 15]);
    expect(statusOf(cluster).paused).toBe(false);
    await scheduler.sleep(40_000);
    // The tenth point that waits, of the window at 27 s, fills the buffer.
    expect(statusOf(cluster).paused).toBe(true);
    expect(secondsOf(cluster, COUNTS).at(-1)).toBeOneOf([24, 27]);
    expect(secondsOf(cluster, stuck)).toEqual([]);
    influx.destination("week").downUntilMs = 0;
  }
  const plan = planWith([[stuck, COUNTS]], { shards, maxBuffered: 10 });
  expect(await simulate({ plan, traffic: steady(70), script })).toEqual([]);
});

test.for([1, 2])("a query does not wait for a stalled topic that only others read: %i shards", async (shards) => {
  const [own, other, both] = [{ ...COUNTS, from: "in" }, { ...SUMS, from: "other" }, query("both", 3000, "n")];
  const traffic = [steady(70), steady(70, { topic: "other" })];
  async function script(cluster: Cluster) {
    cluster.launch();
    await cluster.scheduler.sleep(7500);
    traffic[1]!.topic.logs[0]!.unreachableUntilMs = START_MS + 65_000;
    await cluster.scheduler.sleep(55_000);
    expect(secondsOf(cluster, own).at(-1)).toBe(57);
    expect(secondsOf(cluster, both)).toEqual([0, 3]);
    expect(secondsOf(cluster, other)).toEqual([]);
  }
  const plan = planWith([[both, other, own]], { shards, topics: ["in", "other"] });
  expect(await simulate({ plan, traffic, script })).toEqual([]);
});

test("one look-up serves all queries", async () => {
  const list = [COUNTS, SUMS, HOPS].map((it) => ({ ...it, planOf, query: { ...it.query!, tags: ["plan"] as const } }));
  const traffic = steady(9, { text: (ms, at) => data(ms, { u: `u${at + 1}` }) });
  async function script(cluster: Cluster) {
    cluster.launch();
    await cluster.scheduler.sleep(30_000);
    expect(cluster.lookups.calls).toEqual(["u1", "u2", "u3", "u4", "u5", "u6", "u7", "u8", "u9"]);
    expect(lettersOf(cluster)).toMatchObject([{ reason: "enrich", queries: ["counts", "sums", "week.hops"] }]);
  }
  expect(await simulate({ plan: planWith([list], { job: list[0]! }), traffic, script })).toEqual([]);
});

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

test.for(RESTORES)("a savepoint is restored under a list and a number of shards: %j", async ({ list, from, to, isOld }) => {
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
});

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
