/** A job's last checkpoint as a whole, with no fence, however many shards it has. */
import { setMaxListeners } from "node:events";
import { type Checkpoint, type CheckpointHeader, shardIn } from "../checkpoint/checkpoint.js";
import { asSavepoint, decodeHeader, encodeCheckpoint, readCheckpoint } from "../checkpoint/codec.js";
import { isOfShard } from "../checkpoint/container.js";
import { type Clock, sleep } from "../../base/clock.js";
import { DamageError, TaskError } from "../../base/errors.js";
import type { Shuffle, StoredCheckpoint } from "../ports/ports.js";
import type { World } from "../ports/world.js";
import { joinHeaders, type ShardCheckpoints } from "./join-headers.js";
import { join } from "./join.js";
import { refuseLoss } from "./shuffle-client.js";
import type { ShardState } from "../checkpoint/shard-state.js";

export type Stores = Pick<World, "clock" | "checkpoints" | "shuffle">;

/** A dead shard's open transaction hides what follows it in the shuffle topic for up to a minute. */
const PATIENCE_MS = 90_000;
const PAUSE_MS = 500;
/** A running job may trim or split between two reads. Damage that shows this often in a row, in one place, is real. */
const DAMAGE_LOOKS = 3;

export function missingShard(index: number): DamageError {
  return new DamageError(
    `The checkpoint of shard ${index} is missing, or does not belong with that of shard 0. Nothing but Weir may write ` +
      "to the checkpoint topic or trim it. Set RESTORE_FROM to a savepoint that the job has not had, or start again with `weir reset`.",
  );
}

/** `read` gives the checkpoint of each shard but the first, which is given. */
export async function readShards<Kind extends CheckpointHeader>(
  first: Kind,
  read: (index: number) => Promise<Kind | undefined>,
  signal: AbortSignal,
): Promise<ShardCheckpoints<Kind>> {
  const { count, epoch } = shardIn(first) as ShardState;
  // All are read at once, so that they fit together. Node would warn of a leak if more than ten listened to the signal.
  setMaxListeners(0, signal);
  const others = await Promise.allSettled(Array.from({ length: count - 1 }, (_, at) => read(at + 1)));
  const shards: [Kind, ...Kind[]] = [first];
  for (const outcome of others) {
    if (outcome.status === "rejected") throw outcome.reason;
    const next = outcome.value;
    if (next === undefined || shardIn(next)?.epoch !== epoch) throw missingShard(shards.length);
    shards.push(next);
  }
  return shards;
}

/** Repeats a read of several shards' state for as long as it gives nothing, because the parts did not fit together. */
export async function untilConsistent<T>(
  clock: Clock,
  attempt: () => Promise<T | undefined>,
  signal: AbortSignal,
): Promise<T> {
  const untilMs = clock.now() + PATIENCE_MS;
  for (let damage: string[] = []; clock.now() < untilMs; await sleep(clock, PAUSE_MS, signal)) {
    try {
      const result = await attempt();
      if (result !== undefined) return result;
      damage = [];
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      damage = [...damage.filter((message) => message === error.message), error.message];
      if (damage.length === DAMAGE_LOOKS) throw error;
    }
  }
  throw new TaskError("The shards' checkpoints could not be read at one point. Try again, or stop the job first.");
}

/** A damaged one counts. */
export async function hasCheckpoint({ checkpoints }: Stores, signal: AbortSignal): Promise<boolean> {
  try {
    return (await checkpoints?.peek(0, signal)) !== undefined;
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    return true;
  }
}

/** With `withTables` false, the windows of a job without shards may lack their aggregates. */
export function peekWhole(stores: Stores, signal: AbortSignal, withTables = true): Promise<Checkpoint | undefined> {
  const whole = async (stored: StoredCheckpoint): Promise<Checkpoint> =>
    (await readCheckpoint(stored, stores.clock, { withTables })).checkpoint;
  return peekJoined(stores, signal, whole, (joined) => Promise.resolve(joined));
}

export function peekSavepoint(stores: Stores, signal: AbortSignal): Promise<StoredCheckpoint | undefined> {
  const { clock } = stores;
  const whole = (stored: StoredCheckpoint): Promise<StoredCheckpoint> => asSavepoint(stored, clock);
  return peekJoined(stores, signal, whole, (joined) => encodeCheckpoint(joined, clock));
}

function peekJoined<T>(
  stores: Stores,
  signal: AbortSignal,
  whole: (stored: StoredCheckpoint) => Promise<T>,
  fromJoined: (joined: Checkpoint) => Promise<T>,
): Promise<T | undefined> {
  const { clock } = stores;
  return peek(stores, signal, {
    whole,
    decode: async (stored) => (await readCheckpoint(stored, clock)).checkpoint,
    async sharded(shards) {
      const joined = await join(shards, { clock, shuffle: stores.shuffle as Shuffle }, signal);
      return joined && fromJoined(joined);
    },
  });
}

type SizedHeader = CheckpointHeader & { readonly bytes: number };

/** Cheaper than `peekWhole`: it leaves out what is on its way between shards. `bytes` is all that a restore reads. */
export function peekHeader(stores: Stores, signal: AbortSignal): Promise<SizedHeader | undefined> {
  const decode = async ({ bytes }: StoredCheckpoint): Promise<SizedHeader> => {
    const { log, ...header } = await decodeHeader(bytes, stores.clock);
    return { ...header, bytes: bytes.length + (log?.bytes ?? 0) };
  };
  return peek(stores, signal, {
    whole: decode,
    decode,
    sharded: (shards) =>
      Promise.resolve({ ...joinHeaders(shards), bytes: shards.reduce((sum, it) => sum + it.bytes, 0) }),
  });
}

/** Throws what a shard would at its start, where the shuffle topic has lost records. */
export async function refuseLostShuffle(stores: Stores, signal: AbortSignal): Promise<void> {
  await peek(stores, signal, {
    whole: () => Promise.resolve(true),
    decode: ({ bytes }) => decodeHeader(bytes, stores.clock),
    async sharded(shards) {
      const states = shards.map((it) => shardIn(it) as ShardState);
      await refuseLoss(states, stores.shuffle as Shuffle, signal);
      return true;
    },
  });
}

/** Task 0's checkpoint is either the whole job's or the first of several. `sharded` gives nothing to have them read again. */
async function peek<Kind extends CheckpointHeader, T>(
  { clock, checkpoints }: Stores,
  signal: AbortSignal,
  from: {
    whole(stored: StoredCheckpoint): Promise<T>;
    readonly decode: (stored: StoredCheckpoint) => Promise<Kind>;
    sharded(shards: ShardCheckpoints<Kind>): Promise<T | undefined>;
  },
): Promise<T | undefined> {
  const read = async (task: number): Promise<StoredCheckpoint | undefined> => checkpoints?.peek(task, signal);
  let first = await read(0);
  // A running job may trim the earlier parts in mid-read.
  if (first === undefined || (!isOfShard(first.bytes) && first.earlier === undefined))
    return first && from.whole(first);
  const readShard = (task: number): Promise<Kind | undefined> => read(task).then((it) => it && from.decode(it));
  const attempt = async (): Promise<T | undefined> => {
    const stored = first ?? (await read(0));
    first = undefined;
    if (stored === undefined || !isOfShard(stored.bytes)) return stored && from.whole(stored);
    return from.sharded(await readShards(await from.decode(stored), readShard, signal));
  };
  return untilConsistent(clock, attempt, signal);
}
