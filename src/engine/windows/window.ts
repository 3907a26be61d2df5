import type { Rejection } from "../../base/event.js";
import type { Sample, Usage } from "../../query/aggregates/column.js";
import type { GroupTable } from "../../query/aggregates/table.js";
import type { StoredAggregates, WindowState } from "../state/state.js";
import { splitChunks, TableChunks } from "../state/table-chunks.js";
import { OffsetRanges } from "./offset-ranges.js";

/** What the objects of a window take, and those of each of its offset ranges. */
const [WINDOW_BYTES, RANGE_BYTES] = [700, 150];

/** The numbers of the groups of a table that have changed, or `all` where those are not known. */
export type GroupChanges = ReadonlySet<number> | "all";

/** The aggregates of some events: in a table, which is made when it is first needed, and in chunks beside it. */
export class Aggregates {
  /** Chunks that a shard was dealt at a split. They stay out of the table until it is sent, lest they use up its limits. */
  inherited: readonly Uint8Array[] = [];
  /** Chunks that have been merged into earlier windows, and that later ones need again after a restore. */
  merged: readonly Uint8Array[] = [];
  /** Those chunks as they were restored. In a table they would take several times the memory that the job ran in. */
  #restored: readonly Uint8Array[] = [];
  readonly #newTable: () => GroupTable;
  #table: GroupTable | undefined;
  #gaveUpChanges = false;

  constructor(newTable: () => GroupTable) {
    this.#newTable = newTable;
  }

  get table(): GroupTable {
    return (this.#table ??= this.#newTable());
  }

  get groups(): number {
    return this.#table?.size ?? 0;
  }

  get sizeBytes(): number {
    let bytes = this.#table?.sizeBytes ?? 0;
    for (const chunks of [this.inherited, this.#restored, this.merged]) {
      for (const chunk of chunks) bytes += chunk.length;
    }
    return bytes;
  }

  /** Whether `take` would give nothing. */
  get isEmpty(): boolean {
    return this.groups === 0 && this.inherited.length === 0 && this.#restored.length === 0;
  }

  /** Adds the sample, or says which limit it would pass. */
  add(sample: Sample): Rejection | undefined {
    const { table } = this;
    const refusal = table.refuses(sample);
    if (refusal === undefined) table.add(sample);
    return refusal;
  }

  isRoomy(besides: Usage): boolean {
    return this.#table?.isRoomy(besides) ?? true;
  }

  /** What has changed since the last call, if anything. From then on its table keeps track. */
  takeChanges(): GroupChanges | undefined {
    const table = this.#table;
    if (!this.#hasChanges) return undefined;
    const changes = this.#gaveUpChanges ? "all" : (table?.touched ?? "all");
    this.#gaveUpChanges = false;
    if (table !== undefined) table.touched = new Set();
    return changes;
  }

  get #hasChanges(): boolean {
    return this.#gaveUpChanges || (this.#table?.touched?.size ?? this.groups) > 0;
  }

  /** Gives up the table, with the inherited and the restored chunks in it. It yields after each of those. */
  *take(): Generator<void, GroupTable> {
    const { table } = this;
    this.#gaveUpChanges = this.#hasChanges;
    for (const chunk of [...this.inherited, ...this.#restored]) yield table.absorb(chunk);
    [this.inherited, this.#restored, this.#table] = [[], [], undefined];
    return table;
  }

  /** Gives up a pane's table as chunks, which are kept for the later windows. It yields after each small step. */
  *takeMerged(): Generator<void, Uint8Array[]> {
    const table = yield* this.take();
    const chunks: Uint8Array[] = [];
    // Most panes are one chunk, and need no step of their own.
    for (const chunk of table.encode()) if (chunks.push(chunk) > 1) yield;
    table.release();
    this.merged = [...this.merged, ...chunks];
    return chunks;
  }

  state(): StoredAggregates {
    const before = [...this.inherited, ...this.#restored, ...this.merged];
    const chunks = this.groups === 0 ? before : new TableChunks(before, this.table);
    return { chunks, ...(this.inherited.length > 0 && { inherited: this.inherited.length }) };
  }

  /** Names each group that counts towards a limit, perhaps twice. It yields after each chunk. */
  *forEachSeries(visit: (series: string) => void): Generator<void, void> {
    for (const series of this.#table?.series() ?? []) visit(series);
    for (const chunk of this.#restored) {
      const table = this.#newTable();
      table.absorb(chunk);
      for (const series of table.series()) visit(series);
      yield table.release();
    }
  }

  /** A table in the state becomes its own, so a state is restored only once. */
  *restore({ chunks, inherited = 0 }: StoredAggregates, { isPane = false } = {}): Generator<void, void> {
    const { before, table } = splitChunks(chunks);
    table?.takePlaceOf(this.#newTable());
    this.#table = table;
    this.inherited = before.slice(0, inherited);
    if (isPane) this.#restored = before.slice(inherited);
    else for (const chunk of before.slice(inherited)) yield this.table.absorb(chunk);
  }
}

/**
 * An open window. Where windows overlap, an event is added just once: to the pane of its last window, which counts in
 * all the windows that span it. Only an event that misses some of those goes into the others' own aggregates.
 */
export class Window {
  readonly number: number;
  readonly own: Aggregates;
  readonly ranges = new OffsetRanges();
  readonly pane: Aggregates;
  /** Those of the pane's events that its windows have not been told of yet. */
  paneRanges: OffsetRanges | undefined;
  /** Whether any pane has events for this window. */
  hasPanes = false;
  /** Where windows overlap: its groups, in whichever pane they are. */
  groups = 0;
  /** The events whose last window this is. */
  aggregated = 0;
  filtered = 0;
  late = 0;
  /** How many events that wait for a look-up have this as their first window. */
  held = 0;

  constructor(number: number, newTable: () => GroupTable) {
    this.number = number;
    this.own = new Aggregates(newTable);
    this.pane = new Aggregates(newTable);
  }

  get sizeBytes(): number {
    const ranges = this.ranges.size + (this.paneRanges?.size ?? 0);
    return WINDOW_BYTES + RANGE_BYTES * ranges + this.own.sizeBytes + this.pane.sizeBytes;
  }

  get hasData(): boolean {
    return !this.own.isEmpty || this.hasPanes || this.held > 0;
  }

  state(startMs: number): WindowState {
    const { aggregated, filtered, late } = this;
    const counts = { startMs, extents: this.ranges.state(), aggregated, filtered, ...(late > 0 && { late }) };
    return { ...counts, ...this.own.state(), ...(this.hasPanes && { pane: this.pane.state() }) };
  }

  *restore(state: WindowState): Generator<void, void> {
    this.aggregated = state.aggregated;
    this.filtered = state.filtered;
    this.late = state.late ?? 0;
    this.hasPanes = state.pane !== undefined;
    this.ranges.restore(state.extents);
    yield* this.own.restore(state);
    if (state.pane !== undefined) yield* this.pane.restore(state.pane, { isPane: true });
  }
}
