import type { Checkpointing, ControlState } from "../checkpoint/checkpoint.js";
import { sameCheckpointing } from "../checkpoint/schedule.js";
import type { Settings } from "../config/settings.js";
import { type DeadLetter, recordOf } from "../dead-letters/letter.js";
import { batchOf } from "../record.js";
import { replayerOf } from "../shard/routing.js";
import type { Pass } from "../shard/state.js";
import type { Command } from "./commands.js";
import { EarlierEras } from "./earlier-eras.js";
import { Inbox } from "./inbox.js";
import type { Pipeline } from "./pipeline.js";
import { compacted, firstCompacted } from "./recompute.js";
import { type RepairContext, Repairs } from "./repairs.js";
import { findWitnesses } from "./witnesses.js";

export function checkpointingOf(settings: Settings): Checkpointing {
  return {
    enabled: settings.checkpointEnabled,
    intervalMs: settings.checkpointIntervalMs,
    minPauseMs: settings.checkpointMinPauseMs,
  };
}

/** Carries out what operators ask of a Kafka job: replays, repairs, and changes to its checkpointing. */
export class Control {
  readonly #repairs: Repairs;
  readonly #context: RepairContext;
  readonly #pipeline: Pipeline;
  readonly #inbox: Inbox;
  readonly #earlier: EarlierEras;
  #hasSoughtWitnesses = false;
  #checkpointing: ControlState["checkpointing"];

  constructor(context: RepairContext, pipeline: Pipeline, state: ControlState) {
    this.#context = context;
    this.#pipeline = pipeline;
    this.#inbox = new Inbox(context.journal, context.world.clock, state, context.wake);
    this.#repairs = new Repairs(context, state);
    this.#earlier = new EarlierEras(context);
    const stillHolds =
      state.checkpointing && sameCheckpointing(state.checkpointing.over, checkpointingOf(context.settings));
    this.#checkpointing = stillHolds === true ? state.checkpointing : undefined;
    context.outbox.attemptsOf = (id) => this.#inbox.replays.attemptsOf(id);
  }

  get state(): ControlState {
    const { offset: inboxOffset, stopOffset, replayedUntil } = this.#inbox;
    const { queued: repairs, counts } = this.#repairs;
    const checkpointing = this.#checkpointing;
    return { inboxOffset, stopOffset, replayedUntil, repairs, repairCounts: { ...counts }, checkpointing };
  }

  /** Closed windows that wait for a repair, and replayed events that wait for a look-up or for another shard. */
  get pending(): number {
    const { engine, shard } = this.#context;
    return Math.max(this.#repairs.due.length + engine.tally.waitingReplays, Number(shard?.isLevel === false));
  }

  get inboxOffset(): number {
    return this.#inbox.offset;
  }

  /** Whether a command to stop has been given at or after `offset`. */
  saysStop(offset: number): boolean {
    return (this.#inbox.stopOffset ?? -1) >= offset;
  }

  get checkpointing(): Checkpointing | undefined {
    return this.#checkpointing?.set;
  }

  recall(signal: AbortSignal): Promise<void> {
    return this.#inbox.recall(signal);
  }

  /** Says whether there was anything to do. */
  async step(signal: AbortSignal): Promise<boolean> {
    const { world, engine, outbox, shard } = this.#context;
    if (!this.#hasSoughtWitnesses && this.#pipeline.lookups?.enricher.lacksWitness === true) {
      this.#hasSoughtWitnesses = true;
      await findWitnesses(world, this.#pipeline, engine, signal);
    }
    const commands = await this.#inbox.poll(!outbox.isFull, signal);
    const unrepairable = commands.some(({ kind }) => kind === "replay") ? await this.#compaction(signal) : undefined;
    for (const command of commands) await this.#carryOut(command, unrepairable, signal);
    const repairs = engine.tally.repairs.splice(0);
    this.#repairs.add(shard?.swapRepairs(repairs, this.#commandsDone()) ?? repairs);
    await this.#repairs.step(this.#inbox.offset, commands.length === 0 && this.#isSettled());
    return commands.length > 0;
  }

  async close(): Promise<void> {
    this.#earlier.close();
    await Promise.all([this.#repairs.close(), this.#inbox.close()]);
  }

  /**
   * Whether a repair may start. It counts just the replays before the inbox's offset, so all of those must have been
   * taken in, by whichever shard, and no later one: not even by the shards that there were before a join.
   */
  #isSettled(): boolean {
    return this.#inbox.replayedUntil === undefined && this.#context.shard?.isLevel !== false;
  }

  /** A point that this shard holds for another must be written before that one repairs it, so that is awaited too. */
  #commandsDone(): Pick<Pass, "inboxOffset" | "mayAskMore"> {
    const { engine, outbox } = this.#context;
    return { inboxOffset: this.#inbox.offset, mayAskMore: engine.tally.waitingReplays > 0 || outbox.hasGuests };
  }

  async #carryOut(command: Command, unrepairable: string | undefined, signal: AbortSignal): Promise<void> {
    switch (command.kind) {
      case "replay":
        return this.#replay(command.letter, command.measurement, unrepairable, signal);
      case "repair":
        return this.#repairs.add(command.windows);
      case "stop":
      case "audited":
        return;
      case "checkpointing": {
        const over = checkpointingOf(this.#context.settings);
        this.#checkpointing = { over, set: { ...(this.checkpointing ?? over), ...command.set } };
      }
    }
  }

  async #replay(
    letter: DeadLetter,
    measurement: string | undefined,
    unrepairable: string | undefined,
    signal: AbortSignal,
  ): Promise<void> {
    const { engine, outbox, shard } = this.#context;
    if (shard && replayerOf(letter.origin, shard.share.count) !== shard.share.index) return;
    // The letter may be older than the ledger. A shard cannot tell, since another may hold its count.
    const isCounted = (count: number): boolean => count > 0 || shard !== undefined;
    if (letter.origin === undefined)
      return outbox.stageReplayed(String(letter.value), isCounted(outbox.counts.refused));
    const record = recordOf(letter, letter.origin);
    await this.#pipeline.decoder.prepare?.(batchOf([record]), signal);
    const obstacle = (startMs: number): string | undefined => unrepairable ?? this.#repairs.obstacle(startMs);
    const { starts, refusal } = await this.#earlier.place(
      record,
      letter.origin.index,
      letter.countedFromMs,
      obstacle,
      signal,
    );
    const { tally } = engine;
    const outcome = letter.reason === "late" ? "late" : "rejected";
    if (isCounted(tally.ledger[outcome])) tally.uncount(outcome);
    const replay = { attempts: letter.attempts, measurement, countedFromMs: letter.countedFromMs };
    if (refusal !== undefined) return tally.reject(refusal.row, refusal.rejection, replay);
    const { partial, filtered } = tally.ledger;
    engine.replay(record, letter.origin.index, replay, obstacle);
    if (starts.length === 0) return;
    tally.repairs.push(...starts.map((startMs) => ({ startMs, measurement })));
    // The definition in force may have no use for it, but an earlier one has.
    const aggregated = tally.ledger.aggregated + tally.ledger.partial - partial + tally.ledger.filtered - filtered;
    Object.assign(tally.ledger, { aggregated, partial, filtered });
  }

  async #compaction(signal: AbortSignal): Promise<string | undefined> {
    const { engine, journal } = this.#context;
    const topic = await firstCompacted(engine.watermarks.all, journal, signal);
    return topic && compacted(topic);
  }
}
