import { offsetOf } from "./arena.js";
import { growIntegers, NO_INTEGERS } from "./cells.js";
import type { Storage } from "./column.js";
import type { Histogram } from "./histogram.js";
import { mix } from "./key.js";

// A group's cells: where its slots start in its view, how many there are, and how many are taken.
const [START, SLOTS, SIZE, WIDTH] = [0, 1, 2, 3];
// A slot is two floats: a value, and its count, which is 0 in a free slot.
const [COUNT, SLOT_BYTES] = [8, 16];
/** Slots number 2, and then 5, 10, 20 and so on. */
const [FIRST_SLOTS, SECOND_SLOTS] = [2, 5];
const MAX_LOAD = 0.8;
/** The arena frees nothing, so a group with more slots has memory of its own. */
const ARENA_SLOTS_MAX = 40;
/** Enough for all of a rounded histogram's values, so that it is seldom full. */
const SLOTS_MAX = 2560;
/** Once a window's groups hold this much, room matters more than speed, and they stop at fewer slots. */
const [CROWDED_BYTES, CROWDED_SLOTS_MAX] = [32 * 1024 * 1024, 160];

const float = new DataView(new ArrayBuffer(8));
const sorting = new Float64Array(SLOTS_MAX);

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

/** For each group, how often each value came: a small hash table with open addressing. */
export class ValueCounts {
  /** Its cells, and its place among the views. */
  static readonly GROUP_BYTES = 4 * WIDTH + 8;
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

  count(group: number, value: number): number {
    return this.#views[group]?.getFloat64(this.#find(group, value) + COUNT, true) ?? 0;
  }

  /** Says whether there is room for more. If not, the group must be cleared. */
  add(group: number, value: number, count: number): boolean {
    if (this.#slots(group) === 0) this.#allocate(group, FIRST_SLOTS);
    const slots = this.#slots(group);
    if (!this.#put(group, value, count) || this.size(group) <= MAX_LOAD * slots) return true;
    if (slots >= (this.#storage.otherBytes < CROWDED_BYTES ? SLOTS_MAX : CROWDED_SLOTS_MAX)) return false;
    this.#rebuild(group, Math.max(SECOND_SLOTS, 2 * slots));
    return true;
  }

  clear(group: number): void {
    this.#forEach(group, (view, at) => view.setFloat64(at + COUNT, 0, true));
    this.#storage.entries -= this.size(group);
    this.#cells[group * WIDTH + SIZE] = 0;
  }

  /** Fills an empty histogram. */
  copyTo(group: number, histogram: Histogram): void {
    if (this.#slots(group) <= ARENA_SLOTS_MAX) {
      return this.#forEach(group, (view, at) =>
        histogram.add(view.getFloat64(at, true), view.getFloat64(at + COUNT, true)),
      );
    }
    const values = sorting.subarray(0, this.size(group));
    let length = 0;
    this.#forEach(group, (view, at) => (values[length++] = view.getFloat64(at, true)));
    for (const value of values.sort()) histogram.add(value, this.count(group, value));
  }

  #slots(group: number): number {
    return this.#cells[group * WIDTH + SLOTS] as number;
  }

  /** Visits the slots that are taken. */
  #forEach(group: number, visit: (view: DataView, at: number) => void): void {
    const view = this.#views[group] as DataView;
    const start = this.#cells[group * WIDTH + START] as number;
    for (let at = start, end = start + this.#slots(group) * SLOT_BYTES; at < end; at += SLOT_BYTES) {
      if (view.getFloat64(at + COUNT, true) !== 0) visit(view, at);
    }
  }

  #find(group: number, value: number): number {
    return find(
      this.#views[group] as DataView,
      this.#cells[group * WIDTH + START] as number,
      this.#slots(group),
      value,
    );
  }

  /** Says whether the value took a new slot. */
  #put(group: number, value: number, count: number): boolean {
    const view = this.#views[group] as DataView;
    const at = this.#find(group, value);
    const before = view.getFloat64(at + COUNT, true);
    view.setFloat64(at + COUNT, before + count, true);
    if (before !== 0) return false;
    view.setFloat64(at, value, true);
    (this.#cells[group * WIDTH + SIZE] as number)++;
    this.#storage.entries++;
    return true;
  }

  #rebuild(group: number, slots: number): void {
    const cells = this.#cells;
    const view = this.#views[group] as DataView;
    const start = cells[group * WIDTH + START] as number;
    const end = start + this.#slots(group) * SLOT_BYTES;
    if (this.#slots(group) > ARENA_SLOTS_MAX) this.#storage.otherBytes -= end - start;
    this.#storage.entries -= this.size(group);
    cells[group * WIDTH + SIZE] = 0;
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
