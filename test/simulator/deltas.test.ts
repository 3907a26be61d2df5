// What kills and damage do to a log of checkpoints. The seeds meet the same by chance.
import { expect, test } from "vitest";
import { calm, data, runFor, steady } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { takeSavepoint } from "./rescale.js";
import { simulate } from "./simulate.js";

const traffic = () =>
  steady(900, { gapMs: 100, text: (ms, at) => data(ms, { k: `k${at % 40}`, u: `user-${at}-`.repeat(20) }) });
const planOf = (shards: number) => ({ ...calm, shards, seed: 1, job: { sizeMs: 30_000, graceMs: 15_000 } });

function inSmallParts({ kafka }: Cluster) {
  kafka.logSizes = { partBytes: 1000, rewriteBytes: 1 };
}

const STEPS = ["append to checkpoint", "commit checkpoint", "read checkpoint"];

test.for(STEPS.flatMap((step) => [1, 2].map((shards) => ({ step, shards }))))(
  "kills at %j",
  async ({ step, shards }) => {
    async function script(cluster: Cluster) {
      inSmallParts(cluster);
      let kills = 0;
      // Only a new owner reads, so commits are struck at too.
      cluster.atAwait = (host, what) => {
        const isDue = what.startsWith(step) || what.startsWith("commit checkpoint");
        if (!isDue || !cluster.random.chance(0.2) || kills === 12) return;
        kills += Number(what.startsWith(step));
        cluster.kill(host);
      };
      cluster.onExit = () => void cluster.scheduler.after(100, () => cluster.launch());
      cluster.launch();
      await cluster.scheduler.sleep(100_000);
      cluster.atAwait = () => undefined;
      expect(kills).toBeGreaterThan(0);
      const { checkpoints, firstPart } = cluster.kafka.partitionOf(0);
      expect(checkpoints.some((it, at) => at > 0 && it.from === checkpoints[at - 1]!.from)).toBe(true);
      expect(firstPart).toBeGreaterThan(0);
    }
    expect(await simulate({ plan: planOf(shards), traffic: traffic(), script })).toEqual([]);
  },
);

test.for([1, 2])("a damaged delta stops the job, and a savepoint takes its place: %i shards", async (shards) => {
  async function script(cluster: Cluster) {
    inSmallParts(cluster);
    await runFor(cluster, 10_000);
    const restoreFrom = await takeSavepoint(cluster);
    await runFor(cluster, 10_000);
    const { parts, checkpoints } = cluster.kafka.checkpointPartitions.findLast((it) => it.checkpoints.at(-1)!.earlier)!;
    const at = checkpoints.at(-1)!.to! - 1;
    parts[at] = parts[at]!.subarray(0, -1);
    cluster.launch();
    await cluster.until("it has halted", () => cluster.running.size === 0, 60_000);
    expect(cluster.violations.splice(0).join()).toContain("The checkpoint is damaged");
    cluster.deployed = { restoreFrom };
    cluster.launch();
  }
  const violations = await simulate({ plan: planOf(shards), traffic: traffic(), script });
  // The counts are lost with it.
  expect(violations.filter((it) => !/ledger: \w+ is /.test(it))).toEqual([]);
});
