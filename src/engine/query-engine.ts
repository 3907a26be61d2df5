import type { Position } from "../base/record.js";
import type { PaneMerger } from "../query/aggregates/pane-merger.js";
import { hasNoWindow, nameOf } from "../query/plan/definition.js";
import type { Query } from "../query/query.js";
import { type ClosedWindow, closedWindow, type MergedWindow, throughStages } from "./closed-window.js";
import { Outcomes } from "./ledger/outcomes.js";
import { type EventReading, type InputRules, QueryInput } from "./input/input.js";
import { keptEventBytes } from "./operator/lookups.js";
import { readablePartitions } from "./read-ahead.js";
import { keptForStages } from "./results/reach.js";
import { StageChain } from "./results/stage-chain.js";
import { nextWrittenEndMs } from "./results/written-windows.js";
import { PassedTime } from "./provisional/passed-time.js";
import { ProvisionalPoints } from "./provisional/provisional-points.js";
import { Lineage } from "./state/lineage.js";
import {
  type EngineSnapshot,
  type EngineState,
  fromStoredTime,
  stagesFromMs,
  toStoredTime,
  withStageStart,
} from "./state/state.js";
import { cutoffIn, finalDataEndIn, type WatermarkSummary } from "./watermarks/summary.js";
import type { Watermarks } from "./watermarks/watermarks.js";
import { firstOpenAt } from "./windows/assigner.js";
import { mergePassed } from "./windows/merge-passed.js";
import type { PassedWindow } from "./windows/open-windows.js";
import { type LatenessRules, type OperatorOptions, WindowOperator } from "./windows/operator.js";
import { PassThroughOperator } from "./windows/pass-through.js";

export type QueryOptions = EventReading & OperatorOptions;
export type TimeRules = Omit<InputRules, "windowSizeMs"> & LatenessRules;

/** All the state of one query, which is what it would be in a job by itself. */
export class QueryEngine {
  readonly query: Query;
  readonly name: string;
  readonly input: QueryInput;
  readonly operator: WindowOperator | PassThroughOperator;
  readonly outcomes: Outcomes;
  readonly lineage: Lineage;
  readonly chain: StageChain;
  readonly passed: PassedTime;
  readonly provisional = new ProvisionalPoints();
  stageStartsMs: EngineState["stageStartsMs"];
  /** Off where windows can be computed again, since what the stages give must then follow from the closed time alone. */
  fillStopsWithInput = true;
  /** No window that ends later is closed. */
  horizonMs = Infinity;
  /** Where memory is short this is off, and a partition waits once it has passed the window that others are still in. */
  readsAhead = true;
  readonly #restored: EngineState;
  readonly #panes: PaneMerger;
  #finished = false;

  /** Takes on the snapshot's times and counts. Its windows follow in `restore`. */
  constructor(options: QueryOptions, rules: TimeRules, { core, lineage }: EngineSnapshot, nowMs: number) {
    this.query = options.query;
    this.name = nameOf(options.query.definition);
    const outcomes = (this.outcomes = new Outcomes(this.name));
    this.operator = hasNoWindow(options.query.definition)
      ? new PassThroughOperator(options, outcomes)
      : new WindowOperator(options, rules, { core, lineage }, outcomes);
    const windowSizeMs = this.operator.assigner.longestMs;
    this.input = new QueryInput(options, { ...rules, windowSizeMs }, this.operator, outcomes);
    this.lineage = new Lineage(lineage, core.tracedFromMs, keptForStages(this.query));
    this.stageStartsMs = core.stageStartsMs;
    const fromMs = stagesFromMs(core, this.writesFromMs);
    this.chain = new StageChain({
      query: this.query,
      assigner: this.operator.assigner,
      fromMs,
      maxGroups: options.maxGroups,
    });
    this.passed = new PassedTime(this.input, this.operator.assigner, fromStoredTime(core.passedMs ?? null));
    this.#restored = core;
    this.#panes = options.query.newPaneMerger();
    for (const partition of core.partitions) this.watermarks.add(partition, nowMs);
    // Waiting events are counted again as `restore` places them.
    Object.assign(outcomes.ledger, core.ledger, { events: core.ledger.events - core.ledger.pending, pending: 0 });
    Object.assign(outcomes.letterCounts, core.deadLetters);
    outcomes.nowMs = nowMs;
  }

  get watermarks(): Watermarks {
    return this.input.watermarks;
  }

  get closedMs(): number {
    return this.operator.closedMs;
  }

  /** All its state but the events that wait for a look-up. It takes time in proportion to the windows. */
  get sizeBytes(): number {
    const { windows, replayed } = this.operator;
    const replayedBytes = replayed.reduce((sum, { record }) => sum + keptEventBytes(record), 0);
    const pointBytes = this.operator instanceof PassThroughOperator ? this.operator.sizeBytes : 0;
    const closedBytes = this.#panes.sizeBytes + this.chain.sizeBytes + this.lineage.sizeBytes;
    return pointBytes + windows.sizeBytes + closedBytes + replayedBytes + this.provisional.sizeBytes;
  }

  /** The start of the first window that is seen whole. */
  get writesFromMs(): number {
    return this.operator.assigner.start(this.operator.firstWhole);
  }

  /** Whether it gives the points of windows that are still open. */
  get isRevising(): boolean {
    return this.watermarks.latenessMs > 0 && !hasNoWindow(this.query.definition);
  }

  /** Whether the input has ended and every window that will close has. */
  get finished(): boolean {
    return this.#finished;
  }

  /** Whether no shard has any partition for it, as where its `FROM` matches no topic. */
  get hasNoInput(): boolean {
    const { elsewhere, all } = this.watermarks;
    return !elsewhere.anyLive && !elsewhere.anyEnded && all.every(({ presence }) => presence === "gone");
  }

  /** In a shard the stages stand behind the merger, and so at its closed time. */
  *restore(snapshot: EngineSnapshot, mergedMs = this.closedMs): Generator<void, void> {
    yield* this.operator.restore(snapshot);
    yield* this.chain.restore(snapshot.stages, mergedMs);
    yield* this.provisional.restore(snapshot.provisional);
    this.input.restore(snapshot.waiting);
  }

  /** The state as it is now. Its windows are encoded lazily: take nothing in until they have been. */
  snapshot(): EngineSnapshot {
    const { wholeFromMs, rereadFromMs } = this.#restored;
    return {
      core: {
        ...{ closedMs: toStoredTime(this.closedMs), wholeFromMs, rereadFromMs },
        ...(this.passed.throughMs > -Infinity && { passedMs: this.passed.throughMs }),
        tracedFromMs: toStoredTime(this.lineage.fromMs),
        ...(this.stageStartsMs && { stageStartsMs: this.stageStartsMs }),
        partitions: this.watermarks.all.map((partition) => partition.state(this.closedMs)),
        ledger: { ...this.outcomes.ledger },
        deadLetters: { ...this.outcomes.letterCounts },
      },
      ...this.operator.snapshot(),
      stages: this.chain.snapshot(),
      provisional: this.provisional.snapshot(),
      waiting: [...this.input.waiting],
      lineage: this.lineage.all,
    };
  }

  /** The stages forget all, and begin with the first window that ends after this closed time. */
  restartStages(closedMs: number): void {
    const { assigner } = this.operator;
    const fromMs = firstOpenAt(assigner, closedMs);
    const tracedFromMs = toStoredTime(this.lineage.fromMs);
    this.stageStartsMs = withStageStart({ stageStartsMs: this.stageStartsMs, tracedFromMs }, fromMs);
    this.chain.replace({ ...this.chain.context, fromMs });
  }

  /** Where to read on. A partition that must wait is left out. */
  wanted(nowMs: number): Position[] {
    return readablePartitions(this, nowMs).map(({ topic, partition, nextOffset }) => ({
      topic,
      partition,
      offset: nextOffset,
    }));
  }

  /** Closes the oldest window whose time has come and that gives points, if there is one. */
  *nextClosed(nowMs: number): Generator<void, ClosedWindow | undefined> {
    if (!this.chain.takesWindows) this.#finished = false;
    while (this.chain.takesWindows) {
      const beforeMs = this.closedMs;
      const passed = this.nextPassed(nowMs, this.chain.stepEndMs(beforeMs));
      if (passed === undefined && (this.chain.isEmpty || this.closedMs === beforeMs)) return undefined;
      this.#finished = false;
      const ranges = passed?.window.ranges.all ?? [];
      const merged = passed && (yield* this.merge(passed));
      if (merged) this.lineage.add(merged.startMs, ranges);
      const closed = yield* throughStages(this.chain, this.closedMs, merged);
      if (closed !== undefined && closed.table.size > 0) return closed;
    }
    return undefined;
  }

  /** The points that a query with no window has made since the last call. */
  takePoints(): ClosedWindow[] {
    const { operator } = this;
    if (!(operator instanceof PassThroughOperator)) return [];
    return operator.takeAll().map(({ number, table, ranges }) => {
      const window = closedWindow(this.query, operator.assigner, number, table);
      this.lineage.widen(window.startMs, ranges.all);
      return window;
    });
  }

  /** Gives up the oldest window whose time has come, as it is. A shard sends it on, to be merged with the others'. */
  nextPassed(nowMs: number, untilMs = Infinity): PassedWindow | undefined {
    const { operator, watermarks } = this;
    watermarks.observe(nowMs);
    if (!watermarks.allEnded || !this.fillStopsWithInput) this.chain.inputEndMs = Infinity;
    else if (this.chain.inputEndMs === Infinity) this.chain.inputEndMs = Math.max(this.closedMs, this.#lastEndMs());
    const reachedMs = Math.min(this.#reachedMs(nowMs), this.horizonMs, untilMs);
    const passed = operator.advance(reachedMs);
    this.#finished = passed === undefined && watermarks.allEnded && this.input.waiting.size === 0;
    return passed;
  }

  /** Brings `passed` up to date, by the rules that close windows where no lateness is allowed. Close those first. */
  advancePassed(nowMs: number): void {
    const { watermarks, passed } = this;
    const slowestMs = watermarks.slowest(nowMs)?.watermarkMs ?? watermarks.elsewhere.slowestMs;
    passed.advance(slowestMs < Infinity ? slowestMs : this.#driftedMs(nowMs, 0));
  }

  /** Gives up repairing the windows so far, because records of this partition that they hold are gone. */
  forgetLineageOf(partition: string): void {
    const { assigner, windows, firstOpen } = this.operator;
    this.input.cutovers.forget(partition);
    if (this.operator instanceof PassThroughOperator) return this.lineage.forgetAll();
    const last = windows.lastWith(partition);
    this.lineage.forgetBefore(last === undefined ? assigner.start(firstOpen) : assigner.start(last.number) + 1);
  }

  /** What other shards need to know of this one. */
  watermarkSummary(nowMs: number): WatermarkSummary {
    const summary = this.watermarks.summary(nowMs);
    // A partition that was idle may stand before the closed time, but it holds nobody back from what is closed here.
    const slowestMs = Math.max(summary.slowestMs, this.closedMs, this.passed.throughMs);
    const cutoffMs = Math.max(this.watermarks.cutoffMs(nowMs), this.closedMs);
    const dataEndMs = this.#dataEndMs(nowMs);
    const finalDataEndMs = this.watermarks.allEnded ? dataEndMs : this.#heldEndMs();
    return {
      ...summary,
      slowestMs,
      ...(cutoffMs < slowestMs && { cutoffMs }),
      closedMs: this.closedMs,
      dataEndMs,
      ...(finalDataEndMs < dataEndMs && { finalDataEndMs }),
    };
  }

  protected *merge(passed: PassedWindow): Generator<void, MergedWindow> {
    const { assigner, windows } = this.operator;
    return closedWindow(this.query, assigner, passed.window.number, yield* mergePassed(passed, windows, this.#panes));
  }

  /** How far windows may close. Where no partition here speaks for that, those of other shards do. */
  #reachedMs(nowMs: number): number {
    const { watermarks } = this;
    const ownMs = watermarks.cutoffMs(nowMs);
    const cutoffMs = ownMs < Infinity ? ownMs : cutoffIn(watermarks.elsewhere);
    return cutoffMs < Infinity ? cutoffMs : this.#driftedMs(nowMs, watermarks.latenessMs);
  }

  /** Event time while no partition speaks for it. It stops at the last window that has data, or that a stage owes. */
  #driftedMs(nowMs: number, lagMs: number): number {
    const { watermarks } = this;
    const { elsewhere } = watermarks;
    const driftedMs = watermarks.allEnded ? Infinity : watermarks.driftedMs(nowMs) - lagMs;
    // Another shard may not have heard yet that all have ended.
    const othersEndMs = watermarks.allEnded ? finalDataEndIn(elsewhere) : elsewhere.dataEndMs;
    return Math.max(elsewhere.closedMs, Math.min(Math.max(this.#dataEndMs(nowMs), othersEndMs), driftedMs));
  }

  /** The end of the last open window that has data. */
  #heldEndMs(): number {
    const { assigner, windows } = this.operator;
    const lastMs = assigner.end(windows.all.findLast((window) => window.hasData)?.number ?? -Infinity);
    // A shard has sent on the data of the windows that have passed.
    return Math.max(lastMs, this.passed.throughMs);
  }

  #dataEndMs(nowMs: number): number {
    const { chain, passed } = this;
    const owedMs = this.watermarks.allEnded
      ? Math.max(passed.finalOwedMs, Math.min(passed.owedMs, this.#lastEndMs()))
      : passed.owedMs;
    const endMs = Math.max(this.#heldEndMs(), owedMs);
    if (chain.isEmpty) return endMs;
    if (!this.watermarks.allEnded) return chain.owesUntilMs > endMs && this.#isDue(nowMs) ? chain.owesUntilMs : endMs;
    return Math.max(endMs, chain.finishesAtMs, Math.min(chain.owesUntilMs, this.#lastEndMs()));
  }

  /** To close an inner query's empty windows before the outer one's is due would only make a paused producer late. */
  #isDue(nowMs: number): boolean {
    if (this.query.nested === undefined) return true;
    return this.watermarks.driftedMs(nowMs) >= nextWrittenEndMs(this.chain.context, this.closedMs);
  }

  /** That of the last open window with an event, be it one that `WHERE` has dropped. */
  #lastEndMs(): number {
    const { assigner, windows } = this.operator;
    return assigner.end(windows.all.at(-1)?.number ?? -Infinity);
  }
}
