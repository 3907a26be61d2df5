import { offsetOf } from "./arena.js";
import { growIntegers, NO_INTEGERS } from "./cells.js";
import type { ChunkReader, ChunkWriter } from "./chunk.js";
import type { Column, Input, Sample, Storage } from "./column.js";
import { type SamplePlace, PLACE_CELLS, PlacedColumn } from "./first-last.js";
import { Key } from "./key.js";
import { compareValues, readValue, valueEnd } from "./value-bytes.js";
import type { FieldValue } from "../../formats/line-protocol/encode.js";

// A group's slot in the arena: where it is, its size, and how much of it is used.
const [ADDRESS, SIZE, USED, WIDTH] = [0, 1, 2, 3];

export type Choice = "first" | "last" | "least" | "greatest";

const merged = new Key();

/**
 * The value, of any type, of the event that comes first or last, or has the least or the greatest rank. An input is a
 * rank and then a value, or one value that is both. Of equal ranks the first event stays.
 *
 * A new value takes the old one's slot. One that does not fit gets a slot of at least twice the size, so all the slots of
 * a group take less than four times its longest value.
 */
export class ChosenValueColumn extends PlacedColumn implements Column {
  readonly #storage: Storage;
  readonly #byRank: number;
  readonly #byPlace: number;
  #slots = NO_INTEGERS;

  constructor(storage: Storage, choice: Choice) {
    super(PLACE_CELLS);
    this.#storage = storage;
    this.#byRank = { first: 0, last: 0, least: -1, greatest: 1 }[choice];
    this.#byPlace = choice === "last" ? 1 : -1;
  }

  override get groupBytes(): number {
    return super.groupBytes + 4 * WIDTH;
  }

  override grow(capacity: number): void {
    super.grow(capacity);
    this.#slots = growIntegers(this.#slots, WIDTH * capacity);
  }

  add(group: number, input: Input, sample: Sample): void {
    this.#offer(group, sample, input.key);
  }

  wouldStore(group: number, { key }: Input): boolean {
    return key.end - key.start > this.#slot(group, SIZE);
  }

  override writePart(group: number, part: number, chunk: ChunkWriter): number {
    const next = super.writePart(group, part, chunk);
    this.writeTopic(group * PLACE_CELLS, chunk);
    const [address, used] = [this.#slot(group, ADDRESS), this.#slot(group, USED)];
    chunk.count(used);
    chunk.bytes(this.#storage.arena.page(address), offsetOf(address), offsetOf(address) + used);
    return next;
  }

  mergePart(group: number, chunk: ChunkReader): void {
    const place = { ...this.readPlace(chunk), topic: this.readTopic(chunk) };
    const bytes = chunk.bytes(chunk.count());
    merged.set(bytes, 0, bytes.length);
    this.#offer(group, place, merged);
  }

  value(group: number): FieldValue | null {
    if (this.isEmptyAt(group * PLACE_CELLS)) return null;
    const [{ arena }, address] = [this.#storage, this.#slot(group, ADDRESS)];
    const view = arena.view(address);
    const start = offsetOf(address);
    return readValue(arena.page(address), view, valueStart(view, start, start + this.#slot(group, USED)));
  }

  #offer(group: number, place: SamplePlace, key: Key): void {
    if (!this.isEmptyAt(group * PLACE_CELLS) && !this.#beatsHeld(group, place, key)) return;
    const { arena } = this.#storage;
    const slots = this.#slots;
    const at = WIDTH * group;
    const length = key.end - key.start;
    if (length > this.#slot(group, SIZE)) {
      slots[at + SIZE] = Math.max(length, 2 * this.#slot(group, SIZE));
      slots[at + ADDRESS] = arena.allocate(this.#slot(group, SIZE));
    }
    slots[at + USED] = length;
    key.copyTo(arena.view(this.#slot(group, ADDRESS)), offsetOf(this.#slot(group, ADDRESS)));
    this.setPlace(group * PLACE_CELLS, place);
  }

  /** The value settles a tie, so order never matters. */
  #beatsHeld(group: number, place: SamplePlace, { view, start, end }: Key): boolean {
    const address = this.#slot(group, ADDRESS);
    const held = this.#storage.arena.view(address);
    const heldStart = offsetOf(address);
    const byRank = this.#byRank && this.#byRank * compareValues(view, start, held, heldStart);
    if (byRank !== 0) return byRank > 0;
    const byPlace = this.comparePlace(place, group * PLACE_CELLS);
    if (byPlace !== 0) return byPlace * this.#byPlace > 0;
    const heldValue = valueStart(held, heldStart, heldStart + this.#slot(group, USED));
    return compareValues(view, valueStart(view, start, end), held, heldValue) * this.#byPlace > 0;
  }

  #slot(group: number, cell: number): number {
    return this.#slots[WIDTH * group + cell] as number;
  }
}

/** After the rank, where there is one. */
function valueStart(view: DataView, start: number, end: number): number {
  const next = valueEnd(view, start);
  return next < end ? next : start;
}
