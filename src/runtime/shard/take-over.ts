/** How a task comes by its state, whatever the number of shards is and was. */
import { sleep } from "../../base/clock.js";
import { DamageError } from "../../base/errors.js";
import { type Checkpoint, type CheckpointHeader, shardIn } from "../checkpoint/checkpoint.js";
import { decodeHeader } from "../checkpoint/codec.js";
import { goesOnAsItIs, recover, refuseIfBehind } from "../recovery/recover.js";
import type { Recovery } from "../recovery/recovered-state.js";
import { Rescaler } from "./rescaler.js";
import { missingShard } from "./whole.js";

const PAUSE_MS = { first: 100, longest: 2000 } as const;
const NOTICE_AFTER_MS = 15_000;

/** Fences, and gives the state to go on from. The task's first checkpoint commits it. */
export async function takeOver(job: Recovery, signal: AbortSignal): Promise<Checkpoint> {
  const { reading: world, settings, fencedStore } = job;
  if (fencedStore.task > 0) return ownShare(job, signal);
  const stored = fencedStore.read(settings.checkpointEnabled || settings.restoreFrom !== undefined, signal);
  const share = settings.shards > 1 ? await usableShare(job, stored, signal) : undefined;
  if (share !== undefined) return share;

  const rescaler = new Rescaler(world, fencedStore);
  try {
    const whole = await recover(job, async () => rescaler.whole(await stored, signal), signal);
    return settings.shards > 1 ? await rescaler.split(whole, settings.shards, signal) : whole;
  } finally {
    await rescaler.close();
  }
}

/** Shard 0's own checkpoint, unless something has to be done about the whole job's state first. */
async function usableShare(
  job: Recovery,
  read: Promise<Checkpoint | undefined>,
  signal: AbortSignal,
): Promise<Checkpoint | undefined> {
  const share = await unlessDamaged(job, () => read);
  if (share === undefined || !(await letsShardsRun(job, share, signal))) return undefined;
  await refuseIfBehind(job, share, signal);
  return share;
}

/** The other shards wait for shard 0 to split the job's state under the settings that they have. */
async function ownShare(job: Recovery, signal: AbortSignal): Promise<Checkpoint> {
  const { reading: world, fencedStore } = job;
  const { clock } = world;
  let noticeAtMs = clock.now() + NOTICE_AFTER_MS;
  for (let pauseMs: number = PAUSE_MS.first; ; pauseMs = Math.min(2 * pauseMs, PAUSE_MS.longest)) {
    // Shard 0 is looked at before the fence, so as not to disturb a split, and again after it, in case one has begun.
    const epoch = await runningEpoch(job, signal);
    const share = epoch === undefined ? undefined : await fencedStore.read(true, signal);
    if (epoch !== undefined && epoch === (await runningEpoch(job, signal))) {
      if (share === undefined || shardIn(share)?.epoch !== epoch) throw missingShard(fencedStore.task);
      await refuseIfBehind(job, share, signal);
      return share;
    }
    await fencedStore.close();
    if (clock.now() >= noticeAtMs) {
      noticeAtMs = Infinity;
      const message = `Shard ${fencedStore.task} waits until shard 0 runs with the definition and RESTORE_FROM of this replica.`;
      world.report({ kind: "notice", message });
    }
    await sleep(clock, pauseMs, signal);
  }
}

/** The epoch of shard 0's checkpoint, if the shards may run from it under this replica's settings. */
async function runningEpoch(job: Recovery, signal: AbortSignal): Promise<number | undefined> {
  const { checkpoints, clock } = job.reading;
  const first = await unlessDamaged(job, async () => {
    const stored = await checkpoints?.peek(0, signal);
    return stored && decodeHeader(stored.bytes, clock);
  });
  return first && (await letsShardsRun(job, first, signal)) ? shardIn(first)?.epoch : undefined;
}

async function letsShardsRun(job: Recovery, first: CheckpointHeader, signal: AbortSignal): Promise<boolean> {
  const shard = shardIn(first);
  return shard !== undefined && shard.frozen === undefined && goesOnAsItIs(job, first, signal);
}

/** Damage ends the job, unless a savepoint may take the checkpoint's place. */
async function unlessDamaged<T>({ settings }: Recovery, read: () => Promise<T>): Promise<T | undefined> {
  try {
    return await read();
  } catch (error) {
    if (!(error instanceof DamageError) || settings.restoreFrom === undefined) throw error;
    return undefined;
  }
}
