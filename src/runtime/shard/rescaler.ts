import { mapSome } from "../../query/plan/definition.js";
import { type Checkpoint, shardIn } from "../checkpoint/checkpoint.js";
import { DamageError } from "../../base/errors.js";
import type { Shuffle } from "../ports/ports.js";
import { listPartitionsOnce } from "../source/scan.js";
import { FencedCheckpointStore } from "../recovery/fenced-store.js";
import { join } from "./join.js";
import { split } from "./split.js";
import type { ShardState } from "../checkpoint/shard-state.js";
import { readShards, type Stores, untilConsistent } from "./whole.js";

/**
 * Changes a job's state across all its shards, as the holder of task 0's checkpoints. Each step is one commit there, so
 * a crash leaves a state from which the next holder begins again:
 *
 * 1. Shard 0's checkpoint is marked as frozen. A shard looks at it after its own fence, so none that is fenced from now
 *    on can come back, and their checkpoints can be joined.
 * 2. A whole checkpoint takes its place. For a job with one shard, that is all.
 * 3. The other shards get their shares of it, and then shard 0 commits its own, which lets them start.
 */
export class Rescaler {
  readonly #stores: Stores;
  readonly #fencedStore: FencedCheckpointStore;
  readonly #fenced = new Map<number, FencedCheckpointStore>();
  #lastEpoch = 0;

  constructor(stores: Stores, fencedStore: FencedCheckpointStore) {
    this.#stores = stores;
    this.#fencedStore = fencedStore;
  }

  /** The whole job's checkpoint, given what the fenced store has read. */
  async whole(first: Checkpoint | undefined, signal: AbortSignal): Promise<Checkpoint | undefined> {
    if (first === undefined || shardIn(first) === undefined) return first;
    const { clock, checkpoints, shuffle } = this.#stores;
    this.#lastEpoch = (shardIn(first) as ShardState).epoch;
    const queries = mapSome(first.queries, (it) => ({
      ...it,
      shard: { ...(it.shard as ShardState), frozen: true as const },
    }));
    const { sequence } = await this.#commit({ ...first, queries }, signal);
    // A commit returns a moment before others can read it.
    const isSeen = async (): Promise<true | undefined> =>
      ((await checkpoints?.peek(0, signal))?.sequence ?? 0) >= sequence || undefined;
    await untilConsistent(clock, isSeen, signal);

    const shards = await readShards({ ...first, sequence }, (index) => this.#fence(index, signal), signal);
    const whole = await untilConsistent(
      clock,
      () => join(shards, { clock, shuffle: shuffle as Shuffle }, signal),
      signal,
    );
    this.#fencedStore.sequence = whole.sequence;
    return whole;
  }

  /** Gives shard 0's share, which the task's first checkpoint commits. */
  async split(state: Checkpoint, count: number, signal: AbortSignal): Promise<Checkpoint> {
    const { clock } = this.#stores;
    const shuffle = this.#stores.shuffle as Shuffle;
    await shuffle.prepare(count, signal);
    for (let index = 1; index < count; index++) {
      if (this.#fenced.has(index)) continue;
      await this.#fence(index, signal).catch((error: unknown) => {
        // The fence stands, and what was there is replaced.
        if (!(error instanceof DamageError)) throw error;
      });
    }
    const spans = await listPartitionsOnce((wake) => shuffle.source(wake), signal);
    // This also proves that no later holder has begun: its fences would come after those above, and shut them out.
    const whole = await this.#commit({ ...state, takenAtMs: clock.now() }, signal);
    for (const span of spans) if (span.endOffset > span.firstOffset) shuffle.trim(span.partition, span.endOffset);

    const shares = split(whole, count, Math.max(clock.now(), this.#lastEpoch + 1), spans);
    for (const [index, store] of this.#fenced) {
      const share = shares[index];
      if (share !== undefined) await store.commit(share, [], signal);
    }
    return { ...(shares[0] as Checkpoint), sequence: state.sequence };
  }

  async close(): Promise<void> {
    await Promise.all([...this.#fenced.values()].map((store) => store.close()));
  }

  async #commit(state: Checkpoint, signal: AbortSignal): Promise<Checkpoint> {
    const next = { ...state, sequence: this.#fencedStore.sequence + 1 };
    await this.#fencedStore.commit(next, [], signal);
    return next;
  }

  #fence(index: number, signal: AbortSignal): Promise<Checkpoint | undefined> {
    const store = new FencedCheckpointStore(this.#stores, undefined, index);
    this.#fenced.set(index, store);
    return store.read(true, signal).catch(async (error: unknown) => {
      // After any other fault the store is of no use, and a split must fence again.
      if (!(error instanceof DamageError) && this.#fenced.delete(index)) await store.close();
      throw error;
    });
  }
}
