// SHUTDOWN_TIMEOUT holds in the middle of long work. Here each step of such work takes a second.
import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { calm, data, runFor, steady } from "./calm.js";
import type { Cluster, Running } from "./cluster.js";
import { START_MS } from "./plan.js";
import { simulate } from "./simulate.js";

const [STEP_MS, TIMEOUT_MS] = [1000, 2500];

/** One window of 4 MB, which takes many steps to encode or to restore. */
function largeWindow() {
  const longText = (at: number) => createHash("shake256", { outputLength: 500 }).update(String(at)).digest("hex");
  const text = (timeMs: number, at: number) => data(timeMs, { k: longText(at), u: longText(-at) });
  const traffic = steady(2000, { fromMs: START_MS - 5000, gapMs: 1, text });
  traffic.topic.batchRecords = 2000;
  return traffic;
}

async function timeToStop(cluster: Cluster, running: Running): Promise<number> {
  const askedAtMs = cluster.scheduler.nowMs;
  cluster.stop(running);
  await cluster.until("it has stopped", () => cluster.running.size === 0);
  return running.host.exitedAtMs - askedAtMs;
}

function slowDown({ host: { clock } }: Running): void {
  clock.yieldToEventLoop = () => new Promise((resolve) => clock.after(STEP_MS, resolve));
}

const plan = {
  ...calm,
  maxBuffered: 2000,
  settings: { ...calm.settings, BATCH_SIZE: "1000", CHECKPOINT_INTERVAL: "1m" },
};

test("a last checkpoint that takes too long is given up, and nothing is lost", async () => {
  async function script(cluster: Cluster) {
    const running = cluster.launch("follow", { shutdownTimeoutMs: TIMEOUT_MS });
    await cluster.until("all is read", () => running.replica.status().task?.ledger.events === 2000);
    slowDown(running);
    expect(await timeToStop(cluster, running)).toBeLessThan(TIMEOUT_MS + STEP_MS);
    expect(running.replica.endedCleanly).toBe(false);
    cluster.launch();
  }
  expect(await simulate({ plan, traffic: largeWindow(), script })).toEqual([]);
});

test("a stop ends a restore at once", async () => {
  async function script(cluster: Cluster) {
    await runFor(cluster, 3000);
    const running = cluster.launch("follow", { shutdownTimeoutMs: 60_000 });
    slowDown(running);
    await cluster.scheduler.sleep(2500);
    expect(running.replica.status().role).toBe("restoring");
    expect(await timeToStop(cluster, running)).toBeLessThanOrEqual(STEP_MS + 100);
    cluster.launch();
  }
  expect(await simulate({ plan, traffic: largeWindow(), script })).toEqual([]);
});
