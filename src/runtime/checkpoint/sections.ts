/**
 * The sections of a checkpoint, which lie in one container or in several, its *parts*. The last part begins with the
 * header. The other sections give the tables' chunks, and every list from its start: an item either stands there, or is
 * copied from the same list of the checkpoint before. One that needs no checkpoint before it is a savepoint.
 */
import type { CheckpointHeader } from "./checkpoint.js";
import type { Section } from "./container.js";
import { LIST, type StoredItem } from "./lists.js";

/** The kinds of the lists lie between these, and from 20 on. */
export const KIND = {
  header: 1,
  /** A binary item of the list of windows. */
  chunk: 8,
  /** In JSON: a list's kind, the place of an item in its last version, and how many to copy from there on. */
  copy: 9,
  /** Empty. The lists that follow are of the next query. */
  nextQuery: 10,
  /** In JSON: the id of the table whose chunks follow. */
  table: 11,
  tableChunk: 12,
} as const;

const SECTION_CHARS = 128 * 1024;

/** Where a checkpoint stands among those before it. */
export interface LogState {
  /** The sequence of the first checkpoint that it needs. */
  readonly base: number;
  /** The parts from there on, but for this last one, and their size. */
  readonly parts: number;
  readonly bytes: number;
  /** The ids of its tables, as ranges. The chunks of any others are passed over. */
  readonly tables: readonly (readonly [first: number, last: number])[];
  readonly nextTable: number;
  /** What those would take if they were written whole. */
  readonly tableBytes: number;
}

export interface StoredHeader extends CheckpointHeader {
  readonly log?: LogState;
}

export const NEXT_QUERY: Section = { kind: KIND.nextQuery, bytes: new Uint8Array(0) };

export function jsonSection(kind: number, value: unknown): Section {
  return { kind, bytes: Buffer.from(`${JSON.stringify(value)}\n`) };
}

export function linesIn({ bytes }: Section): string[] {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length - 1)
    .toString()
    .split("\n");
}

export function jsonIn(section: Section): unknown {
  return JSON.parse(linesIn(section).join(""));
}

export function* itemSections<T>(kind: number, items: Iterable<T>, store: (item: T) => StoredItem): Iterable<Section> {
  let text = "";
  for (const item of items) {
    const stored = store(item);
    if (typeof stored === "string") text += `${stored}\n`;
    if (text.length >= (typeof stored === "string" ? SECTION_CHARS : 1)) {
      yield { kind, bytes: Buffer.from(text) };
      text = "";
    }
    if (typeof stored !== "string")
      yield kind === LIST.ids ? { kind, bytes: stored, isRaw: true } : { kind: KIND.chunk, bytes: stored };
  }
  if (text !== "") yield { kind, bytes: Buffer.from(text) };
}

export function* tableSections(id: number, chunks: Iterable<Uint8Array>): Iterable<Section> {
  let isNamed = false;
  for (const bytes of chunks) {
    if (!isNamed) yield jsonSection(KIND.table, id);
    isNamed = true;
    yield { kind: KIND.tableChunk, bytes };
  }
}
