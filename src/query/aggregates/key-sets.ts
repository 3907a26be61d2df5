import { type Arena, NOWHERE, offsetOf } from "./arena.js";
import { growIntegers, NO_INTEGERS } from "./cells.js";
import type { Storage } from "./column.js";
import { KeyIndex } from "./key-index.js";
import { type Key, storedEnd, storedSize, storedStart, storeKey } from "./key.js";
import type { ChunkWriter } from "./chunk.js";

// A group's cells: how many keys it has, its newest block, and the free part of that block.
const [SIZE, BLOCK, FREE_START, FREE_END, WIDTH] = [0, 1, 2, 3, 4];
// A block's header: the address of the block before it and, once it is full, the length of its entries.
const [PREVIOUS, LENGTH, HEADER_BYTES] = [0, 4, 8];
const MAX_BLOCK_BYTES = 4096;

/**
 * For one key, no two groups get the same hash, since an odd factor loses no bits. So equal bytes under an equal
 * hash prove the same group too, and no entry has to store its group.
 */
function hashIn(group: number, keyHash: number): number {
  return (keyHash + Math.imul(group, 0x9e3779b1)) | 0;
}

/**
 * An exact set of keys for each group, all under one index. An entry is a stored key and a few bytes for the caller.
 * A group's entries lie together in a chain of blocks, which are written to a chunk as they are.
 */
export class KeySets {
  static readonly GROUP_BYTES = 4 * WIDTH;
  readonly #storage: Storage;
  readonly #arena: Arena;
  readonly #index: KeyIndex;
  readonly #payloadBytes: number;
  #cells = NO_INTEGERS;

  constructor(storage: Storage, payloadBytes: number) {
    this.#storage = storage;
    this.#arena = storage.arena;
    this.#index = new KeyIndex(storage.arena);
    this.#payloadBytes = payloadBytes;
  }

  grow(capacity: number): void {
    this.#cells = growIntegers(this.#cells, capacity * WIDTH);
  }

  size(group: number): number {
    return this.#cells[group * WIDTH + SIZE] as number;
  }

  has(group: number, key: Key): boolean {
    return this.#index.find(hashIn(group, key.hash), key) !== NOWHERE;
  }

  /** Reads the slot that `add` will begin with, to bring it into the processor's cache. The result means nothing. */
  touch(group: number, keyHash: number): number {
    return this.#index.touch(hashIn(group, keyHash));
  }

  /** Adds the key if it is new, and gives the address of its entry. */
  add(group: number, key: Key): number {
    const hash = hashIn(group, key.hash);
    const found = this.#index.find(hash, key);
    if (found !== NOWHERE) return found;

    const cells = this.#cells;
    const at = group * WIDTH;
    const length = storedSize(key) + this.#payloadBytes;
    if ((cells[at + FREE_END] as number) - (cells[at + FREE_START] as number) < length) this.#addBlock(group, length);
    const address = cells[at + FREE_START] as number;
    cells[at + FREE_START] = address + length;
    (cells[at + SIZE] as number)++;
    this.#storage.entries++;
    storeKey(key, this.#arena.view(address), offsetOf(address));
    this.#index.insert(hash, address);
    return address;
  }

  /** NOWHERE for an empty set. */
  newestBlock(group: number): number {
    return this.#cells[group * WIDTH + BLOCK] as number;
  }

  /** The address after the group's last entry. Later entries lie at higher ones. */
  end(group: number): number {
    return this.#cells[group * WIDTH + FREE_START] as number;
  }

  /**
   * Writes the length of a block's entries and then the entries, but for those before the address `since`. Gives the
   * block before it, or NOWHERE where that has none to write.
   */
  writeBlock(group: number, block: number, chunk: ChunkWriter, since = NOWHERE): number {
    const start = Math.max(block + HEADER_BYTES, since);
    const length = this.#endOf(group, block) - start;
    chunk.count(length);
    chunk.bytes(this.#arena.page(block), offsetOf(start), offsetOf(start) + length);
    const previous = this.#previous(block);
    return previous !== NOWHERE && this.#endOf(group, previous) > since ? previous : NOWHERE;
  }

  /** Tells `visit` where each key of the group lies. Its payload follows it. */
  forEach(group: number, visit: (page: Buffer, start: number, end: number) => void): void {
    for (let block = this.newestBlock(group); block !== NOWHERE; block = this.#previous(block)) {
      const page = this.#arena.page(block);
      const start = offsetOf(block) + HEADER_BYTES;
      const end = start + this.#lengthOf(group, block);
      for (let at = start; at < end; at = storedEnd(page, at) + this.#payloadBytes) {
        visit(page, storedStart(page, at), storedEnd(page, at));
      }
    }
  }

  #previous(block: number): number {
    return this.#arena.view(block).getInt32(offsetOf(block) + PREVIOUS, true);
  }

  #endOf(group: number, block: number): number {
    return block + HEADER_BYTES + this.#lengthOf(group, block);
  }

  #lengthOf(group: number, block: number): number {
    if (block !== this.newestBlock(group)) return this.#arena.view(block).getInt32(offsetOf(block) + LENGTH, true);
    return (this.#cells[group * WIDTH + FREE_START] as number) - block - HEADER_BYTES;
  }

  /** Blocks grow with the set, so that small sets waste little and large ones have few headers. */
  #addBlock(group: number, entryBytes: number): void {
    const full = this.newestBlock(group);
    if (full !== NOWHERE) this.#arena.view(full).setInt32(offsetOf(full) + LENGTH, this.#lengthOf(group, full), true);
    const entries = Math.min(1 + (this.size(group) >>> 1), Math.ceil(MAX_BLOCK_BYTES / entryBytes));
    const block = this.#arena.allocate(HEADER_BYTES + entries * entryBytes);
    this.#arena.view(block).setInt32(offsetOf(block) + PREVIOUS, full, true);
    const at = group * WIDTH;
    this.#cells[at + BLOCK] = block;
    this.#cells[at + FREE_START] = block + HEADER_BYTES;
    this.#cells[at + FREE_END] = block + HEADER_BYTES + entries * entryBytes;
  }
}
