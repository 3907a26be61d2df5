import type { Notifier } from "../../base/clock.js";
import type { Settings } from "../../config/settings.js";
import type { Engine } from "../../engine/engine.js";
import { assertBalanced } from "../../engine/state/ledger.js";
import { completed } from "../../query/definition.js";
import type { Checkpoint, ControlState, DefinitionVersion } from "../checkpoint/checkpoint.js";
import type { Exchange } from "../exchange/exchange.js";
import { OutputBuffer } from "../output/output-buffer.js";
import type { Source } from "../ports/ports.js";
import type { World } from "../ports/world.js";
import type { FencedCheckpointStore } from "../recovery/fenced-store.js";
import { openExchange } from "../shard/open-exchange.js";
import { Driver, type StepHooks, TICK_MS } from "../source/driver.js";
import { HaltGuard } from "../source/halt-guard.js";
import { type Mode, PartitionDiscovery } from "../source/partition-discovery.js";
import { PathCheck } from "../source/path-check.js";
import type { Pipeline } from "../source/pipeline.js";
import { ProblemWatch } from "../status/problem-watch.js";
import { type Checkpointing, type Problem, type TaskStatus, windowStatus } from "../status/status.js";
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

/** One stretch of ownership, from a restore to a stop or a fault. All its state changes in the one loop of `run`. */
export class Task implements Checkpointed {
  readonly exchange: Exchange;
  readonly #parts: TaskParts;
  readonly #versions: readonly DefinitionVersion[];
  readonly #restoredControl: ControlState;
  readonly #driver: Driver;
  readonly #discovery: PartitionDiscovery;
  readonly #output: OutputBuffer;
  readonly #coordinator: CheckpointCoordinator;
  readonly #control: Control | undefined;
  readonly #paths: PathCheck;
  readonly #problems: ProblemWatch;
  readonly #guard: HaltGuard | undefined;

  constructor(parts: TaskParts, restored: Checkpoint) {
    const { world, settings, notifier, source, pipeline, engine } = parts;
    const { journal } = world;
    this.#parts = parts;
    // A command that stands in for the job may not have been given all its settings, so those are not recorded.
    const today = pipeline.query.definition;
    const adopting = (version: DefinitionVersion): DefinitionVersion => ({
      ...version,
      definition: completed(version.definition, today),
    });
    this.#versions = parts.mode === "maintain" ? restored.eras : restored.eras.map(adopting);
    this.#restoredControl = restored.control;
    this.#driver = new Driver({ engine, source, pipeline, settings, clock: world.clock });
    this.#output = new OutputBuffer(world, settings, restored, notifier.notify);
    this.#coordinator = new CheckpointCoordinator(world, parts.fencedStore, this.#output, this);
    const exchange = (this.exchange = openExchange({ ...parts, output: this.#output }, restored));
    this.#discovery = new PartitionDiscovery(world, settings, source, engine, parts.mode, exchange.share);
    const context = {
      world,
      settings,
      engine,
      exchange,
      output: this.#output,
      versions: this.#versions,
      wake: notifier.notify,
    };
    this.#control = journal && new Control({ ...context, journal }, pipeline, restored);
    this.#paths = new PathCheck(world, pipeline);
    this.#problems = new ProblemWatch((event) => world.report(event));
    this.#guard =
      settings.dlqHaltRatio === undefined ? undefined : new HaltGuard(engine.outcomes, settings.dlqHaltRatio);
    engine.frontEnd.onEvent = this.#paths.see;
  }

  /** Stores where the task begins before anything is read, so that `latest` means one place. */
  async begin(signal: AbortSignal): Promise<void> {
    await this.#control?.restore(signal);
    const loss = await this.exchange.open(signal);
    await this.#discovery.discoverIfDue(signal);
    this.#collect();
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
      const isOver = engine.finished && !busy && (this.#control?.pending ?? 0) === 0;
      if (isOver || this.#paths.isDue) await this.#paths.report(signal);
      const isDone = isOver && this.#output.isEmpty && this.#coordinator.isCurrent;
      if (await this.exchange.heartbeat(isDone, () => this.status(), signal)) return;
      // At the end, the checkpoint that only records the last writes waits until they are done.
      const isEnding = engine.finished || this.#parts.mode === "maintain";
      const isLast = isEnding && (this.#output.held > 0 || this.#output.isEmpty);
      const dueMs = await this.#coordinator.checkpointIfDue(isLast || this.exchange.needsCheckpoint === "now", signal);
      if (isEnding || this.#output.isFull) this.#output.sink.flush();
      await (busy ? clock.yieldToEventLoop() : notifier.wait(Math.min(TICK_MS, dueMs - clock.now()), signal));
      signal.throwIfAborted();
    }
    await this.#stop(signal);
  }

  async close(): Promise<void> {
    this.#output.sink.close();
    await Promise.all([this.#control?.close(), this.exchange.close()]);
  }

  /** The task's own. */
  status(): TaskStatus {
    const { engine, world } = this.#parts;
    const { retries, nonFiniteFields, refused } = this.#output.counts;
    return {
      ...this.exchange.status(windowStatus(engine, world.clock.now())),
      ledger: { ...engine.outcomes.ledger, ...this.#output.ledger },
      deadLetters: { ...engine.outcomes.letterCounts, ...(refused > 0 && { sink: refused }) },
      ...{ retries, nonFiniteFields },
      paused: this.#output.isFull,
      pendingRepairs: this.#control?.pending ?? 0,
      checkpointing: this.checkpointing,
      problems: this.#currentProblems(),
    };
  }

  snapshot(): ReturnType<Checkpointed["snapshot"]> {
    const status = this.status();
    assertBalanced(status.ledger);
    const control = { ...this.#restoredControl, ...this.#control?.state };
    const eras = this.#control?.versions ?? this.#versions;
    return { ...this.#parts.engine.snapshot(), eras, counts: this.#output.counts, control, status };
  }

  get checkpointing(): Checkpointing {
    const { world, settings } = this.#parts;
    const rules = this.#control?.checkpointing ?? checkpointingOf(settings);
    if (this.exchange.needsCheckpoint !== "no") return { ...rules, enabled: true };
    return world.checkpoints === undefined ? { ...rules, enabled: false } : rules;
  }

  get fractionRead(): number | undefined {
    return this.#parts.source.fractionRead?.();
  }

  get progress(): string {
    const { engine } = this.#parts;
    const { events, pending } = engine.outcomes.ledger;
    const { written, retries } = this.#output.counts;
    const offsets = engine.watermarks.all.map((partition) => partition.nextOffset);
    return [events, pending, engine.closedMs, written, retries, offsets, this.exchange.progress].join();
  }

  get news(): string {
    const output = this.#output;
    const problems = this.#currentProblems().map((problem) => problem.about);
    // Points that were staged are released by the checkpoint itself; the news is that they have all been written.
    const written = output.isEmpty ? output.counts.points : "writing";
    return [written, this.#control?.commandOffset, this.#control?.pending === 0, problems, this.exchange.news].join();
  }

  /** Says whether there may be more to do at once. */
  async #step(signal: AbortSignal): Promise<boolean> {
    this.#output.throwIfCrashed();
    await this.#discovery.discoverIfDue(signal);
    const received = await this.exchange.receive(signal);
    const busy = (await this.#driver.step(this.#hooks, signal)) || received;
    this.#collect();
    this.#problems.update(this.#currentProblems().filter(({ about }) => about !== "registry"));
    return busy;
  }

  readonly #hooks: StepHooks = {
    hasRoom: () => !this.#output.isFull,
    mayRead: () => this.#parts.mode !== "maintain" && !this.exchange.isBackpressured,
    afterAnswers: (signal) => this.#control?.step(signal),
    afterRead: () => {
      if (this.#parts.mode === "maintain") return;
      this.#discovery.markEnded();
      this.#guard?.throwIfTripped();
    },
    closedWindows: () => this.exchange.closedWindows(),
    emit: async (window) => {
      const { world, pipeline } = this.#parts;
      await this.#output.stageWindow(window, pipeline.query);
      window.table.release();
      world.report({ kind: "windowClosed", startMs: window.startMs, endMs: window.endMs, points: window.table.size });
    },
  };

  #reasonToStop(): string | undefined {
    if (this.#control?.saysStop(this.#parts.commandsEndAtStart) === true)
      return "An operator has asked the job to stop.";
    return this.exchange.reasonToStop;
  }

  #collect(): void {
    const letters = this.#parts.engine.outcomes.letters.splice(0);
    this.#control?.recordDependencies(letters);
    this.#output.addLetters(letters);
  }

  async #stop(signal: AbortSignal): Promise<void> {
    const { world, notifier } = this.#parts;
    const output = this.#output;
    const { sink } = output;
    await this.#coordinator.checkpointIfDue(true, signal);
    sink.flush();
    // Without checkpoints nobody else has the points, so the sink gets all the time there is.
    const { enabled } = this.checkpointing;
    const untilMs = enabled ? world.clock.now() + LAST_WRITES_MS : Infinity;
    while (sink.size > 0 && world.clock.now() < untilMs && !(enabled && sink.problem !== undefined)) {
      output.throwIfCrashed();
      await notifier.wait(Math.min(TICK_MS, untilMs - world.clock.now()), signal);
    }
    sink.close();
    while (!this.#coordinator.isCurrent) await this.#coordinator.checkpointIfDue(true, signal);
  }

  #currentProblems(): Problem[] {
    const { problem } = this.#output;
    return [...(problem ? [problem] : []), ...this.#parts.pipeline.problems()];
  }
}
