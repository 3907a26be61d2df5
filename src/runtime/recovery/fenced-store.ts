import assert from "node:assert/strict";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { TaskError } from "../../base/errors.js";
import type { Checkpoint } from "../checkpoint/checkpoint.js";
import { encodeCheckpoint, readCheckpoint } from "../checkpoint/codec.js";
import { LogWriter } from "../checkpoint/log-writer.js";
import type { CheckpointStore, Lease, ShuffleBatch, StoredCheckpoint } from "../ports/ports.js";
import type { World } from "../ports/world.js";

export interface Committed {
  readonly bytes: number;
  /** With the sending of all its parts but the last. */
  readonly encodingMs: number;
}

/** A task's hold on its checkpoints. A job that runs without them never touches the store. */
export class FencedCheckpointStore {
  /** That of the last checkpoint; 0 before the first. */
  sequence = 0;
  readonly task: number;
  readonly #world: Pick<World, "clock" | "checkpoints">;
  readonly #lease: Lease | undefined;
  #store: CheckpointStore | undefined;
  #writer: LogWriter | undefined;
  /** The lease's lapses when the last commit began. */
  #lapsesAtCommit: number;

  constructor(world: Pick<World, "clock" | "checkpoints">, lease: Lease | undefined, task = lease?.task ?? 0) {
    this.task = task;
    this.#world = world;
    this.#lease = lease;
    this.#lapsesAtCommit = this.lapses;
  }

  get lapses(): number {
    return this.#lease?.confirmation().lapses ?? 0;
  }

  /** When the task was last surely this replica's. After a lapse, only a commit shows that no other has had it. */
  ownedAtMs(takesCheckpoints: boolean): number {
    if (takesCheckpoints && this.lapses !== this.#lapsesAtCommit) return -Infinity;
    return this.#lease?.confirmation().confirmedAtMs ?? Infinity;
  }

  /** The last checkpoint. Unless the job has none and wants none, earlier owners are shut out first. */
  async read(wanted: boolean, signal: AbortSignal): Promise<Checkpoint | undefined> {
    const { checkpoints, clock } = this.#world;
    if (checkpoints === undefined || (!wanted && (await checkpoints.peek(this.task, signal)) === undefined))
      return undefined;
    const stored = await this.#fence(signal);
    this.sequence = stored?.sequence ?? 0;
    if (stored === undefined) return undefined;
    const read = await readCheckpoint(stored, clock);
    const log = this.#store?.log;
    if (log !== undefined && stored.hasAbandonedParts !== true) this.#writer = new LogWriter(log, clock, read);
    return read.checkpoint;
  }

  /** The store, fenced now if checkpoints have only just been turned on. */
  async own(signal: AbortSignal): Promise<CheckpointStore> {
    if (this.#store === undefined && (await this.#fence(signal)) !== undefined) {
      throw new TaskError("Another replica has taken a checkpoint of this job meanwhile.");
    }
    return this.#store as CheckpointStore;
  }

  /** Nothing in the checkpoint may change until this has ended. */
  async commit(
    checkpoint: Checkpoint,
    letters: readonly DeadLetter[],
    signal: AbortSignal,
    shuffleBatches?: readonly ShuffleBatch[],
  ): Promise<Committed> {
    const { clock } = this.#world;
    const store = await this.own(signal);
    const startMs = clock.now();
    // What is left of an earlier split may have any number, and a delta names its base by that.
    if (checkpoint.sequence <= this.sequence) this.#writer = undefined;
    const writer = store.log && (this.#writer ??= new LogWriter(store.log, clock));
    const written = await writer?.write(checkpoint, signal);
    const last = written ?? (await encodeCheckpoint(checkpoint, clock));
    const encodingMs = clock.now() - startMs;
    const { lapses } = this;
    await store.commit(last, letters, signal, shuffleBatches);
    this.#lapsesAtCommit = lapses;
    this.sequence = checkpoint.sequence;
    return { bytes: written?.writtenBytes ?? last.bytes.length, encodingMs };
  }

  async close(): Promise<void> {
    await this.#store?.close();
  }

  async #fence(signal: AbortSignal): Promise<StoredCheckpoint | undefined> {
    assert(this.#world.checkpoints !== undefined, "checkpoints are on, and there is nowhere to keep them");
    // The newest caller always wins a fence, so a replica that has lost its task must not call.
    await this.#lease?.confirm(signal);
    [this.#store, this.#writer] = [this.#world.checkpoints.open(this.task), undefined];
    return this.#store.fenceAndRead(signal);
  }
}
