// What a job does when it is short of memory, told without chance.
import { expect, test } from "vitest";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import { usedOf } from "../../src/runtime/memory/budget.js";
import { calm, data, steady } from "./calm.js";
import type { Cluster, Running } from "./cluster.js";
import { AMPLE_MEMORY, type Plan, planOf, START_MS } from "./plan.js";
import { simulate } from "./simulate.js";

const KIB = 1024;
const within = (limit: number, plan = calm): Plan => ({ ...plan, memory: { ...AMPLE_MEMORY, limit } });
const padded = (text: string | number) => String(text).padStart(1000, "x");
const statusOf = ({ replica }: Running) => replica.status().task!;

function hearNotices(cluster: Cluster): string[] {
  const notices: string[] = [];
  cluster.onReport = (event) => event.kind === "notice" && notices.push(event.message);
  return notices;
}

/** The most that the replica holds during that time. */
async function peakOf(cluster: Cluster, running: Running, forMs: number): Promise<number> {
  let peak = 0;
  for (const untilMs = cluster.scheduler.nowMs + forMs; cluster.scheduler.nowMs < untilMs;) {
    await cluster.scheduler.sleep(50);
    const memory = running.replica.status().task?.memory;
    if (memory) peak = Math.max(peak, usedOf(memory));
  }
  return peak;
}

test.each([1, 2])("windows that outgrow the budget warn, stop, and go on with more: %i shard(s)", async (shards) => {
  const traffic = steady(200, { gapMs: 25, text: (ms, at) => data(ms, { u: padded(at) }) });
  async function script(cluster: Cluster) {
    const notices = hearNotices(cluster);
    cluster.launch();
    await cluster.until("it has stopped", () => cluster.memoryStops.length > 0);
    expect(notices[0]).toMatch(/^The open windows take [\d.]+ KiB of MAX_MEMORY \(160 KiB\)/);
    expect(cluster.memoryStops[0]).toMatch(
      /have passed MAX_MEMORY \(160 KiB\)\. Those of query \w+ take [\d.]+ KiB\. Raise MAX_MEMORY, or .* What was read is safe/,
    );
  }
  expect(await simulate({ plan: within(160 * KIB, { ...calm, shards }), traffic, script })).toEqual([]);
});

test("an outage fills the budget with points, and reading goes on after it", async () => {
  const traffic = steady(300, { fromMs: START_MS - 300 * 6000, gapMs: 6000, text: (ms) => data(ms, { k: padded(1) }) });
  async function script(cluster: Cluster) {
    cluster.influx.downUntilMs = START_MS + 20_000;
    const running = cluster.launch();
    const peak = await peakOf(cluster, running, 19_000);
    expect(peak / (200 * KIB)).toBeCloseTo(1, 1);
    expect(statusOf(running)).toMatchObject({ paused: true, ledger: { written: 0 } });
    await cluster.until("all is read", () => statusOf(running).ledger.events === 300);
    expect(cluster.memoryStops).toEqual([]);
  }
  expect(await simulate({ plan: within(200 * KIB), traffic, script })).toEqual([]);
});

test("events wait for a look-up that is down within the budget, and the rest in Kafka", async () => {
  const traffic = steady(300, { fromMs: START_MS - 3000, gapMs: 10, text: (ms) => data(ms, { note: padded(1) }) });
  async function script(cluster: Cluster) {
    cluster.lookups.downUntilMs = START_MS + 20_000;
    const running = cluster.launch();
    expect(await peakOf(cluster, running, 19_000)).toBeLessThan(100 * KIB);
    expect(statusOf(running).paused).toBe(true);
    expect(statusOf(running).ledger.pending).toBeGreaterThan(20);
    await cluster.until("all is read", () => statusOf(running).ledger.aggregated === 300);
    expect(cluster.memoryStops).toEqual([]);
  }
  const plan = within(100 * KIB, { ...calm, job: { ...calm.job, planOf } });
  expect(await simulate({ plan, traffic, script })).toEqual([]);
});

test("a backlog that waits for a silent partition is not read far ahead of it", async () => {
  // Forty windows of 40 KiB, of which the budget has room for five.
  const text = (ms: number, at: number) => data(ms, { u: padded(at) });
  const traffic = steady(800, { empty: 1, fromMs: START_MS - 240_000, gapMs: 300, text });
  async function script(cluster: Cluster) {
    const running = cluster.launch();
    await cluster.until("all is read", () => running.replica.status().task?.ledger.events === 800, 100_000);
    expect(cluster.memoryStops).toEqual([]);
  }
  expect(await simulate({ plan: within(200 * KIB), traffic, script })).toEqual([]);
});

test("a repair that does not fit beside the open windows is given up, and the job goes on", async () => {
  const text = (ms: number, at: number) => (at === 0 ? "broken" : data(ms, { u: padded(at) }));
  const traffic = steady(200, { fromMs: START_MS - 12_000, gapMs: 60, text });
  const plan = within(200 * KIB, { ...calm, idleMs: Infinity });
  let notices: string[] = [];
  async function script(cluster: Cluster) {
    const { kafka, scheduler } = cluster;
    notices = hearNotices(cluster);
    cluster.launch();
    await scheduler.sleep(10_000);
    const value = data(START_MS - 12_000);
    const letter = { ...(fromRecord(kafka.deadLetters.records[0]!) as DeadLetter), value: Buffer.from(value) };
    kafka.inbox.append(commandRecord({ kind: "replay", letter }), scheduler.nowMs);
    await scheduler.sleep(10_000);
    expect(cluster.memoryStops).toEqual([]);
    expect(statusOf(cluster.owners[0]!)).toMatchObject({ pendingRepairs: 0, memory: { recomputed: 0 } });
    return [{ ...traffic.events[0]!, value }];
  }
  const broken = await simulate({ plan, traffic, script });
  expect(notices.at(-1)).toMatch(/^With the windows to compute again, all windows have passed MAX_MEMORY/);
  // The window's point stays as it was, without the replayed event.
  expect(broken).toEqual(Array(3).fill(expect.stringMatching(/23:59:48.000Z \w+ is 99, expected 100$/)));
});

test("points that InfluxDB does not take keep no job from stopping whose windows have passed the budget", async () => {
  const text = (ms: number, at: number) => data(ms, { u: at < 240 ? "u1" : padded(at) });
  async function script(cluster: Cluster) {
    cluster.influx.downUntilMs = START_MS + 60_000;
    const running = cluster.launch();
    await cluster.until("a point waits", () => (running.replica.status().task?.ledger.buffered ?? 0) > 0);
    await cluster.until("it has stopped", () => cluster.memoryStops.length > 0, 30_000);
  }
  const traffic = steady(440, { gapMs: 25, text });
  expect(await simulate({ plan: within(160 * KIB), traffic, script })).toEqual([]);
});
