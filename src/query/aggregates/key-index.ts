import { type Arena, NOWHERE, offsetOf } from "./arena.js";
import type { Key } from "./key.js";
import { grownBytes, PAGE_BITS, PAGE_BYTES_MAX } from "./pages.js";

const MAX_LOAD = 0.8;
/** A hash's low bits choose a slot in a segment of up to the largest page, and the bits above them choose the segment. */
const SLOT_BITS = PAGE_BITS - 3;

interface Segment {
  /** A slot is two integers: a hash and an address. */
  readonly slots: Int32Array<ArrayBuffer>;
  /** How many of the bits that choose a segment its keys have in common. */
  readonly depth: number;
  count: number;
}

/** One free slot. It is never written: a segment grows before it takes its first key. */
const EMPTY_SEGMENT: Segment = { slots: new Int32Array(2), depth: 0, count: 0 };

/**
 * Finds keys that are stored in an arena, by open addressing. A segment grows until it fills the largest page, and
 * from then on splits in two (extendible hashing). So no rehash is long.
 */
export class KeyIndex {
  readonly #arena: Arena;
  /** Its length is a power of two. A segment stands at every place whose low bits are those of its keys. */
  #segments: Segment[] = [EMPTY_SEGMENT];

  /** The free slot at which a search last ended, or -1 once a key has been inserted since. */
  #missedAt = -1;
  #missedHash = 0;

  constructor(arena: Arena) {
    this.#arena = arena;
  }

  /** The address that was inserted under `hash` and holds the bytes of `key`, or NOWHERE. */
  find(hash: number, key: Key): number {
    const { slots } = this.#segmentOf(hash);
    const mask = slots.length - 1;
    for (let at = (hash << 1) & mask; ; at = (at + 2) & mask) {
      const address = slots[at + 1] as number;
      if (address === NOWHERE) {
        this.#missedHash = hash;
        this.#missedAt = at;
        return NOWHERE;
      }
      if (slots[at] === hash && key.isStoredAt(this.#arena.view(address), offsetOf(address))) return address;
    }
  }

  /** The first address that was inserted under `hash`, whatever its key, or NOWHERE. */
  firstUnder(hash: number): number {
    const { slots } = this.#segmentOf(hash);
    const mask = slots.length - 1;
    for (let at = (hash << 1) & mask; ; at = (at + 2) & mask) {
      const address = slots[at + 1] as number;
      if (address === NOWHERE) {
        this.#missedHash = hash;
        this.#missedAt = at;
        return NOWHERE;
      }
      if (slots[at] === hash) return address;
    }
  }

  /** Brings the slot that a search for each of the first `count` hashes begins with into the processor's cache. */
  readAhead(hashes: Int32Array, count: number): void {
    const segments = this.#segments;
    let read = 0;
    for (let at = 0; at < count; at++) {
      const hash = hashes[at] as number;
      const { slots } = segments[(hash >>> SLOT_BITS) & (segments.length - 1)] as Segment;
      read ^= slots[(hash << 1) & (slots.length - 1)] as number;
    }
    this.#arena.lastRead = read;
  }

  /** Adds a key that a search did not find. */
  insert(hash: number, address: number): void {
    let segment = this.#segmentOf(hash);
    let from = this.#missedAt >= 0 && this.#missedHash === hash ? this.#missedAt : hash << 1;
    this.#missedAt = -1;
    while (2 * (segment.count + 1) > segment.slots.length * MAX_LOAD) {
      this.#grow(segment);
      segment = this.#segmentOf(hash);
      from = hash << 1;
    }
    place(segment, hash, address, from);
  }

  #segmentOf(hash: number): Segment {
    const segments = this.#segments;
    return segments[(hash >>> SLOT_BITS) & (segments.length - 1)] as Segment;
  }

  #grow(full: Segment): void {
    const { pages } = this.#arena;
    const { slots, depth } = full;
    const splits = slots.byteLength === PAGE_BYTES_MAX;
    const bytes = splits ? PAGE_BYTES_MAX : grownBytes(slots.byteLength);
    const successor = (): Segment => ({
      slots: new Int32Array(pages.take(bytes)),
      depth: splits ? depth + 1 : depth,
      count: 0,
    });
    const low = successor();
    const high = splits ? successor() : low;
    if (2 ** low.depth > this.#segments.length) this.#segments = this.#segments.concat(this.#segments);
    this.#segments = this.#segments.map((segment, at) =>
      segment !== full ? segment : (at >>> depth) & 1 ? high : low,
    );
    this.#refill(slots);
    pages.giveBack(slots.buffer);
  }

  #refill(slots: Int32Array): void {
    for (let at = 0; at < slots.length; at += 2) {
      const hash = slots[at] as number;
      const address = slots[at + 1] as number;
      if (address !== NOWHERE) place(this.#segmentOf(hash), hash, address, hash << 1);
    }
  }
}

function place(segment: Segment, hash: number, address: number, from: number): void {
  const { slots } = segment;
  const mask = slots.length - 1;
  let at = from & mask;
  while (slots[at + 1] !== NOWHERE) at = (at + 2) & mask;
  slots[at] = hash;
  slots[at + 1] = address;
  segment.count++;
}
