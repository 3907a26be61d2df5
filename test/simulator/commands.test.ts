// What carrying out commands costs a job, and for how long its replay topic keeps them.
import { expect, test } from "vitest";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { idOf, type Replayed } from "../checker/index.js";
import { calm, data, runFor, steady } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { lettersOf, planWith, query } from "./dashboard.js";
import { planOf } from "./plan.js";
import { simulate } from "./simulate.js";
import { lastCheckpoint } from "./state.js";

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
