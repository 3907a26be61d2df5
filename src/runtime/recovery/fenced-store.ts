import assert from "node:assert/strict";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { TaskError } from "../../base/errors.js";
import type { CheckpointStore, Lease, ShuffleBatch, StoredCheckpoint } from "../ports/ports.js";
import type { World } from "../ports/world.js";

/** A task's hold on its checkpoints. A job that runs without them never touches the store. */
export class FencedCheckpointStore {
  /** That of the last checkpoint; 0 before the first. */
  sequence = 0;
  readonly task: number;
  readonly #world: Pick<World, "checkpoints">;
  readonly #lease: Lease | undefined;
  #store: CheckpointStore | undefined;

  constructor(world: Pick<World, "checkpoints">, lease: Lease | undefined) {
    this.task = lease?.task ?? 0;
    this.#world = world;
    this.#lease = lease;
  }

  /** The last checkpoint. Unless the job has none and wants none, earlier owners are shut out first. */
  async read(wanted: boolean, signal: AbortSignal): Promise<StoredCheckpoint | undefined> {
    const { checkpoints } = this.#world;
    if (checkpoints === undefined || (!wanted && (await checkpoints.peek(this.task, signal)) === undefined))
      return undefined;
    const stored = await this.#fence(signal);
    this.sequence = stored?.sequence ?? 0;
    return stored;
  }

  /** The store, fenced now if checkpoints have only just been turned on. */
  async own(signal: AbortSignal): Promise<CheckpointStore> {
    if (this.#store === undefined && (await this.#fence(signal)) !== undefined) {
      throw new TaskError("Another replica has taken a checkpoint of this job meanwhile.");
    }
    return this.#store as CheckpointStore;
  }

  async commit(
    checkpoint: StoredCheckpoint,
    letters: readonly DeadLetter[],
    signal: AbortSignal,
    shuffleBatches?: readonly ShuffleBatch[],
  ): Promise<void> {
    await (await this.own(signal)).commit(checkpoint, letters, signal, shuffleBatches);
    this.sequence = checkpoint.sequence;
  }

  async close(): Promise<void> {
    await this.#store?.close();
  }

  async #fence(signal: AbortSignal): Promise<StoredCheckpoint | undefined> {
    assert(this.#world.checkpoints !== undefined, "checkpoints are on, and there is nowhere to keep them");
    // The newest caller always wins a fence, so a replica that has lost its task must not call.
    await this.#lease?.confirm(signal);
    this.#store = this.#world.checkpoints.open(this.task);
    return this.#store.fenceAndRead(signal);
  }
}
