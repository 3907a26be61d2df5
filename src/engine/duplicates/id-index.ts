import { type IdPages, pageOf } from "./id-pages.js";

const SEGMENTS = 64;
const MAX_LOAD = 0.82;
/** A segment is rebuilt to this load, so a live address never takes more than 18 bytes. */
const NEW_LOAD = 0.55;
const SLOTS_MIN = 8;
const SLOT_BYTES = 9;

export interface IndexSegment {
  /**
   * For each slot a byte of its hash, or 0 where it is free. Most ids are new, and a search for one reads nothing but
   * these, which stay in the processor's cache.
   */
  readonly tags: Uint8Array;
  /** For each slot its hash and its address, or two zeros. */
  readonly slots: Int32Array;
  /** How many more addresses it takes. */
  room: number;
}

const NO_SEGMENT: IndexSegment = { tags: new Uint8Array(0), slots: new Int32Array(0), room: 0 };

let spare = new Int32Array(0);

/** A hash's lowest bits choose the segment, the next ones the tag, and the highest the slot. */
export function tagOf(hash: number): number {
  return (hash >>> 6) & 255 || 1;
}

/** Where the search for a hash begins. It goes on slot by slot, and round the end, up to a free one. */
export function firstSlot({ length }: Uint8Array, hash: number): number {
  return (((hash >>> 1) * length) / 0x8000_0000) | 0;
}

/**
 * Finds addresses by their hashes, by open addressing. None is removed singly: a segment that is full is rebuilt
 * without those that have expired, at the size that the others need. So it shrinks as it grows, and no rebuild is long.
 */
export class IdIndex {
  sizeBytes = 0;
  readonly #pages: Pick<IdPages, "liveness">;
  readonly #segments = Array.from({ length: SEGMENTS }, () => NO_SEGMENT);

  constructor(pages: Pick<IdPages, "liveness">) {
    this.#pages = pages;
  }

  /** It has room for one more. */
  segmentOf(hash: number): IndexSegment {
    const segment = this.#segments[hash & (SEGMENTS - 1)] as IndexSegment;
    return segment.room > 0 ? segment : this.#rebuild(hash & (SEGMENTS - 1));
  }

  /** Fills a slot of the hash's segment, be it free or not. */
  set(hash: number, slot: number, address: number): void {
    const segment = this.#segments[hash & (SEGMENTS - 1)] as IndexSegment;
    if (segment.tags[slot] === 0) segment.room--;
    segment.tags[slot] = tagOf(hash);
    segment.slots[2 * slot] = hash;
    segment.slots[2 * slot + 1] = address;
  }

  dropExpired(): void {
    this.#segments.forEach((segment, number) => segment !== NO_SEGMENT && this.#rebuild(number));
  }

  #rebuild(number: number): IndexSegment {
    const old = this.#segments[number] as IndexSegment;
    if (spare.length < old.slots.length) spare = new Int32Array(2 * old.slots.length);
    const live = spare;
    const end = copyLive(old, this.#pages.liveness, live);
    const length = Math.max(SLOTS_MIN, Math.ceil(end / 2 / NEW_LOAD));
    // Under steady traffic no new memory is taken.
    const fits = length >= old.tags.length && length <= 1.1 * old.tags.length;
    const tags = fits ? old.tags.fill(0) : new Uint8Array(length);
    const segment = {
      tags,
      slots: fits ? old.slots.fill(0) : new Int32Array(2 * length),
      room: (tags.length * MAX_LOAD) | 0,
    };
    refill(segment, live, end);
    this.sizeBytes += SLOT_BYTES * (tags.length - old.tags.length);
    return (this.#segments[number] = segment);
  }
}

/** Gives the length of what it has copied. It has no branch, which the processor would often guess wrongly. */
function copyLive({ tags, slots }: IndexSegment, liveness: Uint8Array, target: Int32Array): number {
  let end = 0;
  for (let slot = 0; slot < tags.length; slot++) {
    const address = slots[2 * slot + 1] as number;
    target[end] = slots[2 * slot] as number;
    target[end + 1] = address;
    end += 2 * (liveness[pageOf(address)] as number);
  }
  return end;
}

function refill(segment: IndexSegment, live: Int32Array, end: number): void {
  const { tags, slots } = segment;
  for (let from = 0; from < end; from += 2) {
    const hash = live[from] as number;
    let slot = firstSlot(tags, hash);
    while (tags[slot] !== 0) slot = slot + 1 === tags.length ? 0 : slot + 1;
    tags[slot] = tagOf(hash);
    slots[2 * slot] = hash;
    slots[2 * slot + 1] = live[from + 1] as number;
  }
  segment.room -= end / 2;
}
