import { offsetOf } from "./arena.js";
import { growIntegers, NO_INTEGERS } from "./cells.js";
import type { Storage } from "./column.js";
import { mix } from "./key.js";
import { ALL_BITS, BUCKETS_MAX, cut, finestBits, LEAST_BITS } from "./rounding.js";

// A group's cells: where its slots start in its view, how many there are, how many are taken, and the bits dropped.
const [START, SLOTS, SIZE, DROPPED_BITS, WIDTH] = [0, 1, 2, 3, 4];
// A slot is two floats: a value, and its count, which is 0 in a free slot.
const [COUNT, SLOT_BYTES] = [8, 16];
/** Slots number 2, and then 5, 10, 20 and so on. So 2,560 of them hold ENTRIES_MAX. */
const [FIRST_SLOTS, SECOND_SLOTS] = [2, 5];
const MAX_LOAD = 0.8;
/** The arena frees nothing, so a group with more slots has memory of its own. */
const ARENA_SLOTS_MAX = 40;
/** Values keep one more bit than their buckets have, to be rounded by. */
const ENTRIES_MAX = 2 * BUCKETS_MAX;
/**
 * Shares no factor with any number of slots. Entries are walked with this step, since in the order of their hashes
 * they would pile up at one end of the histogram that they are merged into.
 */
const STRIDE = 1583;

const float = new DataView(new ArrayBuffer(8));

/** Where the slot is that holds the value, or else the free one that it would take. */
function find(view: DataView, start: number, slots: number, value: number): number {
  float.setFloat64(0, value, true);
  const hash = mix(mix(float.getInt32(0, true)) ^ float.getInt32(4, true));
  const end = start + slots * SLOT_BYTES;
  let at = start + (((hash >>> 0) * 2 ** -32 * slots) | 0) * SLOT_BYTES;
  while (view.getFloat64(at, true) !== value && view.getFloat64(at + COUNT, true) !== 0) {
    at += SLOT_BYTES;
    if (at === end) at = start;
  }
  return at;
}

/**
 * For each group, how often each value came: a hash table with open addressing. A group with more than ENTRIES_MAX
 * values cuts them to fewer bits, but never to fewer than its final buckets need, whatever else comes.
 */
export class Histograms {
  readonly #storage: Storage;
  readonly #views: (DataView | undefined)[] = [];
  #cells = NO_INTEGERS;

  constructor(storage: Storage) {
    this.#storage = storage;
  }

  grow(capacity: number): void {
    this.#cells = growIntegers(this.#cells, capacity * WIDTH);
    while (this.#views.length < capacity) this.#views.push(undefined);
  }

  size(group: number): number {
    return this.#cells[group * WIDTH + SIZE] as number;
  }

  slots(group: number): number {
    return this.#cells[group * WIDTH + SLOTS] as number;
  }

  /** How many bits of mantissa the group's values have kept. */
  bits(group: number): number {
    return ALL_BITS - (this.#cells[group * WIDTH + DROPPED_BITS] as number);
  }

  count(group: number, value: number): number {
    return this.#views[group]?.getFloat64(this.#find(group, this.#kept(group, value)) + COUNT, true) ?? 0;
  }

  add(group: number, value: number, count: number): void {
    if (this.slots(group) === 0) this.#allocate(group, FIRST_SLOTS);
    if (!this.#put(group, value, count) || this.size(group) <= MAX_LOAD * this.slots(group)) return;
    if (this.size(group) <= ENTRIES_MAX || this.bits(group) === LEAST_BITS + 1) this.reserve(group, this.size(group));
    else this.#coarsen(group);
  }

  /** Makes room for this many entries, and cuts the values to `bits` if they have more. */
  reserve(group: number, entries: number, bits = ALL_BITS): void {
    let slots = Math.max(FIRST_SLOTS, this.slots(group));
    while (entries > MAX_LOAD * slots) slots = Math.max(SECOND_SLOTS, 2 * slots);
    if (slots > this.slots(group) || bits < this.bits(group)) this.#rebuild(group, slots, bits);
  }

  /** Visits the entries in `count` of the group's slots, from step `from` on. */
  forEach(group: number, from: number, count: number, visit: (value: number, count: number) => void): void {
    const view = this.#views[group] as DataView;
    const start = this.#cells[group * WIDTH + START] as number;
    const slots = this.slots(group);
    for (let step = from; step < from + count; step++) {
      const at = start + ((step * STRIDE) % slots) * SLOT_BYTES;
      const times = view.getFloat64(at + COUNT, true);
      if (times !== 0) visit(view.getFloat64(at, true), times);
    }
  }

  sorted(group: number): Float64Array {
    const values = new Float64Array(this.size(group));
    let length = 0;
    this.forEach(group, 0, this.slots(group), (value) => {
      values[length++] = value;
    });
    return values.sort();
  }

  /** Adding 0 turns -0 into 0. */
  #kept(group: number, value: number): number {
    return cut(value, this.bits(group)) + 0;
  }

  #find(group: number, kept: number): number {
    return find(this.#views[group] as DataView, this.#cells[group * WIDTH + START] as number, this.slots(group), kept);
  }

  /** Says whether the value took a new slot. */
  #put(group: number, value: number, count: number): boolean {
    const view = this.#views[group] as DataView;
    const kept = this.#kept(group, value);
    const at = this.#find(group, kept);
    const before = view.getFloat64(at + COUNT, true);
    view.setFloat64(at + COUNT, before + count, true);
    if (before !== 0) return false;
    view.setFloat64(at, kept, true);
    (this.#cells[group * WIDTH + SIZE] as number)++;
    this.#storage.entries++;
    return true;
  }

  #coarsen(group: number): void {
    this.#rebuild(group, this.slots(group), finestBits(this.sorted(group), this.bits(group)) + 1);
    // Even the fewest bits may leave too many.
    this.reserve(group, this.size(group));
  }

  #rebuild(group: number, slots: number, bits: number): void {
    const cells = this.#cells;
    const view = this.#views[group] as DataView;
    const start = cells[group * WIDTH + START] as number;
    const end = start + this.slots(group) * SLOT_BYTES;
    if (this.slots(group) > ARENA_SLOTS_MAX) this.#storage.otherBytes -= end - start;
    this.#storage.entries -= this.size(group);
    cells[group * WIDTH + SIZE] = 0;
    cells[group * WIDTH + DROPPED_BITS] = ALL_BITS - Math.min(bits, this.bits(group));
    this.#allocate(group, slots);
    for (let at = start; at < end; at += SLOT_BYTES) {
      const count = view.getFloat64(at + COUNT, true);
      if (count !== 0) this.#put(group, view.getFloat64(at, true), count);
    }
  }

  #allocate(group: number, slots: number): void {
    const bytes = slots * SLOT_BYTES;
    this.#cells[group * WIDTH + SLOTS] = slots;
    if (slots > ARENA_SLOTS_MAX) {
      this.#views[group] = new DataView(new ArrayBuffer(bytes));
      this.#cells[group * WIDTH + START] = 0;
      this.#storage.otherBytes += bytes;
    } else {
      const address = this.#storage.arena.allocate(bytes);
      this.#views[group] = this.#storage.arena.view(address);
      this.#cells[group * WIDTH + START] = offsetOf(address);
    }
  }
}
