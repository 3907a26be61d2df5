import { offsetOf } from "./arena.js";
import { growIntegers, NO_INTEGERS } from "./cells.js";
import type { ChunkReader, ChunkWriter } from "./chunk.js";
import { NO_PART, type Storage } from "./column.js";

/** In place of a position: the part's entries follow those that the group has. */
const AT_THE_END = 0;
const NO_BLOCKS: readonly number[] = [];

/**
 * A column that keeps an entry for every event of a group, in a list that only grows. A group's blocks hold 4, 4, 8, 16
 * entries and so on, up to `2 ** blockBits`.
 *
 * A part is a position, a count and the entries, and is named by where it ends. Those of a checkpoint's changes have their
 * position from 1, so that merging one twice does no harm. Those of a whole table have none, so that tables add up.
 */
export abstract class ListColumn {
  /** With the list of a small group's blocks. */
  readonly groupBytes = 96;
  protected readonly storage: Storage;
  readonly #entryBytes: number;
  readonly #blockBits: number;
  #sizes = NO_INTEGERS;
  /** For each group, the addresses of its blocks. */
  readonly #blocks: (readonly number[])[] = [];

  constructor(storage: Storage, entryBytes: number, blockBits: number) {
    this.storage = storage;
    this.#entryBytes = entryBytes;
    this.#blockBits = blockBits;
  }

  /** Writes entries that lie side by side. */
  protected abstract writeEntries(address: number, count: number, chunk: ChunkWriter): void;

  /** Puts them in their places, from this position on. */
  protected abstract readEntries(group: number, position: number, count: number, chunk: ChunkReader): void;

  grow(capacity: number): void {
    this.#sizes = growIntegers(this.#sizes, capacity);
    while (this.#blocks.length < capacity) this.#blocks.push(NO_BLOCKS);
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
    const start = Math.max(this.#blockStart(this.#blockOf(end - 1)), since ?? 0);
    chunk.count(since === undefined ? AT_THE_END : start + 1);
    chunk.count(end - start);
    this.writeEntries(this.addressOf(group, start), end - start, chunk);
    return start === since ? NO_PART : start;
  }

  mergePart(group: number, chunk: ChunkReader): void {
    const position = chunk.count();
    this.readEntries(group, position === AT_THE_END ? this.mark(group) : position - 1, chunk.count(), chunk);
  }

  /** The list grows to have this position. */
  protected addressOf(group: number, position: number): number {
    const size = this.mark(group);
    const block = this.#blockOf(position);
    if (position >= size) {
      this.#reserve(group, block);
      this.storage.entries += position + 1 - size;
      this.#sizes[group] = position + 1;
    }
    const inBlock = position - this.#blockStart(block);
    return ((this.#blocks[group] as number[])[block] as number) + this.#entryBytes * inBlock;
  }

  /** Shows a group's entries from a position on, as runs that lie side by side in `view`, from the byte `at`. */
  protected forEachRun(group: number, from: number, visit: (view: DataView, at: number, count: number) => void): void {
    for (let start = from, size = this.mark(group); start < size;) {
      const address = this.addressOf(group, start);
      const end = Math.min(size, this.#blockStart(this.#blockOf(start) + 1));
      visit(this.storage.arena.view(address), offsetOf(address), end - start);
      start = end;
    }
  }

  #reserve(group: number, lastBlock: number): void {
    const blocks = this.#blocks[group] as number[];
    if (lastBlock < blocks.length) return;
    const added: number[] = [];
    for (let block = blocks.length; block <= lastBlock; block++) {
      const entries = this.#blockStart(block + 1) - this.#blockStart(block);
      added.push(this.storage.arena.allocate(this.#entryBytes * entries));
    }
    // Unlike `push`, this leaves no spare room.
    this.#blocks[group] = blocks.concat(added);
  }

  #blockOf(position: number): number {
    const bits = this.#blockBits;
    return position >>> bits === 0 ? 32 - Math.clz32(position >>> 2) : bits - 2 + (position >>> bits);
  }

  #blockStart(block: number): number {
    const bits = this.#blockBits;
    if (block >= bits - 1) return (block - bits + 2) << bits;
    return block === 0 ? 0 : 2 << block;
  }
}
