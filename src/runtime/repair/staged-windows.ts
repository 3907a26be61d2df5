import { HaltError } from "../../base/errors.js";
import { pushTo } from "../../base/lists.js";
import { type ClosedWindow, closedWindow } from "../../engine/closed-window.js";
import { Reach, windowOfPoint } from "../../engine/results/reach.js";
import type { GroupResult } from "../../query/aggregates/table.js";
import type { Query } from "../../query/query.js";
import { ResultList } from "../../query/points/result-list.js";
import { isSameDefinition } from "../checkpoint/definition-versions.js";
import { describeOutOfReach, StageRun, type StageSource } from "./stage-run.js";
import type { StageSpan } from "./stage-spans.js";

/** About what a result takes on the heap with its key, and each of its fields. */
const [RESULT_BYTES, FIELD_BYTES] = [200, 24];

/**
 * Computes the points of a query that has stages again. A window is given with the points of its time, from its stamp to
 * the next one's, whichever window's closing gave them. So whoever reads them need not know of stages.
 */
export class StagedWindows {
  readonly #source: StageSource;
  readonly #query: Query;
  readonly #reach: Reach;
  readonly #givesBetween: boolean;
  /** The windows that were asked for and are yet to be given. */
  readonly #asked: Set<number>;
  /** No earlier window, and no later one, is yet to be given. */
  #next: number;
  readonly #last: number;
  readonly #results = new Map<number, GroupResult[]>();

  /** `starts` are in order. With `givesBetween`, the windows between them that have points are given too. */
  constructor(source: StageSource, query: Query, starts: readonly number[], givesBetween: boolean) {
    const read: StageSource["read"] = (windows, heldBytes) => source.read(windows, () => heldBytes() + this.#sizeBytes);
    this.#source = { ...source, read };
    this.#query = query;
    this.#reach = new Reach(query);
    this.#givesBetween = givesBetween;
    const numbers = starts.map((startMs) => this.#reach.assigner.firstStartingFrom(startMs));
    this.#asked = new Set(numbers);
    [this.#next, this.#last] = [numbers[0] ?? Infinity, numbers.at(-1) ?? -Infinity];
  }

  /** It leaves out the points that were due before a span's stages took over, unless it tries another definition. */
  async *windows(spans: readonly StageSpan[]): AsyncGenerator<ClosedWindow, void> {
    for (let shortRun: StageRun | undefined; this.#asked.size > 0;) {
      if (!this.#givesBetween) this.#next = this.#firstDue();
      const startMs = this.#reach.assigner.start(this.#next);
      const span = spans.findLast(({ fromMs }) => fromMs <= startMs);
      if (span === undefined) throw new HaltError(describeOutOfReach(startMs));
      const closedMs = Math.min(this.#reach.closedBefore(this.#next), span.closedMs);
      const run = await StageRun.warm({ ...this.#source, query: this.#query, span }, closedMs, shortRun);
      const afterMs =
        (isSameDefinition(span.definition, this.#query.definition) ? span.tookOverMs : undefined) ?? -Infinity;
      try {
        shortRun = (yield* this.#windowsOf(run, span, afterMs)) ? undefined : run;
      } finally {
        this.#results.clear();
        await run.close();
      }
    }
  }

  /** Goes on until the span ends or a new run is the shorter way. It gives false where this one began too late. */
  async *#windowsOf(run: StageRun, span: StageSpan, afterMs: number): AsyncGenerator<ClosedWindow, boolean> {
    const reach = this.#reach;
    const { assigner } = reach;
    const [warmMs, end] = [run.closedMs, assigner.firstStartingFrom(span.toMs)];
    for (;;) {
      const isOver = run.closedMs >= span.closedMs;
      const firstPending = windowOfPoint(assigner, run.chain.pendingFromMs(run.closedMs));
      const until = isOver ? end : Math.min(end, firstPending);
      // It tells from where on the points are not all there.
      const incomplete = Math.max(this.#next, firstPending);
      if (isOver && this.#givesBetween && incomplete <= this.#last && !this.#results.has(incomplete))
        this.#results.set(incomplete, []);
      for (let number; (number = this.#firstDue()) < until;) {
        const window = closedWindow(this.#query, assigner, number, new ResultList(this.#results.get(number) ?? []));
        this.#results.delete(number);
        this.#asked.delete(number);
        yield number < firstPending ? window : { ...window, restBy: span.restBy };
      }
      this.#next = Math.max(this.#next, until);
      if (until === end || this.#asked.size === 0) return true;
      if (!this.#givesBetween && reach.backFrom(reach.closedBefore(this.#firstDue())) > run.closedMs) return true;
      const window = await run.step(span.closedMs);
      // What the last stage leaves out is of an earlier time than these windows.
      if (run.hasWithheld(warmMs, run.chain.stages.length - 1)) return false;
      if (window.endMs > afterMs) this.#add(window);
    }
  }

  #add({ table, stampMs }: ClosedWindow): void {
    for (const result of (table as ResultList).results()) {
      const number = windowOfPoint(this.#reach.assigner, result.timeMs ?? stampMs);
      const isWanted = this.#givesBetween ? number >= this.#next && number <= this.#last : this.#asked.has(number);
      if (isWanted) pushTo(this.#results, number, result);
    }
  }

  /** One long session keeps all the later ones waiting here. */
  get #sizeBytes(): number {
    let count = 0;
    for (const { length } of this.#results.values()) count += length;
    return count * (RESULT_BYTES + FIELD_BYTES * this.#query.fieldNames.length);
  }

  #firstDue(): number {
    let [first = Infinity] = this.#asked;
    for (const number of this.#results.keys()) first = Math.min(first, number);
    return first;
  }
}
