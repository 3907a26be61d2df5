import { dataViewOf } from "../../base/text-span.js";
import { type Arena, NOWHERE, offsetOf } from "./arena.js";
import { growIntegers, NO_INTEGERS } from "./cells.js";
import { type Column, type Input, NO_PART, type Storage } from "./column.js";
import { estimate, rankOf, RANKS, registerOf, REGISTERS } from "./hyperloglog.js";
import { KeySets } from "./key-sets.js";
import { hashBytes, Key } from "./key.js";
import type { ChunkReader, ChunkWriter } from "./chunk.js";

// These are part of the stored format.
const HIGH_SEED = 0x243f6a88;
const LOW_SEED = 0x13198a2e;
/** Up to here a group keeps each value's fingerprint, which takes about as much memory as the registers would. */
export const MAX_EXACT_VALUES = 2048;
/** Stands where a part of fingerprints has its length. */
export const REGISTERS_FOLLOW = 0;

const fingerprintBytes = new Uint8Array(8);
const fingerprintView = new DataView(fingerprintBytes.buffer);
const fingerprintKey = new Key();

/** 64 bits of hash, valid until the next call. */
function fingerprint({ bytes, start, end }: Key): Key {
  fingerprintView.setInt32(0, hashBytes(bytes, start, end, HIGH_SEED));
  fingerprintView.setInt32(4, hashBytes(bytes, start, end, LOW_SEED));
  fingerprintKey.set(fingerprintBytes, 0, 8);
  return fingerprintKey;
}

/** HyperLogLog, exact while a group is small. Its answer depends on the set of values alone. */
export class ApproxDistinctColumn implements Column {
  readonly groupBytes = KeySets.GROUP_BYTES + 8;
  readonly #arena: Arena;
  readonly #fingerprints: KeySets;
  /** For each group, the address of its registers, or NOWHERE while it is exact. */
  #registers = NO_INTEGERS;
  /** For each group, how often its registers have changed. */
  #raises = NO_INTEGERS;

  constructor(storage: Storage) {
    this.#arena = storage.arena;
    this.#fingerprints = new KeySets(storage, 0);
  }

  grow(capacity: number): void {
    this.#fingerprints.grow(capacity);
    this.#registers = growIntegers(this.#registers, capacity);
    this.#raises = growIntegers(this.#raises, capacity);
  }

  add(group: number, input: Input): void {
    this.#add(group, fingerprint(input.key));
  }

  wouldStore(group: number, input: Input): boolean {
    return this.#registers[group] === NOWHERE && !this.#fingerprints.has(group, fingerprint(input.key));
  }

  firstPart(group: number): number {
    return (this.#registers[group] as number) || this.#fingerprints.newestBlock(group);
  }

  mark(group: number): number {
    return this.#registers[group] === NOWHERE ? this.#fingerprints.end(group) : -(this.#raises[group] as number);
  }

  writePart(group: number, part: number, chunk: ChunkWriter, since?: number): number {
    if (this.#registers[group] === NOWHERE) return this.#fingerprints.writeBlock(group, part, chunk, since);
    chunk.count(REGISTERS_FOLLOW);
    chunk.bytes(this.#registersOf(group), 0, REGISTERS);
    return NO_PART;
  }

  mergePart(group: number, chunk: ChunkReader): void {
    const length = chunk.count();
    if (length !== REGISTERS_FOLLOW) {
      for (const end = chunk.at + length; chunk.at < end;) this.#add(group, chunk.key());
      return;
    }
    if (this.#registers[group] === NOWHERE) this.#startRegisters(group);
    keepGreater(dataViewOf(this.#registersOf(group)), dataViewOf(chunk.bytes(REGISTERS)));
    (this.#raises[group] as number)++;
  }

  value(group: number): number {
    if (this.#registers[group] === NOWHERE) return this.#fingerprints.size(group);
    return estimate(countRanks(this.#registersOf(group)));
  }

  #add(group: number, print: Key): void {
    if (this.#registers[group] !== NOWHERE) {
      this.#raise(group, print.bytes, print.start);
      return;
    }
    this.#fingerprints.add(group, print);
    if (this.#fingerprints.size(group) > MAX_EXACT_VALUES) this.#startRegisters(group);
  }

  #startRegisters(group: number): void {
    this.#registers[group] = this.#arena.allocate(REGISTERS);
    this.#fingerprints.forEach(group, (page, start) => {
      this.#raise(group, page, start);
    });
  }

  #raise(group: number, print: Uint8Array, start: number): void {
    const rank = rankOf(print, start);
    const address = this.#registers[group] as number;
    const page = this.#arena.page(address);
    const register = offsetOf(address) + registerOf(print, start);
    if (rank <= (page[register] as number)) return;
    page[register] = rank;
    (this.#raises[group] as number)++;
  }

  #registersOf(group: number): Uint8Array {
    const address = this.#registers[group] as number;
    return this.#arena.page(address).subarray(offsetOf(address), offsetOf(address) + REGISTERS);
  }
}

/** Four registers at a time. No rank needs a byte's top bit, so that can tell which of two is greater. */
function keepGreater(own: DataView, other: DataView): void {
  for (let at = 0, end = own.byteLength; at < end; at += 4) {
    const a = own.getInt32(at, true);
    const b = other.getInt32(at, true);
    const whereOwn = Math.imul((((a | 0x80808080) - b) >>> 7) & 0x01010101, 255);
    own.setInt32(at, (a & whereOwn) | (b & ~whereOwn), true);
  }
}

function countRanks(registers: Uint8Array): Int32Array {
  const withRank = new Int32Array(RANKS);
  for (let at = 0; at < registers.length; at++) (withRank[registers[at] as number] as number)++;
  return withRank;
}
