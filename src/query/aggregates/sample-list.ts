import type { Pending, Sample, Selection } from "./column.js";
import type { InputBuffer } from "./input-buffer.js";
import { KeyList } from "./key-list.js";
import { Key } from "./key.js";
import type { SpanList } from "./span-list.js";

const NO_SERIES = -1;

/** When and where some events of one partition were. */
export interface EventPlaces {
  readonly topic: string;
  readonly partition: number;
  readonly timesMs: Float64Array;
  readonly offsets: Float64Array;
  readonly indexes: Int32Array;
}

/**
 * The samples of a batch of events, for the tables of one GROUP BY to take. Each series is held once, and other lists
 * may have the same inputs.
 */
export class SampleList {
  readonly inputs: readonly InputBuffer[];
  /** One for each column. */
  readonly pending: readonly Pending[];
  readonly series: KeyList;
  seriesCount = 0;
  /** For each event, the place of its series. */
  readonly seriesOfEvent: Int32Array;
  /** For the table that is taking the list: the group of each series, and of each event. */
  readonly groupsOfSeries: Int32Array;
  readonly groups: Int32Array;

  readonly #places: EventPlaces;
  /** Open addressing, from a series' hash to its place. */
  readonly #slots: Int32Array;
  readonly #sample: Sample;
  readonly #ofSpan = new Key();

  constructor(places: EventPlaces, inputs: readonly InputBuffer[]) {
    const capacity = places.timesMs.length;
    this.inputs = inputs;
    this.pending = inputs.map(() => ({ flags: new Uint8Array(capacity), reachesAll: false }));
    this.series = new KeyList(capacity);
    this.seriesOfEvent = new Int32Array(capacity);
    this.groupsOfSeries = new Int32Array(capacity);
    this.groups = new Int32Array(capacity);
    this.#places = places;
    this.#slots = new Int32Array(2 ** Math.ceil(Math.log2(2 * capacity))).fill(NO_SERIES);
    const [series, ofColumns] = [this.series.get(0), inputs.map((list) => list.get(0))];
    this.#sample = { series, inputs: ofColumns, timeMs: NaN, topic: "", partition: 0, offset: 0, index: 0 };
  }

  /** Says whether it fitted. */
  setSeries(event: number, key: Key): boolean {
    const slots = this.#slots;
    let slot = key.hash & (slots.length - 1);
    let place = slots[slot] as number;
    while (place !== NO_SERIES && !this.series.holds(place, key)) {
      slot = (slot + 1) & (slots.length - 1);
      place = slots[slot] as number;
    }
    if (place === NO_SERIES) {
      if (!this.series.set(this.seriesCount, key)) return false;
      place = slots[slot] = this.seriesCount++;
    }
    this.seriesOfEvent[event] = place;
    return true;
  }

  /** Each of these events has the text at its place among them as its series. */
  setSpans({ size, events }: Selection, spans: SpanList): void {
    const key = this.#ofSpan;
    for (let at = 0; at < size; at++) {
      key.setSpan(spans.get(at));
      this.setSeries(events[at] as number, key);
    }
  }

  /** Makes all the values of the first `count` events pending. */
  offer(count: number, reachesAll: boolean): void {
    this.pending.forEach((pending, at) => {
      pending.flags.set((this.inputs[at] as InputBuffer).present.subarray(0, count));
      pending.reachesAll = reachesAll;
    });
  }

  /** The sample, of which only the time and the place are set. It gives one object, again and again. */
  place(event: number): Sample {
    const sample = this.#sample;
    const places = this.#places;
    sample.topic = places.topic;
    sample.partition = places.partition;
    sample.timeMs = places.timesMs[event] as number;
    sample.offset = places.offsets[event] as number;
    sample.index = places.indexes[event] as number;
    return sample;
  }

  clear(): void {
    const slots = this.#slots;
    // Each series lies in the run of taken slots that its hash leads to. A small batch would not pay for a fill.
    for (let place = 0; place < this.seriesCount; place++) {
      let slot = (this.series.hashes[place] as number) & (slots.length - 1);
      for (; slots[slot] !== NO_SERIES; slot = (slot + 1) & (slots.length - 1)) slots[slot] = NO_SERIES;
    }
    this.seriesCount = 0;
    this.series.clear();
  }
}
