import { Rejection } from "../../base/event.js";
import type { PaneMerger } from "../../query/aggregates/pane-merger.js";
import { asReplayed } from "../../query/aggregates/time-span.js";
import type { Point, Query } from "../../query/query.js";
import { refusedRow } from "../../query/points/refused-row.js";
import { ResultList } from "../../query/points/result-list.js";
import type { WindowState } from "../state/state.js";
import { StateParts } from "../state/table-chunks.js";
import { firstOpenAt, type WindowAssigner } from "../windows/assigner.js";
import { assignerOf } from "../windows/kinds.js";
import { mergePassed } from "../windows/merge-passed.js";
import { OpenWindows } from "../windows/open-windows.js";
import { firstWholeFrom } from "../windows/periods.js";
import { InnerRows } from "./inner-rows.js";
import type { Stage, StageContext, StageOutput, StageWindow } from "./stage.js";

const ROWS_PER_STEP = 2048;

const CLOSED = new Rejection("late", "its window has an edge within a pane of the sessions, and was closed");

interface StoredWindow {
  readonly startMs: number;
  readonly hasPanes: boolean;
}

/** That of the stages behind an outer query's windows, given that of the inner query's. */
export function outerContext(inner: StageContext, query: Query): StageContext {
  const assigner = assignerOf(query.definition);
  return { ...inner, query, assigner, fromMs: assigner.start(assigner.firstStartingFrom(rowsFromMs(inner))) };
}

/** From when on the inner query gives every row, apart from long sessions, which it says that it has withheld. */
function rowsFromMs({ query, assigner, fromMs }: StageContext): number {
  const { sessionGapMs } = query.definition;
  // A session that begins within a gap is withheld, and one of a single event ends a gap later.
  if (sessionGapMs !== undefined) return fromMs + 2 * sessionGapMs;
  return assigner.end(firstWholeFrom(assigner, fromMs) - 1);
}

/** The open windows of an outer query. Its rows come in the order of their windows, so none is late. */
export class OuterQueryStage implements Stage {
  readonly #inner: Query;
  readonly #query: Query;
  readonly #assigner: WindowAssigner;
  readonly #rows: InnerRows;
  readonly #windows: OpenWindows;
  readonly #panes: PaneMerger;
  readonly #firstWhole: number;
  readonly #refused: Point[] = [];

  constructor(inner: Query, { query, assigner, fromMs, maxGroups = Infinity }: StageContext) {
    this.#inner = inner;
    this.#query = query;
    this.#assigner = assigner;
    this.#rows = new InnerRows(inner, query);
    this.#windows = new OpenWindows(assigner, () => query.newTable({ maxGroups }), { maxGroups });
    this.#panes = query.newPaneMerger();
    this.#firstWhole = this.#windows.firstOpen = firstWholeFrom(assigner, fromMs);
  }

  get sizeBytes(): number {
    return this.#windows.sizeBytes + this.#panes.sizeBytes;
  }

  get groups(): number {
    return this.#windows.all.reduce((sum, window) => sum + this.#windows.groupsIn(window), 0);
  }

  get owesUntilMs(): number {
    return this.#assigner.end(this.#windows.all.findLast((window) => window.hasData)?.number ?? -Infinity);
  }

  get owesFromMs(): number {
    return this.#assigner.end(this.#windows.all[0]?.number ?? Infinity);
  }

  *take({ endMs, table }: StageWindow): StageOutput {
    for (const row of table instanceof ResultList ? table.refused : []) {
      if (this.#assigner.lastStartingBy(row.timeMs) >= this.#firstWhole) this.#refused.push(row);
    }
    let rows = 0;
    for (const point of this.#inner.points({ table, stampMs: endMs - 1 })) {
      const refusal = this.#add(point);
      if (refusal !== undefined) this.#refused.push(refusedRow(point, refusal.message));
      if (++rows % ROWS_PER_STEP === 0) yield;
    }
  }

  *advance(closedMs: number): StageOutput {
    const [assigner, windows] = [this.#assigner, this.#windows];
    while (windows.all[0] !== undefined && assigner.end(windows.all[0].number) <= closedMs) {
      const { number } = windows.all[0];
      const merging = mergePassed(windows.removeOldest(), windows, this.#panes);
      let step = merging.next();
      for (; step.done !== true; step = merging.next()) yield;
      const table = step.value;
      yield { startMs: assigner.start(number), endMs: assigner.end(number), stampMs: assigner.stamp(number), table };
      table.release();
    }
    this.#closeThrough(closedMs);
  }

  lastEndWith(endMs: number): number {
    return this.#assigner.end(this.#assigner.lastStartingBy(endMs - 1));
  }

  takeRefused(): Point[] {
    return this.#refused.splice(0);
  }

  /** With one gap more, and the one that sessions ask for themselves, the first window is whole by `rowsFromMs`. */
  dependsFromMs(closedMs: number): number {
    const startMs = firstOpenAt(this.#assigner, closedMs);
    return startMs - (this.#inner.definition.sessionGapMs ?? 0);
  }

  pendingFromMs(closedMs: number): number {
    return this.#assigner.stamp(this.#assigner.firstEndingAfter(closedMs));
  }

  snapshot(): Iterable<Uint8Array> {
    const windows = this.#windows.snapshot();
    const header = windows.map(({ startMs, pane }): StoredWindow => ({ startMs, hasPanes: pane !== undefined }));
    return StateParts.of(
      header,
      windows.flatMap(({ chunks, pane }) => [chunks, ...(pane ? [pane.chunks] : [])]),
    );
  }

  restore(state: Iterable<Uint8Array>, closedMs: number): Iterable<void> {
    const { header = [], parts = [] } = StateParts.read(state) ?? {};
    const next = (): { chunks: Iterable<Uint8Array> } => ({ chunks: parts.shift() ?? [] });
    const windows = (header as StoredWindow[]).map(({ startMs, hasPanes }): WindowState => {
      return { startMs, extents: [], aggregated: 0, filtered: 0, ...next(), ...(hasPanes && { pane: next() }) };
    });
    this.#closeThrough(closedMs);
    return this.#windows.restore(windows);
  }

  #add(point: Point): Rejection | undefined {
    const [query, { timeMs }] = [this.#query, point];
    const first = Math.max(this.#assigner.firstEndingAfter(timeMs), this.#firstWhole);
    const last = this.#assigner.lastStartingBy(timeMs);
    if (first > last) return undefined;
    const row = this.#rows.rowOf(point);
    const kept = query.keeps(row);
    if (kept !== true) return kept === false ? undefined : kept;
    if (first < this.#windows.firstOpen) return CLOSED;
    const sample = query.measure(row, timeMs);
    if (sample instanceof Rejection) return sample;
    // No row says whether a replay has changed it, so sessions of rows must take it that one has.
    return this.#windows.add(query.definition.sessionGapMs === undefined ? sample : asReplayed(sample), first, last);
  }

  #closeThrough(closedMs: number): void {
    this.#windows.firstOpen = Math.max(this.#firstWhole, this.#assigner.firstEndingAfter(closedMs));
  }
}
