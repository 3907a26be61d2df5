/** Encodes the records of a batch. kafkajs's encoder cannot write a null header, and reorders headers of one name. */
import { type NewRecord, recordBytes, TextHeader, varintBytes } from "../../../runtime/dead-letters/headers.js";
import { Batch } from "../protocol/batches.js";

/** The length of a shorter text takes one byte, and a loop copies it faster than a call into Node would. */
const SHORT_CHARS = 64;
/** What the length of a record of 64 bytes to 8 KiB takes. */
const USUAL_LENGTH_BYTES = 2;

/** The records of one batch, behind room for its header. Each is encoded as it is added, so none is kept. */
export class Send {
  /** How many records it has. */
  length = 0;
  #bytes: Buffer;
  #end: number = Batch.headerBytes;

  static of(records: readonly NewRecord[]): Send {
    const send = new Send(records.reduce((sum, record) => sum + recordBytes(record), 0));
    for (const record of records) send.add(record, Infinity);
    return send;
  }

  constructor(capacityBytes: number) {
    this.#bytes = Buffer.allocUnsafe(Batch.headerBytes + capacityBytes);
  }

  get batch(): Buffer {
    return this.#bytes.subarray(0, this.#end);
  }

  /** Says false, and adds nothing, where the record is not the first and would take the records past `bytesMax`. */
  add({ key, value, headers }: NewRecord, bytesMax: number): boolean {
    const start = this.#end;
    const bodyStart = start + USUAL_LENGTH_BYTES;
    this.#end = bodyStart;
    this.#varint(0); // No attributes,
    this.#varint(0); // and the batch's own time.
    this.#varint(this.length);
    this.#field(key);
    this.#field(value);
    this.#varint(headers.length);
    for (const header of headers) {
      this.#text(header.key);
      if (header instanceof TextHeader) this.#text(header.text);
      else this.#field(header.value);
    }

    const bodyBytes = this.#end - bodyStart;
    const shift = varintBytes(bodyBytes) - USUAL_LENGTH_BYTES;
    const end = this.#end + shift;
    if (shift !== 0) this.#roomFor(shift).copyWithin(bodyStart + shift, bodyStart, this.#end);
    this.#end = start;
    if (this.length > 0 && end - Batch.headerBytes > bytesMax) return false;
    this.#varint(bodyBytes);
    this.#end = end;
    this.length++;
    return true;
  }

  #varint(value: number): void {
    const bytes = this.#roomFor(varintBytes(value));
    let rest = ((value << 1) ^ (value >> 31)) >>> 0;
    for (; rest > 0x7f; rest >>>= 7) bytes[this.#end++] = (rest & 0x7f) | 0x80;
    bytes[this.#end++] = rest;
  }

  #field(field: Buffer | null): void {
    this.#varint(field === null ? -1 : field.length);
    if (field === null) return;
    this.#roomFor(field.length).set(field, this.#end);
    this.#end += field.length;
  }

  #text(text: string): void {
    if (text.length < SHORT_CHARS && this.#shortAscii(text)) return;
    const length = Buffer.byteLength(text);
    this.#varint(length);
    this.#end += this.#roomFor(length).write(text, this.#end);
  }

  #shortAscii(text: string): boolean {
    const { length } = text;
    const bytes = this.#roomFor(1 + length);
    const start = this.#end + 1;
    let bits = 0;
    for (let at = 0; at < length; at++) bits |= bytes[start + at] = text.charCodeAt(at);
    if (bits > 0x7f) return false;
    bytes[start - 1] = length << 1;
    this.#end = start + length;
    return true;
  }

  #roomFor(count: number): Buffer {
    if (this.#end + count > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.#bytes.length * 2, this.#end + count));
      this.#bytes.copy(larger);
      this.#bytes = larger;
    }
    return this.#bytes;
  }
}
