import { Rejection } from "../../base/event.js";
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

/** Avro's primitive encodings, with every length checked against the bytes that there are. */
export class AvroBytes {
  readonly integerOf: IntegerOf | undefined;
  readonly #bytes: Buffer;
  #at = 0;
  #itemsLeft: number;

  constructor(bytes: Buffer, integerOf?: IntegerOf) {
    this.integerOf = integerOf;
    this.#bytes = bytes;
    this.#itemsLeft = bytes.length + EMPTY_ITEMS_MAX;
  }

  get bytesLeft(): number {
    return this.#bytes.length - this.#at;
  }

  long(): number | bigint {
    // Seven bytes hold 49 bits, which a float keeps exact.
    let zigzag = 0;
    for (let weight = 1; weight < 2 ** 49; weight *= 128) {
      const byte = this.byte();
      zigzag += (byte & 0x7f) * weight;
      if (byte < 0x80) return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
    }
    let wide = BigInt(zigzag);
    for (let shift = 49n; shift < 64n; shift += 7n) {
      const byte = this.byte();
      wide |= BigInt(byte & 0x7f) << shift;
      if (byte < 0x80) return exactInteger((wide >> 1n) ^ -(wide & 1n));
    }
    throw new Unreadable("an integer is longer than 64 bits");
  }

  byte(): number {
    return this.#bytes[this.#skip(1)] as number;
  }

  float(): number {
    return this.#bytes.readFloatLE(this.#skip(4));
  }

  double(): number {
    return this.#bytes.readDoubleLE(this.#skip(8));
  }

  fixed(size: number): Buffer {
    return this.#bytes.subarray(this.#skip(size), this.#at);
  }

  bytes(): Buffer {
    return this.fixed(Number(this.long()));
  }

  string(): string {
    const text = readText(this.#bytes, this.#skip(Number(this.long())), this.#at);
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
    return (this.#at += size) - size;
  }
}
