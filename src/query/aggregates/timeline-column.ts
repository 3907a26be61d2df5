import assert from "node:assert/strict";
import { offsetOf } from "./arena.js";
import type { ChunkReader, ChunkWriter } from "./chunk.js";
import type { Column, Input, Sample, Storage } from "./column.js";
import { ListColumn } from "./list-column.js";
import { blankValue, readValues, writeValues } from "./timed-values.js";
import { PartitionNumbers, type TimedValue, Timeline } from "./timeline.js";

// An entry's bytes. The remainder of a 64-bit integer has 11 bits, so a 32-bit float holds it.
const [TIME, NUMBER, OFFSET, INDEX, SOURCE, REMAINDER] = [0, 8, 16, 24, 32, 36];
export const ENTRY_BYTES = 40;
const BLOCK_BITS = 9;
/** The room for sorting more than this many is not kept. */
const REUSED_VALUES_MAX = 16_384;

export const NEEDS_MEMORY = "a counter or a held value was read without the memory of its series";

/** Every value of a group with its time and its place, since one that comes later may belong between any two. */
export class TimelineColumn extends ListColumn implements Column {
  readonly #sources = new PartitionNumbers();
  readonly #value = blankValue();
  #reused: Timeline | undefined;

  constructor(storage: Storage) {
    super(storage, ENTRY_BYTES, BLOCK_BITS);
  }

  add(group: number, input: Input, sample: Sample): void {
    const value = this.#value;
    value.timeMs = sample.timeMs;
    value.number = input.number;
    value.remainder = input.remainder;
    value.source = this.#sources.numberOf(sample.topic, sample.partition);
    value.offset = sample.offset;
    value.index = sample.index;
    this.#put(group, this.mark(group), value);
  }

  value(): never {
    return assert.fail(NEEDS_MEMORY);
  }

  timeline(group: number, from: number): Timeline {
    const size = this.mark(group) - from;
    const timeline =
      size > REUSED_VALUES_MAX ? new Timeline(this.#sources) : (this.#reused ??= new Timeline(this.#sources));
    timeline.clear(size);
    this.forEachRun(group, from, (view, at, count) => {
      for (let entry = 0; entry < count; entry++) timeline.push(this.#get(view, at + ENTRY_BYTES * entry));
    });
    timeline.sort();
    return timeline;
  }

  protected writeEntries(address: number, count: number, chunk: ChunkWriter): void {
    const view = this.storage.arena.view(address);
    let at = offsetOf(address) - ENTRY_BYTES;
    writeValues(count, () => this.#get(view, (at += ENTRY_BYTES)), this.#sources, chunk);
  }

  protected readEntries(group: number, position: number, count: number, chunk: ChunkReader): void {
    readValues(count, chunk, this.#sources, (value) => this.#put(group, position++, value));
  }

  #put(group: number, position: number, value: TimedValue): void {
    const address = this.addressOf(group, position);
    const view = this.storage.arena.view(address);
    const at = offsetOf(address);
    view.setFloat64(at + TIME, value.timeMs, true);
    view.setFloat64(at + NUMBER, value.number, true);
    view.setFloat64(at + OFFSET, value.offset, true);
    view.setFloat64(at + INDEX, value.index, true);
    view.setInt32(at + SOURCE, value.source, true);
    view.setFloat32(at + REMAINDER, value.remainder, true);
  }

  #get(view: DataView, at: number): TimedValue {
    const value = this.#value;
    value.timeMs = view.getFloat64(at + TIME, true);
    value.number = view.getFloat64(at + NUMBER, true);
    value.offset = view.getFloat64(at + OFFSET, true);
    value.index = view.getFloat64(at + INDEX, true);
    value.source = view.getInt32(at + SOURCE, true);
    value.remainder = view.getFloat32(at + REMAINDER, true);
    return value;
  }
}
