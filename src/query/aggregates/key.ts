import { randomInt } from "node:crypto";
import { dataViewOf, type TextSpan } from "../../base/text-span.js";

/** The longest key that a table stores: a group's tags, or one distinct value. */
export const MAX_KEY_BYTES = 65_535;

// Differs between processes, so that no input is slow in all of them. Nothing depends on it but the order of a set.
const SEED = randomInt(2 ** 32) | 0;

/** Some bytes and their hash, seen in place and reused: what the tables look up. */
export class Key {
  bytes: Uint8Array = new Uint8Array(0);
  view: DataView = dataViewOf(this.bytes);
  start = 0;
  end = 0;
  hash = 0;

  set(bytes: Uint8Array, start: number, end: number): void {
    if (bytes !== this.bytes) {
      this.bytes = bytes;
      this.view = dataViewOf(bytes);
    }
    this.#cover(start, end);
  }

  setSpan(span: TextSpan): void {
    if (span.bytes !== this.bytes) {
      this.bytes = span.bytes;
      this.view = span.view;
    }
    this.#cover(span.start, span.end);
  }

  /** For a caller that has a view of the bytes already. */
  setWithin(bytes: Uint8Array, view: DataView, start: number, end: number): void {
    this.bytes = bytes;
    this.view = view;
    this.#cover(start, end);
  }

  /** Keys are hashed, compared and copied four bytes at a time. The last four overlap those before them. */
  #cover(start: number, end: number): void {
    this.start = start;
    this.end = end;
    if (end - start < 4) {
      this.hash = hashBytes(this.bytes, start, end, SEED);
      return;
    }
    const { view } = this;
    let hash = SEED ^ (end - start);
    for (let at = start; at + 4 < end; at += 4) hash = mix(hash ^ view.getInt32(at, true));
    this.hash = mix(hash ^ view.getInt32(end - 4, true));
  }

  /** Copies the bytes alone. */
  copyTo(target: DataView, at: number): void {
    const { view, start, end } = this;
    if (end - start < 4) {
      for (let from = start; from < end; from++) target.setUint8(at++, view.getUint8(from));
      return;
    }
    for (let from = start; from + 4 < end; from += 4)
      target.setInt32(at + from - start, view.getInt32(from, true), true);
    target.setInt32(at + end - start - 4, view.getInt32(end - 4, true), true);
  }

  /** Whether the key stored at `at` has these bytes. */
  isStoredAt(stored: DataView, at: number): boolean {
    const { view, start, end } = this;
    const first = stored.getUint8(at);
    if ((first < LONG ? first : stored.getUint16(at + 1, true)) !== end - start) return false;
    const shift = at + (first < LONG ? 1 : 3) - start;
    if (end - start < 4) {
      for (let own = start; own < end; own++) if (view.getUint8(own) !== stored.getUint8(own + shift)) return false;
      return true;
    }
    for (let own = start; own + 4 < end; own += 4) {
      if (view.getInt32(own, true) !== stored.getInt32(own + shift, true)) return false;
    }
    return view.getInt32(end - 4, true) === stored.getInt32(end - 4 + shift, true);
  }
}

export function textOfKey({ bytes, start, end }: Key): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset + start, end - start).toString();
}

/** Every bit of the result depends on every bit of `word`. */
export function mix(word: number): number {
  word = Math.imul(word ^ (word >>> 16), 0x21f0aaad);
  word = Math.imul(word ^ (word >>> 15), 0x735a2d97);
  return word ^ (word >>> 15);
}

/** With a fixed seed its results are part of the stored format: they place a series in a shard and fill sketches. */
export function hashBytes(bytes: Uint8Array, start: number, end: number, seed: number): number {
  let hash = seed;
  for (let at = start; at < end; at++) {
    hash = Math.imul(hash ^ (bytes[at] as number), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  hash = Math.imul(hash ^ (end - start), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

// A stored key is its length and then its bytes. The length is one byte, or this mark and two bytes.
const LONG = 255;

/** Gives the hash that a `Key` would have. The span has at least four bytes. */
export function copyAndHash({ view, start, end }: TextSpan, target: DataView, at: number): number {
  let hash = SEED ^ (end - start);
  for (let from = start; from + 4 < end; from += 4) {
    const word = view.getInt32(from, true);
    target.setInt32(at + from - start, word, true);
    hash = mix(hash ^ word);
  }
  const last = view.getInt32(end - 4, true);
  target.setInt32(at + end - start - 4, last, true);
  return mix(hash ^ last);
}

export function storedSize(key: Key): number {
  const length = key.end - key.start;
  return length + (length < LONG ? 1 : 3);
}

export function storeKey(key: Key, target: DataView, at: number): void {
  const length = key.end - key.start;
  target.setUint8(at, Math.min(length, LONG));
  if (length >= LONG) target.setUint16(at + 1, length, true);
  key.copyTo(target, at + (length < LONG ? 1 : 3));
}

/** Where the bytes of the key stored at `at` start. */
export function storedStart(bytes: Uint8Array, at: number): number {
  return at + (bytes[at] === LONG ? 3 : 1);
}

/** Where the key stored at `at` ends. */
export function storedEnd(bytes: Uint8Array, at: number): number {
  const first = bytes[at] as number;
  return first < LONG ? at + 1 + first : at + 3 + ((bytes[at + 1] as number) | ((bytes[at + 2] as number) << 8));
}
