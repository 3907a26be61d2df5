// A name that is given another filter or another window, or comes back after it was removed.
import { expect, test } from "vitest";
import { eachAlone } from "../../src/runtime/checkpoint/checkpoint.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import type { List, Statement } from "../checker/index.js";
import { recomputedLines } from "./audit.js";
import { calm, data, runFor, steady } from "./calm.js";
import { Cluster } from "./cluster.js";
import { COUNTS, lettersOf, mixed, planWith, query } from "./dashboard.js";
import { START_MS } from "./plan.js";
import { takeSavepoint } from "./rescale.js";
import { simulate } from "./simulate.js";
import { lastCheckpoint } from "./state.js";

const LONG_HOPS = query("hops", 12_000, "n", { slideMs: 2000 });
const second = (changes: Partial<Statement>): Statement => ({ ...LONG_HOPS, ...changes, isSecond: true });

function through(lists: List[], shards: number) {
  async function script(cluster: Cluster) {
    for (const list of lists.slice(1)) {
      await runFor(cluster, 18_500);
      cluster.deploy(list);
    }
    cluster.launch();
  }
  return simulate({ plan: planWith(lists, { shards, audits: true }), traffic: mixed(60), script });
}

test.for([1, 2])("a change to shorter windows makes no event late that was on time: %i shards", async (shards) => {
  const lists = [LONG_HOPS, second({ sizeMs: 3000, slideMs: 3000 })].map((it) => [COUNTS, it]);
  expect(await through(lists, shards)).toEqual([]);
});

test.for([
  { filter: "large", fields: ["n"], shards: 1 },
  { filter: "none", fields: ["total"], shards: 1 },
  { filter: "none", fields: ["total"], shards: 2 },
] as const)(
  "an event that a rebuild refuses stays in the closed windows that have it: %j",
  async ({ shards, ...rest }) => {
    const lists = [LONG_HOPS, second({ query: { tags: [], ...rest } })].map((it) => [COUNTS, it]);
    expect(await through(lists, shards)).toEqual([]);
  },
);

test.for([1, 2])(
  "a replayed event that a rebuild refuses stays in the closed windows that have it: %i shards",
  async (shards) => {
    const lists = [LONG_HOPS, second({ query: { tags: [], filter: "none", fields: ["total"] } })].map((it) => [it]);
    const traffic = steady(40, { text: (ms, at) => (at === 10 ? "broken" : data(ms)) });
    const cluster = new Cluster(planWith(lists, { shards }), traffic, undefined);
    const recomputed = await cluster.scheduler.run(async () => {
      await runFor(cluster, 13_000);
      const letter = { ...lettersOf(cluster)[0]!, value: Buffer.from(data(START_MS + 10_000, { v: "many" })) };
      cluster.kafka.inbox.append(commandRecord({ kind: "replay", letter }), cluster.scheduler.nowMs);
      await runFor(cluster, 5000);
      cluster.deploy(lists[1]!);
      await runFor(cluster, 60_000);
      return recomputedLines(cluster, eachAlone((await lastCheckpoint(cluster.operator))!)[0]);
    });
    expect(lettersOf(cluster).map(({ reason }) => reason)).toEqual(["decode", "type"]);
    expect(recomputed).toContain(`hops,k=k1 n=12i ${START_MS}`);
    expect(recomputed.toSorted()).toEqual([...cluster.influx.stored.values()].sort());
  },
);

test("an audit judges the first window of a new shape, where the old one had written none", async () => {
  const hops = query("hops", 12_000, "n", { slideMs: 6000, timestamp: "end" });
  const lists = [[hops], [{ ...hops, sizeMs: 6000, isSecond: true } as const]];
  async function script(cluster: Cluster) {
    await runFor(cluster, 1000);
    cluster.deploy(lists[1]!);
    cluster.launch();
  }
  const job = { ...calm.job, timestamp: "end" } as const;
  const plan = planWith(lists, { job, start: START_MS - 1000, audits: true });
  expect(await simulate({ plan, traffic: steady(40, { fromMs: START_MS - 3000 }), script })).toEqual([]);
});

test("a restore does not repeat the unwritten points of windows that had another shape", async () => {
  const lists = [query("hops", 3000, "n"), second({})].map((it) => [COUNTS, it]);
  async function script(cluster: Cluster) {
    cluster.influx.downUntilMs = Infinity;
    await runFor(cluster, 10_000);
    cluster.deploy(lists[1]!);
    await runFor(cluster, 2000);
    const restoreFrom = await takeSavepoint(cluster);
    cluster.influx.downUntilMs = 0;
    cluster.launch("follow", { restoreFrom });
  }
  expect(await simulate({ plan: planWith(lists), traffic: mixed(40), script })).toEqual([]);
});

test.for([1, 2])(
  "a query that comes back has the events that were replayed to its name, once: %i shards",
  async (shards) => {
    const sums = query("sums", 60_000, "total");
    const lists = [[COUNTS, sums], [COUNTS], [COUNTS, { ...sums, isSecond: true } as const]];
    const traffic = steady(40, { text: (ms, at) => data(ms, { v: at === 1 ? "many" : 1 }) });
    let seen: Cluster | undefined;
    async function script(cluster: Cluster) {
      seen = cluster;
      await runFor(cluster, 5000);
      const letter = { ...lettersOf(cluster)[0]!, value: Buffer.from(data(START_MS + 1000, { v: 100 })) };
      cluster.kafka.inbox.append(commandRecord({ kind: "replay", letter }), cluster.scheduler.nowMs);
      for (const list of lists.slice(1)) {
        await runFor(cluster, 5000);
        cluster.deploy(list);
      }
      cluster.launch();
    }
    // The oracle does not know whose the replay is, so this is worked out by hand.
    const violations = await simulate({ plan: planWith(lists, { shards }), traffic, script });
    expect(violations.filter((it) => !/^(sums:|the job's ledger)/.test(it))).toEqual([]);
    const stored = [...seen!.influx.destination(undefined).stored.values()];
    expect(stored.filter((line) => line.startsWith("sums"))).toEqual([
      `sums,k=k1,life=second n=40i,total=139 ${START_MS}`,
    ]);
    expect(lettersOf(seen!)).toHaveLength(1);
  },
);
