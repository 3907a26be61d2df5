import { TaskError } from "../../base/errors.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { toStoredTime } from "../../engine/state/state.js";
import { mapSome } from "../../query/plan/definition.js";
import { type Checkpoint, definitionIn, eachAlone, together } from "../checkpoint/checkpoint.js";
import { offsetsAfter, toOffsets } from "../checkpoint/offset-metadata.js";
import { dueAtMs, type Need } from "../checkpoint/schedule.js";
import { recordBytes } from "../dead-letters/headers.js";
import type { Exchange } from "../exchange/exchange.js";
import type { Held, OutputBuffer } from "../output/output-buffer.js";
import type { CommittedOffset, ShuffleBatch } from "../ports/ports.js";
import type { World } from "../ports/world.js";
import type { FencedCheckpointStore } from "../recovery/fenced-store.js";
import { windBack } from "../recovery/wind-back.js";
import type { Checkpointing, Timetable } from "../status/status.js";

/** What the coordinator needs to know of its task. */
export interface Checkpointed {
  /** All the state but the dead letters and the exchange's, at this instant. */
  snapshot(): Omit<Checkpoint, "sequence" | "takenAtMs" | "retired" | "deadLetters">;
  readonly exchange: Pick<Exchange, "snapshot">;
  readonly checkpointing: Checkpointing;
  /** Whether some partition that it reads has a backlog. */
  readonly isBehind: boolean;
  /** Differs whenever there is anything new to store. */
  readonly progress: string;
  /** Differs whenever there is something new that should be stored soon. */
  readonly news: string;
}

/** Decides when the task's state is stored, and keeps the order: commit, then write. */
export class CheckpointCoordinator {
  readonly #world: World;
  readonly #fencedStore: FencedCheckpointStore;
  readonly #output: OutputBuffer;
  readonly #task: Checkpointed;
  #last = { startMs: -Infinity, endMs: -Infinity, progress: "", news: "" };
  #encodingMs = 0;
  #retiredAt: number | undefined;
  #offsetsFailing = false;

  constructor(world: World, fencedStore: FencedCheckpointStore, output: OutputBuffer, task: Checkpointed) {
    this.#world = world;
    this.#fencedStore = fencedStore;
    this.#output = output;
    this.#task = task;
  }

  /** Whether all that has happened is stored. */
  get isCurrent(): boolean {
    return this.#need(false) === "none";
  }

  get timetable(): Pick<Timetable, "restedAtMs" | "checkpointAtMs" | "checkpointMs"> {
    const { startMs, endMs } = this.#last;
    const atMs = (need: Need): number =>
      Math.max(this.#world.clock.now(), this.#dueAtMs(need, this.#task.checkpointing));
    return {
      restedAtMs: atMs("awaited"),
      checkpointAtMs: toStoredTime(atMs(this.#need(false))),
      checkpointMs: endMs > startMs ? endMs - startMs : 0,
    };
  }

  /** Does what is due. With `hurry`, as when the job stops, no pause is kept. Returns when to call again. */
  async checkpointIfDue(hurry: boolean, signal: AbortSignal): Promise<number> {
    const { clock } = this.#world;
    const rules = this.#task.checkpointing;
    if (!rules.enabled) {
      const held = this.#output.hold();
      this.#output.releaseLines(held);
      await this.#publish(held, signal);
      // Offsets may move only past what has been written, and then they should not wait.
      if (!this.#output.isEmpty) return Infinity;
    }
    const need = this.#need(hurry);
    const dueMs = this.#dueAtMs(!rules.enabled && need === "awaited" ? "blocking" : need, rules);
    const startMs = clock.now();
    if (dueMs > startMs) return dueMs;
    const { progress, news } = this.#task;
    await (rules.enabled ? this.#checkpoint(signal) : this.#commitRewound(signal));
    this.#last = { startMs, endMs: clock.now(), progress, news };
    return clock.now();
  }

  #dueAtMs(need: Need, rules: Checkpointing): number {
    return dueAtMs(need, { ...this.#last, encodingMs: this.#encodingMs }, rules, () => this.#task.isBehind);
  }

  #need(hurry: boolean): Need {
    const awaited = this.#output.held > 0 || this.#task.news !== this.#last.news;
    if (!awaited && this.#task.progress === this.#last.progress) return "none";
    if (hurry || this.#output.isFullOfHeld) return "blocking";
    return awaited ? "awaited" : "changed";
  }

  async #checkpoint(signal: AbortSignal): Promise<void> {
    const output = this.#output;
    const store = await this.#fencedStore.own(signal);
    // One instant. Until the commit the loop takes nothing in, and only the sink runs on.
    const held = output.hold();
    const inTransaction = store.publishesDeadLetters ? held.deadLetters : [];
    const state = this.#numbered(store.publishesDeadLetters ? [] : held.deadLetters);
    const { shards, shuffleBatches, committed } = this.#task.exchange.snapshot();
    const checkpoint = {
      ...state,
      queries: mapSome(state.queries, (query, at) => ({ ...query, shard: shards?.[at] })),
    };

    await this.#commit(checkpoint, inTransaction, signal, shuffleBatches);
    this.#retiredAt = undefined;
    committed?.(checkpoint);
    output.releaseLines(held);
    if (store.publishesDeadLetters) this.#published(held);
    else await this.#publish(held, signal);
    await this.#commitOffsets(offsetsAfter(checkpoint), signal);
  }

  /** With checkpoints off: commits the offsets from which the open windows can be built again. */
  async #commitRewound(signal: AbortSignal): Promise<void> {
    // Nothing outlives a run on a file that has never had a checkpoint.
    if (this.#world.offsets === undefined && this.#fencedStore.sequence === 0) return;
    const state = this.#numbered([]);
    const queries = mapSome(eachAlone(state), (query) => windBack(query, definitionIn(query)));
    const rewound = together({ ...state, retired: true }, queries);
    await this.#commitOffsets(toOffsets(this.#fencedStore.sequence, queries[0].core, definitionIn(queries[0])), signal);
    // The last checkpoint must not come back stale, and what operators set must outlive this process.
    const mustRetire = this.#fencedStore.sequence > 0 || state.control.inboxOffset > 0;
    if (mustRetire && this.#retiredAt !== state.control.inboxOffset) {
      await this.#commit(rewound, [], signal);
      this.#retiredAt = state.control.inboxOffset;
    }
  }

  #numbered(deadLetters: readonly DeadLetter[]): Checkpoint {
    const stamp = { sequence: this.#fencedStore.sequence + 1, takenAtMs: this.#world.clock.now(), retired: false };
    return { ...stamp, ...this.#task.snapshot(), deadLetters };
  }

  async #commit(
    checkpoint: Checkpoint,
    letters: readonly DeadLetter[],
    signal: AbortSignal,
    shuffleBatches?: readonly ShuffleBatch[],
  ): Promise<void> {
    const { clock } = this.#world;
    const { bytes, encodingMs } = await this.#fencedStore.commit(checkpoint, letters, signal, shuffleBatches);
    this.#encodingMs = encodingMs;
    const durationMs = clock.now() - checkpoint.takenAtMs;
    const shuffledBytes = shuffleBatches
      ?.flatMap(({ records }) => records)
      .reduce((sum, it) => sum + recordBytes(it), 0);
    this.#world.report({ kind: "checkpoint", sequence: checkpoint.sequence, durationMs, bytes, shuffledBytes });
  }

  async #publish(held: Held, signal: AbortSignal): Promise<void> {
    if (held.deadLetters.length > 0) await this.#world.deadLetters.write(held.deadLetters, signal);
    this.#published(held);
  }

  #published(held: Held): void {
    this.#output.releaseLetters(held);
    if (held.deadLetters.length > 0) this.#world.report({ kind: "deadLetters", letters: held.deadLetters });
  }

  /** While there are checkpoints a restore trusts those, and a failure here is no reason to stop. */
  async #commitOffsets(offsets: readonly CommittedOffset[], signal: AbortSignal): Promise<void> {
    try {
      if (offsets.length > 0) await this.#world.offsets?.commit(offsets, signal);
      this.#offsetsFailing = false;
    } catch (error) {
      if (!(error instanceof TaskError) || !this.#task.checkpointing.enabled) throw error;
      const message = `The group's offsets could not be committed, so lag monitors are behind: ${error.message}`;
      if (!this.#offsetsFailing) this.#world.report({ kind: "notice", message });
      this.#offsetsFailing = true;
    }
  }
}
