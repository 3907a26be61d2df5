import {
  type Checkpoint,
  type ControlState,
  definitionIn,
  type Dependency,
  type DefinitionVersion,
} from "../checkpoint/checkpoint.js";
import { sameCheckpointing } from "../checkpoint/schedule.js";
import type { Settings } from "../../config/settings.js";
import { type DeadLetter, recordOf } from "../../engine/ledger/dead-letter.js";
import { batchOf } from "../../base/record.js";
import { replayerOf } from "../source/routing.js";
import type { CommandProgress } from "../exchange/exchange.js";
import { toStoredTime } from "../../engine/state/state.js";
import type { Command } from "../commands/commands.js";
import { dependenciesIn, onLetter, onReplay, withDependency } from "../repair/dependencies.js";
import { redefined } from "../checkpoint/definition-versions.js";
import { CommandReader } from "../commands/command-reader.js";
import type { Pipeline } from "../source/pipeline.js";
import { compacted, firstCompacted } from "../repair/recompute.js";
import { type RepairContext, Repairs } from "../repair/repairs.js";
import { Replayer } from "../repair/replayer.js";
import type { EventLetter } from "../commands/replays.js";
import type { Checkpointing } from "../status/status.js";
import { findHealthProbes } from "../source/health-probes.js";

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
  readonly #commands: CommandReader;
  readonly #replayer: Replayer;
  /** The start of the first window that was open when letters were last recorded. */
  #openFromMs: number;
  #hasSoughtProbes = false;
  #checkpointing: ControlState["checkpointing"];

  constructor(parts: Omit<RepairContext, "dependencies">, pipeline: Pipeline, restored: Checkpoint) {
    const { control: state } = restored;
    const context = { ...parts, dependencies: dependenciesIn(restored) };
    this.#context = context;
    this.#pipeline = pipeline;
    this.#commands = new CommandReader(context.journal, context.world.clock, state, context.wake);
    this.#repairs = new Repairs(context, state);
    this.#replayer = new Replayer(context);
    this.#openFromMs = context.engine.operator.assigner.start(context.engine.operator.firstOpen);
    const stillHolds =
      state.checkpointing && sameCheckpointing(state.checkpointing.over, checkpointingOf(context.settings));
    this.#checkpointing = stillHolds === true ? state.checkpointing : undefined;
    context.output.attemptsOf = (id) => this.#commands.replays.attemptsOf(id);
  }

  get state(): ControlState {
    const { offset: inboxOffset, stopOffset, replayedUntil } = this.#commands;
    const { queued: repairs, counts } = this.#repairs;
    const checkpointing = this.#checkpointing;
    const dependencies = this.#context.dependencies.filter((it) => it.untilMs > this.#context.engine.lineage.fromMs);
    return {
      inboxOffset,
      stopOffset,
      replayedUntil,
      repairs,
      repairCounts: { ...counts },
      checkpointing,
      dependencies,
    };
  }

  /** A replay may have had closed windows made again by another definition. */
  get versions(): readonly DefinitionVersion[] {
    return this.#context.versions;
  }

  /** Records which windows depend on the letters that the engine has made since the last call. */
  recordDependencies(letters: readonly DeadLetter[]): void {
    const { assigner, windows, firstOpen, closedMs } = this.#context.engine.operator;
    const untilMs = Math.max(closedMs, assigner.end(windows.all.at(-1)?.number ?? -Infinity));
    const seen = new Set<string>();
    for (const letter of letters) {
      const wasReplayed = this.#commands.replays.attemptsOf(letter.id) > 0;
      // A window's lineage already leaves out the events that were late for it.
      if ((letter.reason === "late" && !wasReplayed) || seen.has(`${letter.reason} ${wasReplayed}`)) continue;
      seen.add(`${letter.reason} ${wasReplayed}`);
      const fromMs = wasReplayed ? null : toStoredTime(this.#openFromMs);
      this.#dependOn(onLetter(letter, definitionIn({ eras: this.versions }), { fromMs, untilMs }));
    }
    this.#openFromMs = assigner.start(firstOpen);
  }

  /** Closed windows that wait for a repair, and replayed events that wait for a look-up or for another shard. */
  get pending(): number {
    const { engine, exchange } = this.#context;
    return Math.max(this.#repairs.due.length + engine.frontEnd.waitingReplays, Number(!exchange.isAligned));
  }

  get commandOffset(): number {
    return this.#commands.offset;
  }

  /** Whether a command to stop has been given at or after `offset`. */
  saysStop(offset: number): boolean {
    return (this.#commands.stopOffset ?? -1) >= offset;
  }

  get checkpointing(): Checkpointing | undefined {
    return this.#checkpointing?.set;
  }

  restore(signal: AbortSignal): Promise<void> {
    return this.#commands.restore(signal);
  }

  /** Says whether there was anything to do. */
  async step(signal: AbortSignal): Promise<boolean> {
    const { world, engine, output, exchange } = this.#context;
    if (!this.#hasSoughtProbes && this.#pipeline.lookups?.enricher.lacksProbe === true) {
      this.#hasSoughtProbes = true;
      await findHealthProbes(world, this.#pipeline, engine, signal);
    }
    const commands = await this.#commands.poll(!output.isFull, signal);
    const unrepairable = commands.some(({ kind }) => kind === "replay") ? await this.#compaction(signal) : undefined;
    for (const command of commands) await this.#carryOut(command, unrepairable, signal);
    const repairs = engine.operator.repairs.splice(0);
    this.#repairs.add(exchange.broadcastRepairs(repairs, this.#commandsDone()));
    await this.#repairs.step(this.#commands.offset, commands.length === 0 && this.#isSettled());
    return commands.length > 0;
  }

  async close(): Promise<void> {
    this.#replayer.close();
    await Promise.all([this.#repairs.close(), this.#commands.close()]);
  }

  /**
   * Whether a repair may start. It counts just the replays before the reader's offset, so all of those must have been
   * taken in, by whichever shard, and no later one: not even by the shards that there were before a join.
   */
  #isSettled(): boolean {
    return this.#commands.replayedUntil === undefined && this.#context.exchange.isAligned;
  }

  /** A point that this shard holds for another must be written before that one repairs it, so that is awaited too. */
  #commandsDone(): CommandProgress {
    const { engine, output } = this.#context;
    return { inboxOffset: this.#commands.offset, mayAskMore: engine.frontEnd.waitingReplays > 0 || output.hasReplayed };
  }

  async #carryOut(command: Command, unrepairable: string | undefined, signal: AbortSignal): Promise<void> {
    switch (command.kind) {
      case "replay":
        return this.#replay(command.letter, command.measurement, unrepairable, signal);
      case "repair": {
        const { windows, definition } = command;
        const { versions, engine } = this.#context;
        const starts = windows.map(({ startMs }) => startMs);
        if (definition !== undefined)
          this.#context.versions = redefined(versions, starts, definition, engine.writesFromMs);
        return this.#repairs.add(windows);
      }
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
    const { engine, output, exchange } = this.#context;
    const { index, count: tasks } = exchange.share;
    if (replayerOf(letter.origin, tasks) !== index) return;
    // The letter may be older than the ledger. One task of several cannot tell, since another may hold its count.
    const isCounted = (count: number): boolean => count > 0 || tasks > 1;
    if (letter.origin === undefined)
      return output.stageReplayed(String(letter.value), isCounted(output.counts.refused));
    await this.#pipeline.decoder.prepare?.(batchOf([recordOf(letter, letter.origin)]), signal);
    const { outcomes } = engine;
    const outcome = letter.reason === "late" ? "late" : "rejected";
    const how = {
      measurement,
      obstacle: (startMs: number) => unrepairable ?? this.#repairs.obstacle(startMs),
      before: () => void (isCounted(outcomes.ledger[outcome]) && outcomes.uncount(outcome)),
    };
    const placing = await this.#replayer.takeIn(letter as EventLetter, how, signal);
    const starts = [...(placing?.taking ?? []), ...(placing?.current ?? [])];
    this.#dependOn(onReplay(letter, { fromMs: Math.min(...starts), untilMs: Math.max(...starts) + 1 }));
  }

  #dependOn(dependency: Dependency): void {
    if (dependency.untilMs === -Infinity) return;
    this.#context.dependencies = withDependency(this.#context.dependencies, dependency);
  }

  async #compaction(signal: AbortSignal): Promise<string | undefined> {
    const { engine, journal } = this.#context;
    const topic = await firstCompacted(engine.watermarks.all, journal, signal);
    return topic && compacted(topic);
  }
}
