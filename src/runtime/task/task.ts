import type { Notifier } from "../../base/clock.js";
import { HaltError } from "../../base/errors.js";
import { whyCheckpointsAreNeeded } from "../../config/needs-checkpoints.js";
import type { Settings } from "../../config/settings.js";
import { snapshotDeduplicators } from "../../engine/input/deduplicators.js";
import type { Engine } from "../../engine/engine.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import { assertBalanced } from "../../engine/state/ledger.js";
import { completed, hasNoWindow, mapSome } from "../../query/plan/definition.js";
import type { Checkpoint, QueryState, RemovedOutput } from "../checkpoint/checkpoint.js";
import type { Exchange } from "../exchange/exchange.js";
import { HealthWatch } from "../health/health-watch.js";
import { SMALLER_WINDOWS } from "../memory/engine-memory.js";
import { influxAddressOf } from "../output/influx-address.js";
import { OutputBuffer } from "../output/output-buffer.js";
import type { Source } from "../ports/ports.js";
import type { World } from "../ports/world.js";
import type { FencedCheckpointStore } from "../recovery/fenced-store.js";
import { compactOutputs } from "../recovery/query-list.js";
import { Reviser } from "../revisions/reviser.js";
import { refuseUnfitServer } from "../revisions/server-check.js";
import { openExchange } from "../shard/open-exchange.js";
import { Driver, type StepHooks, TICK_MS } from "../source/driver.js";
import { HaltGuard } from "../source/halt-guard.js";
import { type Mode, PartitionDiscovery } from "../source/partition-discovery.js";
import type { Pipeline } from "../source/pipeline.js";
import { countsOf, partitionStatuses, queryStatus } from "../status/engine-status.js";
import { ProblemWatch } from "../status/problem-watch.js";
import { type Checkpointing, type Problem, type TaskStatus, windowsOf, problemKey } from "../status/status.js";
import { CheckpointCoordinator, type Checkpointed } from "./checkpoint-coordinator.js";
import { checkpointingOf, Control } from "./control.js";

/** At a stop, how long the sink may go on. What is left is in the checkpoint, for the next owner. */
const LAST_WRITES_MS = 1000;

export interface TaskParts {
  readonly world: World;
  readonly settings: Settings;
  readonly mode: Mode;
  /** The end of the replay topic when this process began. An earlier command to stop was meant for another. */
  readonly commandsEndAtStart: number;
  readonly notifier: Notifier;
  readonly source: Source;
  readonly pipeline: Pipeline;
  readonly fencedStore: FencedCheckpointStore;
  readonly engine: Engine;
}

type KeptQuery = Pick<QueryState, "aliases" | "eras" | "control">;

/** One stretch of ownership, from a restore to a stop or a fault. All its state changes in the one loop of `run`. */
export class Task implements Checkpointed {
  readonly exchange: Exchange;
  readonly #parts: TaskParts;
  /** What does not change unless there is a `Control` to change it. */
  readonly #kept: Pick<Checkpoint, "control"> & { readonly queries: readonly KeptQuery[] };
  readonly #driver: Driver;
  readonly #reviser: Reviser;
  readonly #discovery: PartitionDiscovery;
  readonly #output: OutputBuffer;
  readonly #coordinator: CheckpointCoordinator;
  readonly #control: Control | undefined;
  readonly #health: HealthWatch;
  readonly #problems: ProblemWatch;
  readonly #guards: readonly HaltGuard[];

  /** The checkpoint's queries are in the order of the engine's. */
  constructor(parts: TaskParts, stored: Checkpoint) {
    const { world, settings, notifier, source, pipeline, engine } = parts;
    const { journal } = world;
    this.#parts = parts;
    // A command that stands in for the job may not have been given all its settings, so those are not recorded.
    const restored = parts.mode === "maintain" ? stored : adoptingSettings(stored, parts);
    const queries = restored.queries.map(({ aliases, eras, control }) => ({ aliases, eras, control }));
    this.#kept = { control: restored.control, queries };
    const elsewhere = (query: number): number => this.exchange.sizeBytes(query) + this.#reviser.sizeBytes(query);
    this.#driver = new Driver({ engine, source, pipeline, settings, clock: world.clock, elsewhere });
    const ownedAtMs = (): number => parts.fencedStore.ownedAtMs(this.checkpointing.enabled);
    this.#output = new OutputBuffer(world, settings, restored, notifier.notify, ownedAtMs);
    this.#coordinator = new CheckpointCoordinator(world, parts.fencedStore, this.#output, this);
    const exchange = (this.exchange = openExchange({ ...parts, output: this.#output }, restored));
    this.#reviser = new Reviser(engine, exchange, settings, world.clock);
    this.#discovery = new PartitionDiscovery(world, settings, source, engine, parts.mode, exchange.share);
    const context = { world, settings, engine, pipeline, exchange, output: this.#output, wake: notifier.notify };
    this.#control = journal && new Control({ ...context, journal }, restored);
    this.#problems = new ProblemWatch((event) => world.report(event));
    const { dlqHaltRatio: ratio } = settings;
    this.#guards = ratio === undefined ? [] : engine.queries.map(({ outcomes }) => new HaltGuard(outcomes, ratio));
    const watched = { ...parts, output: this.#output, discovery: this.#discovery, reads: this.#reads };
    const health = (this.#health = new HealthWatch(watched, stored.status));
    engine.frontEnd.onEvent = (row) => health.see(row);
    engine.frontEnd.sampling = health;
  }

  /** Stores where the task begins before anything is read, so that `latest` means one place. */
  async begin(signal: AbortSignal): Promise<void> {
    const { world, settings, engine, mode } = this.#parts;
    if (mode !== "maintain") await refuseUnfitServer(world.pointStore, settings, engine, signal);
    await this.#control?.restore(signal);
    const loss = await this.exchange.open(signal);
    await this.#discovery.discoverIfDue(signal);
    for (const points of engine.takePoints()) await this.#hooks.emit(points);
    this.#collect();
    this.#driver.memory.update(false, false);
    this.#health.update(() => this.isBehind);
    await this.#coordinator.checkpointIfDue(true, signal);
    // Only that commit shows that it was no successor who trimmed the records.
    if (loss !== undefined) throw loss;
  }

  /** Runs until the input is done with or `stop` aborts. `signal` ends it at once, with no last checkpoint. */
  async run(stop: AbortSignal, signal: AbortSignal): Promise<void> {
    const { world, notifier, engine } = this.#parts;
    const { clock } = world;
    while (!stop.aborted) {
      const message = this.#reasonToStop();
      if (message !== undefined) {
        world.report({ kind: "notice", message });
        break;
      }
      const busy = await this.#step(signal);
      await this.#heedBudget(signal);
      const isOver = engine.finished && !busy && this.#reviser.isCurrent && (this.#control?.pending ?? 0) === 0;
      const { paths } = this.#health;
      if (isOver || paths.isDue) await paths.report(signal, this.#parts.mode === "follow" && !isOver);
      const isDone = isOver && this.#output.isEmpty && this.#coordinator.isCurrent;
      if (await this.exchange.heartbeat(isDone, () => this.status(), signal)) return;
      // At the end, the checkpoint that only records the last writes waits until they are done.
      const isEnding = engine.finished || this.#parts.mode === "maintain";
      const isLast = isEnding && this.#control?.isWorking !== true && (this.#output.held > 0 || this.#output.isEmpty);
      const dueMs = await this.#coordinator.checkpointIfDue(isLast || this.exchange.needsCheckpoint === "now", signal);
      if (isEnding || this.#isPaused) this.#output.destinations.flush();
      await (busy ? clock.yieldToEventLoop() : notifier.wait(Math.min(TICK_MS, dueMs - clock.now()), signal));
      signal.throwIfAborted();
    }
    await this.#stop(signal);
  }

  async close(): Promise<void> {
    this.#output.close();
    this.#driver.memory.close();
    await Promise.all([this.#control?.close(), this.exchange.close()]);
  }

  /** The task's own. */
  status(): TaskStatus {
    const { engine, world } = this.#parts;
    const [output, nowMs] = [this.#output, world.clock.now()];
    const { retries, nonFiniteFields } = output.counts;
    const queries = engine.queries.map((query, at) => {
      const memoryBytes = this.#driver.memory.bytesOf(at) + query.input.waitingBytes + output.bytesOf(at);
      const own = queryStatus(query, output.ledgerOf(at), this.#control?.queries[at]?.pending ?? 0, nowMs);
      return { ...own, memoryBytes, recent: this.#health.recentOf(at) };
    });
    const read = this.exchange.status({ queries, partitions: partitionStatuses(engine, nowMs) });
    return {
      ...{ ...windowsOf(read.queries), ...read },
      ...countsOf(engine.ledger.events, engine.ledger.letterCounts, output.ledger),
      ...{ retries, nonFiniteFields, duplicates: engine.duplicates },
      paused: this.#isPaused,
      memory: world.memory?.usage,
      pendingRepairs: this.#control?.pending ?? 0,
      checkpointing: this.checkpointing,
      problems: this.#currentProblems(),
      timetable: { ...this.#coordinator.timetable, ...output.timetable, holdsWindows: this.exchange.hasUnsent },
      symptoms: this.#health.symptoms,
      baselines: this.#health.baselines,
    };
  }

  snapshot(): ReturnType<Checkpointed["snapshot"]> {
    const { engine } = this.#parts;
    const { timetable: _, ...status } = this.status();
    for (const { ledger } of [status, ...status.queries]) assertBalanced(ledger);
    const outputs = this.#output.snapshot();
    const deduplications = snapshotDeduplicators(engine.queries.map(({ input }) => input));
    const queries = mapSome(engine.queries, (query, at): QueryState => {
      const { lines, counts } = outputs[at] as RemovedOutput;
      const commands = this.#control?.queries[at];
      const changed = commands && { eras: commands.versions, control: commands.state };
      const deduplication = deduplications[at];
      return {
        ...query.snapshot(),
        deduplication,
        lines,
        counts,
        ...(this.#kept.queries[at] as KeptQuery),
        ...changed,
      };
    });
    const [control, removed] = [
      { ...(this.#control?.state ?? this.#kept.control), ...this.#output.control },
      compactOutputs(outputs.slice(queries.length)),
    ];
    return { control, queries, removed, ledger: engine.ledger.snapshot(), status };
  }

  get checkpointing(): Checkpointing {
    const { world, settings, engine } = this.#parts;
    const rules = this.#control?.checkpointing ?? checkpointingOf(settings);
    const why = whyCheckpointsAreNeeded(
      engine.queries.map(({ query }) => query.definition),
      { shards: 1, allowsLateness: engine.queries.some((it) => it.isRevising || !it.provisional.isEmpty) },
    );
    // Only a job with a group's offsets would go on from those, and so go wrong.
    const isNeeded = this.exchange.needsCheckpoint !== "no" || (why !== undefined && world.offsets !== undefined);
    if (isNeeded) return { ...rules, enabled: true };
    return world.checkpoints === undefined ? { ...rules, enabled: false } : rules;
  }

  get isBehind(): boolean {
    const { engine, world } = this.#parts;
    const nowMs = world.clock.now();
    return engine.queries.some(({ watermarks }) =>
      watermarks.all.some((it) => it.presence === "present" && !it.isCaughtUp(nowMs)),
    );
  }

  get fractionRead(): number | undefined {
    return this.#parts.source.fractionRead?.();
  }

  get progress(): string {
    const { written, retries } = this.#output.counts;
    const queries = this.#parts.engine.queries.map(({ outcomes: { ledger }, closedMs, watermarks }) => {
      return [ledger.events, ledger.pending, closedMs, watermarks.all.map((partition) => partition.nextOffset)];
    });
    return [written, retries, queries, this.exchange.progress].join();
  }

  get news(): string {
    const output = this.#output;
    const problems = this.#currentProblems().map(problemKey);
    // Points that were staged are released by the checkpoint itself; the news is that they have all been written.
    const written = output.isEmpty ? output.counts.points : "writing";
    const commands = [this.#control?.commandOffset, this.#control?.pending === 0];
    return [written, commands, problems, this.#health.news, this.exchange.news, this.#parts.fencedStore.lapses].join();
  }

  get #isPaused(): boolean {
    return this.#output.isFull || this.#driver.memory.pausesReading;
  }

  /** Warns while the windows are near the budget. Once they are past it, the job stops with a last checkpoint. */
  async #heedBudget(signal: AbortSignal): Promise<void> {
    const { world, pipeline, mode } = this.#parts;
    const { memory } = this.#driver;
    if (mode === "maintain") return;
    if (pipeline.memory.takeWarning(world.clock.now())) {
      const remedy = `The job stops if they pass it, and loses nothing. Raise MAX_MEMORY, or use ${SMALLER_WINDOWS}.`;
      world.report({ kind: "notice", message: memory.describe(), remedy });
    }
    if (memory.excess === undefined) return;
    await this.#stop(signal);
    const isKept = this.checkpointing.enabled || world.offsets !== undefined;
    const fate = isKept ? " What was read is safe, and a start with more memory goes on from here." : "";
    throw new HaltError(memory.excess + fate);
  }

  /** Says whether there may be more to do at once. */
  async #step(signal: AbortSignal): Promise<boolean> {
    this.#output.throwIfCrashed();
    this.#output.giveUpRemoved();
    await this.#discovery.discoverIfDue(signal);
    const received = await this.exchange.receive(signal);
    const busy = (!this.exchange.awaitsHandover && (await this.#driver.step(this.#hooks, signal))) || received;
    this.#collect();
    this.#health.update(() => this.isBehind);
    this.#problems.update(this.#currentProblems().filter(({ about }) => about !== "registry"));
    return busy;
  }

  readonly #hooks: StepHooks = {
    hasRoom: () => !this.#output.isFull,
    mayRead: (topic) =>
      this.#parts.mode !== "maintain" && !this.#output.isAhead && !this.exchange.isBackpressured(topic),
    afterAnswers: (signal) => this.#control?.step(signal),
    afterRead: () => {
      if (this.#parts.mode === "maintain") return;
      this.#discovery.markEnded();
      for (const guard of this.#guards) guard.throwIfTripped();
    },
    closedWindows: () => this.#reviser.windows(),
    emit: async (window) => {
      const { world, engine } = this.#parts;
      const place = engine.queries.findIndex(({ query }) => query === window.query);
      const points = await this.#output.stageWindow(window, place);
      window.table.release();
      if (hasNoWindow(window.query.definition)) return;
      const { name: query } = engine.queries[place] as QueryEngine;
      if (points === 0 && window.revision !== undefined) return;
      const kind = window.revision?.replaced === undefined ? "windowClosed" : "windowRevised";
      world.report({ kind, query, startMs: window.startMs, endMs: window.endMs, points });
    },
  };

  readonly #reads = (topic: string): boolean => {
    const isWaiting = this.#isPaused || this.#parts.engine.waiting > 0 || this.#currentProblems().length > 0;
    return !isWaiting && !this.exchange.awaitsHandover && this.#hooks.mayRead?.(topic) !== false;
  };

  #reasonToStop(): string | undefined {
    if (this.#control?.saysStop(this.#parts.commandsEndAtStart) === true)
      return "An operator has asked the job to stop.";
    return this.exchange.reasonToStop;
  }

  #collect(): void {
    if (this.#control !== undefined) this.#control.collectLetters();
    else this.#output.addLetters(this.#parts.engine.ledger.takeLetters());
    this.#control?.collectRepairs();
  }

  async #stop(signal: AbortSignal): Promise<void> {
    const { world, notifier } = this.#parts;
    const output = this.#output;
    const { destinations } = output;
    await this.#coordinator.checkpointIfDue(true, signal);
    destinations.flush();
    // Without checkpoints nobody else has the points, so the sink gets all the time there is.
    const { enabled } = this.checkpointing;
    const untilMs = enabled ? world.clock.now() + LAST_WRITES_MS : Infinity;
    while ((enabled ? destinations.isMoving : destinations.size > 0) && world.clock.now() < untilMs) {
      output.throwIfCrashed();
      await notifier.wait(Math.min(TICK_MS, untilMs - world.clock.now()), signal);
    }
    destinations.close();
    while (!this.#coordinator.isCurrent) await this.#coordinator.checkpointIfDue(true, signal);
  }

  #currentProblems(): Problem[] {
    return [...this.#output.destinations.problems, ...this.#parts.pipeline.problems()];
  }
}

/** Each stored definition takes what it does not record from today's, and the job records where it writes. */
function adoptingSettings(stored: Checkpoint, { engine, settings, world }: TaskParts): Checkpoint {
  const queries = mapSome(stored.queries, (query, at) => {
    const today = (engine.queries[at] as QueryEngine).query.definition;
    return { ...query, eras: query.eras.map((it) => ({ ...it, definition: completed(it.definition, today) })) };
  });
  const influx = world.journal && influxAddressOf(settings);
  return { ...stored, queries, control: { ...stored.control, influx } };
}
