import type { Column, Input, InputList, Pending, Selection, Storage } from "./column.js";
import { KeyList } from "./key-list.js";
import { KeySets } from "./key-sets.js";
import type { Key } from "./key.js";
import { ChunkReader, type ChunkWriter } from "./chunk.js";
import { Unshared } from "./unshared.js";

/** A table with fewer entries fits in the processor's cache, and gains nothing from a queue. */
const QUEUE_FROM_ENTRIES = 16_384;
const QUEUED_MAX = 64;
const IN_ORDER = Int32Array.from({ length: QUEUED_MAX }, (_, at) => at);
const ALL_PENDING: Pending = { flags: new Uint8Array(QUEUED_MAX).fill(1), reachesAll: false };

/** Counts distinct values exactly, by keeping every one. */
export class DistinctColumn implements Column {
  readonly groupBytes = KeySets.GROUP_BYTES;
  readonly #storage: Storage;
  readonly #values: KeySets;
  /** Values that come one by one wait here, since a large set takes many at once at far less cost. */
  #queue: { readonly groups: Int32Array; readonly keys: KeyList } | undefined;
  #queued = 0;
  #unshared: Unshared | undefined;
  #capacity = 0;

  constructor(storage: Storage) {
    this.#storage = storage;
    this.#values = new KeySets(storage, 0);
  }

  grow(capacity: number): void {
    this.#capacity = capacity;
    this.#values.grow(capacity);
    this.#unshared?.grow(capacity);
  }

  add(group: number, input: Input): void {
    this.#add(group, input.key);
  }

  addAll(selection: Selection, groups: Int32Array, { keys }: InputList, pending: Pending): void {
    this.#settled().addAll(selection, groups, keys, pending);
  }

  wouldStore(group: number, input: Input): boolean {
    return !this.#settled().has(group, input.key);
  }

  firstPart(group: number): number {
    return this.#settled().newestBlock(group);
  }

  writePart(group: number, part: number, chunk: ChunkWriter, since?: number): number {
    return this.#values.writeBlock(group, part, chunk, since);
  }

  mark(group: number): number {
    return this.#settled().end(group);
  }

  mergePart(group: number, chunk: ChunkReader): void {
    const length = chunk.count();
    if (chunk.origin !== undefined) {
      const unshared = (this.#unshared ??= new Unshared(this.#capacity));
      for (const block of unshared.meet(group, chunk.origin))
        this.#addBlock(group, new ChunkReader(block), block.length);
      if (unshared.takes(group, length)) return unshared.keep(group, chunk.bytes(length));
    }
    this.#addBlock(group, chunk, length);
  }

  value(group: number): number {
    return this.#settled().size(group) + (this.#unshared?.size(group) ?? 0);
  }

  #addBlock(group: number, chunk: ChunkReader, length: number): void {
    for (const end = chunk.at + length; chunk.at < end;) this.#add(group, chunk.key());
  }

  #add(group: number, key: Key): void {
    const queue = this.#queue;
    if (queue?.keys.set(this.#queued, key) === true) {
      queue.groups[this.#queued++] = group;
      if (this.#queued === QUEUED_MAX) this.#settled();
      return;
    }
    this.#settled().add(group, key);
    if (this.#storage.entries >= QUEUE_FROM_ENTRIES) {
      this.#queue ??= { groups: new Int32Array(QUEUED_MAX), keys: new KeyList(QUEUED_MAX) };
    }
  }

  /** The sets, with no value still waiting. */
  #settled(): KeySets {
    const queue = this.#queue;
    if (queue === undefined || this.#queued === 0) return this.#values;
    this.#values.addAll({ size: this.#queued, events: IN_ORDER }, queue.groups, queue.keys, ALL_PENDING);
    queue.keys.clear();
    this.#queued = 0;
    return this.#values;
  }
}
