// The page's countdown, against the times at which the simulated InfluxDB is really written to.
import { expect, test } from "vitest";
import { type NextPoints, nextPointsOf } from "../../src/app/admin/page/next-points.js";
import { calm, steady } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { type Plan, START_MS } from "./plan.js";
import { simulate } from "./simulate.js";

const BATCH_FREQ_MS = 1000;
const DEFAULTS = { CHECKPOINT_INTERVAL: "1m", CHECKPOINT_MIN_PAUSE: "5s", BATCH_FREQ_MS: String(BATCH_FREQ_MS) };

/** Asks once a second, and gives each answer with its time and that of the write which came next. */
async function watch(changes: Partial<Plan>, traffic: ReturnType<typeof steady>, seconds: number) {
  const settings = { ...DEFAULTS, BATCH_SIZE: "1000", ...changes.settings };
  const plan: Plan = { ...calm, job: { sizeMs: 10_000, graceMs: 0 }, idleMs: 60_000, ...changes, settings };
  const writesMs: number[] = [];
  const answers: (NextPoints & { nowMs: number })[] = [];
  async function script(cluster: Cluster) {
    const { scheduler } = cluster;
    cluster.atAwait = (_, what) => what === "write" && writesMs.push(scheduler.nowMs);
    const { replica } = cluster.launch();
    await scheduler.sleep(3300);
    for (let second = 0; second < seconds; second++, await scheduler.sleep(1000)) {
      const [task, { nowMs }] = [replica.status().task!, scheduler];
      const next = nextPointsOf(task.queries[0]!, { ...task, nowMs, batchFreqMs: BATCH_FREQ_MS, isBlocked: false });
      answers.push({ ...next, nowMs });
    }
    cluster.atAwait = () => undefined;
  }
  expect(await simulate({ plan, traffic, script })).toEqual([]);
  // While a write is under way, either answer is right.
  return answers
    .filter(({ nowMs }) => !writesMs.some((atMs) => atMs <= nowMs && nowMs < atMs + 150))
    .map((it) => ({ ...it, writeMs: writesMs.find((atMs) => atMs > it.nowMs) }));
}

test.for<[string, Partial<Plan>]>([
  ["the default checkpoints", {}],
  ["30 s of grace", { job: { sizeMs: 10_000, graceMs: 30_000 } }],
  ["a pause that the checkpoint after a write begins anew", { settings: { CHECKPOINT_MIN_PAUSE: "7s" } }],
  ["a pause of several windows", { settings: { CHECKPOINT_MIN_PAUSE: "25s" } }],
  ["a short interval", { settings: { CHECKPOINT_INTERVAL: "4s", CHECKPOINT_MIN_PAUSE: "4s" } }],
  ["no checkpoints", { checkpoints: "off", idleMs: Infinity }],
  ["two shards", { shards: 2, job: { sizeMs: 20_000, graceMs: 0 } }],
])("the countdown is true with short windows and %s", async ([, changes]) => {
  const answers = (await watch(changes, steady(490, { gapMs: 250 }), 120)).filter(({ writeMs }) => writeMs);
  expect(answers.length).toBeGreaterThan(90);
  expect(answers.filter(({ atMs = NaN, writeMs }) => !(Math.abs(atMs - writeMs!) < 1500))).toEqual([]);
});

test("a partition with no events is named, and the countdown runs to its IDLE_TIMEOUT", async () => {
  const [first] = await watch({ partitions: 2 }, steady(90, { empty: 1 }), 70);
  expect(first).toMatchObject({ waitsFor: "partition", partition: "in:1" });
  expect(first!.writeMs).toBeGreaterThan(START_MS + 60_000);
  expect(Math.abs(first!.atMs! - first!.writeMs!)).toBeLessThan(1500);
});

test("once the input stops, the countdown runs to IDLE_TIMEOUT, and then there is none", async () => {
  const answers = await watch({}, steady(5), 75);
  const stopped = answers.filter(({ waitsFor }) => waitsFor === "partition");
  expect(stopped.length).toBeGreaterThan(45);
  for (const { atMs, writeMs } of stopped) expect(Math.abs(atMs! - writeMs!)).toBeLessThan(1500);
  expect(answers.at(-1)).toEqual({ waitsFor: "event", nowMs: expect.any(Number) });
});

test("with no IDLE_TIMEOUT, a partition that has stopped gives no time", async () => {
  const answers = await watch({ idleMs: Infinity }, steady(5), 20);
  expect(answers.at(-1)).toEqual({ waitsFor: "partition", partition: "in:0", nowMs: expect.any(Number) });
});
