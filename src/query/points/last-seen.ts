/** What a query remembers of a group, and how that is stored. */
import type { FieldValue } from "../../formats/line-protocol/encode.js";
import { ChunkReader, ChunkWriter, unreadableChunk } from "../aggregates/chunk.js";
import type { Carried } from "../aggregates/time-reading.js";

type Stored = FieldValue | null;

/** What is known of a group after the last window in which it had an event. It never changes. */
export interface LastSeen {
  readonly key: string;
  readonly endMs: number;
  /** For each column that is read over time. */
  readonly carried: readonly Carried[];
  /** Those of that window, where `fill()` needs them. */
  readonly fields: readonly Stored[];
}

/** What an entry takes with its place in a map, a list that is not empty, and a value in one. */
const [ENTRY_BYTES, LIST_BYTES, VALUE_BYTES] = [200, 48, 16];

export function sizeOfLastSeen({ key, carried, fields }: LastSeen): number {
  let bytes = ENTRY_BYTES + 2 * key.length + LIST_BYTES * (carried.length + 1);
  for (const list of carried) bytes += VALUE_BYTES * list.length;
  for (const value of fields) bytes += VALUE_BYTES + (typeof value === "string" ? 2 * value.length : 0);
  return bytes;
}

// A chunk is its version, and then entries until its end. A list is a count and its values, each after one of these marks.
const VERSION = 1;
const [NULL, FALSE, TRUE, FLOAT, INTEGER, TEXT] = [0, 1, 2, 3, 4, 5];

export function encodeLastSeen(entries: readonly LastSeen[]): Uint8Array {
  const chunk = new ChunkWriter();
  chunk.count(VERSION);
  for (const { key, endMs, carried, fields } of entries) {
    writeText(key, chunk);
    chunk.float(endMs);
    chunk.count(carried.length);
    for (const list of carried) writeList(list, chunk);
    writeList(fields, chunk);
  }
  return chunk.take();
}

export function* decodeLastSeen(bytes: Uint8Array): Iterable<LastSeen> {
  const chunk = new ChunkReader(bytes);
  const version = chunk.count();
  if (version !== VERSION) throw unreadableChunk(`its series have format ${version}; run the release that wrote it`);
  const readList = (): Stored[] => Array.from({ length: chunk.count() }, () => readValue(chunk));
  while (!chunk.done) {
    const [key, endMs] = [readText(chunk), chunk.float()];
    yield { key, endMs, carried: Array.from({ length: chunk.count() }, readList) as Carried[], fields: readList() };
  }
}

function writeList(values: readonly Stored[], chunk: ChunkWriter): void {
  chunk.count(values.length);
  for (const value of values) {
    if (typeof value === "number") {
      chunk.count(FLOAT);
      chunk.float(value);
    } else if (typeof value === "bigint" || typeof value === "string") {
      chunk.count(typeof value === "bigint" ? INTEGER : TEXT);
      writeText(String(value), chunk);
    } else chunk.count(value === null ? NULL : value ? TRUE : FALSE);
  }
}

function readValue(chunk: ChunkReader): Stored {
  const mark = chunk.count();
  if (mark === FLOAT) return chunk.float();
  if (mark === INTEGER) return BigInt(readText(chunk));
  if (mark === TEXT) return readText(chunk);
  return mark === NULL ? null : mark === TRUE;
}

function writeText(text: string, chunk: ChunkWriter): void {
  const bytes = Buffer.from(text);
  chunk.count(bytes.length);
  chunk.bytes(bytes, 0, bytes.length);
}

function readText(chunk: ChunkReader): string {
  const { buffer, byteOffset, length } = chunk.bytes(chunk.count());
  return Buffer.from(buffer, byteOffset, length).toString();
}
