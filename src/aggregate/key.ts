import { randomInt } from "node:crypto";

/** The longest key that a table stores: a group's tags, or one distinct value. */
export const MAX_KEY_BYTES = 65_535;

// Differs between processes, so that no input is slow in all of them. Nothing stored or written depends on it.
const SEED = randomInt(2 ** 32) | 0;

/** Some bytes and their hash, seen in place and reused: what the tables look up. */
export class Key {
  bytes: Uint8Array = new Uint8Array(0);
  start = 0;
  end = 0;
  hash = 0;

  set(bytes: Uint8Array, start: number, end: number): void {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    this.hash = hashBytes(bytes, start, end, SEED);
  }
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

export function storedSize(key: Key): number {
  const length = key.end - key.start;
  return length + (length < LONG ? 1 : 3);
}

export function storeKey(key: Key, target: Uint8Array, at: number): void {
  const { bytes, start, end } = key;
  const length = end - start;
  if (length < LONG) {
    target[at++] = length;
    for (let from = start; from < end; from++) target[at++] = bytes[from] as number;
  } else {
    target.set([LONG, length & 0xff, length >>> 8], at);
    target.set(bytes.subarray(start, end), at + 3);
  }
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

export function equalsStored(key: Key, stored: Uint8Array, at: number): boolean {
  const { bytes, start, end } = key;
  let other = storedStart(stored, at);
  if (storedEnd(stored, at) - other !== end - start) return false;
  for (let own = start; own < end; own++) if (bytes[own] !== stored[other++]) return false;
  return true;
}
