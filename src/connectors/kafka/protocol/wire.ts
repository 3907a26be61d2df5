/** The primitive types of Kafka's protocol. A `flexible` message has varint lengths and tagged fields. */
import { KafkaFault } from "./faults.js";

export function readInt64(bytes: Buffer, at: number): number {
  return bytes.readInt32BE(at) * 2 ** 32 + bytes.readUInt32BE(at + 4);
}

export class Writer {
  readonly #flexible: boolean;
  #bytes: Buffer;
  #length = 0;

  constructor(flexible = false, capacityBytes = 256) {
    this.#flexible = flexible;
    this.#bytes = Buffer.allocUnsafe(capacityBytes);
  }

  finish(): Buffer {
    return this.#bytes.subarray(0, this.#length);
  }

  int8(value: number): this {
    this.#length = this.#roomFor(1).writeInt8(value, this.#length);
    return this;
  }

  int16(value: number): this {
    this.#length = this.#roomFor(2).writeInt16BE(value, this.#length);
    return this;
  }

  int32(value: number): this {
    this.#length = this.#roomFor(4).writeInt32BE(value, this.#length);
    return this;
  }

  int64(value: number | bigint): this {
    this.#length = this.#roomFor(8).writeBigInt64BE(BigInt(value), this.#length);
    return this;
  }

  /** A signed varint, as records have them. */
  varint(value: number): this {
    return this.#unsigned((value << 1) ^ (value >> 31));
  }

  raw(bytes: Buffer): this {
    this.#length += bytes.copy(this.#roomFor(bytes.length), this.#length);
    return this;
  }

  string(text: string | null): this {
    const length = text === null ? -1 : Buffer.byteLength(text);
    if (this.#flexible) this.#unsigned(length + 1);
    else this.int16(length);
    return this.raw(Buffer.from(text ?? ""));
  }

  bytes(bytes: Buffer): this {
    return this.#count(bytes.length).raw(bytes);
  }

  /** An array of structures. */
  array<T>(items: readonly T[] | null, write: (item: T) => void): this {
    this.#count(items?.length ?? -1);
    for (const item of items ?? []) {
      write(item);
      this.tags();
    }
    return this;
  }

  emptyArray(): this {
    return this.#count(0);
  }

  tags(): this {
    return this.#flexible ? this.int8(0) : this;
  }

  #count(count: number): this {
    return this.#flexible ? this.#unsigned(count + 1) : this.int32(count);
  }

  #unsigned(value: number): this {
    const bytes = this.#roomFor(5);
    let rest = value >>> 0;
    for (; rest > 0x7f; rest >>>= 7) bytes[this.#length++] = (rest & 0x7f) | 0x80;
    bytes[this.#length++] = rest;
    return this;
  }

  #roomFor(count: number): Buffer {
    if (this.#length + count > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.#bytes.length * 2, this.#length + count));
      this.#bytes.copy(larger, 0, 0, this.#length);
      this.#bytes = larger;
    }
    return this.#bytes;
  }
}

export class Reader {
  readonly #bytes: Buffer;
  readonly #flexible: boolean;
  #at = 0;

  constructor(bytes: Buffer, flexible: boolean) {
    this.#bytes = bytes;
    this.#flexible = flexible;
  }

  int8(): number {
    return this.#bytes.readInt8(this.#pass(1));
  }

  int16(): number {
    return this.#bytes.readInt16BE(this.#pass(2));
  }

  int32(): number {
    return this.#bytes.readInt32BE(this.#pass(4));
  }

  int64(): number {
    return readInt64(this.#bytes, this.#pass(8));
  }

  bigInt64(): bigint {
    return this.#bytes.readBigInt64BE(this.#pass(8));
  }

  /** A view, not a copy. */
  raw(length: number): Buffer {
    return this.#bytes.subarray(this.#pass(length), this.#at);
  }

  /** Null reads as empty, here and in `bytes` and `array`. */
  string(): string {
    return this.raw(Math.max(this.#flexible ? this.#unsigned() - 1 : this.int16(), 0)).toString();
  }

  bytes(): Buffer {
    return this.raw(this.#count());
  }

  /** An array of structures. */
  array<T>(read: () => T): T[] {
    const items: T[] = [];
    for (let left = this.#count(); left > 0; left--) {
      items.push(read());
      this.skipTags();
    }
    return items;
  }

  skipInt32Array(): void {
    this.#pass(this.#count() * 4);
  }

  skipTags(): void {
    if (!this.#flexible) return;
    for (let left = this.#unsigned(); left > 0; left--) {
      this.#unsigned();
      this.#pass(this.#unsigned());
    }
  }

  #count(): number {
    return Math.max(this.#flexible ? this.#unsigned() - 1 : this.int32(), 0);
  }

  #unsigned(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.int8();
      value += (byte & 0x7f) * scale;
      if (byte >= 0) return value;
    }
  }

  /** Moves on by `count` bytes, and returns where they start. */
  #pass(count: number): number {
    const start = this.#at;
    if (!(start + count <= this.#bytes.length)) {
      throw new KafkaFault("lasting", "the broker's answer is malformed. See whether a proxy on the way alters it.");
    }
    this.#at += count;
    return start;
  }
}
