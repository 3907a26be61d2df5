import type { Column, Input, InputList, Storage } from "./column.js";
import { KeyQueue } from "./key-queue.js";
import { KeySets } from "./key-sets.js";
import type { Key } from "./key.js";
import { ChunkReader, type ChunkWriter } from "./chunk.js";
import { Unshared } from "./unshared.js";

/** A table with fewer entries fits in the processor's cache, and gains nothing from a queue. */
const QUEUE_FROM_ENTRIES = 16_384;
const TOUCHED_AHEAD = 64;

/** Counts distinct values exactly, by keeping every one. */
export class DistinctColumn implements Column {
  /** What the touches read. It is kept only so that the compiler cannot drop them. */
  touched = 0;
  readonly groupBytes = KeySets.GROUP_BYTES;
  readonly #storage: Storage;
  readonly #values: KeySets;
  #queue: KeyQueue | undefined;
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

  /** As the queue does, but the keys stay where they are. */
  addAll(count: number, groups: Int32Array, inputs: InputList): void {
    const values = this.#settled();
    const { hashes } = inputs;
    for (let from = 0; from < count; from += TOUCHED_AHEAD) {
      const to = Math.min(count, from + TOUCHED_AHEAD);
      let touched = 0;
      for (let at = from; at < to; at++) touched ^= values.touch(groups[at] as number, hashes[at] as number);
      this.touched = touched;
      for (let at = from; at < to; at++) {
        const input = inputs.get(at);
        if (input.present) values.add(groups[at] as number, input.key);
      }
    }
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
    if (this.#queue !== undefined) {
      this.#queue.add(group, key);
      return;
    }
    this.#values.add(group, key);
    if (this.#storage.entries >= QUEUE_FROM_ENTRIES) this.#queue = new KeyQueue(this.#values);
  }

  /** The sets, with no value still waiting. */
  #settled(): KeySets {
    this.#queue?.flush();
    return this.#values;
  }
}
