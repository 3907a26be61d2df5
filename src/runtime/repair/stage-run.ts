import { type Clock, inSteps } from "../../base/clock.js";
import { HaltError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import { type ClosedWindow, type MergedWindow, throughStages } from "../../engine/closed-window.js";
import { Independence, Reach } from "../../engine/results/reach.js";
import { StageChain } from "../../engine/results/stage-chain.js";
import { fromStoredTime, type WindowLineage } from "../../engine/state/state.js";
import type { Query } from "../../query/query.js";
import type { StageSpan } from "./stage-spans.js";

export interface StageSource {
  readonly clock: Clock;
  readonly maxGroups: number;
  readonly signal: AbortSignal;
  /** Computes these windows again, and those between them that have replayed events, as no stage has seen them. */
  read(windows: Pick<StageSpan, "lineage" | "versions">, heldBytes: () => number): AsyncGenerator<ClosedWindow, void>;
}

export interface StageRunParts extends StageSource {
  readonly query: Query;
  readonly span: StageSpan;
}

/** Stages need earlier windows than can be read. */
export class OutOfReachError extends HaltError {}

/** New stages, fed with closed windows that are computed again. It must be closed. */
export class StageRun {
  readonly chain: StageChain;
  /** The closed time at which it began, and whether the job's own stages began then too. */
  readonly beganMs: number;
  readonly isFromOrigin: boolean;
  closedMs: number;
  readonly #parts: StageRunParts;
  #windows: AsyncGenerator<ClosedWindow, void> | undefined;
  #ahead: IteratorResult<ClosedWindow, void> | undefined;

  private constructor(parts: StageRunParts, first: number) {
    const { query, span, maxGroups } = parts;
    const { assigner } = span;
    this.#parts = parts;
    this.isFromOrigin = first <= assigner.firstStartingFrom(span.originMs);
    this.beganMs = this.closedMs = assigner.end(first - 1);
    this.chain = new StageChain({ query, assigner, fromMs: assigner.start(first), maxGroups });
  }

  /**
   * One that is right at this closed time. It begins as far back as new stages say that they reach, and twice as far for
   * as long as what they then hold reaches further. Given a run that has fallen short, it begins before that one.
   */
  static async warm(parts: StageRunParts, closedMs: number, shortRun?: StageRun): Promise<StageRun> {
    const { assigner, originMs, tracedFromMs } = parts.span;
    const [origin, traced] = [assigner.firstStartingFrom(originMs), assigner.firstStartingFrom(tracedFromMs)];
    const next = assigner.firstEndingAfter(closedMs);
    const needed = assigner.firstEndingAfter(new Reach(parts.query).backFrom(closedMs));
    for (let last = shortRun; ;) {
      const lastFirst = last && assigner.firstEndingAfter(last.beganMs);
      const wanted = lastFirst === undefined ? needed : Math.min(needed, 2 * lastFirst - next - 1);
      const first = Math.max(origin, traced, wanted);
      if (first > origin && (first > needed || first === lastFirst))
        throw new OutOfReachError(describeOutOfReach(assigner.start(next)));
      last = new StageRun(parts, first);
      if (await last.#warmUp(closedMs)) return last;
    }
  }

  /** One that is closed, and that has gone back for what it would withhold, but not far beyond `backToMs`. */
  static async whole(parts: StageRunParts, closedMs: number, backToMs = -Infinity): Promise<StageRun> {
    for (let run: StageRun | undefined; ;) {
      run = await StageRun.warm(parts, closedMs, run);
      await run.close();
      if (!run.isWithholding || !run.#mayGoBack || run.beganMs <= backToMs) return run;
    }
  }

  get isWithholding(): boolean {
    return this.chain.stages.some((stage) => stage.isWithholding);
  }

  /** Whether an earlier beginning is to be had. */
  get #mayGoBack(): boolean {
    const { assigner, tracedFromMs } = this.#parts.span;
    return !this.isFromOrigin && assigner.firstEndingAfter(this.beganMs) > assigner.firstStartingFrom(tracedFromMs);
  }

  /** Whether any of its first `count` stages has left out, since that closed time, what an earlier beginning would give. */
  hasWithheld(sinceMs: number, count = Infinity): boolean {
    const stages = this.chain.stages.slice(0, count);
    return !this.isFromOrigin && stages.some(({ withheldAtMs = -Infinity }) => withheldAtMs > sinceMs);
  }

  /** Closes the next window that has events or is owed, or all up to `untilMs` if none by then is. */
  async step(untilMs: number): Promise<ClosedWindow> {
    const { clock, signal } = this.#parts;
    this.#ahead ??= await (this.#windows ??= this.#read()).next();
    const ahead = (this.#ahead.value ?? undefined) as MergedWindow | undefined;
    this.closedMs = Math.min(untilMs, this.chain.stepEndMs(this.closedMs), ahead?.endMs ?? Infinity);
    const merged = ahead?.endMs === this.closedMs ? ahead : undefined;
    if (merged !== undefined) this.#ahead = undefined;
    const steps = throughStages(this.chain, this.closedMs, merged);
    return (await inSteps(steps, clock, signal)) as ClosedWindow;
  }

  /** Closes just the next window. */
  stepOne(): Promise<ClosedWindow> {
    const { assigner } = this.#parts.span;
    return this.step(assigner.end(assigner.firstEndingAfter(this.closedMs)));
  }

  async close(): Promise<void> {
    await this.#windows?.return();
  }

  /** Says whether it is right by then, and closes it if not. */
  async #warmUp(closedMs: number): Promise<boolean> {
    const independence = new Independence(this.chain.stages, this.beganMs);
    const isRight = (): boolean => this.isFromOrigin || independence.holdsAt(this.closedMs);
    let isWarm = false;
    try {
      while (this.closedMs < closedMs) await (isRight() ? this.step(closedMs) : this.stepOne());
      return (isWarm = isRight());
    } finally {
      if (!isWarm) await this.close();
    }
  }

  /** All the span's windows from its own beginning on. They are read only as far as they are asked for. */
  #read(): AsyncGenerator<ClosedWindow, void> {
    const { span } = this.#parts;
    const { assigner, versions } = span;
    const [first, last] = [assigner.firstEndingAfter(this.beganMs), assigner.firstEndingAfter(span.closedMs) - 1];
    const ranges = new Map(span.lineage);
    // Each version's windows are read by themselves, so its first and last are named even if they are empty.
    const edges = versions.map(({ fromMs }) => assigner.firstStartingFrom(fromStoredTime(fromMs)));
    const named = [first, last, ...edges.flatMap((edge) => [edge - 1, edge])].map((it) => assigner.start(it));
    const lineage = [...new Set([...named, ...ranges.keys()])]
      .filter(
        (startMs) => Number.isFinite(startMs) && startMs >= assigner.start(first) && startMs <= assigner.start(last),
      )
      .sort((a, b) => a - b)
      .map((startMs): WindowLineage => [startMs, ranges.get(startMs) ?? []]);
    return this.#parts.read({ lineage, versions }, () => this.chain.sizeBytes);
  }
}

export function describeOutOfReach(startMs: number): string {
  return (
    `The window of ${formatTime(startMs)} cannot be computed again: it depends on earlier ones, whose records have ` +
    "expired, or which are older than the job's record of where its windows came from."
  );
}
