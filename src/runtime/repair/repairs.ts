import { HaltError } from "../../base/errors.js";
import type { Settings } from "../../config/settings.js";
import { type DeadLetter, letterFor } from "../../engine/ledger/dead-letter.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import { toStoredTime, type WindowLineage } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { formatCount, formatTime } from "../../base/format.js";
import type { Definition } from "../../query/plan/definition.js";
import {
  type ControlState,
  type DefinitionVersion,
  type Dependency,
  joinRepairs,
  type Repair,
  type UnusableEvents,
} from "../checkpoint/checkpoint.js";
import { layOut, versionAt } from "../checkpoint/definition-versions.js";
import { ofClosedWindows } from "../checkpoint/open-windows.js";
import type { Exchange } from "../exchange/exchange.js";
import type { OutputBuffer } from "../output/output-buffer.js";
import type { Journal, World } from "../ports/world.js";
import { dropLogInJob } from "./job-duplicates.js";
import { obstacleToRepair } from "./obstacle.js";
import { tagsToRemember } from "./ownership.js";
import { lineageByDefinition, type QueryRecomputation } from "./recompute.js";
import { type RepairedWindow, repairedWindows } from "./repaired-windows.js";
import { repairDefinition, windowOfPointAt } from "./stale-points.js";
import { withUnusable } from "./unusable.js";
import { WrittenTags } from "./written-tags.js";

/** Looking through the buffer for a window's points takes a while, so it is done no more often than this. */
const READINESS_INTERVAL_MS = 1000;

export const ANOTHER_MEASUREMENT =
  "To have the new points written to a measurement of their own, name one in REPAIR_MEASUREMENT";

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
  readonly windows: AsyncGenerator<RepairedWindow, void>;
  /** Whether the points go where the first ones went. */
  readonly isInPlace: boolean;
  /** The kinds of notice that it has given. One of each is enough. */
  readonly told: Set<string>;
  outcome?: PromiseSettledResult<IteratorResult<RepairedWindow, void>>;
}

/** Computes a query's closed windows again, one repair at a time, beside the job's own work. */
export class Repairs {
  readonly counts = { done: 0, abandoned: 0, unusable: {} as UnusableEvents };
  readonly writtenTags: WrittenTags;
  readonly rememberedTags: readonly string[] | undefined;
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
    const written = (this.writtenTags = new WrittenTags(restored.writtenTags));
    const { versions, settings, output, place } = context;
    const definitions = new Set(layOut(versions).map(({ definition }) => definition));
    const names = new Set([...definitions].flatMap((it) => tagsToRemember(it, settings.enrichAs)));
    this.rememberedTags = names.size > 0 ? [...names] : undefined;
    if (names.size > 0) output.onPoint.set(place, ({ tags }) => written.addAll(names, tags));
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
    if (run.outcome === undefined || !this.#context.output.hasRoomForRepairs) return;
    if (run.outcome.status === "rejected") {
      const error: unknown = run.outcome.reason;
      if (!(error instanceof HaltError)) throw error;
      this.giveUp([...run.repairs.values()], error.message);
      this.#run = undefined;
    } else if (run.outcome.value.done === true) {
      this.#run = undefined;
    } else {
      const window = run.outcome.value.value;
      const repair = run.repairs.get(window.startMs) as Repair;
      if (this.#queue.get(window.startMs) === repair) await this.#finish(repair, window, run);
      this.#pull(run);
    }
  }

  giveUp(repairs: readonly Repair[], message: string): void {
    const queued = repairs.filter((repair) => this.#queue.get(repair.startMs) === repair);
    for (const { startMs } of queued) this.#queue.delete(startMs);
    this.counts.abandoned += queued.length;
    const remedy =
      "Its points stay as they are. Once the cause is mended, `weir audit --repair` brings them up to date.";
    this.#context.world.report({ kind: "notice", message, remedy });
  }

  /** These have reached the query's stages, and bear on the windows of `starts`. One that was replaced meanwhile has not. */
  spread(repairs: readonly Repair[], starts: readonly number[]): void {
    const queue = this.#queue;
    for (const repair of repairs) {
      if (queue.get(repair.startMs) === repair) queue.set(repair.startMs, { ...repair, isSpread: true });
    }
    const measurement = repairs.at(-1)?.measurement;
    for (const startMs of starts) if (!queue.has(startMs)) queue.set(startMs, { startMs, measurement, isSpread: true });
  }

  /** What windows are computed again from, unless that must wait. It gives up the repairs that cannot be made. */
  recomputationAt(commandsOffset: number): QueryRecomputation | undefined {
    const { world, journal, settings, engine, output, versions, exchange, aliases, place, dependencies } =
      this.#context;
    const nowMs = world.clock.now();
    if (nowMs - this.#checkedAtMs < READINESS_INTERVAL_MS) return undefined;
    this.#checkedAtMs = nowMs;
    const unpublished = [...output.letters];
    if (this.#hasUndecidedReplays(unpublished)) return undefined;
    for (const repair of this.queued) {
      const obstacle = this.obstacle(repair.startMs);
      if (obstacle !== undefined) this.giveUp([repair], obstacle);
    }
    const control = {
      ...this.#restored,
      inboxOffset: commandsOffset,
      dependencies,
      writtenTags: this.writtenTags.state,
    };
    const core = {
      ...{ closedMs: toStoredTime(exchange.closedMs(place)), wholeFromMs: toStoredTime(engine.writesFromMs) },
      ...{ tracedFromMs: toStoredTime(engine.lineage.fromMs), stageStartsMs: engine.stageStartsMs },
    };
    const closed = { core, lineage: engine.lineage.all };
    return {
      reading: world,
      journal,
      settings,
      versions,
      unpublished,
      aliases,
      control,
      closed,
      dropLog: dropLogInJob(this.#context),
      share: exchange.share,
    };
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await this.#run?.windows.return();
  }

  async #finish(repair: Repair, window: RepairedWindow, { isInPlace, told }: Run): Promise<void> {
    const { world, output, engine, place } = this.#context;
    const { startMs, endMs, unreadable, unclaimed } = window;
    const tell = (kind: string, message: string, remedy?: string): void => {
      if (!told.has(kind)) world.report({ kind: "notice", message, remedy });
      told.add(kind);
    };
    const where = `the window of ${formatTime(startMs)} of ${engine.name}`;
    const obstacle = window.obstacle ?? (repair.exact && isInPlace ? unreadable?.replace(/\.$/, "") : undefined);
    this.#queue.delete(startMs);
    if (obstacle !== undefined) {
      this.counts.abandoned++;
      const message = `The repair of ${where} is given up, as points that no longer hold cannot be deleted: ${obstacle}.`;
      return tell(
        "obstacle",
        message,
        `Its points stay as they are. ${ANOTHER_MEASUREMENT}, and run \`weir recompute\`.`,
      );
    }
    if (unreadable !== undefined) tell("unreadable", `Any point that no longer holds in ${where} stays.`, unreadable);
    if (unclaimed > 0) {
      const others = `${formatCount(unclaimed, "point")} of the query's shape that it is not known to have written`;
      tell("unclaimed", `In ${where}, the repair leaves ${others}. \`weir audit\` lists such points.`);
    }
    const points = await output.stageRewrite(place, window.points, window.earlier);
    this.counts.done++;
    world.report({ kind: "windowRepaired", query: engine.name, startMs, endMs, points, isOfRecompute: repair.exact });
  }

  #start(commandsOffset: number): void {
    const { world, engine, versions } = this.#context;
    const common = this.#queue.size > 0 ? this.recomputationAt(commandsOffset) : undefined;
    if (common === undefined) return;
    const ready = this.#written(this.due).sort((a, b) => a.startMs - b.startMs);
    const [first] = ready;
    if (first === undefined) return;

    const starts = ready.filter((it) => it.measurement === first.measurement).map(({ startMs }) => startMs);
    const [[definition, lineage]] = [...lineageByDefinition(starts, versions, engine.lineage.all)] as [
      [Definition, WindowLineage[]],
    ];
    const repairs = new Map(lineage.map(([startMs]) => [startMs, this.#queue.get(startMs) as Repair]));
    const onUnusable = (letter: DeadLetter, isReplay: boolean): void => {
      if (first.exact && !isReplay) this.counts.unusable = withUnusable(this.counts.unusable, letter);
    };
    const comparing = { store: world.pointStore, provisionalFromMs: engine.provisional.firstTimeMs };
    const job = { ...common, ...comparing, definition, lineage, measurement: first.measurement };
    const isExact = [...repairs.values()].some(({ exact }) => exact);
    this.#run = {
      repairs,
      windows: repairedWindows(job, { isExact, onUnusable }, this.#stop.signal),
      isInPlace: repairDefinition(definition, first.measurement).measurement === definition.measurement,
      told: new Set(),
    };
    this.#pull(this.#run);
  }

  /** Those whose windows have no unwritten point. Until then, InfluxDB does not show what must be deleted. */
  #written(repairs: readonly Repair[]): Repair[] {
    const { output, place, versions } = this.#context;
    const timesMs = [...output.unwrittenTimes(place)];
    const unwritten = new Map<Definition, ReadonlySet<number>>();
    return repairs.filter(({ startMs }) => {
      const { definition } = versionAt(versions, startMs) as DefinitionVersion;
      if (!unwritten.has(definition)) {
        const assigner = assignerOf(definition);
        unwritten.set(
          definition,
          new Set(timesMs.map((it) => assigner.start(windowOfPointAt(definition, assigner, it)))),
        );
      }
      return unwritten.get(definition)?.has(startMs) !== true;
    });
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
}
