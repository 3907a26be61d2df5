import type { TextSpan } from "../../base/text-span.js";
import { copyAndHash, Key, storedSize, storeKey } from "./key.js";

/** A key of up to this many bytes always fits, if each place is set once. Longer ones share as much room again. */
export const SURE_KEY_BYTES = 63;

/** Copies of some keys, each at a place of the caller's choice. */
export class KeyList {
  readonly hashes: Int32Array;
  /** The place that `set` has filled last. */
  lastPlace = -1;
  /** For each place, where its key's bytes start and end. */
  readonly #bounds: Int32Array;
  readonly #key = new Key();
  readonly #sharedBytes: number;
  readonly #ofSpan = new Key();
  #usedBytes = 0;

  constructor(places: number) {
    this.hashes = new Int32Array(places);
    this.#bounds = new Int32Array(2 * places);
    this.#sharedBytes = places * (1 + SURE_KEY_BYTES);
    this.#key.set(Buffer.allocUnsafeSlow(2 * this.#sharedBytes), 0, 0);
  }

  /** Says whether the key fitted. */
  set(at: number, key: Key): boolean {
    const end = this.#usedBytes + storedSize(key);
    if (end > this.#sharedBytes && key.end - key.start > SURE_KEY_BYTES) return false;
    storeKey(key, this.#key.view, this.#usedBytes);
    this.#bounds[2 * at] = end - (key.end - key.start);
    this.#bounds[2 * at + 1] = this.#usedBytes = end;
    this.hashes[at] = key.hash;
    this.lastPlace = at;
    return true;
  }

  /** As `set`, for a span that surely fits. It is hashed as it is copied. */
  setSpan(at: number, span: TextSpan): void {
    const start = this.#usedBytes + 1;
    const end = start + span.end - span.start;
    if (end - start < 4) {
      this.#ofSpan.setSpan(span);
      return void this.set(at, this.#ofSpan);
    }
    const { view } = this.#key;
    view.setUint8(start - 1, end - start);
    this.hashes[at] = copyAndHash(span, view, start);
    this.#bounds[2 * at] = start;
    this.#bounds[2 * at + 1] = this.#usedBytes = end;
  }

  /** It gives one object, again and again. */
  get(at: number): Key {
    const key = this.#key;
    key.start = this.#bounds[2 * at] as number;
    key.end = this.#bounds[2 * at + 1] as number;
    key.hash = this.hashes[at] as number;
    return key;
  }

  holds(at: number, key: Key): boolean {
    const end = this.#bounds[2 * at + 1] as number;
    const isAlike = this.hashes[at] === key.hash && end - (this.#bounds[2 * at] as number) === key.end - key.start;
    return isAlike && key.isStoredAt(this.#key.view, end - storedSize(key));
  }

  clear(): void {
    this.#usedBytes = 0;
    this.lastPlace = -1;
  }
}
