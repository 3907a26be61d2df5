// The windows that a join of shards closes must fare as those that the job closes.
import { expect, test } from "vitest";
import { calm, data } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { jobOf, NO_POINTS, recomputeBetween, replayAs, SESSIONS, twoVisits } from "./counted-job.js";
import { takeSavepoint } from "./rescale.js";

/** Kills a job of two shards at the first checkpoint by which `isDue` holds, and joins them. */
async function joinOnce(cluster: Cluster, isDue: (kind: string) => boolean, pauseMs: number) {
  const { host } = cluster.launch("follow", { checkpointIntervalMs: pauseMs, checkpointMinPauseMs: pauseMs });
  let isReady = false;
  cluster.onReport = ({ kind }) => void (isReady ||= isDue(kind));
  await cluster.until("it is due", () => isReady);
  await cluster.scheduler.sleep(pauseMs + 500);
  cluster.kill(host);
  cluster.deployed = { shards: 1, restoreFrom: await takeSavepoint(cluster) };
}

test("a recomputed past gets its session where that ends as the shards are joined", async () => {
  const job = jobOf(NO_POINTS, { shards: 2 }, (ms, second) => data(ms, { u: second < 45 ? "a" : "b" }));
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(24);
    job.runs(`${NO_POINTS};${SESSIONS}`);
    await job.runUntil(32);
    await recomputeBetween(job.cluster, 0, 15);
    await joinOnce(job.cluster, (kind) => kind === "started", 12_000);
  });
  expect(stored).toEqual({ a0: 45, b45: 15 });
});

test("a reopened session is written where it ends as the shards are joined", async () => {
  const job = jobOf(SESSIONS.replace("3s", "10s"), { replays: 1, shards: 2 }, twoVisits(21));
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(32);
    replayAs(job.cluster, 29, { u: "a" });
    await joinOnce(job.cluster, (kind) => kind === "windowRepaired", 4000);
  });
  expect(stored).toEqual({ a0: 21, b20: 39 });
});

test("a recompute deletes a point with a looked-up tag that a join of shards has made", async () => {
  const by = (tag: string) => `SELECT count() AS n INTO m GROUP BY time(10s), ${tag} AS u`;
  const plan = { shards: 2, job: { ...calm.job, planOf: (user: string) => user.toUpperCase() } };
  const job = jobOf(by("lookup.plan"), plan, (ms, second) => data(ms, { u: second < 10 ? "a" : "b" }));
  const { stored } = await job.outcomeOf(async () => {
    await joinOnce(job.cluster, (kind) => kind === "started", 12_000);
    await job.runUntil(35);
    job.cluster.settings = { ...job.cluster.settings, shards: 1 };
    job.runs(by("u"));
    await job.runUntil(45);
    await recomputeBetween(job.cluster, 0, 10);
  });
  expect([stored.A0, stored.a0]).toEqual([undefined, 10]);
});
