/**
 * Writes a table as chunks: all of it, or what has changed since the last checkpoint.
 *
 * A chunk is:  version, the number of columns, each column's code, and then groups until its end.
 * A group is:  its stored key, any number of (column number from 1, one part of that column), and END_OF_GROUP.
 * For a part in its column's second form, the number of columns is added to the column number.
 * A group may go on in any number of further chunks.
 *
 * Among changes, a group may begin with the number after the last second form. Its parts then replace what it had, in
 * the columns that can be cleared. So changes must be absorbed in their order, and other chunks in any.
 */
import { growIntegers, NO_INTEGERS } from "./cells.js";
import { type ChunkReader, ChunkWriter, unreadableChunk } from "./chunk.js";
import { type Column, NO_PART } from "./column.js";
import type { Groups, Share } from "./groups.js";
import { AGGREGATE_KINDS, type ColumnKind } from "./kinds.js";

const CHUNK_VERSION = 1;
export const END_OF_GROUP = 0;
/** A chunk ends once it has this much. One more key and one more part, of 64 KB each, may come on top. */
const FULL_CHUNK_BYTES = 128 * 1024;

const KIND_OF_CODE = new Map(Object.entries(AGGREGATE_KINDS).map(([kind, { code }]) => [code, kind as ColumnKind]));

export function replaceMark(columnCount: number): number {
  return 2 * columnCount + 1;
}

/** Reads a chunk's header. */
export function kindsIn(chunk: ChunkReader): ColumnKind[] {
  const version = chunk.count();
  if (version !== CHUNK_VERSION) throw unreadableChunk(`it has format ${version}; run the release that wrote it`);
  const kinds: ColumnKind[] = [];
  for (let left = chunk.count(); left > 0; left--) {
    const kind = KIND_OF_CODE.get(chunk.count());
    if (kind === undefined) throw unreadableChunk("it has an unknown aggregate; run the release that wrote it");
    kinds.push(kind);
  }
  return kinds;
}

export interface TableContent {
  readonly kinds: readonly ColumnKind[];
  readonly groups: Groups;
  readonly columns: readonly Column[];
}

/** Fills chunks with groups. Full ones gather in `done`. */
class GroupWriter {
  readonly done: Uint8Array[] = [];
  readonly #table: TableContent;
  readonly #chunk = new ChunkWriter();
  #takenBytes = 0;
  #group = 0;

  constructor(table: TableContent) {
    this.#table = table;
  }

  get writtenBytes(): number {
    return this.#takenBytes + this.#chunk.length;
  }

  startGroup(group: number, replaces = false): void {
    const [{ kinds, groups }, chunk] = [this.#table, this.#chunk];
    if (chunk.length === 0) {
      chunk.count(CHUNK_VERSION);
      chunk.count(kinds.length);
      for (const kind of kinds) chunk.count(AGGREGATE_KINDS[kind].code);
    }
    groups.writeKey((this.#group = group), chunk);
    if (replaces) chunk.count(replaceMark(kinds.length));
  }

  /** Names the next part. */
  part(at: number, part: number, since?: number): number {
    const [{ columns }, chunk, group] = [this.#table, this.#chunk, this.#group];
    const column = columns[at] as Column;
    chunk.count(at + 1 + (column.needsSecondForm?.(group) === true ? columns.length : 0));
    const next = column.writePart(group, part, chunk, since);
    if (chunk.length >= FULL_CHUNK_BYTES) {
      this.endGroup();
      this.startGroup(group);
    }
    return next;
  }

  endGroup(): void {
    this.#chunk.count(END_OF_GROUP);
    if (this.#chunk.length >= FULL_CHUNK_BYTES) this.#take();
  }

  finish(): Uint8Array[] {
    if (this.#chunk.length > 0) this.#take();
    return this.done.splice(0);
  }

  #take(): void {
    this.#takenBytes += this.#chunk.length;
    this.done.push(this.#chunk.take());
  }
}

export function* wholeChunks(table: TableContent, shard?: Share): Iterable<Uint8Array> {
  const { groups, columns } = table;
  const writer = new GroupWriter(table);
  for (let group = 0; group < groups.size; group++) {
    if (shard !== undefined && groups.shardOf(group, shard.count) !== shard.index) continue;
    writer.startGroup(group);
    for (let at = 0; at < columns.length; at++) {
      for (let part = (columns[at] as Column).firstPart(group); part !== NO_PART;) {
        part = writer.part(at, part);
        if (writer.done.length > 0) yield* writer.done.splice(0);
      }
    }
    writer.endGroup();
  }
  yield* writer.finish();
}

/** How much of what is stored already may still be written again. */
export interface RewriteBudget {
  bytes: number;
}

/**
 * What a log of checkpoints has of one table. A group that has changed is written anew, but of its sets only the new
 * entries are. To let the log be trimmed, the rest is rewritten too, a little with each checkpoint.
 */
export class TableChanges {
  /** About what the table would take if it were written whole. */
  liveBytes = 0;
  #storedGroups = 0;
  /** For each group and column, its `Column.mark` when it was last written. */
  #marks = NO_INTEGERS;
  /** The groups before this one are yet to be rewritten. */
  #staleGroups = 0;
  /** For each column, where the rewriting of the last of those goes on. */
  #staleParts: number[] | undefined;
  /** What `liveBytes` will be once all is rewritten. */
  #rewrittenBytes = 0;

  get isStale(): boolean {
    return this.#staleGroups > 0;
  }

  beginRewrite(): void {
    [this.#staleGroups, this.#staleParts, this.#rewrittenBytes] = [this.#storedGroups, undefined, 0];
  }

  /** Notes that the log has the table as it is now. */
  markStored({ groups, columns }: TableContent): void {
    this.#marks = new Int32Array(groups.capacity * columns.length);
    this.#storedGroups = groups.size;
    groups.changed.fill(0);
    columns.forEach((column, at) => {
      if (column.mark === undefined) return;
      for (let group = 0; group < groups.size; group++) this.#marks[group * columns.length + at] = column.mark(group);
    });
  }

  /** Gives the changes, and rewrites what the budget allows. It must be read to its end. */
  *chunks(table: TableContent, budget: RewriteBudget): Iterable<Uint8Array> {
    const { groups, columns } = table;
    const { changed } = groups;
    changed.fill(1, this.#storedGroups, groups.size);
    if (!changed.includes(1) && !(this.isStale && budget.bytes > 0)) return;
    const cells = groups.capacity * columns.length;
    if (this.#marks.length < cells && columns.some(isMarking)) this.#marks = growIntegers(this.#marks, cells);
    const writer = new GroupWriter(table);
    if (this.isStale) yield* this.#rewrite(table, writer, budget);
    for (let group = changed.indexOf(1); group >= 0; group = changed.indexOf(1, group + 1)) {
      const [isNew, fromBytes] = [group >= this.#storedGroups, writer.writtenBytes];
      let addedBytes = 0;
      changed[group] = 0;
      writer.startGroup(group, !isNew);
      for (let at = 0; at < columns.length; at++) {
        const column = columns[at] as Column;
        const since = this.#marks[group * columns.length + at];
        const mark = this.#moveMark(table, group, at);
        if (mark !== undefined && mark === since) continue;
        const partsFromBytes = writer.writtenBytes;
        for (let part = column.firstPart(group); part !== NO_PART;) {
          part = writer.part(at, part, since);
          if (writer.done.length > 0) yield* writer.done.splice(0);
        }
        if (mark !== undefined && mark > 0) addedBytes += writer.writtenBytes - partsFromBytes;
      }
      writer.endGroup();
      if (isNew) addedBytes = writer.writtenBytes - fromBytes;
      this.liveBytes += addedBytes;
      if (group >= this.#staleGroups) this.#rewrittenBytes += addedBytes;
    }
    this.#storedGroups = groups.size;
    yield* writer.finish();
  }

  *#rewrite(table: TableContent, writer: GroupWriter, budget: RewriteBudget): Iterable<Uint8Array> {
    const { groups, columns } = table;
    const hasRoom = (): boolean => writer.writtenBytes < budget.bytes;
    while (this.isStale && hasRoom()) {
      const group = this.#staleGroups - 1;
      const isBegun = this.#staleParts !== undefined;
      const parts = (this.#staleParts ??= columns.map((column) => column.firstPart(group)));
      if (!isBegun) groups.changed[group] = 0;
      writer.startGroup(group, !isBegun);
      for (let at = 0; at < columns.length; at++) {
        const since = this.#marks[group * columns.length + at] as number;
        const isMarked = isBegun || this.#moveMark(table, group, at) !== undefined;
        // A large set may stop halfway, but not before its new entries are written.
        for (let isOwed = !isBegun; parts[at] !== NO_PART && (isOwed || hasRoom());) {
          isOwed &&= !isMarked || (parts[at] as number) >= since;
          parts[at] = writer.part(at, parts[at] as number, 0);
          if (writer.done.length > 0) yield* writer.done.splice(0);
        }
      }
      writer.endGroup();
      if (parts.every((part) => part === NO_PART)) [this.#staleGroups, this.#staleParts] = [group, undefined];
    }
    budget.bytes -= writer.writtenBytes;
    this.#rewrittenBytes += writer.writtenBytes;
    if (!this.isStale) this.liveBytes = this.#rewrittenBytes;
  }

  #moveMark({ columns }: TableContent, group: number, at: number): number | undefined {
    const mark = (columns[at] as Column).mark?.(group);
    if (mark !== undefined) this.#marks[group * columns.length + at] = mark;
    return mark;
  }
}

function isMarking(column: Column): boolean {
  return column.mark !== undefined;
}
