import { type Arena, NOWHERE, offsetOf } from "./arena.js";
import type { Key } from "./key.js";

const MAX_LOAD = 0.75;
const FIRST_SLOTS = 8;
/** At this size the index splits into segments that grow one at a time, so that no rehash is long. */
const SPLIT_SLOTS = 2 ** 16;
const SEGMENTS = 256;
const SEGMENT_SHIFT = 24;

/** One free slot. It is never written: a segment grows before it takes its first key. */
const EMPTY_SEGMENT = new Int32Array(2);

/** Finds keys that are stored in an arena. Open addressing; a slot is two integers, a hash and an address. */
export class KeyIndex {
  readonly #arena: Arena;
  #segments: Int32Array[] = [EMPTY_SEGMENT];
  #counts: number[] = [0];
  #segmentMask = 0;

  constructor(arena: Arena) {
    this.#arena = arena;
  }

  /** The address that was inserted under `hash` and holds the bytes of `key`, or NOWHERE. */
  find(hash: number, key: Key): number {
    const slots = this.#segments[(hash >>> SEGMENT_SHIFT) & this.#segmentMask] as Int32Array;
    const mask = slots.length - 1;
    for (let at = (hash << 1) & mask; ; at = (at + 2) & mask) {
      const address = slots[at + 1] as number;
      if (address === NOWHERE) return NOWHERE;
      if (slots[at] === hash && key.isStoredAt(this.#arena.view(address), offsetOf(address))) return address;
    }
  }

  /** Reads the first slot that `find` would, to bring it into the processor's cache. */
  touch(hash: number): number {
    const slots = this.#segments[(hash >>> SEGMENT_SHIFT) & this.#segmentMask] as Int32Array;
    return slots[(hash << 1) & (slots.length - 1)] as number;
  }

  /** Adds a key that `find` did not find. */
  insert(hash: number, address: number): void {
    const segment = (hash >>> SEGMENT_SHIFT) & this.#segmentMask;
    const slots = this.#segments[segment] as Int32Array;
    const count = (this.#counts[segment] as number) + 1;
    if (2 * count <= slots.length * MAX_LOAD) {
      this.#counts[segment] = count;
      place(slots, hash, address);
      return;
    }
    if (this.#segmentMask === 0 && slots.length === 2 * SPLIT_SLOTS) this.#split(slots);
    else this.#segments[segment] = doubled(slots);
    this.insert(hash, address);
  }

  #split(slots: Int32Array): void {
    this.#segments = Array.from({ length: SEGMENTS }, () => new Int32Array((2 * slots.length) / SEGMENTS));
    this.#counts = this.#segments.map(() => 0);
    this.#segmentMask = SEGMENTS - 1;
    for (let at = 0; at < slots.length; at += 2) {
      if (slots[at + 1] !== NOWHERE) this.insert(slots[at] as number, slots[at + 1] as number);
    }
  }
}

function place(slots: Int32Array, hash: number, address: number): void {
  const mask = slots.length - 1;
  let at = (hash << 1) & mask;
  while (slots[at + 1] !== NOWHERE) at = (at + 2) & mask;
  slots[at] = hash;
  slots[at + 1] = address;
}

function doubled(slots: Int32Array): Int32Array {
  const grown = new Int32Array(2 * Math.max(FIRST_SLOTS, slots.length));
  for (let at = 0; at < slots.length; at += 2) {
    if (slots[at + 1] !== NOWHERE) place(grown, slots[at] as number, slots[at + 1] as number);
  }
  return grown;
}
