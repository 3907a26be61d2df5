import { Rejection } from "../../base/event.js";
import { DEPTH_MAX, TOO_DEEP } from "../decoder/limits.js";
import { exactInteger, readText } from "../text/text.js";
import { misfit } from "./values.js";
import type { IntegerOf } from "./registry.js";

/** A null takes no bytes, so a record's size alone does not bound its arrays. */
const EMPTY_ITEMS_MAX = 65_536;

/** Carries a rejection out of a nested value. */
export class Unreadable extends Error {
  readonly rejection: Rejection;

  constructor(why: string | Rejection) {
    super();
    this.rejection = why instanceof Rejection ? why : misfit(why);
  }
}

export function deeper(depth: number): number {
  if (depth === DEPTH_MAX) throw new Unreadable(TOO_DEEP);
  return depth + 1;
}

/** Avro's primitive encodings, with every length checked against the bytes that there are. */
export class AvroBytes {
  readonly integerOf: IntegerOf | undefined;
  /** The record lies in these, and the next value begins at `at`. */
  all: Buffer;
  at = 0;
  #end = 0;
  #itemsLeft = 0;

  constructor(bytes: Buffer, integerOf?: IntegerOf) {
    this.integerOf = integerOf;
    this.all = bytes;
    this.begin(bytes, 0, bytes.length);
  }

  get bytesLeft(): number {
    return this.#end - this.at;
  }

  begin(bytes: Buffer, start: number, end: number): void {
    this.all = bytes;
    this.at = start;
    this.#end = end;
    this.#itemsLeft = end - start + EMPTY_ITEMS_MAX;
  }

  long(): number | bigint {
    const first = this.byte();
    if (first < 0x80) return (first >>> 1) ^ -(first & 1);
    // Seven bytes hold 49 bits, which a float keeps exact. The lowest is the sign.
    let size = (first & 0x7f) >>> 1;
    for (let weight = 64; weight < 2 ** 48; weight *= 128) {
      const byte = this.byte();
      size += (byte & 0x7f) * weight;
      if (byte < 0x80) return (first & 1) === 0 ? size : -size - 1;
    }
    let wide = BigInt(2 * size + (first & 1));
    for (let shift = 49n; shift < 64n; shift += 7n) {
      const byte = this.byte();
      wide |= BigInt(byte & 0x7f) << shift;
      if (byte < 0x80) return exactInteger((wide >> 1n) ^ -(wide & 1n));
    }
    throw new Unreadable("an integer is longer than 64 bits");
  }

  byte(): number {
    return this.all[this.#skip(1)] as number;
  }

  float(): number {
    return this.all.readFloatLE(this.#skip(4));
  }

  double(): number {
    return this.all.readDoubleLE(this.#skip(8));
  }

  fixed(size: number): Buffer {
    return this.all.subarray(this.#skip(size), this.at);
  }

  bytes(): Buffer {
    return this.fixed(Number(this.long()));
  }

  /** Passes over bytes with a length, and gives their start. */
  skipBytes(): number {
    return this.#skip(Number(this.long()));
  }

  string(): string {
    return this.textFrom(this.skipBytes());
  }

  /** What has been read since `start`. */
  textFrom(start: number): string {
    const text = readText(this.all, start, this.at);
    if (text instanceof Rejection) throw new Unreadable("a string is not UTF-8");
    return text;
  }

  /** The choice that the next index makes. */
  oneOf<T>(choices: readonly T[]): T {
    const choice = choices[Number(this.long())];
    if (choice === undefined) throw new Unreadable("a union or an enum has no such member");
    return choice;
  }

  /** The items of an array or a map. */
  items<T>(readItem: () => T): T[] {
    const items: T[] = [];
    for (let count = Number(this.long()); count !== 0; count = Number(this.long())) {
      // A negative count is followed by the block's size in bytes.
      if (count < 0) this.long();
      if ((this.#itemsLeft -= Math.abs(count)) < 0) throw new Unreadable("it claims more items than it has bytes for");
      for (let left = Math.abs(count); left > 0; left--) items.push(readItem());
    }
    return items;
  }

  #skip(size: number): number {
    if (size < 0 || size > this.bytesLeft) throw new Unreadable("it ends too soon");
    return (this.at += size) - size;
  }
}
