// Each of these is a fault that once broke a promise, told without chance so that it stays found.
import { expect, test } from "vitest";
import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { calm, data, steady } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { OTHER_MEASUREMENT, type Plan, START_MS } from "./plan.js";
import { takeSavepoint } from "./rescale.js";
import { simulate } from "./simulate.js";

/** Resolves as a replica sends the next request of that name. */
function nextRequest(cluster: Cluster, name: string): Promise<void> {
  return new Promise((resolve) => (cluster.atAwait = (_, what) => what === name && resolve()));
}

test("a replica that stalls after its fence does not take its successor's offsets for damage", async () => {
  async function script(cluster: Cluster) {
    const { host } = cluster.launch();
    await nextRequest(cluster, "survey in");
    // It hears of its eviction only after it has read the offsets.
    host.frozenUntilMs = cluster.scheduler.nowMs + 10_000;
    cluster.group.evict(host, 15_000);
    cluster.launch();
    await cluster.scheduler.sleep(20_000);
  }
  expect(await simulate({ plan: calm, traffic: steady(20), script })).toEqual([]);
});

test("a replica that has not heard of its eviction does not fence its successor", async () => {
  const starts: string[] = [];
  async function script(cluster: Cluster) {
    cluster.onReport = ({ kind }, { host }) => kind === "started" && starts.push(host.name);
    const { host } = cluster.launch("follow", { restartDelayMs: 100 });
    await cluster.scheduler.sleep(3000);
    cluster.launch("follow", { restartDelayMs: 100 });
    cluster.group.evict(host, 15_000);
    await cluster.scheduler.sleep(20_000);
  }
  expect(await simulate({ plan: calm, traffic: steady(20), script })).toEqual([]);
  expect(starts).toEqual(["r1", "r2"]);
});

test("a backlog opens no more windows than a slow InfluxDB lets close", async () => {
  const plan: Plan = { ...calm, shape: "backlog", maxBuffered: 1 };
  const traffic = steady(60, { fromMs: START_MS - 60 * 6000, gapMs: 6000 });
  expect(await simulate({ plan, traffic, script: async (cluster) => void cluster.launch() })).toEqual([]);
});

test("a replayed event is written although no event has ever moved a watermark", async () => {
  const traffic = steady(1, { text: () => "broken" });
  async function script(cluster: Cluster) {
    const { kafka, scheduler } = cluster;
    cluster.launch();
    await scheduler.sleep(3000);
    const value = data(START_MS);
    const letter = { ...(fromRecord(kafka.deadLetters.records[0]!) as DeadLetter), value: Buffer.from(value) };
    kafka.inbox.append(commandRecord({ kind: "replay", letter }), scheduler.nowMs);
    return [{ ...traffic.events[0]!, value }];
  }
  expect(await simulate({ plan: calm, traffic, script })).toEqual([]);
});

test("a replayed event of today waits for a paused backfill, and makes none of it late", async () => {
  const weekMs = 7 * 86_400_000;
  const traffic = steady(3, { gapMs: 30_000, text: (ms, at) => (at === 1 ? "broken" : data(ms + 60_000 - weekMs)) });
  async function script(cluster: Cluster) {
    const { kafka, scheduler } = cluster;
    const { replica } = cluster.launch();
    await scheduler.sleep(33_000);
    const value = data(START_MS + 30_000);
    const letter = { ...(fromRecord(kafka.deadLetters.records[0]!) as DeadLetter), value: Buffer.from(value) };
    kafka.inbox.append(commandRecord({ kind: "replay", letter }), scheduler.nowMs);
    await scheduler.sleep(60_000);
    expect(replica.status().task).toMatchObject({ openWindows: 1, ledger: { aggregated: 3, late: 0, written: 2 } });
    return [{ ...traffic.events[1]!, value }];
  }
  expect(await simulate({ plan: { ...calm, replays: 1 }, traffic, script })).toEqual([]);
});

test("a rebuild does not count again a dead letter that is still in the checkpoint", async () => {
  const traffic = steady(5, { text: (ms, at) => data(ms, at === 2 ? { v: "many" } : {}) });
  async function script(cluster: Cluster) {
    const { host } = cluster.launch();
    cluster.fateOf = (from, what) => (from === host && what === "publish" ? "lost" : "served");
    await nextRequest(cluster, "publish");
    cluster.kill(host);
    cluster.launch("follow", { measurement: OTHER_MEASUREMENT });
  }
  expect(await simulate({ plan: { ...calm, transactional: false, rebuilds: true }, traffic, script })).toEqual([]);
});

test("offsets that arrive after checkpoints were turned off do not make the job start anew", async () => {
  const plan: Plan = { ...calm, checkpoints: "redeployed", idleMs: Infinity, job: { ...calm.job, slideMs: 2000 } };
  async function script(cluster: Cluster) {
    const { kafka, scheduler } = cluster;
    const first = cluster.launch();
    await scheduler.sleep(10_500);
    const { offsets } = kafka.portsOf(first.host);
    const { signal } = new AbortController();
    const stale = await offsets!.read([{ topic: "in", partition: 0 }], signal);
    cluster.kill(first.host);
    const second = cluster.launch("follow", { checkpointEnabled: false });
    await new Promise<void>((resolve) => (cluster.onReport = ({ kind }) => kind === "checkpoint" && resolve()));
    void offsets!.commit(stale, signal);
    cluster.kill(second.host);
    await scheduler.sleep(15_000);
  }
  expect(await simulate({ plan, traffic: steady(30), script })).toEqual([]);
});

test("an outage that ends while the task restarts is reported as over", async () => {
  const told: string[] = [];
  async function script(cluster: Cluster) {
    const { influx, scheduler } = cluster;
    cluster.onReport = (event) => "problem" in event && told.push(`${event.kind} ${event.problem.about}`);
    influx.downUntilMs = START_MS + 12_000;
    cluster.launch("follow", { restartDelayMs: 5000 });
    await scheduler.sleep(9000);
    cluster.fateOf = (_, what) => (what.startsWith("commit checkpoint") ? "lost" : "served");
    await scheduler.sleep(3000);
    cluster.fateOf = () => "served";
    await scheduler.sleep(20_000);
  }
  expect(await simulate({ plan: calm, traffic: steady(20), script })).toEqual([]);
  expect(told).toEqual(["problem influxdb", "problem task", "recovered influxdb", "recovered task"]);
});

test("a savepoint from before a partition was added does not have its events judged twice", async () => {
  const text = (ms: number, at: number) => data(ms, at % 4 === 2 ? { v: "many" } : {});
  const traffic = steady(20, { text });
  const added = steady(8, { fromMs: START_MS + 3000, text });
  added.topic.logs[0]!.createdAtMs = START_MS + 3000;
  traffic.topic.logs.push(added.topic.logs[0]!);
  for (const each of [...added.events, ...added.topic.logs[0]!.records]) Object.assign(each, { partition: 1 });
  traffic.events.push(...added.events);
  traffic.habits.push("steady");
  async function script(cluster: Cluster) {
    const { host } = cluster.launch();
    await cluster.scheduler.sleep(2500);
    const restoreFrom = await takeSavepoint(cluster);
    await cluster.scheduler.sleep(16_000);
    expect(cluster.kafka.deadLetters.records).toHaveLength(7);
    cluster.kill(host);
    cluster.deployed = { restoreFrom };
    cluster.launch();
  }
  const plan: Plan = { ...calm, addsPartition: true, job: { sizeMs: 60_000, graceMs: 0 } };
  expect(await simulate({ plan, traffic, script })).toEqual([]);
});

test("a repair leaves out an event whose dead letter still waits for a checkpoint", async () => {
  // The first window gets no point, so nothing in the buffer makes its repair wait.
  const texts = [{ v: "many" }, { u: "unknown" }];
  const traffic = steady(3, { gapMs: 5000, text: (ms, at) => data(ms, texts[at]) });
  const planOf = (user: string) => (user === "unknown" ? undefined : "paid");
  const settings = { ...calm.settings, CHECKPOINT_INTERVAL: "60s", CHECKPOINT_MIN_PAUSE: "60s" };
  async function script(cluster: Cluster) {
    const { kafka, scheduler } = cluster;
    const first = cluster.launch();
    await scheduler.sleep(4000);
    cluster.stop(first);
    await cluster.until("it has stopped", () => cluster.running.size === 0, 10_000);
    cluster.launch();
    await scheduler.sleep(12_000);
    expect(kafka.deadLetters.records).toHaveLength(1);
    const value = data(START_MS);
    const letter = { ...(fromRecord(kafka.deadLetters.records[0]!) as DeadLetter), value: Buffer.from(value) };
    kafka.inbox.append(commandRecord({ kind: "replay", letter }), scheduler.nowMs);
    return [{ ...traffic.events[0]!, value }];
  }
  expect(
    await simulate({ plan: { ...calm, replays: 1, settings, job: { ...calm.job, planOf } }, traffic, script }),
  ).toEqual([]);
});

test("a restore does not count again the events of a window that began before the job", async () => {
  async function script(cluster: Cluster) {
    const { host } = cluster.launch();
    await cluster.scheduler.sleep(2500);
    const restoreFrom = await takeSavepoint(cluster);
    await cluster.scheduler.sleep(8000);
    cluster.kill(host);
    cluster.deployed = { restoreFrom };
    cluster.launch();
  }
  const plan: Plan = { ...calm, start: START_MS - 1000, job: { sizeMs: 7_000_000, graceMs: 0 } };
  expect(await simulate({ plan, traffic: steady(20), script })).toEqual([]);
});

test("an audit finds each event of a batch that is out of order, where the size is no multiple of the slide", async () => {
  // Each delivery is of two events, of which the second is older and lies in one window more.
  const text = (_: number, at: number) => data(START_MS - 60_000 + 2000 * Math.floor(at / 2) + (at % 2 ? 500 : 1500));
  const plan = { ...calm, audits: true, job: { sizeMs: 3000, slideMs: 2000, graceMs: 4000 } };
  const traffic = steady(10, { fromMs: START_MS - 20_000, text });
  expect(await simulate({ plan, traffic, script: async (cluster) => void cluster.launch() })).toEqual([]);
});
