import { offsetOf } from "./arena.js";
import { growIntegers, NO_INTEGERS } from "./cells.js";
import type { ChunkReader, ChunkWriter } from "./chunk.js";
import { type Column, type Input, NO_PART, type Statistic, type Storage } from "./column.js";

/** A group's blocks hold 4, 4, 8, 16 values and so on, up to this many. */
const BLOCK_BITS = 12;
const BLOCK_VALUES = 2 ** BLOCK_BITS;
const SMALL_BLOCKS = BLOCK_BITS - 1;
/** In place of a position: the part's values follow those that the group has. */
const AT_THE_END = 0;
const NO_BLOCKS: readonly number[] = [];

const scratch = new Float64Array(BLOCK_VALUES);

/**
 * Every value of a group, in a list that only grows, which answers every percentile of one input.
 *
 * A part is a position, a count and the values, and is named by where it ends. Those of a checkpoint's changes have their
 * position from 1, so that merging one twice does no harm. Those of a whole table have none, so that tables add up.
 */
export class ExactPercentileColumn implements Column {
  /** With the list of a small group's blocks. */
  readonly groupBytes = 96;
  readonly #storage: Storage;
  #sizes = NO_INTEGERS;
  /** For each group, the addresses of its blocks. */
  readonly #blocks: (readonly number[])[] = [];

  constructor(storage: Storage) {
    this.#storage = storage;
  }

  grow(capacity: number): void {
    this.#sizes = growIntegers(this.#sizes, capacity);
    while (this.#blocks.length < capacity) this.#blocks.push(NO_BLOCKS);
  }

  /** Adding 0 turns -0 into 0. */
  add(group: number, input: Input): void {
    this.#put(group, this.mark(group), input.number + 0);
  }

  wouldStore(): boolean {
    return true;
  }

  mark(group: number): number {
    return this.#sizes[group] as number;
  }

  firstPart(group: number): number {
    return this.mark(group);
  }

  writePart(group: number, end: number, chunk: ChunkWriter, since?: number): number {
    const start = Math.max(blockStart(blockOf(end - 1)), since ?? 0);
    const address = this.#addressOf(group, start);
    chunk.count(since === undefined ? AT_THE_END : start + 1);
    chunk.count(end - start);
    chunk.bytes(this.#storage.arena.page(address), offsetOf(address), offsetOf(address) + 8 * (end - start));
    return start === since ? NO_PART : start;
  }

  mergePart(group: number, chunk: ChunkReader): void {
    const position = chunk.count();
    let at = position === AT_THE_END ? this.mark(group) : position - 1;
    for (let left = chunk.count(); left > 0; left--) this.#put(group, at++, chunk.float());
  }

  value(group: number, percent: Statistic): number | null {
    const size = this.mark(group);
    if (size === 0) return null;
    const values = size <= scratch.length ? scratch : new Float64Array(size);
    (this.#blocks[group] as number[]).forEach((address, block) => {
      const view = this.#storage.arena.view(address);
      const end = Math.min(size, blockStart(block + 1));
      for (let at = blockStart(block), from = offsetOf(address); at < end; at++, from += 8) {
        values[at] = view.getFloat64(from, true);
      }
    });
    return select(values, size, nearestRank(Number(percent), size) - 1);
  }

  #put(group: number, position: number, value: number): void {
    const storage = this.#storage;
    const size = this.mark(group);
    if (position >= size) {
      this.#reserve(group, blockOf(position));
      storage.entries += position + 1 - size;
      this.#sizes[group] = position + 1;
    }
    const address = this.#addressOf(group, position);
    storage.arena.view(address).setFloat64(offsetOf(address), value, true);
  }

  #reserve(group: number, lastBlock: number): void {
    const blocks = this.#blocks[group] as number[];
    if (lastBlock < blocks.length) return;
    const added: number[] = [];
    for (let block = blocks.length; block <= lastBlock; block++) {
      added.push(this.#storage.arena.allocate(8 * (blockStart(block + 1) - blockStart(block))));
    }
    // Unlike `push`, this leaves no spare room.
    this.#blocks[group] = blocks.concat(added);
  }

  #addressOf(group: number, position: number): number {
    const block = blockOf(position);
    return ((this.#blocks[group] as number[])[block] as number) + 8 * (position - blockStart(block));
  }
}

function blockOf(position: number): number {
  return position < BLOCK_VALUES ? 32 - Math.clz32(position >>> 2) : SMALL_BLOCKS - 1 + (position >>> BLOCK_BITS);
}

function blockStart(block: number): number {
  if (block >= SMALL_BLOCKS) return (block - SMALL_BLOCKS + 1) << BLOCK_BITS;
  return block === 0 ? 0 : 2 << block;
}

/** From 1. It counts in whole millionths, so that 99.9% of 1,000 is 999 and not a hair more. */
export function nearestRank(percent: number, size: number): number {
  return Math.max(1, Math.ceil((Math.round(percent * 1e4) * size) / 1e6));
}

/** The value that sorting the first `size` would put at `place`, by Hoare's selection. With chance, no input is slow. */
function select(values: Float64Array, size: number, place: number): number {
  for (let low = 0, high = size - 1; low < high;) {
    const pivot = values[low + Math.floor(Math.random() * (high - low + 1))] as number;
    let left = low;
    let right = high;
    while (left <= right) {
      while ((values[left] as number) < pivot) left++;
      while ((values[right] as number) > pivot) right--;
      if (left > right) break;
      const moved = values[left] as number;
      values[left++] = values[right] as number;
      values[right--] = moved;
    }
    if (right < place) low = left;
    if (place < left) high = right;
  }
  return values[place] as number;
}
