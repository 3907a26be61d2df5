import { type Arena, FLAG, NOWHERE, offsetOf } from "./arena.js";
import { growIntegers, NO_INTEGERS } from "./cells.js";
import type { Pending, Selection, Storage } from "./column.js";
import { KeyIndex } from "./key-index.js";
import type { KeyList } from "./key-list.js";
import { type Key, storedEnd, storedSize, storedStart, storeKey } from "./key.js";
import type { ChunkWriter } from "./chunk.js";

// A group's cells: how many keys it has, its newest block, and the free part of that block.
const [SIZE, BLOCK, FREE_START, FREE_END, WIDTH] = [0, 1, 2, 3, 4];
// A block's header: the address of the block before it and, once it is full, the length of its entries.
const [PREVIOUS, LENGTH, HEADER_BYTES] = [0, 4, 8];
const MAX_BLOCK_BYTES = 4096;

/** `addAll` takes this many keys through each of its stages, while what it has read ahead stays in the nearest cache. */
const STEP_KEYS = 128;
// For each key of such a step: its event, its hash in its group, and the address of an entry that may be its own.
const stepEvents = new Int32Array(STEP_KEYS);
const stepHashes = new Int32Array(STEP_KEYS);
const stepAddresses = new Int32Array(STEP_KEYS);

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
  /** An entry has a FLAG in the index if it came in a batch that reached all the queries of these. */
  #flaggedFor: Pending | undefined;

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

  /** Adds the key if it is new, and gives the address of its entry. */
  add(group: number, key: Key): number {
    const hash = hashIn(group, key.hash);
    const found = this.#index.find(hash, key);
    return found === NOWHERE ? this.#append(group, key, hash, 0) : found;
  }

  /**
   * Adds the selected keys that are pending. In large sets, adding one key is mostly waiting for memory: for its slot,
   * and then for the entry there. So each is read ahead for many keys, and the processor waits for them all at once.
   */
  addAll({ size, events }: Selection, groups: Int32Array, keys: KeyList, pending: Pending): void {
    const flag = pending.reachesAll && (this.#flaggedFor ??= pending) === pending ? FLAG : 0;
    const { flags } = pending;
    for (let at = 0; at < size;) {
      let count = 0;
      for (; at < size && count < STEP_KEYS; at++) {
        const event = events[at] as number;
        stepEvents[count] = event;
        stepHashes[count] = hashIn(groups[event] as number, keys.hashes[event] as number);
        count += flags[event] as number;
      }
      this.#index.readAhead(stepHashes, count);
      count = this.#appendUnmatched(count, groups, keys, flag);
      this.#arena.readAhead(stepAddresses, count);
      this.#compareMatched(count, groups, keys, flags, flag);
    }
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

  /** Appends the step's keys whose hashes are new. It leaves the others in the step, and gives their count. */
  #appendUnmatched(count: number, groups: Int32Array, keys: KeyList, flag: number): number {
    let matched = 0;
    for (let at = 0; at < count; at++) {
      const event = stepEvents[at] as number;
      const hash = stepHashes[at] as number;
      const address = this.#index.firstUnder(hash);
      if (address === NOWHERE) this.#append(groups[event] as number, keys.get(event), hash, flag);
      else {
        stepEvents[matched] = event;
        stepAddresses[matched++] = address;
      }
    }
    return matched;
  }

  #compareMatched(count: number, groups: Int32Array, keys: KeyList, flags: Uint8Array, flag: number): void {
    for (let at = 0; at < count; at++) {
      const event = stepEvents[at] as number;
      const address = stepAddresses[at] as number;
      const key = keys.get(event);
      if (!key.isStoredAt(this.#arena.view(address), offsetOf(address))) this.add(groups[event] as number, key);
      else if ((address & flag) !== 0) flags[event] = 0;
    }
  }

  #append(group: number, key: Key, hash: number, flag: number): number {
    const cells = this.#cells;
    const at = group * WIDTH;
    const length = storedSize(key) + this.#payloadBytes;
    if ((cells[at + FREE_END] as number) - (cells[at + FREE_START] as number) < length) this.#addBlock(group, length);
    const address = cells[at + FREE_START] as number;
    cells[at + FREE_START] = address + length;
    (cells[at + SIZE] as number)++;
    this.#storage.entries++;
    storeKey(key, this.#arena.view(address), offsetOf(address));
    this.#index.insert(hash, address | flag);
    return address;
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
