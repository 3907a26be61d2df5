import type { Header, Position, RecordCursor, RecordList } from "../../../base/record.js";
import { HeaderTexts } from "./header-texts.js";
import { type OpenBatch, UnreadableBatch } from "../protocol/batches.js";

const CACHE_LINE_BYTES = 64;

const NO_BATCH: OpenBatch = {
  bytes: Buffer.alloc(0),
  start: 0,
  end: 0,
  count: 0,
  baseOffset: 0,
  nextOffset: 0,
  baseTimeMs: 0,
  stampedByBroker: false,
};

/** Walks the records of batches in place, from an offset on. */
export class BatchCursor implements RecordCursor {
  readonly topic: string;
  readonly partition: number;
  offset = -1;
  timestampMs = -1;
  bytes = NO_BATCH.bytes;
  valueStart = -1;
  valueEnd = 0;
  readonly #batches: readonly OpenBatch[];
  readonly #fromOffset: number;
  #batch = NO_BATCH;
  #nextBatch = 0;
  #recordsLeft = 0;
  /** What `#recordsLeft` was when `listAhead` was last called. */
  #leftAtList = 0;
  #at = 0;
  #keyAt = 0;
  #recordStart = 0;
  #recordEnd = 0;
  #texts: HeaderTexts | undefined;

  constructor(from: Position, batches: readonly OpenBatch[]) {
    this.topic = from.topic;
    this.partition = from.partition;
    this.#fromOffset = from.offset;
    this.#batches = batches;
  }

  next(): boolean {
    do {
      while (this.#recordsLeft === 0) if (!this.#enterNextBatch()) return false;
      this.#recordsLeft--;
      this.#readRecord();
    } while (this.offset < this.#fromOffset);
    return true;
  }

  listAhead(list: RecordList, least: number): boolean {
    if (this.#recordsLeft < least) return false;
    const { offsets, timestampsMs, bounds, places } = list;
    const size = Math.min(this.#recordsLeft, places.length);
    const start = this.#recordStart;
    this.#readAhead(start + size * (this.#recordEnd - start));
    for (let at = 0; at < size; at++) {
      places[at] = this.#recordEnd;
      this.#readRecord();
      offsets[at] = this.offset;
      timestampsMs[at] = this.timestampMs;
      bounds[2 * at] = this.valueStart < 0 ? this.valueEnd : this.valueStart;
      bounds[2 * at + 1] = this.valueEnd;
    }
    [list.topic, list.partition, list.size, list.bytes] = [this.topic, this.partition, size, this.bytes];
    this.#leftAtList = this.#recordsLeft;
    // Back to the record at which it stood.
    this.#recordEnd = start;
    this.#readRecord();
    return true;
  }

  moveTo({ places }: RecordList, at: number): void {
    this.#recordsLeft = this.#leftAtList - at - 1;
    this.#recordEnd = places[at] as number;
    this.#readRecord();
  }

  key(): Buffer | null {
    this.#at = this.#keyAt;
    return this.#field();
  }

  headers(): readonly Header[] {
    this.#at = this.valueEnd;
    const headers: Header[] = [];
    for (let left = this.#varint(); left > 0; left--) {
      headers.push({ key: this.#field()?.toString() ?? "", value: this.#field() });
    }
    return headers;
  }

  headerTexts(): readonly string[] {
    if (this.#texts?.offset === this.offset) return this.#texts.all;
    this.#at = this.valueEnd;
    const count = 2 * this.#varint();
    const texts = this.#texts?.bytes === this.bytes ? this.#texts : (this.#texts = new HeaderTexts(this.bytes));
    for (let index = 0; index < count; index++) {
      const length = Math.max(this.#varint(), 0);
      if (!(this.#at + length <= this.#recordEnd)) this.#corrupt();
      texts.read(index, this.#at, length);
      this.#at += length;
    }
    texts.end(this.offset, Math.max(count, 0));
    return texts.all;
  }

  /**
   * Loads the coming bytes into the processor's cache. A walk would miss the cache once for each record in turn, since
   * each says where the next begins, while these reads can overlap.
   */
  #readAhead(until: number): void {
    const { bytes } = this;
    let read = 0;
    for (let at = this.#recordEnd, end = Math.min(until, this.#batch.end); at < end; at += CACHE_LINE_BYTES)
      read ^= bytes[at] as number;
    // Stored only so that the compiler keeps the reads.
    this.#at = read;
  }

  #enterNextBatch(): boolean {
    if (this.#recordEnd !== this.#batch.end) this.#corrupt();
    const batch = this.#batches[this.#nextBatch];
    if (batch === undefined) return false;
    this.#nextBatch++;
    this.#batch = batch;
    this.bytes = batch.bytes;
    this.#recordEnd = batch.start;
    this.#recordsLeft = batch.count;
    return true;
  }

  #readRecord(): void {
    const batch = this.#batch;
    this.#at = this.#recordStart = this.#recordEnd;
    const length = this.#varint();
    const end = this.#at + length;
    this.#at++; // The attributes, which are unused.
    const timeDeltaMs = this.#varint();
    this.timestampMs = batch.stampedByBroker ? batch.baseTimeMs : batch.baseTimeMs + timeDeltaMs;
    this.offset = batch.baseOffset + this.#varint();
    this.#keyAt = this.#at;
    const keyLength = this.#varint();
    if (keyLength > 0) this.#at += keyLength;
    const valueLength = this.#varint();
    this.valueStart = valueLength < 0 ? -1 : this.#at;
    this.valueEnd = valueLength < 0 ? this.#at : this.#at + valueLength;
    if (!(this.valueEnd < end && end <= batch.end)) this.#corrupt();
    this.#recordEnd = end;
  }

  #field(): Buffer | null {
    const length = this.#varint();
    const start = this.#at;
    if (length > 0) this.#at += length;
    if (!(this.#at <= this.#recordEnd)) this.#corrupt();
    return length < 0 ? null : this.bytes.subarray(start, this.#at);
  }

  /** Past the end of the bytes it reads zeros, which the callers' checks of position then catch. */
  #varint(): number {
    const { bytes } = this;
    const at = this.#at;
    let zigzag = bytes[at] ?? 0;
    this.#at = at + 1;
    if (zigzag > 0x7f) {
      const second = bytes[at + 1] ?? 0;
      zigzag = (zigzag & 0x7f) | ((second & 0x7f) << 7);
      this.#at = at + 2;
      if (second > 0x7f) return this.#longVarint(zigzag);
    }
    return (zigzag >>> 1) ^ -(zigzag & 1);
  }

  /** Goes on past two bytes, in floats, since integer arithmetic could overflow. */
  #longVarint(lowBits: number): number {
    let magnitude = lowBits >>> 1;
    for (let scale = 2 ** 13, byte = 0x80; byte > 0x7f; scale *= 128) {
      if (scale > 2 ** 63) this.#corrupt();
      byte = this.bytes[this.#at++] ?? 0;
      magnitude += (byte & 0x7f) * scale;
    }
    return lowBits & 1 ? -magnitude - 1 : magnitude;
  }

  #corrupt(): never {
    throw new UnreadableBatch(this, this.#batch, "its records are malformed");
  }
}
