import assert from "node:assert/strict";
import { Rejection } from "../../base/event.js";
import type { FieldValue } from "../../formats/line-protocol/encode.js";
import { Arena } from "./arena.js";
import { ChunkReader, ChunkWriter, unreadableChunk } from "./chunk.js";
import {
  type Column,
  type ColumnValues,
  type Input,
  NO_PART,
  NO_USAGE,
  type Pending,
  type Sample,
  type Selection,
  type Storage,
  type Usage,
} from "./column.js";
import { Groups, NO_GROUP, type Share, shardOfSeries } from "./groups.js";
import type { InputBuffer } from "./input-buffer.js";
import { type Key, textOfKey } from "./key.js";
import { AGGREGATE_KINDS, type ColumnKind } from "./kinds.js";
import { Pages } from "./pages.js";
import type { SampleList } from "./sample-list.js";
import { END_OF_GROUP, kindsIn, replaceMark, type TableContent, wholeChunks } from "./table-writer.js";

export type { Sample } from "./column.js";
export type { Share } from "./groups.js";

/** Distinct values and sketch entries in one window, over all its groups and aggregates. */
const MAX_ENTRIES = 50_000_000;
/** Bytes of tags, distinct values and sketches in one window. */
const MAX_STORED_BYTES = 2 ** 30;

/** What the objects of an empty table take, with those of its window. */
const EMPTY_BYTES = 3000;

/** A smaller table grows fourfold, since making an array costs more than the room in it. */
const SMALL_GROUPS = 128;

const onePart = new ChunkWriter();

export interface TableLimits {
  readonly maxGroups: number;
  /** Samples of other shards' series are passed over. */
  readonly share?: Share;
  readonly maxEntries?: number;
  readonly maxStoredBytes?: number;
}

/** What a query wants of its tables. */
export interface TableLayout {
  /** In an order that depends on the query's meaning alone. */
  readonly columns: readonly ColumnKind[];
  /** A group's fields, which may not be finite. */
  fields(columns: readonly ColumnValues[], group: number): (FieldValue | null)[];
}

export interface GroupResult {
  /** The group's tag values, in a form that the query reads. */
  readonly key: string;
  /** In the order of the query's fields; null for no value. Only an integer field can be a bigint. */
  readonly fields: readonly (FieldValue | null)[];
  /** How many fields are null because they came out NaN, infinite or too large for InfluxDB. */
  readonly nonFinite: number;
  /** Its point's time, where that is not its window's. */
  readonly timeMs?: number;
}

/** The groups of one window. It must not change while `encode` or `results` is being read. */
export class GroupTable {
  /** Where it is set, it gathers the numbers of the groups that change. */
  touched: Set<number> | undefined;
  #layout: TableLayout;
  #maxGroups: number;
  #share: Share | undefined;
  #maxEntries: number;
  #maxStoredBytes: number;
  readonly #pages = new Pages();
  readonly #storage: Storage = { arena: new Arena(this.#pages), entries: 0, otherBytes: 0 };
  /** Every event reads one of these keys, so they lie close together, apart from the columns' entries. */
  readonly #groupKeys = new Arena(this.#pages);
  readonly #groups = new Groups(this.#groupKeys);
  readonly #columns: readonly Column[];
  #isReleased = false;

  /** `columnAt` may give a column to take the place of the layout's own. */
  constructor(
    layout: TableLayout,
    limits: TableLimits,
    columnAt?: (at: number, seriesOf: (group: number) => string) => Column | undefined,
  ) {
    this.#layout = layout;
    this.#maxGroups = limits.maxGroups;
    this.#share = limits.share;
    this.#maxEntries = limits.maxEntries ?? MAX_ENTRIES;
    this.#maxStoredBytes = limits.maxStoredBytes ?? MAX_STORED_BYTES;
    this.#columns = layout.columns.map(
      (kind, at) => columnAt?.(at, (group) => this.#groups.text(group)) ?? AGGREGATE_KINDS[kind].create(this.#storage),
    );
  }

  /** A table for chunks like this one, whose query is not known. It has no results until it is given a query's place. */
  static forChunk(bytes: Uint8Array): GroupTable {
    const fields = (): never => assert.fail("a table with no query was asked for its results");
    return new GroupTable({ columns: kindsIn(new ChunkReader(bytes)), fields }, { maxGroups: Infinity });
  }

  /** Takes on the query and the limits of a table of the same meaning. */
  takePlaceOf(other: GroupTable): void {
    this.#refuseOther(other.#layout.columns);
    [this.#layout, this.#share, this.#maxGroups] = [other.#layout, other.#share, other.#maxGroups];
    [this.#maxEntries, this.#maxStoredBytes] = [other.#maxEntries, other.#maxStoredBytes];
  }

  get size(): number {
    return this.#groups.size;
  }

  /** All its memory, with what a checkpoint keeps to know its changes. */
  get sizeBytes(): number {
    const groupBytes = this.#columns.reduce((sum, column) => sum + column.groupBytes + 4, 5);
    return EMPTY_BYTES + this.#pages.sizeBytes + this.#storage.otherBytes + groupBytes * this.#groups.capacity;
  }

  /** For writing it. */
  get content(): TableContent {
    this.#assertHeld();
    return { kinds: this.#layout.columns, groups: this.#groups, columns: this.#columns };
  }

  /**
   * Why the sample must not be added: it needs a new group or a new entry, and the table is at that limit.
   * `besides` is what its window holds in other panes.
   */
  refuses(sample: Sample, besides = NO_USAGE): Rejection | undefined {
    const atGroupLimit = this.#groups.size >= this.#maxGroups;
    const atEntryLimit = this.#storage.entries + besides.entries >= this.#maxEntries;
    const atByteLimit = this.#storedBytes() + besides.bytes >= this.#maxStoredBytes;
    if ((!atGroupLimit && !atEntryLimit && !atByteLimit) || this.#isForeign(sample)) return undefined;

    const group = this.#groups.find(sample.series);
    if (atGroupLimit && group === NO_GROUP) {
      return tooManyGroups(this.#maxGroups);
    }
    const needsEntry = this.#needsEntry(group, sample);
    const wayOut =
      "use a shorter window, fewer groups, approx_distinct in place of count_distinct, or p95(x) in place of percentile(x, 95)";
    if (atEntryLimit && needsEntry) return windowFull(`${this.#maxEntries} distinct entries`, wayOut);
    if (atByteLimit && (needsEntry || group === NO_GROUP)) {
      return windowFull(`${this.#maxStoredBytes} bytes of tags and distinct values`, wayOut);
    }
    return undefined;
  }

  /** Whether it has used less than half of its limits on entries and bytes, so that no batch of samples can reach one. */
  isRoomy(besides: Usage): boolean {
    const [entries, bytes] = [this.#storage.entries + besides.entries, this.#storedBytes() + besides.bytes];
    return entries < this.#maxEntries / 2 && bytes < this.#maxStoredBytes / 2;
  }

  /** Whether adding the sample would make a new group. */
  lacks(sample: Sample): boolean {
    return this.#groups.find(sample.series) === NO_GROUP && !this.#isForeign(sample);
  }

  /** Each group's key, as `seriesOf` gives it, in the order of their arrival. */
  *series(fromGroup = 0): Iterable<string> {
    for (let group = fromGroup; group < this.#groups.size; group++) yield this.#groups.text(group);
  }

  add(sample: Sample): void {
    if (this.#isForeign(sample)) return;
    const group = this.#groupOf(sample.series);
    const columns = this.#columns;
    for (let at = 0; at < columns.length; at++) {
      const input = sample.inputs[at] as Input;
      if (input.present) (columns[at] as Column).add(group, input, sample);
    }
  }

  /** Adds them as `add` would one by one. The table has no share. */
  addAll(list: SampleList, selection: Selection): void {
    const { size, events } = selection;
    const groups = this.#groupsOf(list, selection);
    this.#columns.forEach((column, place) => {
      const inputs = list.inputs[place] as InputBuffer;
      if (column.addAll !== undefined) return column.addAll(selection, groups, inputs, list.pending[place] as Pending);
      for (let at = 0; at < size; at++) {
        const event = events[at] as number;
        const input = inputs.get(event);
        if (input.present) column.add(groups[event] as number, input, list.place(event));
      }
    });
  }

  /** The table, or the groups that fall to one shard, in chunks that each stand alone. An empty table has none. */
  *encode(shard?: Share): Iterable<Uint8Array> {
    yield* wholeChunks(this.content, shard);
  }

  /**
   * Merges a chunk from a table of the same meaning, in any order. What was counted is kept, whatever the limits.
   *
   * A table that is only to give its `results` merges faster if every chunk comes with an `origin`: the number of the
   * table that it is from. It then keeps parts of the chunks, which must not change. `lastWindow` is for columns that slide.
   */
  absorb(bytes: Uint8Array, origin?: number, lastWindow?: number): void {
    const chunk = new ChunkReader(bytes, origin, lastWindow);
    this.#refuseOther(kindsIn(chunk));
    while (!chunk.done) {
      const group = this.#groupOf(chunk.key());
      for (let number = chunk.count(); number !== END_OF_GROUP; number = chunk.count()) {
        if (number === replaceMark(this.#columns.length)) {
          for (const column of this.#columns) column.clear?.(group);
          continue;
        }
        const isSecondForm = number > this.#columns.length;
        const column = this.#columns[number - 1 - (isSecondForm ? this.#columns.length : 0)];
        if (column === undefined) throw unreadableChunk(`it names aggregate ${number} of ${this.#columns.length}`);
        column.mergePart(group, chunk, isSecondForm);
      }
    }
  }

  /** Merges one group of another table of the same meaning into that of this series, and gives its number here. */
  absorbGroup(series: Key, from: GroupTable, fromGroup: number): number {
    const group = this.#groupOf(series);
    for (let at = 0; at < this.#columns.length; at++) {
      const source = from.#columns[at] as Column;
      for (let part = source.firstPart(fromGroup); part !== NO_PART;) {
        const isSecondForm = source.needsSecondForm?.(fromGroup) === true;
        part = source.writePart(fromGroup, part, onePart);
        (this.#columns[at] as Column).mergePart(group, onePart.lend(), isSecondForm);
      }
    }
    return group;
  }

  *results(): Iterable<GroupResult> {
    this.#assertHeld();
    for (let group = 0; group < this.#groups.size; group++) yield this.result(group);
  }

  result(group: number): GroupResult {
    return finiteResult(this.#groups.text(group), this.#layout.fields(this.#columns, group));
  }

  /** Hands the table's memory on to other tables. From then on only its `size` may be read. */
  release(): void {
    this.#isReleased = true;
    this.#pages.giveBackAll();
  }

  #assertHeld(): void {
    if (this.#isReleased) assert.fail("a table was used after its release");
  }

  #isForeign({ series }: Sample): boolean {
    const share = this.#share;
    return share !== undefined && shardOfSeries(series.bytes, series.start, series.end, share.count) !== share.index;
  }

  /** Looks each series up once. */
  #groupsOf(list: SampleList, { size, events }: Selection): Int32Array {
    const { series, seriesOfEvent, groupsOfSeries, groups } = list;
    groupsOfSeries.fill(NO_GROUP, 0, list.seriesCount);
    // With most of the batch it needs most of the series.
    if (2 * size > list.seriesCount) this.#groups.readAhead(series.hashes, list.seriesCount);
    for (let at = 0; at < size; at++) {
      const event = events[at] as number;
      const place = seriesOfEvent[event] as number;
      if (groupsOfSeries[place] === NO_GROUP) groupsOfSeries[place] = this.#groupOf(series.get(place));
      groups[event] = groupsOfSeries[place] as number;
    }
    return groups;
  }

  /** The group that is about to change. */
  #groupOf(series: Key): number {
    this.#assertHeld();
    const groups = this.#groups;
    const group = groups.find(series);
    this.touched?.add(group === NO_GROUP ? groups.size : group);
    if (group !== NO_GROUP) {
      groups.changed[group] = 1;
      return group;
    }
    if (groups.size === groups.capacity) this.#grow();
    return groups.insert(series);
  }

  #storedBytes(): number {
    return this.#storage.arena.sizeBytes + this.#storage.otherBytes + this.#groupKeys.sizeBytes;
  }

  #grow(): void {
    const capacity = Math.max(2, (this.#groups.capacity < SMALL_GROUPS ? 4 : 2) * this.#groups.capacity);
    this.#groups.grow(capacity);
    for (const column of this.#columns) column.grow(capacity);
  }

  #needsEntry(group: number, sample: Sample): boolean {
    return this.#columns.some((column, at) => {
      const input = sample.inputs[at] as Input;
      return (
        input.present && column.wouldStore !== undefined && (group === NO_GROUP || column.wouldStore(group, input))
      );
    });
  }

  #refuseOther(kinds: readonly ColumnKind[]): void {
    if (String(kinds) !== String(this.#layout.columns)) throw unreadableChunk("it was written for other aggregates");
  }
}

/** Takes out of the fields those that are not finite. */
export function finiteResult(key: string, fields: (FieldValue | null)[]): GroupResult {
  let nonFinite = 0;
  for (let at = 0; at < fields.length; at++) {
    if (typeof fields[at] !== "number" || Number.isFinite(fields[at])) continue;
    fields[at] = null;
    nonFinite++;
  }
  return { key, fields, nonFinite };
}

export function seriesOf({ series }: Sample): string {
  return textOfKey(series);
}

export function tooManyGroups(maxGroups: number): Rejection {
  return windowFull(`${maxGroups} groups`, "raise MAX_GROUPS, or group by tags with fewer values");
}

function windowFull(limit: string, wayOut: string): Rejection {
  return new Rejection("limit", `the event's window has reached its limit of ${limit}; ${wayOut}`);
}
