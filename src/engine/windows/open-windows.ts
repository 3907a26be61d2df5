import { HaltError } from "../../base/errors.js";
import type { Rejection } from "../../base/event.js";
import { formatTime } from "../../base/format.js";
import {
  type GroupTable,
  type Sample,
  seriesOf,
  type TableLimits,
  tooManyGroups,
} from "../../query/aggregates/table.js";
import type { SampleList } from "../../query/aggregates/sample-list.js";
import { NO_USAGE, type Selection } from "../../query/aggregates/column.js";
import type { WindowState } from "../state/state.js";
import type { WindowAssigner } from "./assigner.js";
import { GroupWindows } from "./group-windows.js";
import { OffsetRanges } from "./offset-ranges.js";
import { type RowSpan, spansOf } from "./row-windows.js";
import { Window } from "./window.js";

/** A window that event time has passed. In a shard it is a part of the job's window. */
export interface PassedWindow {
  readonly window: Window;
  /** The windows whose panes have events that count from this one on. */
  readonly panes: readonly Window[];
}

/** Holds the aggregates of the open windows, and of their panes. */
export class OpenWindows {
  /** Oldest first. */
  readonly all: Window[] = [];
  /** The windows before this one are closed, or began before the job did. */
  firstOpen = -Infinity;
  /** In a shard: the windows from this one on may still be open in others. */
  firstUnmerged = Infinity;
  /** What the last closed window held in its panes. The next ones hold most of that too. */
  merged = NO_USAGE;
  readonly #assigner: WindowAssigner;
  readonly #newTable: () => GroupTable;
  readonly #maxGroups: number;
  /** Set where windows overlap. */
  readonly #groups: GroupWindows | undefined;
  readonly #byNumber = new Map<number, Window>();
  /** The windows whose panes have had events since a window that spans them was last removed. */
  readonly #changedPanes = new Set<Window>();
  #recent: Window | undefined;

  constructor(assigner: WindowAssigner, newTable: () => GroupTable, { maxGroups }: TableLimits) {
    this.#assigner = assigner;
    this.#newTable = newTable;
    this.#maxGroups = maxGroups;
    this.#groups = assigner.end(0) > assigner.start(1) ? new GroupWindows() : undefined;
  }

  /** The window of that number, opened if need be. */
  at(number: number): Window {
    if (this.#recent?.number === number) return this.#recent;
    return (this.#recent = this.#byNumber.get(number) ?? this.#open(number));
  }

  groupsIn(window: Window): number {
    return this.#groups === undefined ? window.own.groups : window.groups;
  }

  get overlap(): boolean {
    return this.#groups !== undefined;
  }

  /** It looks at every window, so it is not for each batch. */
  get sizeBytes(): number {
    return this.all.reduce((sum, window) => sum + window.sizeBytes, this.#groups?.sizeBytes ?? 0);
  }

  /** How many more events the windows can take with no limit reached. */
  room(): number {
    let groups = 0;
    for (const window of this.all) {
      if (!window.own.isRoomy(this.merged) || !window.pane.isRoomy(this.merged)) return 0;
      groups = Math.max(groups, this.groupsIn(window));
    }
    return this.#maxGroups - groups;
  }

  /** Notes that an event came on time for the windows from `first` to `last`. */
  saw(partition: string, offset: number, index: number, watermarkMs: number, first: number, last: number): void {
    const paneFrom = this.#paneFrom(first, last);
    for (let number = first; number < paneFrom; number++) {
      this.at(number).ranges.extend(partition, offset, index, watermarkMs);
    }
    if (paneFrom > last) return;
    const ranges = this.at(last).paneRanges ?? this.#openPane(paneFrom, last);
    ranges.extend(partition, offset, index, watermarkMs);
  }

  /** Adds an event to the windows from `first` to `last`, or to none, saying which limit one of them has reached. */
  add(sample: Sample, first: number, last: number, place?: (timeMs: number) => number): Rejection | undefined {
    if (first > last) return undefined;
    if (sample.rows !== undefined)
      return this.#addRows(spansOf(sample.rows, this.#assigner, first, last, place), sample.rows.length);
    if (this.#groups !== undefined) return this.#addOverlapping(sample, first, last, this.#groups);
    return this.at(last).own.add(sample);
  }

  /** Adds events for which there is `room`, to all the windows that span their pane: those from `first` to `last`. */
  addAll(samples: SampleList, selection: Selection, first: number, last: number): void {
    if (this.#groups === undefined) return this.at(last).own.table.addAll(samples, selection);
    const { table } = this.at(last).pane;
    const known = table.size;
    if (known === 0) this.#fillPane(first, last);
    table.addAll(samples, selection);
    for (const series of table.series(known)) this.#count(series, first, last);
  }

  /** The first window that spans all the time from this one's start to the next one's. */
  firstOfPane(last: number): number {
    return this.#assigner.firstEndingAfter(this.#assigner.start(last + 1) - 1);
  }

  /** Those from that number on, oldest first. */
  *from(number: number): Iterable<Window> {
    for (let place = this.#placeOf(number); place < this.all.length; place++) yield this.all[place] as Window;
  }

  /** Adds what another shard has had of a pane, which counts in the windows from `first` to `last`. */
  absorbPane(chunk: Uint8Array, first: number, last: number): void {
    this.#fillPane(first, last);
    this.at(last).pane.table.absorb(chunk);
  }

  removeOldest(): PassedWindow {
    const window = this.all[0] as Window;
    const lastSpanned = this.#assigner.lastStartingBy(this.#assigner.end(window.number) - 1);
    const due = [...this.#changedPanes].filter(({ number }) => this.firstOfPane(number) <= window.number);
    for (const other of due) {
      this.#changedPanes.delete(other);
      this.#spreadRanges(other);
    }
    this.all.shift();
    this.#byNumber.delete(window.number);
    this.#recent = undefined;
    this.merged = NO_USAGE;
    this.#groups?.forgetBefore(window.number + 1, lastSpanned);
    return { window, panes: due.filter(({ pane }) => !pane.isEmpty) };
  }

  /** The last window that has events of this partition. */
  lastWith(partition: string): Window | undefined {
    return this.all.findLast(({ ranges, paneRanges }) => ranges.has(partition) || paneRanges?.has(partition));
  }

  /** Drops offsets that mean nothing any more, because the partition was made anew. */
  forget(partition: string): void {
    for (const { ranges, paneRanges } of this.all) for (const each of [ranges, paneRanges]) each?.delete(partition);
  }

  snapshot(): WindowState[] {
    for (const window of this.#changedPanes) this.#spreadRanges(window);
    return this.all.map((window) => window.state(this.#assigner.start(window.number)));
  }

  *restore(states: readonly WindowState[]): Generator<void, void> {
    for (const state of states) yield* this.at(this.#numberOfStored(state.startMs)).restore(state);
    for (const { number, own, pane } of this.#groups === undefined ? [] : [...this.all]) {
      const firstOfPane = Math.max(this.firstOfPane(number), this.firstOpen);
      if (!pane.isEmpty) this.#changedPanes.add(this.at(number));
      yield* own.forEachSeries((series) => this.#count(series, number, number));
      yield* pane.forEachSeries((series) => this.#count(series, firstOfPane, number));
      if (own.groups + pane.groups > 0) yield;
    }
  }

  #numberOfStored(startMs: number): number {
    const number = this.#assigner.firstStartingFrom(startMs);
    if (this.#assigner.start(number) === startMs) return number;
    throw new HaltError(
      `An open window begins at ${formatTime(startMs)}, where the time zone rules of this Node.js have no edge. ` +
        "Run the job on the Node.js that it had, or start it anew under another KAFKA_GROUP_ID.",
    );
  }

  #addOverlapping(
    sample: Sample,
    first: number,
    last: number,
    groups: GroupWindows,
    isChecked = false,
  ): Rejection | undefined {
    const paneFrom = this.#paneFrom(first, last);
    const tables = this.#tablesOf(first, paneFrom, last);
    let isKnown = true;
    for (const table of tables) {
      const refusal = isChecked ? undefined : table.refuses(sample, this.merged);
      if (refusal !== undefined) return refusal;
      isKnown &&= !table.lacks(sample);
    }
    if (!isKnown) {
      const series = seriesOf(sample);
      const lacking = groups.lacking(series, first, last);
      if (!isChecked && lacking.some((number) => this.at(number).groups >= this.#maxGroups))
        return tooManyGroups(this.#maxGroups);
      this.#count(series, first, last, lacking);
      if (paneFrom <= last && tables[0]?.size === 0) this.#fillPane(paneFrom, last);
    }
    for (const table of tables) table.add(sample);
    return undefined;
  }

  /** Those that take a sample for the windows from `first` to `last`. A pane's comes first. */
  #tablesOf(first: number, paneFrom: number, last: number): GroupTable[] {
    const tables = paneFrom <= last ? [this.at(last).pane.table] : [];
    for (let number = first; number < paneFrom; number++) tables.push(this.at(number).own.table);
    return tables;
  }

  /** Each row goes to those of the windows that have its time. None does unless all can. */
  #addRows(spans: readonly RowSpan[], count: number): Rejection | undefined {
    const refusal = this.#refusesRows(spans, count);
    if (refusal !== undefined) return refusal;
    const groups = this.#groups;
    for (const span of spans) {
      for (const sample of span.samples) {
        if (groups === undefined) this.at(span.last).own.table.add(sample);
        else this.#addOverlapping(sample, span.first, span.last, groups, true);
      }
    }
    return undefined;
  }

  /** The limits on entries and bytes are judged by what the tables held before the event. */
  #refusesRows(spans: readonly RowSpan[], count: number): Rejection | undefined {
    const newSeries = new Map<number, Set<string>>();
    for (const { samples, first, last } of spans) {
      const tables = this.#tablesOf(first, this.#paneFrom(first, last), last);
      for (const sample of samples) {
        let isKnown = true;
        for (const table of tables) {
          const refusal = table.refuses(sample, this.merged);
          if (refusal !== undefined) return refusal;
          isKnown &&= !table.lacks(sample);
        }
        if (isKnown) continue;
        const series = seriesOf(sample);
        for (const number of this.#groups?.lacking(series, first, last) ?? [last]) {
          const room = this.#maxGroups - this.groupsIn(this.at(number));
          if (room >= count) continue;
          const added = (newSeries.get(number) ?? new Set()).add(series);
          if (added.size > room) return tooManyGroups(this.#maxGroups);
          newSeries.set(number, added);
        }
      }
    }
    return undefined;
  }

  #count(series: string, first: number, last: number, lacking = this.#groups?.lacking(series, first, last)): void {
    for (const number of lacking ?? []) this.at(number).groups++;
    this.#groups?.add(series, first, last);
  }

  /** From which of an event's windows on the last one's pane serves it. It may count in no window that the event lacks. */
  #paneFrom(first: number, last: number): number {
    if (this.#groups === undefined) return last + 1;
    const firstOfPane = this.firstOfPane(last);
    const serves = first <= firstOfPane || first <= Math.min(this.firstOpen, this.firstUnmerged);
    return serves ? Math.max(first, firstOfPane) : last + 1;
  }

  #openPane(first: number, last: number): OffsetRanges {
    this.#span(first, last);
    this.#changedPanes.add(this.at(last));
    return (this.at(last).paneRanges = new OffsetRanges());
  }

  #fillPane(first: number, last: number): void {
    for (const window of this.#span(first, last)) window.hasPanes = true;
    this.#changedPanes.add(this.at(last));
  }

  /** The windows from `first` to `last`, opened if need be. Most of them are open, and lie side by side. */
  #span(first: number, last: number): Window[] {
    const from = this.#placeOf(first);
    for (let number = last; number >= first && this.all[from + number - first]?.number !== number; number--) {
      this.at(number);
    }
    return this.all.slice(from, from + last - first + 1);
  }

  #spreadRanges(window: Window): void {
    const { number: last, paneRanges } = window;
    if (paneRanges === undefined) return;
    window.paneRanges = undefined;
    const first = Math.max(this.firstOfPane(last), this.firstOpen);
    paneRanges.spreadTo(this.#span(first, last));
  }

  /** Apart from `at`, which would otherwise allocate this closure's scope for every event. */
  #open(number: number): Window {
    const window = new Window(number, this.#newTable);
    this.#byNumber.set(number, window);
    this.all.splice(this.#placeOf(number), 0, window);
    return window;
  }

  /** Where in `all` the window of that number is, or would go. */
  #placeOf(number: number): number {
    let [low, high] = [0, this.all.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.all[middle] as Window).number < number) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
