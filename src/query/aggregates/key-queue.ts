import type { KeySets } from "./key-sets.js";
import { Key } from "./key.js";

const MAX_KEYS = 64;
const MAX_BYTES = 4096;
// A waiting key's cells.
const [GROUP, HASH, END, WIDTH] = [0, 1, 2, 3];

/**
 * Adds keys to sets a few dozen at a time. In large sets, adding a key is mostly waiting for memory. A loop that only
 * touches the keys' places first lets the processor wait for all of them at once.
 */
export class KeyQueue {
  /** What the touches read. It is kept only so that the compiler cannot drop them. */
  touched = 0;
  readonly #sets: KeySets;
  readonly #cells = new Int32Array(MAX_KEYS * WIDTH);
  readonly #key = new Key();
  #cellsUsed = 0;
  #bytesUsed = 0;

  constructor(sets: KeySets) {
    this.#sets = sets;
    this.#key.set(Buffer.alloc(MAX_BYTES), 0, 0);
  }

  add(group: number, key: Key): void {
    const to = this.#bytesUsed + key.end - key.start;
    if (to > MAX_BYTES) {
      this.flush();
      this.#sets.add(group, key);
      return;
    }
    key.copyTo(this.#key.view, this.#bytesUsed);
    this.#cells[this.#cellsUsed + GROUP] = group;
    this.#cells[this.#cellsUsed + HASH] = key.hash;
    this.#cells[this.#cellsUsed + END] = this.#bytesUsed = to;
    this.#cellsUsed += WIDTH;
    if (this.#cellsUsed === MAX_KEYS * WIDTH) this.flush();
  }

  flush(): void {
    const cells = this.#cells;
    let touched = 0;
    for (let at = 0; at < this.#cellsUsed; at += WIDTH) {
      touched ^= this.#sets.touch(cells[at + GROUP] as number, cells[at + HASH] as number);
    }
    this.touched = touched;

    const key = this.#key;
    key.end = 0;
    for (let at = 0; at < this.#cellsUsed; at += WIDTH) {
      key.start = key.end;
      key.end = cells[at + END] as number;
      key.hash = cells[at + HASH] as number;
      this.#sets.add(cells[at + GROUP] as number, key);
    }
    this.#cellsUsed = this.#bytesUsed = 0;
  }
}
