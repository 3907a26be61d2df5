// DEDUPLICATE_BY through the changes that no seed makes. Each event has a bit of its own in a window's total.
import { expect, test } from "vitest";
import type { Settings } from "../../src/config/settings.js";
import { eachAlone, type QueryCheckpoint } from "../../src/runtime/checkpoint/checkpoint.js";
import { MemoryBudget } from "../../src/runtime/memory/budget.js";
import { pointsOf } from "../../src/runtime/output/points.js";
import { recomputeAsOf } from "../../src/runtime/repair/recompute.js";
import { parseLine } from "../support/line-protocol.js";
import { recomputedLines } from "./audit.js";
import { calm, data, runFor, steady } from "./calm.js";
import { Cluster } from "./cluster.js";
import { type Plan, START_MS } from "./plan.js";
import { takeSavepoint } from "./rescale.js";
import { resetJob } from "./reset.js";
import { lastCheckpoint, NEVER } from "./state.js";

const BASE_MS = START_MS - 60_000;
const ON = { deduplicateBy: "id" };
const PLAN: Plan = { ...calm, idleMs: Infinity, rebuilds: true, job: { sizeMs: 6000, graceMs: 2000 } };

/** Events as `[second, id]`. They arrive a second apart, and the first three before the job starts. */
function clusterOf(events: readonly (readonly [number, string])[], plan: Partial<Plan> = {}) {
  const text = (_: number, at: number) => data(BASE_MS + events[at]![0] * 1000, { id: events[at]![1], v: 2 ** at });
  return new Cluster({ ...PLAN, ...plan }, steady(events.length, { fromMs: START_MS - 2000, text }), undefined);
}

const stateOf = async (cluster: Cluster) => eachAlone((await lastCheckpoint(cluster.operator))!)[0];

/** The places of each window's events, by the second at which it starts. */
function eventsIn(lines: Iterable<string>) {
  const placesIn = (total: number) => [...total.toString(2)].reverse().flatMap((bit, at) => (bit === "1" ? at : []));
  return Object.fromEntries(
    Array.from(lines, parseLine).map(({ timeMs, fields }) => [
      (timeMs - BASE_MS) / 1000,
      placesIn(Number(fields.total)),
    ]),
  );
}

/** Runs the script and a drain. An audit must find what InfluxDB holds. */
async function outcomeOf(cluster: Cluster, last: Partial<Settings>, script: () => Promise<void>) {
  const audited = await cluster.scheduler.run(async () => {
    await script();
    await cluster.scheduler.sleep(20_000);
    cluster.launch("close-windows", last);
    await cluster.until("it has drained", () => cluster.running.size === 0, 60_000);
    return recomputedLines(cluster, await stateOf(cluster));
  });
  expect(cluster.violations).toEqual([]);
  expect(eventsIn(audited)).toEqual(eventsIn(cluster.influx.stored.values()));
  return eventsIn(audited);
}

// The window of 0 closes at the event of second 9. The last three come after the first run.
const EVENTS = [
  [1, "a"],
  [7, "b"],
  [5, "c"],
  [7, "b"],
  [5, "a"],
  [8, "c"],
  [9, "d"],
  [9, "e"],
  [9, "f"],
  [9, "g"],
  [9, "h"],
  [9, "i"],
  [9, "d"],
  [9, "b"],
] as const;
const FIRST_RUN_MS = 7000;
const UNIQUE = [6, 7, 8, 9, 10, 11];

test("set by a rebuild, it holds from the open windows on", async () => {
  const cluster = clusterOf(EVENTS);
  const outcome = await outcomeOf(cluster, ON, () => runFor(cluster, FIRST_RUN_MS));
  expect(outcome).toEqual({ 0: [0, 2, 4], 6: [1, ...UNIQUE] });
});

test("unset by a rebuild, it still holds for the closed windows, and comes back with its ids", async () => {
  const [unset, back] = [clusterOf(EVENTS), clusterOf(EVENTS)];
  expect(await outcomeOf(unset, {}, () => runFor(unset, FIRST_RUN_MS, ON))).toEqual({
    0: [0, 2],
    6: [1, 3, 5, ...UNIQUE, 12, 13],
  });
  const outcome = await outcomeOf(back, ON, async () => {
    await runFor(back, FIRST_RUN_MS, ON);
    await runFor(back, 3000);
  });
  expect(outcome).toEqual({ 0: [0, 2], 6: [1, ...UNIQUE] });
});

test("another DEDUPLICATE_WITHIN judges the open windows anew", async () => {
  const cluster = clusterOf(EVENTS);
  const outcome = await outcomeOf(cluster, { ...ON, deduplicateWithinMs: 1000 }, () =>
    runFor(cluster, FIRST_RUN_MS, ON),
  );
  expect(outcome).toEqual({ 0: [0, 2], 6: [1, 5, ...UNIQUE, 13] });
});

test.for(["reset", "rewrite", "savepoint"])("a %s drops the same copies again, and counts each once", async (how) => {
  const cluster = clusterOf(EVENTS, { deduplicate: { withinMs: 600_000, byPartition: false } });
  const outcome = await outcomeOf(cluster, {}, async () => {
    await runFor(cluster, 3000);
    const restoreFrom = await takeSavepoint(cluster);
    await runFor(cluster, FIRST_RUN_MS);
    if (how === "savepoint") cluster.deployed = { restoreFrom };
    else await resetJob(cluster, { rewrite: how === "rewrite" });
  });
  expect(outcome).toEqual({ 0: [0, 2], 6: [1, ...UNIQUE] });
  const { status } = (await cluster.scheduler.run(() => lastCheckpoint(cluster.operator)))!;
  expect(status).toMatchObject({ duplicates: 5, ledger: { events: 14, filtered: 5 } });
});

test("windows that were read without it are judged alike, whichever are computed together", async () => {
  const seconds = Array.from({ length: 24 }, (_, at) => at);
  const idAt = (second: number, partition: number) => `e${second - (second % 4 === partition ? 1 : 0)}`;
  const textsIn = (partition: number) => (_: number, at: number) =>
    data(BASE_MS + seconds[at]! * 1000, { id: idAt(seconds[at]!, partition), v: 2 ** (2 * (at % 6) + partition) });
  const [traffic, other] = [0, 1].map((partition) =>
    steady(24, { fromMs: START_MS - 1000, gapMs: 1, text: textsIn(partition) }),
  );
  other!.topic.logs[0]!.records.forEach((record, at, all) => (all[at] = { ...record, partition: 1 }));
  traffic!.topic.logs.push(other!.topic.logs[0]!);
  const cluster = new Cluster(PLAN, traffic!, undefined);
  await outcomeOf(cluster, {}, () => Promise.resolve());

  const computed = async (state: QueryCheckpoint, lineage: QueryCheckpoint["lineage"], memory?: MemoryBudget) => {
    const reading = { ...cluster.inputOf(cluster.outside), report: () => undefined };
    const definition = { ...state.eras[0]!.definition, deduplicate: { by: "id", withinMs: 1000 } };
    const job = { reading: { ...reading, memory }, journal: reading.journal!, settings: cluster.settings };
    const lines: string[] = [];
    for await (const window of recomputeAsOf(state, job, definition, lineage, NEVER))
      lines.push(...(await pointsOf(window, {}, reading.clock)).lines.texts);
    return lines;
  };
  await cluster.scheduler.run(async () => {
    const state = await stateOf(cluster);
    const [together, apart] = [await computed(state, state.lineage), [] as string[]];
    for (const window of state.lineage) apart.push(...(await computed(state, [window])));
    expect(apart).toEqual(together);
    const ids = Object.entries(eventsIn(together)).flatMap(([start, places]) =>
      places.map((at) => idAt(Number(start) + (at >> 1), at & 1)),
    );
    const tight = new MemoryBudget(1000);
    await expect(computed(state, state.lineage, tight)).rejects.toThrow(/With the ids .* MAX_MEMORY/);
    expect(tight.usage.recomputed).toBe(0);
    expect(ids.sort()).toEqual([...new Set(seconds.flatMap((it) => [idAt(it, 0), idAt(it, 1)]))].sort());
  });
});

test("a checkpoint writes the new ids, and not all", async () => {
  const text = (ms: number, at: number) => data(ms, { id: `${at}`.padStart(100, "x") });
  const traffic = steady(2400, { fromMs: START_MS - 20_000, gapMs: 10, text });
  traffic.topic.batchRecords = 500;
  const cluster = new Cluster({ ...PLAN, deduplicate: { withinMs: 600_000, byPartition: false } }, traffic, undefined);
  const sizes: number[] = [];
  cluster.onReport = (event) => event.kind === "checkpoint" && sizes.push(event.bytes);
  await cluster.scheduler.run(() => runFor(cluster, 8000));
  expect(sizes.reduce((a, b) => a + b)).toBeGreaterThan(2400 * 100);
  expect(Math.max(...sizes.slice(-3))).toBeLessThan(600 * 117);
});
