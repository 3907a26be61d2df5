import { exactSum, growFloats, NO_FLOATS } from "./cells.js";
import {
  type Column,
  type Input,
  type InputList,
  NO_PART,
  ONLY_PART,
  type Selection,
  type Statistic,
  type Variant,
} from "./column.js";
import type { ChunkReader, ChunkWriter } from "./chunk.js";

/** A few floats to a group, of which the first is 0 until the group has seen a value. */
export abstract class FixedColumn {
  protected cells = NO_FLOATS;
  readonly #width: number;

  constructor(width: number) {
    this.#width = width;
  }

  get groupBytes(): number {
    return 8 * this.#width;
  }

  grow(capacity: number): void {
    this.cells = growFloats(this.cells, capacity * this.#width);
  }

  clear(group: number): void {
    for (let cell = 0; cell < this.#width; cell++) this.cells[group * this.#width + cell] = 0;
  }

  firstPart(group: number): number {
    return this.cells[group * this.#width] === 0 ? NO_PART : ONLY_PART;
  }

  writePart(group: number, _part: number, chunk: ChunkWriter): number {
    return this.writeCells(group, this.#width, chunk);
  }

  /** Writes the first cell as a count and the others as floats. */
  protected writeCells(group: number, cellCount: number, chunk: ChunkWriter): number {
    const at = group * this.#width;
    chunk.count(this.cells[at] as number);
    for (let cell = 1; cell < cellCount; cell++) chunk.float(this.cells[at + cell] as number);
    return NO_PART;
  }
}

export class CountColumn extends FixedColumn implements Column {
  constructor() {
    super(1);
  }

  add(group: number): void {
    (this.cells[group] as number)++;
  }

  addAll({ size, events }: Selection, groups: Int32Array, { present }: InputList): void {
    const { cells } = this;
    for (let at = 0; at < size; at++) {
      const event = events[at] as number;
      (cells[groups[event] as number] as number) += present[event] as number;
    }
  }

  mergePart(group: number, chunk: ChunkReader): void {
    (this.cells[group] as number) += chunk.count();
  }

  value(group: number): number {
    return this.cells[group] as number;
  }
}

/** Cells: the count, the sum, and what rounding has taken from the sum (by Knuth's two-sum, which needs no branch). */
export class SumColumn extends FixedColumn implements Column {
  constructor() {
    super(3);
  }

  add(group: number, input: Input): void {
    this.#merge(3 * group, 1, input.number, input.remainder);
  }

  addAll({ size, events }: Selection, groups: Int32Array, { present, numbers, remainders }: InputList): void {
    for (let at = 0; at < size; at++) {
      const event = events[at] as number;
      if (present[event] === 0) continue;
      this.#merge(3 * (groups[event] as number), 1, numbers[event] as number, remainders[event] as number);
    }
  }

  mergePart(group: number, chunk: ChunkReader): void {
    this.#merge(3 * group, chunk.count(), chunk.float(), chunk.float());
  }

  value(group: number, statistic: Statistic): number | bigint | null {
    const count = this.cells[3 * group] as number;
    if (count === 0) return null;
    const sum = exactSum(this.cells[3 * group + 1] as number, this.cells[3 * group + 2] as number);
    return statistic === "mean" ? Number(sum) / count : sum;
  }

  #merge(at: number, count: number, sum: number, lost: number): void {
    const cells = this.cells;
    const before = cells[at + 1] as number;
    const after = before + sum;
    (cells[at] as number) += count;
    cells[at + 1] = after;
    const taken = after - before;
    (cells[at + 2] as number) += lost + (before - (after - taken) + (sum - taken));
  }
}

/**
 * Cells: the count, an origin, the mean's distance from it, and the sum of squared deviations (Chan's merge).
 * The origin is the first value seen, so that a small spread far from zero keeps its digits.
 */
export class StddevColumn extends FixedColumn implements Column {
  constructor() {
    super(4);
  }

  add(group: number, input: Input): void {
    this.#merge(4 * group, 1, input.number, input.remainder, 0);
  }

  mergePart(group: number, chunk: ChunkReader): void {
    this.#merge(4 * group, chunk.count(), chunk.float(), chunk.float(), chunk.float());
  }

  value(group: number, statistic: Statistic): number | null {
    const divisor = (this.cells[4 * group] as number) - (statistic === "stddev_pop" ? 0 : 1);
    if (divisor < 1) return null;
    const variance = (this.cells[4 * group + 3] as number) / divisor;
    return statistic === "variance" ? variance : Math.sqrt(variance);
  }

  #merge(at: number, count: number, origin: number, mean: number, squares: number): void {
    const cells = this.cells;
    const before = cells[at] as number;
    if (before === 0) cells[at + 1] = origin;
    const distance = origin - (cells[at + 1] as number) + (mean - (cells[at + 2] as number));
    const share = count / (before + count);
    cells[at] = before + count;
    (cells[at + 2] as number) += distance * share;
    (cells[at + 3] as number) += squares + before * share * distance * distance;
  }
}

/** Cells: 1, the least or the greatest value, and its remainder, which only a part of the second form has. */
export class ExtremeColumn extends FixedColumn implements Column {
  readonly #direction: number;

  constructor(kind: "min" | "max") {
    super(3);
    this.#direction = kind === "max" ? 1 : -1;
  }

  add(group: number, input: Input): void {
    this.#merge(3 * group, input.number, input.remainder);
  }

  addAll({ size, events }: Selection, groups: Int32Array, { present, numbers, remainders }: InputList): void {
    for (let at = 0; at < size; at++) {
      const event = events[at] as number;
      if (present[event] === 1)
        this.#merge(3 * (groups[event] as number), numbers[event] as number, remainders[event] as number);
    }
  }

  needsSecondForm(group: number): boolean {
    return this.cells[3 * group + 2] !== 0;
  }

  override writePart(group: number, _part: number, chunk: ChunkWriter): number {
    return this.writeCells(group, this.needsSecondForm(group) ? 3 : 2, chunk);
  }

  mergePart(group: number, chunk: ChunkReader, isSecondForm: boolean): void {
    chunk.count();
    this.#merge(3 * group, chunk.float(), isSecondForm ? chunk.float() : 0);
  }

  value(group: number): number | bigint | null {
    const cells = this.cells;
    return cells[3 * group] === 0 ? null : exactSum(cells[3 * group + 1] as number, cells[3 * group + 2] as number);
  }

  #merge(at: number, value: number, remainder: number): void {
    const cells = this.cells;
    const excess = value - (cells[at + 1] as number) || remainder - (cells[at + 2] as number);
    if (cells[at] !== 0 && excess * this.#direction <= 0) return;
    cells[at] = 1;
    cells[at + 1] = value;
    cells[at + 2] = remainder;
  }
}

export function deviationNamed(name: string): Variant | undefined {
  return name === "variance" || name === "stddev_pop" ? { name, statistic: name } : undefined;
}

export function meanNamed(name: string): Variant | undefined {
  return name === "mean" || name === "avg" ? { name: "mean", statistic: "mean" } : undefined;
}
