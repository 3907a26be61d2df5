import { growIntegers } from "./cells.js";
import { storedEnd } from "./key.js";

/** Keeping a smaller block costs more than hashing its values. */
const BLOCK_BYTES_MIN = 64;
const [NO_ORIGIN, SEVERAL] = [0, -1];
const NO_BLOCKS: readonly Uint8Array[] = [];

/**
 * Blocks of distinct values that need no hashing, because all of their group's have come from one table. That is the
 * rule where a topic is keyed by what the job groups by.
 */
export class Unshared {
  /** For each group, its origin from 1. */
  #origins: Int32Array;
  readonly #blocks = new Map<number, Uint8Array[]>();

  constructor(capacity: number) {
    this.#origins = new Int32Array(capacity);
  }

  grow(capacity: number): void {
    this.#origins = growIntegers(this.#origins, capacity);
  }

  /** Notes that values of the group come from `origin`. If that is its second, it gives up the group's blocks. */
  meet(group: number, origin: number): readonly Uint8Array[] {
    const known = this.#origins[group];
    if (known === NO_ORIGIN) this.#origins[group] = origin + 1;
    if (known === NO_ORIGIN || known === origin + 1 || known === SEVERAL) return NO_BLOCKS;
    const blocks = this.#blocks.get(group) ?? NO_BLOCKS;
    this.#origins[group] = SEVERAL;
    this.#blocks.delete(group);
    return blocks;
  }

  takes(group: number, blockBytes: number): boolean {
    return blockBytes >= BLOCK_BYTES_MIN && this.#origins[group] !== SEVERAL;
  }

  keep(group: number, block: Uint8Array): void {
    if (this.#blocks.get(group)?.push(block) === undefined) this.#blocks.set(group, [block]);
  }

  /** How many of the group's values are kept here. */
  size(group: number): number {
    let size = 0;
    for (const block of this.#blocks.get(group) ?? NO_BLOCKS) {
      for (let at = 0; at < block.length; at = storedEnd(block, at)) size++;
    }
    return size;
  }
}
