import { HaltError } from "../../base/errors.js";
import type { Settings } from "../../config/settings.js";
import { type DeadLetter, letterFor } from "../../engine/ledger/dead-letter.js";
import type { ClosedWindow, QueryEngine } from "../../engine/query-engine.js";
import type { WindowLineage } from "../../engine/state/state.js";
import { stampOfWindowAt } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { type Definition, repairMeasurementFor } from "../../query/definition.js";
import { compileQuery, type Query } from "../../query/query.js";
import {
  type ControlState,
  type DefinitionVersion,
  type Dependency,
  joinRepairs,
  type Repair,
} from "../checkpoint/checkpoint.js";
import { ofClosedWindows } from "../checkpoint/open-windows.js";
import type { Exchange } from "../exchange/exchange.js";
import type { OutputBuffer } from "../output/output-buffer.js";
import type { Journal, World } from "../ports/world.js";
import { hasNoLineage, lineageByDefinition, versionAt } from "./recompute.js";
import { recomputeInJob } from "./recomputed-windows.js";

/** Looking through the buffer for a window's points takes a while, so it is done no more often than this. */
const READINESS_INTERVAL_MS = 1000;

export interface RepairContext {
  readonly world: World;
  readonly journal: Journal;
  readonly settings: Settings;
  /** The query's engine, its place among the job's, and the names under which its dead letters go. */
  readonly engine: QueryEngine;
  readonly place: number;
  readonly aliases: readonly string[];
  readonly output: OutputBuffer;
  /** These two change while the task runs. */
  versions: readonly DefinitionVersion[];
  dependencies: readonly Dependency[];
  /** Each task reads all of a window's records again, and writes its own series. */
  readonly exchange: Exchange;
  readonly wake: () => void;
}

interface Run {
  /** The queue's entries as they were at the start. One that is replaced meanwhile is done again. */
  readonly repairs: ReadonlyMap<number, Repair>;
  readonly query: Query;
  readonly windows: AsyncGenerator<ClosedWindow, void>;
  outcome?: PromiseSettledResult<IteratorResult<ClosedWindow, void>>;
}

export function obstacleToRepair(
  engine: QueryEngine,
  versions: readonly DefinitionVersion[],
  startMs: number,
): string | undefined {
  const version = versionAt(versions, startMs);
  const tracedFromMs = version?.recomputed ? (version.wholeFromMs ?? -Infinity) : engine.lineage.fromMs;
  return version === undefined || startMs < tracedFromMs ? hasNoLineage(startMs) : undefined;
}

/** Computes a query's closed windows again, one repair at a time, beside the job's own work. */
export class Repairs {
  readonly counts = { done: 0, abandoned: 0 };
  readonly #context: RepairContext;
  readonly #queue = new Map<number, Repair>();
  readonly #stop = new AbortController();
  readonly #restored: ControlState;
  #run: Run | undefined;
  #checkedAtMs = -Infinity;

  constructor(context: RepairContext, restored: ControlState) {
    const { repairs, repairCounts } = restored;
    this.#context = context;
    this.#restored = restored;
    this.add(repairs);
    Object.assign(this.counts, repairCounts);
  }

  get isRunning(): boolean {
    return this.#run !== undefined;
  }

  get queued(): Repair[] {
    return [...this.#queue.values()];
  }

  /** Those of closed windows. A reader may ask for the repair of a window that another shard has yet to pass. */
  get due(): Repair[] {
    const { exchange, versions, place } = this.#context;
    return ofClosedWindows(this.queued, versions, exchange.closedMs(place));
  }

  add(repairs: readonly Repair[]): void {
    for (const repair of repairs) this.#queue.set(repair.startMs, joinRepairs(this.#queue.get(repair.startMs), repair));
  }

  /** Drops those of the windows that start in `[fromMs, toMs)`. */
  forget(fromMs: number, toMs: number): void {
    for (const startMs of this.#queue.keys()) if (startMs >= fromMs && startMs < toMs) this.#queue.delete(startMs);
  }

  /** Why the window that starts then cannot be repaired, if it cannot. */
  obstacle(startMs: number): string | undefined {
    return obstacleToRepair(this.#context.engine, this.#context.versions, startMs);
  }

  /** Starts a repair or stages what it has found. The replays before `commandsOffset` have been taken in. */
  async step(commandsOffset: number, mayStart: boolean): Promise<void> {
    const run = this.#run;
    if (run === undefined) return mayStart ? this.#start(commandsOffset) : undefined;
    const { world, output, engine, place } = this.#context;
    if (run.outcome === undefined || output.isFull) return;
    if (run.outcome.status === "rejected") {
      const error: unknown = run.outcome.reason;
      if (!(error instanceof HaltError)) throw error;
      this.#giveUp([...run.repairs.values()], error.message);
      this.#run = undefined;
    } else if (run.outcome.value.done === true) {
      this.#run = undefined;
    } else {
      const window = run.outcome.value.value;
      const { startMs, endMs } = window;
      if (this.#queue.get(startMs) === run.repairs.get(startMs)) {
        const points = await output.stageWindow({ ...window, query: run.query }, place);
        this.#queue.delete(startMs);
        this.counts.done++;
        world.report({ kind: "windowRepaired", query: engine.name, startMs, endMs, points });
      }
      this.#pull(run);
    }
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await this.#run?.windows.return();
  }

  #start(commandsOffset: number): void {
    const { world, journal, settings, engine, output, versions, exchange, place, aliases } = this.#context;
    const nowMs = world.clock.now();
    if (this.#queue.size === 0 || nowMs - this.#checkedAtMs < READINESS_INTERVAL_MS) return;
    this.#checkedAtMs = nowMs;
    const unpublished = [...output.letters];
    if (this.#hasUndecidedReplays(unpublished)) return;
    for (const repair of this.queued) {
      const obstacle = this.obstacle(repair.startMs);
      if (obstacle !== undefined) this.#giveUp([repair], obstacle);
    }
    // A window's earlier points must be written first, or they could land on top of the repaired ones.
    const unwritten = output.unwrittenTimes(place);
    const definitionOf = ({ startMs }: Repair): Definition =>
      (versionAt(versions, startMs) as DefinitionVersion).definition;
    const ready = this.due
      .filter((repair) => !unwritten.has(stampOfWindowAt(assignerOf(definitionOf(repair)), repair.startMs)))
      .sort((a, b) => a.startMs - b.startMs);
    const [first] = ready;
    if (first === undefined) return;

    const starts = ready.filter((it) => it.measurement === first.measurement).map(({ startMs }) => startMs);
    const [[definition, lineage]] = [...lineageByDefinition(starts, versions, engine.lineage.all)] as [
      [Definition, WindowLineage[]],
    ];
    const control = { ...this.#restored, inboxOffset: commandsOffset, dependencies: this.#context.dependencies };
    const scope = { definition, aliases, lineage, control, share: exchange.share };
    this.#run = {
      repairs: new Map(lineage.map(([startMs]) => [startMs, this.#queue.get(startMs) as Repair])),
      query: compileQuery({
        ...definition,
        measurement: repairMeasurementFor(first.measurement ?? "{measurement}", definition),
      }),
      windows: recomputeInJob(
        { reading: world, journal, settings, versions, unpublished, ...scope },
        this.#stop.signal,
      ),
    };
    this.#pull(this.#run);
  }

  /** A repair counts every replay but those that the dead-letter topic shows to have failed again. */
  #hasUndecidedReplays(unpublished: readonly DeadLetter[]): boolean {
    const { engine, output, aliases } = this.#context;
    const isReplayed = (letter: DeadLetter): boolean =>
      output.attemptsOf(letter.id, aliases) > 0 && letterFor(letter, aliases) !== undefined;
    return engine.input.waitingReplays > 0 || unpublished.some(isReplayed);
  }

  #pull(run: Run): void {
    run.outcome = undefined;
    void Promise.allSettled([run.windows.next()]).then(([outcome]) => {
      run.outcome = outcome;
      this.#context.wake();
    });
  }

  #giveUp(repairs: readonly Repair[], message: string): void {
    const queued = repairs.filter((repair) => this.#queue.get(repair.startMs) === repair);
    for (const { startMs } of queued) this.#queue.delete(startMs);
    this.counts.abandoned += queued.length;
    const remedy =
      "Its points stay as they are. Once the cause is mended, `weir audit --repair` brings them up to date.";
    this.#context.world.report({ kind: "notice", message, remedy });
  }
}
