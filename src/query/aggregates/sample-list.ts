import type { Input, InputList, Sample } from "./column.js";
import { Key, storedSize, storeKey } from "./key.js";

/** Room for each key, on average. One that does not fit is refused. */
const KEY_BYTES = 64;
const NO_SERIES = -1;

/** When and where some events of one partition were. */
export interface EventPlaces {
  readonly timesMs: Float64Array;
  readonly offsets: Float64Array;
  readonly indexes: Int32Array;
}

/** What some events give one column, in typed arrays. */
class Inputs implements InputList {
  readonly hashes: Int32Array;
  readonly present: Uint8Array;
  readonly numbers: Float64Array;
  readonly remainders: Float64Array;
  /** Each key begins where the one before it ends. */
  readonly #keyEnds: Int32Array;
  readonly #input: Input = { present: false, number: NaN, remainder: 0, key: new Key() };

  constructor(capacity: number) {
    this.hashes = new Int32Array(capacity);
    this.present = new Uint8Array(capacity);
    this.numbers = new Float64Array(capacity);
    this.remainders = new Float64Array(capacity);
    this.#keyEnds = new Int32Array(capacity + 1);
    this.#input.key.set(Buffer.allocUnsafeSlow(capacity * KEY_BYTES), 0, 0);
  }

  set(at: number, input: Input): boolean {
    const { present, key } = input;
    const own = this.#input.key;
    const start = this.#keyEnds[at] as number;
    const end = present ? start + key.end - key.start : start;
    this.#keyEnds[at + 1] = end;
    this.hashes[at] = key.hash;
    this.present[at] = present ? 1 : 0;
    // An input is a number or a key.
    if (end === start) {
      this.numbers[at] = input.number;
      this.remainders[at] = input.remainder;
    } else if (end <= own.bytes.length) key.copyTo(own.view, start);
    else return false;
    return true;
  }

  get(at: number): Input {
    const input = this.#input;
    input.present = this.present[at] === 1;
    input.number = this.numbers[at] as number;
    input.remainder = this.remainders[at] as number;
    input.key.start = this.#keyEnds[at] as number;
    input.key.end = this.#keyEnds[at + 1] as number;
    input.key.hash = this.hashes[at] as number;
    return input;
  }
}

/** Copies of the samples of some events of one partition, for several tables to take. Each series is held once. */
export class SampleList {
  size = 0;
  readonly columns: readonly Inputs[];
  /** For each sample, the number of its series. */
  readonly seriesIds: Int32Array;
  seriesCount = 0;
  /** For the table that is taking the list: the group of each series, and of each sample. */
  readonly groupsOfSeries: Int32Array;
  readonly groups: Int32Array;

  readonly #places: EventPlaces;
  /** For each sample, which of those events it is of. */
  readonly #events: Int32Array;
  /** For each series: where it is stored, where its bytes start and end, and its hash. */
  readonly #series: Int32Array;
  /** Open addressing, from a series' hash to its number. */
  readonly #slots: Int32Array;
  readonly #sample: Sample;
  #seriesEnd = 0;

  constructor(places: EventPlaces, columns: number) {
    const capacity = places.timesMs.length;
    this.columns = Array.from({ length: columns }, () => new Inputs(capacity));
    this.seriesIds = new Int32Array(capacity);
    this.groupsOfSeries = new Int32Array(capacity);
    this.groups = new Int32Array(capacity);
    this.#places = places;
    this.#events = new Int32Array(capacity);
    this.#series = new Int32Array(4 * capacity);
    this.#slots = new Int32Array(2 ** Math.ceil(Math.log2(2 * capacity))).fill(NO_SERIES);
    const inputs = this.columns.map((column) => column.get(0));
    this.#sample = { series: new Key(), inputs, timeMs: NaN, topic: "", partition: 0, offset: 0, index: 0 };
    this.#sample.series.set(Buffer.allocUnsafeSlow(capacity * KEY_BYTES), 0, 0);
  }

  /** Says whether it fitted. Each event has one sample at most. */
  push(sample: Sample, event: number): boolean {
    const { size, columns } = this;
    const id = this.#idOf(sample.series);
    if (id === NO_SERIES) return false;
    for (let at = 0; at < columns.length; at++) {
      if (!(columns[at] as Inputs).set(size, sample.inputs[at] as Input)) return false;
    }
    if (size === 0) [this.#sample.topic, this.#sample.partition] = [sample.topic, sample.partition];
    this.#events[size] = event;
    this.seriesIds[this.size++] = id;
    return true;
  }

  /** This and the next two give one object, again and again. */
  series(id: number): Key {
    const { series } = this.#sample;
    series.start = this.#series[4 * id + 1] as number;
    series.end = this.#series[4 * id + 2] as number;
    series.hash = this.#series[4 * id + 3] as number;
    return series;
  }

  /** The sample, of which only the time and the place are set. */
  place(at: number): Sample {
    const sample = this.#sample;
    const event = this.#events[at] as number;
    sample.timeMs = this.#places.timesMs[event] as number;
    sample.offset = this.#places.offsets[event] as number;
    sample.index = this.#places.indexes[event] as number;
    return sample;
  }

  sample(at: number): Sample {
    this.series(this.seriesIds[at] as number);
    for (const column of this.columns) column.get(at);
    return this.place(at);
  }

  clear(): void {
    if (this.seriesCount > 0) this.#slots.fill(NO_SERIES);
    this.size = this.seriesCount = this.#seriesEnd = 0;
  }

  #idOf(key: Key): number {
    const slots = this.#slots;
    const all = this.#series;
    const { view, bytes } = this.#sample.series;
    let slot = key.hash & (slots.length - 1);
    for (let id; (id = slots[slot] as number) !== NO_SERIES; slot = (slot + 1) & (slots.length - 1)) {
      if (all[4 * id + 3] === key.hash && key.isStoredAt(view, all[4 * id] as number)) return id;
    }
    const end = this.#seriesEnd + storedSize(key);
    if (end > bytes.length) return NO_SERIES;
    const id = (slots[slot] = this.seriesCount++);
    storeKey(key, view, this.#seriesEnd);
    all[4 * id] = this.#seriesEnd;
    all[4 * id + 1] = end - (key.end - key.start);
    all[4 * id + 2] = this.#seriesEnd = end;
    all[4 * id + 3] = key.hash;
    return id;
  }
}
