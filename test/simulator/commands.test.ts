// What carrying out commands costs a job, and for how long its replay topic keeps them.
import { expect, test } from "vitest";
import { commandsIn } from "../../src/runtime/commands/command-reader.js";
import { commandIn, commandRecord } from "../../src/runtime/commands/commands.js";
import { idOf, type Replayed } from "../checker/index.js";
import { recordAudit } from "./audit.js";
import { calm, data, runFor, steady } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { COUNTS, lettersOf, planWith, query, SUMS } from "./dashboard.js";
import { planOf } from "./plan.js";
import { takeSavepoint } from "./rescale.js";
import { resetJob } from "./reset.js";
import { simulate } from "./simulate.js";
import { lastCheckpoint, NEVER } from "./state.js";

function replayAll(cluster: Cluster): Replayed[] {
  return lettersOf(cluster).map((letter) => {
    const event = cluster.input[0]!.events.find((it) => idOf(it) === letter.id)!;
    const value = data(event.timeMs, { u: `u${event.offset % 7}` });
    const record = commandRecord({ kind: "replay", letter: { ...letter, value: Buffer.from(value) } });
    cluster.kafka.inbox.append(record, cluster.scheduler.nowMs);
    return { ...event, value, queries: letter.queries };
  });
}

test.for([
  { mode: "maintain", shards: 1, queries: 1, looksUp: false },
  { mode: "maintain", shards: 1, queries: 4, looksUp: true },
  { mode: "maintain", shards: 2, queries: 4, looksUp: false },
  { mode: "follow", shards: 1, queries: 4, looksUp: false },
] as const)("a replay into 40 windows takes a few checkpoints: %j", async ({ mode, shards, queries, looksUp }) => {
  const traffic = steady(125, { text: (ms, at) => (at % 3 === 1 && at < 120 ? "broken" : data(ms)) });
  const job = { ...calm.job, planOf: looksUp ? planOf : undefined };
  const list = Array.from({ length: queries }, (_, at) => query(`q${at}`, 3000, "n", { planOf: job.planOf }));
  async function script(cluster: Cluster) {
    const { kafka, scheduler, operator } = cluster;
    await runFor(cluster, 145_000);
    const replayed = replayAll(cluster);
    const before = kafka.checkpoints.map((all) => all.length);
    const running = cluster.launch(mode, { checkpointMinPauseMs: 5000, checkpointIntervalMs: 60_000, batchSize: 1000 });
    await cluster.until("all is repaired", async () => {
      const last = (await lastCheckpoint(operator))!;
      return last.queries.every(({ control, lines }) => control.repairCounts?.done === 40 && lines.length === 0);
    });
    // Shards need some more, to tell each other how far they have read the commands.
    const most = Math.max(...kafka.checkpoints.map((all, at) => all.length - before[at]!));
    expect(most).toBeLessThanOrEqual(shards > 1 ? 12 : 7);
    cluster.stop(running);
    await scheduler.sleep(6000);
    cluster.launch();
    return replayed;
  }
  expect(await simulate({ plan: planWith([list], { job, shards, replays: 40 }), traffic, script })).toEqual([]);
});

const DAY_MS = 86_400_000;
const oneBroken = () => steady(40, { text: (ms, at) => (at === 1 ? "broken" : data(ms)) });
const kindsIn = ({ kafka }: Cluster) => kafka.inbox.records.map((it) => commandIn(it)!.kind);

async function audit(cluster: Cluster, count = 1) {
  for (; count > 0; count--) {
    await recordAudit(cluster);
    await cluster.scheduler.sleep(4500);
  }
}

test.for([
  { then: "restore", shards: 1 },
  { then: "restore", shards: 2 },
  { then: "reset", shards: 1 },
  { then: "reset", shards: 2 },
])("audits trim up to the first replay, and a lost checkpoint misses nothing: %j", async ({ then, shards }) => {
  async function script(cluster: Cluster) {
    const { kafka, scheduler } = cluster;
    const running = cluster.launch();
    await scheduler.sleep(3000);
    const restoreFrom = await takeSavepoint(cluster);
    await audit(cluster, 3);
    expect(kindsIn(cluster)).toEqual(["audited"]);
    const replayed = replayAll(cluster);
    await audit(cluster, 2);
    expect(kindsIn(cluster)).toEqual(["replay", "audited", "audited"]);
    cluster.stop(running);
    await scheduler.sleep(3000);
    const last = kafka.checkpoints[0]!.pop()!;
    kafka.checkpoints[0]!.push({ ...last, bytes: last.bytes.subarray(0, -1) });
    if (then === "reset") await resetJob(cluster);
    else cluster.deployed = { restoreFrom };
    cluster.launch();
    return replayed;
  }
  // The window of the replay is still open when the checkpoint is lost.
  const plan = planWith([[query("long", 60_000, "n"), query("longer", 120_000, "total")]], {
    shards,
    seed: 1,
    replays: 1,
  });
  const violations = await simulate({ plan, traffic: oneBroken(), script });
  expect(violations.filter((it) => !/ledger: \w+ is |was committed after/.test(it))).toEqual([]);
});

test.for(["the letter", "its record", "a record from before", "its window", "its youth", "nothing"])(
  "an old replay is kept for the sake of %s",
  async (reason) => {
    const traffic = oneBroken();
    let kinds: string[] = [];
    async function script(cluster: Cluster) {
      const { kafka, scheduler } = cluster;
      await runFor(cluster, 60_000);
      replayAll(cluster);
      await runFor(cluster, 10_000);
      await scheduler.sleep((reason === "its youth" ? 6 : 9) * DAY_MS);
      const log = kafka.input.logs[0]!;
      const [records, end] = [[...log.records], log.endOffset(Infinity)];
      if (reason !== "the letter") kafka.deadLetters.logs[0]!.trim(1);
      log.trim(reason === "a record from before" ? end - 1 : end);
      // As it runs, the job forgets the windows whose records are gone.
      if (reason !== "its window") await runFor(cluster, 3000);
      if (reason === "its record") {
        log.firstOffset = 0;
        log.records.push(...records.map((it) => ({ ...it, timestampMs: scheduler.nowMs })));
      }
      await audit(cluster);
      kinds = kindsIn(cluster);
      throw new Error("The oracle cannot judge a job whose input is gone.");
    }
    await simulate({ plan: planWith([[COUNTS, SUMS]], { replays: 1 }), traffic, script });
    expect(kinds).toEqual(reason === "nothing" ? ["audited"] : ["replay", "audited"]);
  },
);

test("one who reads the commands passes over those that are trimmed meanwhile", async () => {
  const offsets: number[] = [];
  async function script(cluster: Cluster) {
    const { kafka, outside, scheduler } = cluster;
    kafka.inbox.batchRecords = 1;
    for (let at = 0; at < 5; at++) kafka.inbox.append(commandRecord({ kind: "audited", untilMs: at }), scheduler.nowMs);
    for await (const { offset } of commandsIn([0, Infinity], cluster.inputOf(outside).journal!, outside.clock, NEVER)) {
      offsets.push(offset);
      kafka.inbox.logs[0]!.trim(3);
    }
    cluster.launch();
  }
  expect(await simulate({ plan: calm, traffic: steady(5), script })).toEqual([]);
  expect(offsets).toEqual([0, 3, 4]);
});

test.for([
  { sizeMs: 3000, u: "u5" },
  { sizeMs: 60_000, u: "u5" },
  { sizeMs: 60_000, u: "u1" },
])("a replay that waits for its look-up in a savepoint counts once after a restore: %j", async ({ sizeMs, u }) => {
  const job = { ...calm.job, sizeMs, planOf, query: { tags: [], filter: "paid", fields: ["n"] } } as const;
  const traffic = steady(8, { text: (ms, at) => (at === 1 ? "broken" : data(ms, { u: "u6" })) });
  async function script(cluster: Cluster) {
    await runFor(cluster, 10_000);
    cluster.lookups.downUntilMs = Infinity;
    const value = data(traffic.events[1]!.timeMs, { u });
    const letter = { ...lettersOf(cluster)[0]!, value: Buffer.from(value) };
    cluster.kafka.inbox.append(commandRecord({ kind: "replay", letter }), cluster.scheduler.nowMs);
    await runFor(cluster, 3000);
    const restoreFrom = await takeSavepoint(cluster);
    cluster.lookups.downUntilMs = 0;
    await runFor(cluster, 5000);
    cluster.launch("follow", { restoreFrom });
    return [{ ...traffic.events[1]!, value }];
  }
  expect(await simulate({ plan: { ...calm, job, replays: 1, audits: true }, traffic, script })).toEqual([]);
});
