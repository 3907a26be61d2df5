import { offsetOf } from "./arena.js";
import type { ChunkReader, ChunkWriter } from "./chunk.js";
import type { Column, Input, InputList, Selection, Statistic, Storage } from "./column.js";
import { ListColumn } from "./list-column.js";

const BLOCK_BITS = 12;

const scratch = new Float64Array(2 ** BLOCK_BITS);

/** Every value of a group, which answers every percentile of one input. */
export class ExactPercentileColumn extends ListColumn implements Column {
  constructor(storage: Storage) {
    super(storage, 8, BLOCK_BITS);
  }

  /** Adding 0 turns -0 into 0. */
  add(group: number, input: Input): void {
    this.#put(group, this.mark(group), input.number + 0);
  }

  addAll({ size, events }: Selection, groups: Int32Array, { present, numbers }: InputList): void {
    for (let at = 0; at < size; at++) {
      const event = events[at] as number;
      const group = groups[event] as number;
      if (present[event] === 1) this.#put(group, this.mark(group), (numbers[event] as number) + 0);
    }
  }

  value(group: number, percent: Statistic): number | null {
    const size = this.mark(group);
    if (size === 0) return null;
    const values = size <= scratch.length ? scratch : new Float64Array(size);
    let filled = 0;
    this.forEachRun(group, 0, (view, at, count) => {
      for (let entry = 0; entry < count; entry++) values[filled++] = view.getFloat64(at + 8 * entry, true);
    });
    return select(values, size, nearestRank(Number(percent), size) - 1);
  }

  protected writeEntries(address: number, count: number, chunk: ChunkWriter): void {
    chunk.bytes(this.storage.arena.page(address), offsetOf(address), offsetOf(address) + 8 * count);
  }

  protected readEntries(group: number, position: number, count: number, chunk: ChunkReader): void {
    for (let entry = 0; entry < count; entry++) this.#put(group, position + entry, chunk.float());
  }

  #put(group: number, position: number, value: number): void {
    const address = this.addressOf(group, position);
    this.storage.arena.view(address).setFloat64(offsetOf(address), value, true);
  }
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
