import { TaskError } from "../../src/base/errors.js";
import { peekSavepoint } from "../../src/runtime/shard/whole.js";
import type { Cluster } from "./cluster.js";
import { NEVER } from "./state.js";

/** Takes a savepoint, whether the job runs or not, and gives its name. A job that has not begun has none to give. */
export async function takeSavepoint(cluster: Cluster): Promise<string | undefined> {
  const { savepoints, operator } = cluster;
  const stored = await peekSavepoint(operator, NEVER).catch((error: unknown) => {
    // A running job may trim what the savepoint was about to read.
    if (!(error instanceof TaskError)) throw error;
  });
  if (!stored) return undefined;
  const name = `s${savepoints.size + 1}`;
  savepoints.set(name, stored.bytes);
  cluster.trace(() => `operator keeps checkpoint ${stored.sequence} as ${name}`);
  return name;
}

/** Stops or kills every replica, and keeps the storm from starting others until `then` is done. */
export async function whileStopped(cluster: Cluster, then: () => Promise<void> | void): Promise<void> {
  const { random, running, onExit } = cluster;
  cluster.onExit = () => undefined;
  cluster.isHeld = true;
  for (const each of running.values()) {
    if (random.chance(0.3)) cluster.kill(each.host);
    else cluster.stop(each);
  }
  await cluster.until("the replicas have stopped for a deploy", () => running.size === 0, 60_000);
  await then();
  cluster.isHeld = false;
  cluster.onExit = onExit;
}

/** Has the replicas that come next start from a savepoint with this many shards. */
export async function rescale(cluster: Cluster, shards: number): Promise<void> {
  // One that is taken before the stop is out of date by the time it is restored.
  const early = cluster.random.chance(0.3) ? await takeSavepoint(cluster) : undefined;
  await whileStopped(cluster, async () => {
    const restoreFrom = early ?? (await takeSavepoint(cluster));
    if (restoreFrom !== undefined) cluster.deployed = { shards, restoreFrom };
  });
}
