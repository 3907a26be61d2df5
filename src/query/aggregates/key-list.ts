import type { TextSpan } from "../../base/text-span.js";
import { copyAndHash, isShort, Key, storedSize, storeKey } from "./key.js";

/** Room for each key, on average. */
const KEY_BYTES = 64;

/** Copies of some keys, each at a place of the caller's choice. */
export class KeyList {
  readonly hashes: Int32Array;
  /** For each place, where its key's bytes start and end. */
  readonly #bounds: Int32Array;
  readonly #key = new Key();
  readonly #capacityBytes: number = 0;
  #usedBytes = 0;

  constructor(places: number) {
    this.hashes = new Int32Array(places);
    this.#bounds = new Int32Array(2 * places);
    this.#capacityBytes = places * KEY_BYTES;
    this.#key.set(Buffer.allocUnsafeSlow(this.#capacityBytes), 0, 0);
  }

  /** Says whether the key fitted. */
  set(at: number, key: Key): boolean {
    const end = this.#usedBytes + storedSize(key);
    if (end > this.#capacityBytes) return false;
    storeKey(key, this.#key.view, this.#usedBytes);
    this.#bounds[2 * at] = end - (key.end - key.start);
    this.#bounds[2 * at + 1] = this.#usedBytes = end;
    this.hashes[at] = key.hash;
    return true;
  }

  /** As `set`, for a span of a usual length, which it hashes as it copies. */
  setSpan(at: number, span: TextSpan): boolean {
    const { view } = this.#key;
    const start = this.#usedBytes + 1;
    const end = start + span.end - span.start;
    if (!isShort(end - start) || end > this.#capacityBytes) return false;
    view.setUint8(start - 1, end - start);
    this.hashes[at] = copyAndHash(span, view, start);
    this.#bounds[2 * at] = start;
    this.#bounds[2 * at + 1] = this.#usedBytes = end;
    return true;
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
  }
}
