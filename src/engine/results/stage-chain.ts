import { type GroupResult, GroupTable } from "../../query/aggregates/table.js";
import { ResultList } from "../../query/points/result-list.js";
import type { StageStates } from "../state/state.js";
import { joinParts, partsOf, splitChunks, TableChunks } from "../state/table-chunks.js";
import { firstOpenAt } from "../windows/assigner.js";
import type { Stage, StageContext, StageOutput, StageWindow } from "./stage.js";
import { stagesOf } from "./stage-kinds.js";

const RESULTS_PER_STEP = 10_000;

/** A query's stages, which go from one closed time to the next together. Most queries have none. */
export class StageChain {
  context: StageContext;
  stages: readonly Stage[];
  /** It has missed closed windows, and takes no more until it has been computed from those. */
  isCold = false;
  /** No window closes while a repair computes what is to take its place. */
  isHeld = false;
  /** Set at the end of a file: the end of the last window that has an event. */
  inputEndMs = Infinity;

  constructor(context: StageContext, stages: readonly Stage[] = stagesOf(context)) {
    this.context = context;
    this.stages = stages;
  }

  get isEmpty(): boolean {
    return this.stages.length === 0;
  }

  get isStateless(): boolean {
    return this.stages.every((stage) => stage.isStateless);
  }

  get takesWindows(): boolean {
    return !this.isCold && !this.isHeld;
  }

  get sizeBytes(): number {
    return this.stages.reduce((sum, stage) => sum + stage.sizeBytes, 0);
  }

  /** It may grow as the closed time gets there, since one stage feeds the next. */
  get owesUntilMs(): number {
    return this.#closedFrom(this.stages.map((stage) => stage.owesUntilMs));
  }

  /** How far the closed time must go once the input has ended. */
  get finishesAtMs(): number {
    const isEnding = this.inputEndMs < Infinity;
    const stages = this.stages.filter((stage) => isEnding || stage.stopsWithInput !== true);
    return this.#closedFrom(stages.map((stage) => Math.min(stage.owesUntilMs, this.#lastEndMs(stage))));
  }

  /** Whether its points have other times than the windows whose closing gives them. */
  get hasOwnTimes(): boolean {
    return this.stages.some((stage) => stage.pendingFromMs !== undefined);
  }

  /** The last closed time at which it reported leaving out what may have begun before it did. */
  get skippedAtMs(): number {
    return this.stages.reduce((lastMs, { skippedAtMs = -Infinity }) => Math.max(lastMs, skippedAtMs), -Infinity);
  }

  /** Its sessions before this time may lack a row that it has withheld. */
  get lacksUntilMs(): number {
    return Math.max(...this.stages.map(({ lacksUntilMs = -Infinity }) => lacksUntilMs));
  }

  /** No point that it has yet to give has an earlier time. */
  pendingFromMs(closedMs: number): number {
    const { assigner } = this.context;
    const last = this.stages.findLast((stage) => stage.pendingFromMs !== undefined);
    return last?.pendingFromMs?.(closedMs) ?? assigner.stamp(assigner.firstEndingAfter(closedMs));
  }

  /** How far the closed time may go in one step: to where the next owed points may come, so that they come bit by bit. */
  stepEndMs(closedMs: number): number {
    const { assigner } = this.context;
    const owing = this.stages.filter((stage) => stage.owesUntilMs > closedMs);
    const dueMs = Math.min(...owing.map((stage) => stage.owesFromMs ?? -Infinity));
    return assigner.end(assigner.firstEndingAfter(Math.max(closedMs, dueMs - 1)));
  }

  /** Gives the points that are due now that `window` has closed, and releases its table. It yields after each step. */
  *close(window: Omit<StageWindow, "table">, table?: GroupTable): Generator<void, ResultList> {
    const results: GroupResult[] = [];
    const input = table !== undefined && table.size > 0 ? [{ ...window, table }] : [];
    const output = this.stages.reduce((from: StageOutput, stage) => this.#through(stage, from, window.endMs), input);
    for (const given of output) {
      if (given === undefined) yield;
      const timeMs = given?.stampMs;
      for (const result of given?.table.results() ?? []) {
        const timed = timeMs === window.stampMs ? result : { ...result, timeMs: result.timeMs ?? timeMs };
        if (results.push(timed) % RESULTS_PER_STEP === 0) yield;
      }
    }
    table?.release();
    for (const [at, { withheldAtMs, isWithholding = false }] of this.stages.entries()) {
      if (withheldAtMs === undefined) continue;
      for (const later of this.stages.slice(at + 1)) later.lackRowsBefore?.(withheldAtMs, isWithholding);
    }
    return new ResultList(
      results,
      this.stages.flatMap((stage) => stage.takeRefused?.() ?? []),
    );
  }

  /** Tables are encoded lazily: close no window until they have been. */
  snapshot(): StageStates | undefined {
    return this.isEmpty || this.isCold ? undefined : this.stages.map((stage) => stage.snapshot());
  }

  *restore(states: StageStates | undefined, closedMs: number): Generator<void, void> {
    const { assigner, fromMs } = this.context;
    const hasMissed = firstOpenAt(assigner, closedMs) > fromMs;
    this.isCold = states === undefined && !this.isEmpty && hasMissed;
    for (const [at, chunks] of states?.entries() ?? []) yield* (this.stages[at] as Stage).restore(chunks, closedMs);
  }

  /** Goes on with these, which stand at the same closed time. By default they are new. */
  replace(context: StageContext, stages: readonly Stage[] = stagesOf(context)): void {
    [this.context, this.stages, this.isCold] = [context, stages, false];
  }

  /** Goes on with the stages of one that was computed again, up to the same closed time. */
  *continueWith({ stages }: StageChain): Generator<void, void> {
    for (const [at, own] of this.isCold ? [] : this.stages.entries()) yield* stages[at]?.adopt?.(own) ?? [];
    this.replace(this.context, stages);
  }

  /** A copy that can go on by itself. */
  *fork(closedMs: number): Generator<void, StageChain> {
    const states: Iterable<Uint8Array>[] = [];
    for (const stage of this.stages) {
      const parts: Iterable<Uint8Array>[] = [];
      for (const { before, table } of partsOf(stage.snapshot()).map(splitChunks)) {
        let copy: GroupTable | undefined;
        for (const chunk of table?.encode() ?? []) yield (copy ??= GroupTable.forChunk(chunk)).absorb(chunk);
        parts.push(copy ? new TableChunks(before, copy) : before);
      }
      states.push(joinParts(parts));
    }
    const fork = new StageChain(this.context);
    fork.inputEndMs = this.inputEndMs;
    yield* fork.restore(states, closedMs);
    return fork;
  }

  *#through(stage: Stage, input: StageOutput, closedMs: number): StageOutput {
    for (const window of input) {
      if (window === undefined) yield undefined;
      else if (window.table.size > 0) {
        yield* this.#advance(stage, window.endMs - 1);
        yield* stage.take(window);
      }
    }
    yield* this.#advance(stage, closedMs);
  }

  *#advance(stage: Stage, closedMs: number): StageOutput {
    const lastEndMs = this.#lastEndMs(stage);
    for (const window of stage.advance(closedMs)) if (window === undefined || window.endMs <= lastEndMs) yield window;
  }

  /** It gives no owed window that ends later. */
  #lastEndMs(stage: Stage): number {
    if (stage.stopsWithInput !== true) return Infinity;
    const before = this.stages.slice(0, this.stages.indexOf(stage));
    return before.reduce((endMs, other) => other.lastEndWith?.(endMs) ?? endMs, this.inputEndMs);
  }

  /** Only the end of one of the query's windows can be a closed time. */
  #closedFrom(timesMs: readonly number[]): number {
    const { assigner } = this.context;
    const untilMs = Math.max(...timesMs);
    return assigner.end(assigner.firstEndingAfter(untilMs - 1));
  }
}
