import { batchOf } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import type { Engine } from "../../engine/engine.js";
import { letterFor, recordOf, UNNAMED } from "../../engine/ledger/dead-letter.js";
import { alone, type Checkpoint, type JobControl, type QueryState } from "../checkpoint/checkpoint.js";
import { sameCheckpointing } from "../checkpoint/schedule.js";
import { CommandReader } from "../commands/command-reader.js";
import type { Command, ReplayCommand } from "../commands/commands.js";
import type { EventLetter } from "../commands/replays.js";
import { unlessDuplicate } from "../repair/job-duplicates.js";
import { QueryCommands } from "../repair/query-commands.js";
import { describeCompacted, firstCompacted } from "../repair/recompute.js";
import type { RepairContext } from "../repair/repairs.js";
import { findHealthProbes } from "../source/health-probes.js";
import type { Pipeline } from "../source/pipeline.js";
import { replayerOf } from "../source/routing.js";
import type { Checkpointing } from "../status/status.js";

const CROSSED = "A recompute with other windows or times came after this replay was checked. Replay it again.";

export function checkpointingOf(settings: Settings): Checkpointing {
  return {
    enabled: settings.checkpointEnabled,
    intervalMs: settings.checkpointIntervalMs,
    minPauseMs: settings.checkpointMinPauseMs,
  };
}

export interface ControlParts extends Pick<
  RepairContext,
  "world" | "journal" | "settings" | "output" | "exchange" | "wake"
> {
  readonly engine: Engine;
  readonly pipeline: Pipeline;
}

/** Why a query's closed windows cannot be repaired, if they cannot. */
type Obstacles = ReadonlyMap<QueryCommands, string | undefined>;

/** Carries out what operators ask of a Kafka job: replays, repairs, and changes to its checkpointing. */
export class Control {
  /** In the order of the engine's queries. */
  readonly queries: readonly QueryCommands[];
  /** Whether the last step was in the midst of replays or repairs, which go on without a checkpoint. */
  isWorking = false;
  readonly #parts: ControlParts;
  readonly #restored: JobControl;
  readonly #commands: CommandReader;
  #hasSoughtProbes = false;
  #checkpointing: JobControl["checkpointing"];

  constructor(parts: ControlParts, restored: Checkpoint) {
    const { control: state } = restored;
    this.#parts = parts;
    this.#restored = state;
    this.#commands = new CommandReader(parts.journal, parts.world.clock, state, parts.wake);
    this.queries = parts.engine.queries.map((engine, place) => {
      return new QueryCommands({ ...parts, engine, place }, alone(restored, restored.queries[place] as QueryState));
    });
    const stillHolds =
      state.checkpointing && sameCheckpointing(state.checkpointing.over, checkpointingOf(parts.settings));
    this.#checkpointing = stillHolds === true ? state.checkpointing : undefined;
    parts.output.attemptsOf = this.#attemptsOf;
  }

  /** A closure that the constructor made would keep the whole restored checkpoint in memory. */
  readonly #attemptsOf = (id: string, aliases: readonly string[]): number =>
    this.#commands.replays.attemptsOf(id, aliases);

  get state(): JobControl {
    const { offset: inboxOffset, stopOffset, replayedUntil } = this.#commands;
    return { ...this.#restored, inboxOffset, stopOffset, replayedUntil, checkpointing: this.#checkpointing };
  }

  /** Closed windows that wait for a repair, and replayed events that wait for a look-up or for another shard. */
  get pending(): number {
    const own = this.queries.reduce((sum, query) => sum + query.pending, 0);
    return Math.max(own, Number(this.queries.some((_, place) => !this.#parts.exchange.isAligned(place))));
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

  /** Moves the engine's new dead letters to the buffer. */
  collectLetters(): void {
    const letters = this.#parts.engine.ledger.takeLetters();
    for (const query of this.queries) query.recordDependencies(letters);
    this.#parts.output.addLetters(letters);
  }

  /** Queues the repairs that the windows just closed call for, so that one checkpoint holds both. */
  collectRepairs(): void {
    for (const { stages } of this.queries) stages.repairSkipped();
  }

  /** Says whether there was anything to do. */
  async step(signal: AbortSignal): Promise<boolean> {
    const { world, engine, pipeline, output, exchange } = this.#parts;
    if (!this.#hasSoughtProbes && pipeline.lookups?.enricher.lacksProbe === true) {
      this.#hasSoughtProbes = true;
      await findHealthProbes(world, pipeline, engine, signal);
    }
    const commands = await this.#commands.poll(!output.isFull, signal);
    const obstacles = commands.some(({ kind }) => kind === "replay") ? await this.#compaction(signal) : new Map();
    for (const command of commands) await this.#carryOut(command, obstacles, signal);
    this.collectLetters();

    const { offset: inboxOffset } = this.#commands;
    for (const { context, repairs } of this.queries) {
      const { operator, input } = context.engine;
      // A point that this shard holds for another must be written before that one repairs it, so that is awaited too.
      const done = { inboxOffset, mayAskMore: input.waitingReplays > 0 || output.hasReplayed(context.place) };
      repairs.add(exchange.broadcastRepairs(context.place, operator.repairs.splice(0), done));
    }
    // Each repair reads Kafka by itself, so the queries take turns.
    let mayStart = commands.length === 0 && !this.queries.some((it) => it.stages.isRunning);
    for (const { context, stages } of this.queries) {
      await stages.step(inboxOffset, mayStart && this.#isSettled(context.place));
      mayStart &&= !stages.isRunning;
    }
    this.isWorking =
      !mayStart || this.#commands.hasMore || engine.queries.some(({ input }) => input.waitingReplays > 0);
    return commands.length > 0;
  }

  async close(): Promise<void> {
    await Promise.all([...this.queries.map((query) => query.close()), this.#commands.close()]);
  }

  /**
   * Whether a repair may start. It counts just the replays before the reader's offset, so all of those must have been
   * taken in, by whichever shard, and no later one: not even by the shards that there were before a join.
   */
  #isSettled(query: number): boolean {
    return this.#commands.replayedUntil === undefined && this.#parts.exchange.isAligned(query);
  }

  async #carryOut(command: Command, obstacles: Obstacles, signal: AbortSignal): Promise<void> {
    switch (command.kind) {
      case "replay":
        return this.#replay(command, obstacles, signal);
      case "repair":
        return this.#addressee(command)?.repair(command);
      case "recompute":
        return this.#addressee(command)?.recompute(command);
      case "stop":
      case "audited":
      case "lineage":
      case "recomputing":
        return;
      case "checkpointing": {
        const over = checkpointingOf(this.#parts.settings);
        this.#checkpointing = { over, set: { ...(this.checkpointing ?? over), ...command.set } };
      }
    }
  }

  #addressee({ query = UNNAMED }: { readonly query?: string }): QueryCommands | undefined {
    return this.queries.find(({ context }) => context.aliases.includes(query));
  }

  async #replay(
    { letter, measurement, isCrossed }: ReplayCommand,
    obstacles: Obstacles,
    signal: AbortSignal,
  ): Promise<void> {
    const { engine, pipeline, output, exchange } = this.#parts;
    const { index, count: tasks } = exchange.share;
    if (replayerOf(letter.origin, tasks) !== index) return;
    // The letter may be older than the ledger. One task of several cannot tell, since another may hold its count.
    const isCounted = (count: number): boolean => count > 0 || tasks > 1;
    if (letter.origin === undefined) return output.stageReplayed(letter, isCounted);
    await pipeline.decoder.prepare?.(batchOf([recordOf(letter, letter.origin)]), signal);
    const judges = [];
    for (const query of this.queries) {
      const own = letterFor(letter as EventLetter, query.context.aliases);
      if (own === undefined) continue;
      const judged = unlessDuplicate(own, query.context, pipeline);
      const unrepairable = obstacles.get(query) ?? (isCrossed && CROSSED);
      await query.replay(judged, { measurement, unrepairable, isCounted }, signal);
      judges.push(query.context.engine);
    }
    if (judges.length > 0) engine.ledger.replayed(letter, judges, isCounted);
  }

  async #compaction(signal: AbortSignal): Promise<Obstacles> {
    const byTopics = new Map<string, string | undefined>();
    const obstacles = new Map<QueryCommands, string | undefined>();
    for (const query of this.queries) {
      const partitions = query.context.engine.watermarks.all;
      const topics = [...new Set(partitions.map(({ topic }) => topic))].join();
      if (!byTopics.has(topics)) byTopics.set(topics, await firstCompacted(partitions, this.#parts.journal, signal));
      const topic = byTopics.get(topics);
      obstacles.set(query, topic && describeCompacted(topic));
    }
    return obstacles;
  }
}
