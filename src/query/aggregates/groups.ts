import { asciiString } from "../../base/text-span.js";
import { type Arena, NOWHERE, offsetOf } from "./arena.js";
import { growIntegers, NO_INTEGERS } from "./cells.js";
import { KeyIndex } from "./key-index.js";
import { hashBytes, type Key, storedEnd, storedSize, storedStart, storeKey } from "./key.js";
import type { ChunkWriter } from "./chunk.js";

export const NO_GROUP = -1;

/** One of a job's shards. */
export interface Share {
  readonly index: number;
  readonly count: number;
}

const NUMBER_BYTES = 4;
/** Fewer groups stay in the cache. */
const READ_AHEAD_FROM = 2048;
const NO_FLAGS = new Uint8Array(0);
/** Part of the stored format: every process of every release must send a series to the same shard. */
const SHARD_SEED = 0x57656972;

/** Stands before and after a field's name at the end of a key, where a wildcard makes a group of each. No tag holds it. */
export const FIELD_MARK = "\x1f";
const FIELD_MARK_BYTE = FIELD_MARK.charCodeAt(0);

/** A group's key without the field that a wildcard has added. */
export function seriesOfKey(key: string): string {
  return key.endsWith(FIELD_MARK) ? key.slice(0, key.indexOf(FIELD_MARK)) : key;
}

/** The shard that writes the series whose key is `bytes[start, end)`. It gets all the fields of that series. */
export function shardOfSeries(bytes: Uint8Array, start: number, end: number, shardCount: number): number {
  if (end > start && bytes[end - 1] === FIELD_MARK_BYTE) end = bytes.indexOf(FIELD_MARK_BYTE, start);
  return (hashBytes(bytes, start, end, SHARD_SEED) >>> 0) % shardCount;
}

/** Numbers a table's series from 0, in the order of their arrival. Each key is stored just after its number. */
export class Groups {
  size = 0;
  /** 1 for each group that has changed since it was last written to a checkpoint. */
  changed = NO_FLAGS;
  readonly #arena: Arena;
  readonly #index: KeyIndex;
  #addresses = NO_INTEGERS;

  constructor(arena: Arena) {
    this.#arena = arena;
    this.#index = new KeyIndex(arena);
  }

  get capacity(): number {
    return this.#addresses.length;
  }

  grow(capacity: number): void {
    this.#addresses = growIntegers(this.#addresses, capacity);
    const changed = new Uint8Array(capacity);
    changed.set(this.changed);
    this.changed = changed;
  }

  find(key: Key): number {
    const address = this.#index.find(key.hash, key);
    return address === NOWHERE ? NO_GROUP : this.#arena.view(address).getInt32(offsetOf(address) - NUMBER_BYTES, true);
  }

  /** Brings what `find` will read for the first `count` hashes into the processor's cache. */
  readAhead(hashes: Int32Array, count: number): void {
    if (this.size < READ_AHEAD_FROM) return;
    this.#index.readAhead(hashes, count);
    let read = 0;
    for (let at = 0; at < count; at++) {
      const address = this.#index.firstUnder(hashes[at] as number);
      if (address !== NOWHERE) read ^= this.#arena.page(address)[offsetOf(address)] as number;
    }
    this.#arena.lastRead = read;
  }

  /** Adds a series that `find` did not find, within the capacity. */
  insert(key: Key): number {
    const address = this.#arena.allocate(NUMBER_BYTES + storedSize(key)) + NUMBER_BYTES;
    this.#arena.view(address).setInt32(offsetOf(address) - NUMBER_BYTES, this.size, true);
    storeKey(key, this.#arena.view(address), offsetOf(address));
    this.#index.insert(key.hash, address);
    this.#addresses[this.size] = address;
    return this.size++;
  }

  text(group: number): string {
    const address = this.#addresses[group] as number;
    const page = this.#arena.page(address);
    const [start, end] = [storedStart(page, offsetOf(address)), storedEnd(page, offsetOf(address))];
    let ascii = start;
    while (ascii < end && (page[ascii] as number) < 0x80) ascii++;
    return ascii === end ? asciiString(page, start, end) : page.toString("utf8", start, end);
  }

  /** Points `key` at the group's. */
  keyOf(group: number, key: Key): Key {
    const address = this.#addresses[group] as number;
    const page = this.#arena.page(address);
    key.setWithin(
      page,
      this.#arena.view(address),
      storedStart(page, offsetOf(address)),
      storedEnd(page, offsetOf(address)),
    );
    return key;
  }

  shardOf(group: number, shardCount: number): number {
    const address = this.#addresses[group] as number;
    const page = this.#arena.page(address);
    const at = offsetOf(address);
    return shardOfSeries(page, storedStart(page, at), storedEnd(page, at), shardCount);
  }

  writeKey(group: number, chunk: ChunkWriter): void {
    const address = this.#addresses[group] as number;
    const page = this.#arena.page(address);
    chunk.bytes(page, offsetOf(address), storedEnd(page, offsetOf(address)));
  }
}
