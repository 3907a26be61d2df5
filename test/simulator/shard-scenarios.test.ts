// Each of these is a fault that once broke a promise in a job with shards, told without chance so that it stays found.
import { expect, test, vi } from "vitest";
import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { readerOf } from "../../src/runtime/source/routing.js";
import { peekWhole } from "../../src/runtime/shard/whole.js";
import { calm, data, steady } from "./calm.js";
import { Cluster, type Running } from "./cluster.js";
import { type Plan, START_MS } from "./plan.js";
import { takeSavepoint } from "./rescale.js";
import { simulate } from "./simulate.js";
import type { Log } from "./topic.js";

const sharded: Plan = { ...calm, shards: 2 };
/** The shard that has the events. */
const READER = readerOf({ topic: "in", partition: 0 }, 2);

function ownerOf(cluster: Cluster, shard: number): Running {
  return cluster.owners.find(({ host }) => cluster.group.tasksOf(host).includes(shard))!;
}

/** Replays every dead letter, and that of an event with this value. */
function replayAll({ kafka, scheduler }: Cluster, value: string): void {
  // They are read in one delivery.
  kafka.inbox.batchRecords = 1_000_000;
  for (const record of kafka.deadLetters.records) {
    const letter = fromRecord(record) as DeadLetter;
    const corrected = letter.origin ? { ...letter, value: Buffer.from(value) } : letter;
    kafka.inbox.append(commandRecord({ kind: "replay", letter: corrected }), scheduler.nowMs);
  }
}

test.for([1, 3])(
  "a replay that one shard has taken in is in its repair after a change to %i shards",
  async (shards) => {
    const traffic = steady(20, { text: (ms, at) => (at === 2 ? "broken" : data(ms)) });
    const value = data(START_MS + 2000);
    async function script(cluster: Cluster) {
      const { scheduler } = cluster;
      cluster.launch();
      cluster.launch();
      await scheduler.sleep(30_000);
      const reader = ownerOf(cluster, READER);
      cluster.kill(ownerOf(cluster, 1 - READER).host);
      replayAll(cluster, value);
      await scheduler.sleep(4000);
      cluster.stop(reader);
      await scheduler.sleep(10_000);
      cluster.deployed = { shards, restoreFrom: await takeSavepoint(cluster) };
      cluster.launch();
      return [{ ...traffic.events[2]!, value }];
    }
    expect(await simulate({ plan: { ...sharded, rescales: [shards] }, traffic, script })).toEqual([]);
  },
);

test("a reader that has paused for an idle shard goes on once that is back, though it has an empty partition", async () => {
  const plan: Plan = { ...sharded, partitions: 3, maxBuffered: 8, maxSkewMs: 10_000 };
  async function script(cluster: Cluster) {
    const { replica } = cluster.launch();
    await cluster.scheduler.sleep(30_000);
    const other = new RegExp(`^(fence|commit checkpoint \\d+ of) ${1 - READER}`);
    cluster.fateOf = (_, what) => (other.test(what) ? "lost" : "served");
    await cluster.scheduler.sleep(90_000);
    expect(replica.status().task?.partitions[0]?.state).toBe("ahead");
    cluster.fateOf = () => "served";
  }
  expect(await simulate({ plan, traffic: steady(200, { empty: 2 }), script })).toEqual([]);
});

test.for(["k1", "k2"])("a replayed point of %s does not land on its own repair", async (k) => {
  const traffic = steady(20, { text: (ms, at) => (at === 2 ? "broken" : data(ms, { k })) });
  let stored: string[] = [];
  async function script(cluster: Cluster) {
    const { influx, scheduler, onReport } = cluster;
    const isFirst = (line: string) => line.endsWith(` ${START_MS}`);
    influx.refuses = isFirst;
    cluster.launch();
    cluster.launch();
    await scheduler.sleep(40_000);
    influx.refuses = () => false;
    // Shard 0 dies with the old point in its checkpoint, before it can write it or leave a note.
    const { host, replica } = ownerOf(cluster, 0);
    influx.hears = (from) => from !== host;
    cluster.onReport = (event, from) => {
      onReport(event, from);
      if (event.kind === "checkpoint" && event.shard === 0 && replica.status().tasks[0]?.own?.ledger.buffered === 1)
        cluster.kill(host);
    };
    replayAll(cluster, data(START_MS + 2000, { k }));
    await scheduler.sleep(60_000);
    expect(cluster.running.has(host)).toBe(false);
    stored = [...influx.stored.values()].filter(isFirst);
  }
  // The checker knows no replays of points, so only the one point is looked at.
  await simulate({ plan: sharded, traffic, script });
  expect(stored).toEqual([expect.stringContaining(" n=6i,")]);
});

test("a savepoint that is too slow for a running job does not call the job damaged", async () => {
  let outcome: unknown;
  async function script(cluster: Cluster) {
    const { scheduler, operator } = cluster;
    cluster.launch();
    await scheduler.sleep(10_000);
    const slow = {
      open: operator.checkpoints!.open,
      peek: (task: number, signal: AbortSignal) =>
        operator.checkpoints!.peek(task, signal).finally(() => scheduler.sleep(15_000)),
    };
    outcome = await peekWhole({ ...operator, checkpoints: slow }, new AbortController().signal).catch(String);
  }
  expect(await simulate({ plan: sharded, traffic: steady(150), script })).toEqual([]);
  expect(outcome).toMatch(/^TaskError: .*Try again, or stop the job first/);
});

test("a savepoint is gathered anew where the job trims the shuffle topic just before it is read", async () => {
  let stalls = 0;
  const failures: string[] = [];
  async function script(cluster: Cluster) {
    const { scheduler, operator } = cluster;
    cluster.launch();
    const shuffle = {
      ...operator.shuffle!,
      source(wake: () => void) {
        const source = operator.shuffle!.source(wake);
        const poll: typeof source.poll = async (wanted, signal) => {
          if (stalls++ === 0) await scheduler.sleep(40_000);
          return source.poll(wanted, signal);
        };
        return { ...source, poll };
      },
    };
    while (stalls === 0 && scheduler.nowMs < START_MS + 60_000) {
      await scheduler.sleep(50);
      await peekWhole({ ...operator, shuffle }, new AbortController().signal).catch((it) => failures.push(String(it)));
    }
  }
  expect(await simulate({ plan: sharded, traffic: steady(150), script })).toEqual([]);
  expect(stalls).toBeGreaterThan(0);
  expect(failures).toEqual([]);
});

test("the groups that a reader is dealt at a split do not count toward its limit", async () => {
  // The one piece, with k1 and k2, is dealt to shard 0. So a number is chosen with which that shard reads the events.
  const shards = [2, 3, 4, 5, 6, 7].find((count) => readerOf({ topic: "in", partition: 0 }, count) === 0)!;
  const traffic = steady(12, { gapMs: 2000, text: (ms, at) => data(ms, { k: at < 4 ? `k${1 + (at % 2)}` : "k3" }) });
  const plan: Plan = { ...sharded, job: { sizeMs: 60_000, graceMs: 0 }, rescales: [shards] };
  async function script(cluster: Cluster) {
    const first = cluster.launch();
    await cluster.scheduler.sleep(7000);
    cluster.stop(first);
    await cluster.scheduler.sleep(500);
    cluster.deployed = { restoreFrom: await takeSavepoint(cluster), shards, maxGroups: 2 };
    cluster.launch();
  }
  expect(await simulate({ plan, traffic, script })).toEqual([]);
});

test.for([20_000, 22_500])("no event is late in a topic that is made at %i ms and holds a backlog", async (atMs) => {
  const traffic = steady(60, { fromMs: START_MS - 60_000, empty: 1 });
  const [first, second] = traffic.topic.logs as [Log, Log];
  second.records.push(...first.records.map((record) => ({ ...record, partition: 1 })));
  traffic.events.push(...traffic.events.map((event) => ({ ...event, partition: 1 })));
  first.createdAtMs = second.createdAtMs = START_MS + atMs;
  async function script(cluster: Cluster) {
    cluster.launch();
    // So the two shards look for new partitions at different times.
    await cluster.scheduler.sleep(2000);
    cluster.launch();
    await cluster.scheduler.sleep(40_000);
    expect(cluster.owners[0]?.replica.status().task?.ledger).toMatchObject({ aggregated: 120, late: 0 });
  }
  expect(await simulate({ plan: { ...sharded, partitions: 2 }, traffic, script })).toEqual([]);
});

test("a window that every reader has passed is shown as due while its parts wait for a checkpoint", async () => {
  const plan: Plan = { ...sharded, settings: { ...sharded.settings, CHECKPOINT_MIN_PAUSE: "10s" } };
  async function script(cluster: Cluster) {
    const { replica } = cluster.launch();
    await cluster.scheduler.sleep(9000);
    expect(replica.status().task?.nextWindow).toMatchObject({ startMs: START_MS, dueAtMs: START_MS + 9000 });
  }
  expect(await simulate({ plan, traffic: steady(10), script })).toEqual([]);
});

test("reading the checkpoints of a dozen shards draws no warning from Node", async () => {
  const warn = vi.spyOn(process, "emitWarning");
  async function script(cluster: Cluster) {
    cluster.launch();
    await cluster.scheduler.sleep(3000);
    expect(await peekWhole(cluster.operator, new AbortController().signal)).toBeDefined();
  }
  const plan: Plan = { ...sharded, shards: 12, idleMs: Infinity };
  expect(await simulate({ plan, traffic: steady(2), script })).toEqual([]);
  expect(warn).not.toHaveBeenCalled();
  warn.mockRestore();
});

test("a drain ends although a reader that began later has windows that the other will never pass", async () => {
  const plan: Plan = { ...sharded, drains: true, maxBuffered: 4, maxSkewMs: 10_000 };
  async function script(cluster: Cluster) {
    const { scheduler, running } = cluster;
    const first = cluster.launch();
    await scheduler.sleep(3000);
    cluster.stop(first);
    await cluster.until("it has stopped", () => running.size === 0, 10_000);
    cluster.fateOf = (_, what) => (what === `fence ${READER}` ? "lost" : "served");
    cluster.launch("drain");
    await scheduler.sleep(120_000);
    cluster.fateOf = () => "served";
    await cluster.until("the drain has ended", () => running.size === 0, 120_000);
    cluster.launch();
  }
  expect(await simulate({ plan, traffic: steady(130), script })).toEqual([]);
});

test("a new savepoint under a name that was restored before is still due after a failed read", async () => {
  async function script(cluster: Cluster) {
    const { scheduler, running, savepoints } = cluster;
    for (const shards of [3, 2]) {
      const replica = cluster.launch();
      await scheduler.sleep(8000);
      cluster.stop(replica);
      await cluster.until("it has stopped", () => running.size === 0, 10_000);
      savepoints.set("resize", savepoints.get((await takeSavepoint(cluster))!)!);
      cluster.deployed = { shards, restoreFrom: "resize" };
    }
    let reads = 0;
    cluster.fateOf = (_, what) => (what === "get savepoint" && ++reads === 2 ? "lost" : "served");
    cluster.launch();
  }
  expect(await simulate({ plan: { ...sharded, rescales: [3, 2] }, traffic: steady(30), script })).toEqual([]);
});

test("a session shows as open until it is merged, though its shard's reader has passed its end", async () => {
  const cluster = new Cluster(sharded, steady(5), undefined);
  cluster.settings = { ...cluster.settings, queries: "SELECT count() AS n INTO m GROUP BY session(30s)" };
  const shown = new Set<boolean>();
  await cluster.scheduler.run(async () => {
    const { replica } = cluster.launch();
    await cluster.scheduler.sleep(10_000);
    for (let status; (status = replica.status().task!).ledger.points === 0; await cluster.scheduler.sleep(50))
      shown.add(status.openWindows > 0 && status.queries[0]!.nextWindow !== null);
  });
  expect([...shown]).toEqual([true]);
});
