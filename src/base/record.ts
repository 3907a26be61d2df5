const NO_BYTES = Buffer.alloc(0);

export interface Header {
  readonly key: string;
  readonly value: Buffer | null;
}

/** A partition of a topic. A file or a stream is partition 0 of a topic that bears its name. */
export interface PartitionId {
  readonly topic: string;
  readonly partition: number;
}

/** A place in a partition. In a file the offset is the line number, from 1. */
export interface Position extends PartitionId {
  readonly offset: number;
}

/** One record, seen in place. Its bytes are borrowed: whoever keeps them copies them. */
export interface SourceRecord extends Position {
  /** Negative where the record has none. */
  readonly timestampMs: number;
  /** The value is `bytes[valueStart, valueEnd)`. A tombstone has a negative `valueStart`. */
  readonly bytes: Buffer;
  readonly valueStart: number;
  readonly valueEnd: number;
  key(): Buffer | null;
  headers(): readonly Header[];
  /** A quicker way to what `headerTexts` gives. The list is reused for the next record. */
  headerTexts?(): readonly string[];
}

/** Walks a batch with no allocation per record: after each `next()` that returns true, the cursor is the record. */
export interface RecordCursor extends SourceRecord {
  next(): boolean;
  /** Lists the records that follow in the same bytes, without moving. It lists none unless there are at least `least`. */
  listAhead?(list: RecordList, least: number): boolean;
  /** Moves to the record at this place in the list that `listAhead` has filled last. */
  moveTo?(list: RecordList, at: number): void;
}

/** Some records of a partition that lie one after another in `bytes`. */
export class RecordList implements PartitionId {
  topic = "";
  partition = 0;
  size = 0;
  bytes: Buffer = NO_BYTES;
  readonly offsets: Float64Array;
  readonly timestampsMs: Float64Array;
  /** Where each value starts and ends. A tombstone's is empty. */
  readonly bounds: Int32Array;
  /** Where each record starts. */
  readonly places: Int32Array;

  constructor(capacity: number) {
    this.offsets = new Float64Array(capacity);
    this.timestampsMs = new Float64Array(capacity);
    this.bounds = new Int32Array(2 * capacity);
    this.places = new Int32Array(capacity);
  }
}

/** Records of one partition, in offset order. Each call starts a new walk over them. */
export type RecordBatch = () => RecordCursor;

/** A record that owns its bytes. */
export interface StoredRecord extends Position {
  readonly timestampMs: number;
  readonly key: Buffer | null;
  readonly value: Buffer | null;
  readonly headers: readonly Header[];
}

export function partitionName({ topic, partition }: PartitionId): string {
  return `${topic}:${partition}`;
}

export function comparePartitions(a: PartitionId, b: PartitionId): number {
  if (a.topic === b.topic) return a.partition - b.partition;
  return a.topic < b.topic ? -1 : 1;
}

/** The reverse of `partitionName`. */
export function partitionOf(name: string): PartitionId {
  const colon = name.lastIndexOf(":");
  return { topic: name.slice(0, colon), partition: Number(name.slice(colon + 1)) };
}

export function valueOf(record: SourceRecord): Buffer | null {
  return record.valueStart < 0 ? null : record.bytes.subarray(record.valueStart, record.valueEnd);
}

/** The key and the value of each header in turn, as text. A null value is empty. */
export function headerTexts(record: SourceRecord): readonly string[] {
  return record.headerTexts?.() ?? record.headers().flatMap(({ key, value }) => [key, value?.toString() ?? ""]);
}

const NO_HEADERS: readonly Header[] = [];

export function copyOf(bytes: Buffer | null): Buffer | null {
  if (bytes === null) return null;
  const copy = Buffer.allocUnsafe(bytes.length);
  copy.set(bytes);
  return copy;
}

export function copyHeaders(headers: readonly Header[]): readonly Header[] {
  return headers.length === 0 ? NO_HEADERS : headers.map(({ key, value }) => ({ key, value: copyOf(value) }));
}

/** Copies a record out of its batch, optionally with a part of its value in place of the whole. */
export function storeRecord(record: SourceRecord, value: Buffer | null = valueOf(record)): StoredRecord {
  return {
    topic: record.topic,
    partition: record.partition,
    offset: record.offset,
    timestampMs: record.timestampMs,
    key: copyOf(record.key()),
    value: copyOf(value),
    headers: copyHeaders(record.headers()),
  };
}

class StoredCursor implements RecordCursor {
  topic = "";
  partition = 0;
  offset = -1;
  timestampMs = -1;
  bytes: Buffer = NO_BYTES;
  valueStart = -1;
  valueEnd = 0;
  readonly #records: readonly StoredRecord[];
  #at = -1;

  constructor(records: readonly StoredRecord[]) {
    this.#records = records;
  }

  next(): boolean {
    const record = this.#records[++this.#at];
    if (record === undefined) return false;
    this.topic = record.topic;
    this.partition = record.partition;
    this.offset = record.offset;
    this.timestampMs = record.timestampMs;
    this.bytes = record.value ?? NO_BYTES;
    this.valueStart = record.value === null ? -1 : 0;
    this.valueEnd = this.bytes.length;
    return true;
  }

  key(): Buffer | null {
    return this.#records[this.#at]?.key ?? null;
  }

  headers(): readonly Header[] {
    return this.#records[this.#at]?.headers ?? [];
  }
}

export function batchOf(records: readonly StoredRecord[]): RecordBatch {
  return () => new StoredCursor(records);
}

export function viewOf(record: StoredRecord | SourceRecord): SourceRecord {
  if ("bytes" in record) return record;
  const cursor = new StoredCursor([record]);
  cursor.next();
  return cursor;
}

/** The answer for one partition to a poll. It may hold no records. */
export interface Delivery extends PartitionId {
  /** The committed records from the offset asked for up to `nextOffset`. Gaps are normal. Valid until the next poll. */
  readonly records: RecordBatch;
  readonly nextOffset: number;
  /** All that the partition held at `askedAtMs` lies before this offset, records of open transactions too. */
  readonly endOffset: number;
  readonly askedAtMs: number;
  /**
   * No event of this delivery, or of a later one of its partition, is earlier. Where a source knows that, this moves
   * the watermark and the events do not.
   */
  readonly earliestMs?: number;
  /** Nothing will ever follow: the end of a file or of standard input. */
  readonly final?: boolean;
}
