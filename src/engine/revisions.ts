/**
 * `ALLOWED_LATENESS`: gives the points of a window when it has passed, those that change while it stays open, and at its
 * close what has changed since. Only the given points are stored. After a restore every passed window is compared with them.
 */
import { type GroupResult, GroupTable } from "../query/aggregates/table.js";
import { ResultList } from "../query/points/result-list.js";
import { type ClosedWindow, closedWindow, throughStages } from "./closed-window.js";
import type { QueryEngine } from "./query-engine.js";
import { StageChain } from "./results/stage-chain.js";
import type { OpenWindows } from "./windows/open-windows.js";
import type { GroupChanges, Window } from "./windows/window.js";
import { PassedWindows } from "./provisional/passed-windows.js";
import type { PointSet, ProvisionalPoints } from "./provisional/provisional-points.js";

/** The windows whose points a task writes: its engine's, or those that a shard has merged. */
export interface WrittenWindows {
  readonly windows: OpenWindows;
  readonly closedMs: number;
  /** The end of the last window that has passed. It is `-Infinity` while they may lack events that they once had. */
  readonly passedMs: number;
}

/** A copy of a query's stages, which has had the windows that end by `endMs`. Their points have been given. */
interface StagesAhead {
  readonly chain: StageChain;
  readonly forkOf: StageChain["stages"];
  endMs: number;
}

const NO_RESULTS = new ResultList([]);

export class Revisions {
  readonly #engine: QueryEngine;
  readonly #written: () => WrittenWindows;
  readonly #given: ProvisionalPoints;
  readonly #windows: PassedWindows;
  /** Whether a point follows from one group of one table, and is always there. */
  readonly #isByGroup: boolean;
  #ahead: StagesAhead | undefined;
  /** The windows that end by then are watched for changes. */
  #watchedMs = -Infinity;
  /** The windows that have changed since they were given, and those of them that this round has yet to give. */
  readonly #changed = new Map<number, GroupChanges>();
  #due: number[] = [];

  constructor(engine: QueryEngine, written: () => WrittenWindows) {
    const { windows } = written();
    const { query } = engine;
    this.#engine = engine;
    this.#written = written;
    this.#given = engine.provisional;
    this.#windows = new PassedWindows(query, windows);
    const isPlain = engine.chain.isEmpty && !windows.overlap;
    this.#isByGroup = isPlain && query.definition.having === undefined && !query.eventNames.fields;
  }

  /** Beyond the given points, which the engine counts. */
  get sizeBytes(): number {
    return this.#windows.sizeBytes + (this.#ahead?.chain.sizeBytes ?? 0);
  }

  /** A window that has just closed, with only what has changed since it was given. It yields after each small step. */
  *closing(window: ClosedWindow): Generator<void, ClosedWindow> {
    const { table, endMs, stampMs } = window;
    const changes = this.#changed.get(this.#engine.operator.assigner.firstEndingAfter(endMs - 1));
    const isWatched = this.#isByGroup && !this.#given.hasSkipped && endMs <= (this.#ahead?.endMs ?? -Infinity);
    if (!isWatched || !(table instanceof GroupTable) || table.touched === undefined || changes === "all") {
      return yield* closingWindow(window, this.#given, this.#engine.chain);
    }
    const results = resultsIn(table, new Set([...table.touched, ...(changes ?? [])]));
    table.release();
    const set = { fromMs: stampMs, toMs: stampMs + 1, isFinal: true, isPartial: true };
    return yield* revised({ ...window, table: results }, this.#given, set);
  }

  /** Has the windows that have changed so far given again, unless the last round is still under way. */
  beginRound(): void {
    if (this.#due.length > 0 || this.#written().passedMs === -Infinity) return;
    this.#watch();
    this.#due = [...this.#changed.keys()].sort((a, b) => b - a);
  }

  /** Gives the next points that are due. Call it once all windows have closed that can. It yields after each small step. */
  *next(): Generator<void, ClosedWindow | undefined> {
    const { closedMs, passedMs } = this.#written();
    const { chain } = this.#engine;
    if (!chain.takesWindows) return undefined;
    // A window that has closed with no points may have had some.
    if (this.#given.hasAny(-Infinity, chain.pendingFromMs(closedMs))) {
      return yield* closingWindow(emptyWindow(chain, closedMs), this.#given, chain);
    }
    if (passedMs > this.#watchedMs) this.#watch();
    // A window may bear on the later ones, and so may a repair of the closed ones.
    const isOutdated = (this.#due.length > 0 && !chain.isStateless) || this.#ahead?.forkOf !== chain.stages;
    if (isOutdated || (this.#ahead?.endMs ?? -Infinity) < closedMs) {
      [this.#ahead, this.#due] = [undefined, []];
      this.#changed.clear();
    }
    if (passedMs <= closedMs) return undefined;
    this.#ahead ??= {
      chain: chain.isEmpty ? chain : yield* chain.fork(closedMs),
      forkOf: chain.stages,
      endMs: closedMs,
    };
    if (this.#ahead.endMs < passedMs) return yield* this.#first(this.#ahead, passedMs);
    for (let number; (number = this.#due.pop()) !== undefined;) {
      const [window, changes] = [this.#windows.firstFrom(number), this.#changed.get(number) as GroupChanges];
      this.#changed.delete(number);
      if (window?.number === number) return yield* this.#again(window, changes);
    }
    return undefined;
  }

  #watch(): void {
    const { assigner } = this.#engine.operator;
    this.#watchedMs = this.#written().passedMs;
    const firstUngiven = assigner.firstEndingAfter(this.#ahead?.endMs ?? -Infinity);
    for (const [number, changes] of this.#windows.takeChanges(assigner.firstEndingAfter(this.#watchedMs) - 1)) {
      if (number >= firstUngiven) continue;
      const earlier = this.#changed.get(number) ?? [];
      const isAll = !this.#isByGroup || changes === "all" || earlier === "all";
      this.#changed.set(number, isAll ? "all" : new Set([...earlier, ...changes]));
    }
  }

  /** Takes the stages on to the next window with data or owed points, or else to `passedMs`. */
  *#first(ahead: StagesAhead, passedMs: number): Generator<void, ClosedWindow> {
    const { operator, watermarks, passed } = this.#engine;
    const { assigner } = operator;
    const { chain, endMs: beforeMs } = ahead;
    const window = this.#windows.firstFrom(assigner.firstEndingAfter(beforeMs));
    const dataEndMs = assigner.end(window?.number ?? Infinity);
    const fromMs = chain.pendingFromMs(beforeMs);
    chain.inputEndMs = this.#engine.chain.inputEndMs;
    const endMs = (ahead.endMs = Math.min(dataEndMs, chain.stepEndMs(beforeMs), passedMs));
    const results = yield* this.#resultsOf(endMs === dataEndMs ? window : undefined, endMs, chain);
    passed.finalOwedMs = chain.finishesAtMs;
    passed.owedMs = watermarks.allEnded ? passed.finalOwedMs : chain.owesUntilMs;
    return yield* revised(results, this.#given, { fromMs, toMs: chain.pendingFromMs(endMs) });
  }

  *#again(window: Window, changes: GroupChanges): Generator<void, ClosedWindow> {
    const { query, operator, chain } = this.#engine;
    const { assigner } = operator;
    const { number, own } = window;
    const set = { fromMs: assigner.stamp(number), toMs: assigner.stamp(number + 1), isPartial: changes !== "all" };
    const results =
      changes === "all"
        ? yield* this.#resultsOf(window, assigner.end(number), chain.isEmpty ? chain : new StageChain(chain.context))
        : closedWindow(query, assigner, number, resultsIn(own.table, changes));
    return yield* revised(results, this.#given, set);
  }

  /** What these stages give when the time comes to `endMs`, which is the end of `window` if there is one. */
  *#resultsOf(window: Window | undefined, endMs: number, chain: StageChain): Generator<void, ClosedWindow> {
    const { query, assigner } = chain.context;
    const number = assigner.firstEndingAfter(endMs) - 1;
    const open = window && chain.isEmpty ? this.#windows.tableOf(window) : undefined;
    if (open !== undefined) return closedWindow(query, assigner, number, new OpenResults(open));
    const copy = window && closedWindow(query, assigner, number, yield* this.#windows.copyOf(window));
    return (yield* throughStages(chain, endMs, copy)) ?? emptyWindow(chain, endMs);
  }
}

/** A window that `chain` has just closed, with its points' difference from all the given ones that it makes final. */
export function* closingWindow(
  window: ClosedWindow,
  given: ProvisionalPoints,
  chain: StageChain,
): Generator<void, ClosedWindow> {
  const toMs = chain.pendingFromMs(window.endMs);
  return given.hasAny(-Infinity, toMs)
    ? yield* revised(window, given, { fromMs: -Infinity, toMs, isFinal: true })
    : window;
}

/** Stands for the windows that end by then and give no points. */
export function emptyWindow({ context: { query, assigner } }: StageChain, endMs: number): ClosedWindow {
  return closedWindow(query, assigner, assigner.firstEndingAfter(endMs) - 1, NO_RESULTS);
}

function* revised(
  window: ClosedWindow,
  given: ProvisionalPoints,
  set: Omit<PointSet, "points">,
): Generator<void, ClosedWindow> {
  const revision = yield* given.revise({ ...set, points: window.query.points(window) });
  window.table.release();
  return { ...window, table: NO_RESULTS, revision };
}

function resultsIn(table: GroupTable, groups: Iterable<number>): ResultList {
  return new ResultList(Array.from(groups, (group) => table.result(group)));
}

/** Those of a table that goes on taking events, and so is not released. */
class OpenResults extends ResultList {
  readonly #table: GroupTable;

  constructor(table: GroupTable) {
    super([]);
    this.#table = table;
  }

  override get size(): number {
    return this.#table.size;
  }

  override results(): Iterable<GroupResult> {
    return this.#table.results();
  }
}
