import type { Row } from "../../base/event.js";
import { TextSpan } from "../../base/text-span.js";
import type { InputBuffer } from "../../query/aggregates/input-buffer.js";
import { SURE_KEY_BYTES } from "../../query/aggregates/key-list.js";
import type { SampleList } from "../../query/aggregates/sample-list.js";
import { SpanList } from "../../query/aggregates/span-list.js";

/** A path's place in a row, and what is to have its values. */
export interface BarePath<Target> {
  readonly slot: number;
  readonly target: Target;
}

/**
 * Reads the tags and inputs of a batch that are bare paths, as most are. Of a text it only notes where it lies. The texts
 * are hashed and copied later, one path at a time, since such a tight loop takes half as long.
 */
export class BarePaths {
  readonly #numbers: readonly BarePath<InputBuffer>[];
  readonly #texts: readonly (BarePath<InputBuffer | SampleList> & { readonly spans: SpanList })[];
  /** The events that have been read, and not yet settled. */
  readonly #noted: { size: number; readonly events: Int32Array };
  /** It has the bytes in which all their texts lie. */
  readonly #span = new TextSpan();

  constructor(capacity: number, inputs: readonly BarePath<InputBuffer>[], series: readonly BarePath<SampleList>[]) {
    const texts = [...inputs.filter(({ target }) => target.takesKeys), ...series];
    this.#numbers = inputs.filter(({ target }) => !target.takesKeys);
    this.#texts = texts.map(({ slot, target }) => ({ slot, target, spans: new SpanList(capacity, this.#span) }));
    this.#noted = { size: 0, events: new Int32Array(capacity) };
  }

  /** Says whether all the values were of a usual kind. If not, it has taken none. The record must last until `settle`. */
  read(row: Row, event: number): boolean {
    const { values } = row;
    const noted = this.#noted;
    const texts = this.#texts;
    for (let at = 0; at < texts.length; at++) {
      const { slot, spans } = texts[at] as (typeof texts)[number];
      const value = values[slot];
      if (typeof value === "number" && (value & 0x7fffffff) === value) spans.setNumber(noted.size, value);
      else if (!(value instanceof TextSpan) || value.end - value.start > SURE_KEY_BYTES) return false;
      else if (value.bytes === this.#span.bytes) spans.set(noted.size, value.start, value.end);
      else return this.#moveTo(value, row) && this.read(row, event);
    }
    const numbers = this.#numbers;
    for (let at = 0; at < numbers.length; at++) {
      const { slot, target } = numbers[at] as BarePath<InputBuffer>;
      const value = values[slot];
      if (typeof value !== "number" || !Number.isFinite(value)) return false;
      target.numbers[event] = value;
    }
    noted.events[noted.size++] = event;
    return true;
  }

  /** Gives the targets what they still lack. */
  settle(): void {
    const noted = this.#noted;
    if (noted.size === 0) return;
    for (const { target, spans } of this.#texts) target.setSpans(noted, spans);
    for (const { target } of this.#numbers) target.markExact(noted);
    noted.size = 0;
  }

  /** Only a record's own bytes will do, since the next event may write over any others. */
  #moveTo({ bytes, view }: TextSpan, { record }: Row): boolean {
    if (bytes !== record.bytes) return false;
    this.settle();
    this.#span.bytes = bytes;
    this.#span.view = view;
    return true;
  }
}
