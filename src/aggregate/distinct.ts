import type { Column, Input, Storage } from "./column.js";
import { KeySets } from "./key-sets.js";
import type { PieceReader, PieceWriter } from "./piece.js";

/** Counts distinct values exactly, by keeping every one. */
export class DistinctColumn implements Column {
  readonly #values: KeySets;

  constructor(storage: Storage) {
    this.#values = new KeySets(storage, 0);
  }

  grow(capacity: number): void {
    this.#values.grow(capacity);
  }

  add(group: number, input: Input): void {
    this.#values.add(group, input.key);
  }

  wouldStore(group: number, input: Input): boolean {
    return !this.#values.has(group, input.key);
  }

  firstPart(group: number): number {
    return this.#values.newestBlock(group);
  }

  writePart(group: number, part: number, piece: PieceWriter): number {
    return this.#values.writeBlock(group, part, piece);
  }

  mergePart(group: number, piece: PieceReader): void {
    const end = piece.count() + piece.at;
    while (piece.at < end) this.#values.add(group, piece.key());
  }

  value(group: number): number {
    return this.#values.size(group);
  }
}
