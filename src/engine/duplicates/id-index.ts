const SEGMENT_BITS = 6;
const MAX_LOAD = 0.85;
/** A segment is rebuilt to this load, so a live address never takes more than 14 bytes. */
const NEW_LOAD = 0.6;
const SLOTS_MIN = 8;

/** A slot is two integers: a hash and an address. A free one has the address 0. */
const NO_SLOTS = new Int32Array(2);

let spare = new Int32Array(0);

/** Where in its segment the search for a hash begins. It goes on slot by slot, and round the end, up to a free one. */
export function firstSlot(slots: Int32Array, hash: number): number {
  return (((hash >>> SEGMENT_BITS) * 2 ** (SEGMENT_BITS - 32) * (slots.length >> 1)) | 0) << 1;
}

/**
 * Finds addresses by their hashes, by open addressing. None is removed singly: a segment that is full is rebuilt
 * without those that have expired, at the size that the others need. So it shrinks as it grows, and no rebuild is long.
 */
export class IdIndex {
  sizeBytes = 0;
  readonly #isLive: (address: number) => boolean;
  readonly #segments: Int32Array[] = Array.from({ length: 2 ** SEGMENT_BITS }, () => NO_SLOTS);
  /** For each segment, how many more addresses it takes. */
  readonly #room = new Int32Array(2 ** SEGMENT_BITS);

  constructor(isLive: (address: number) => boolean) {
    this.#isLive = isLive;
  }

  /** The slots of the hash's segment, with room for one more. */
  segmentOf(hash: number): Int32Array {
    const number = hash & (2 ** SEGMENT_BITS - 1);
    if (this.#room[number] === 0) this.#rebuild(number);
    return this.#segments[number] as Int32Array;
  }

  /** Fills the slot `at` of the hash's segment, be it free or not. */
  set(hash: number, at: number, address: number): void {
    const number = hash & (2 ** SEGMENT_BITS - 1);
    const slots = this.#segments[number] as Int32Array;
    if (slots[at + 1] === 0) (this.#room[number] as number)--;
    slots[at] = hash;
    slots[at + 1] = address;
  }

  dropExpired(): void {
    this.#segments.forEach((slots, number) => slots !== NO_SLOTS && this.#rebuild(number));
  }

  #rebuild(number: number): void {
    const old = this.#segments[number] as Int32Array;
    if (spare.length < old.length) spare = new Int32Array(2 * old.length);
    const live = spare;
    let end = 0;
    for (let at = 0; at < old.length; at += 2) {
      const address = old[at + 1] as number;
      if (address === 0 || !this.#isLive(address)) continue;
      live[end++] = old[at] as number;
      live[end++] = address;
    }
    const length = 2 * Math.max(SLOTS_MIN, Math.ceil(end / 2 / NEW_LOAD));
    // Under steady traffic no new memory is taken.
    const slots = length >= old.length && length <= 1.1 * old.length ? old.fill(0) : new Int32Array(length);
    for (let from = 0; from < end; from += 2) {
      let at = firstSlot(slots, live[from] as number);
      while (slots[at + 1] !== 0) at = at + 2 === slots.length ? 0 : at + 2;
      slots[at] = live[from] as number;
      slots[at + 1] = live[from + 1] as number;
    }
    this.sizeBytes += slots.byteLength - (old === NO_SLOTS ? 0 : old.byteLength);
    this.#segments[number] = slots;
    this.#room[number] = Math.floor((slots.length / 2) * MAX_LOAD) - end / 2;
  }
}
