import type { Input, InputList, Selection } from "./column.js";
import { KeyList } from "./key-list.js";
import type { SpanList } from "./span-list.js";

/** Copies of one column's inputs, for any number of tables to take. */
export class InputBuffer implements InputList {
  readonly present: Uint8Array;
  readonly numbers: Float64Array;
  readonly remainders: Float64Array;
  readonly keys: KeyList;
  readonly takesKeys: boolean;
  readonly #input: Input;

  /** Columns of one input that differ in their filters hold its values once: in their `source`. */
  constructor(capacity: number, takesKeys: boolean, source?: InputBuffer) {
    this.present = new Uint8Array(capacity);
    this.numbers = source?.numbers ?? new Float64Array(takesKeys ? 0 : capacity);
    this.remainders = source?.remainders ?? new Float64Array(takesKeys ? 0 : capacity);
    this.keys = source?.keys ?? new KeyList(takesKeys ? capacity : 1);
    this.takesKeys = takesKeys;
    this.#input = { present: false, number: NaN, remainder: 0, key: this.keys.get(0) };
  }

  /** Says whether the input fitted. */
  set(event: number, input: Input): boolean {
    this.present[event] = input.present ? 1 : 0;
    if (!input.present) return true;
    if (this.takesKeys) return this.keys.lastPlace === event || this.keys.set(event, input.key);
    this.numbers[event] = input.number;
    this.remainders[event] = input.remainder;
    return true;
  }

  /** Each of these events has the text at its place among them as its key. */
  setSpans({ size, events }: Selection, spans: SpanList): void {
    const { keys, present } = this;
    for (let at = 0; at < size; at++) {
      const event = events[at] as number;
      present[event] = 1;
      keys.setSpan(event, spans.get(at));
    }
  }

  /** Each of these events has as its input just what `numbers` holds. */
  markExact({ size, events }: Selection): void {
    const { present, remainders } = this;
    for (let at = 0; at < size; at++) {
      present[events[at] as number] = 1;
      remainders[events[at] as number] = 0;
    }
  }

  /** It gives one object, again and again. */
  get(event: number): Input {
    const input = this.#input;
    input.present = this.present[event] === 1;
    if (this.takesKeys) this.keys.get(event);
    else {
      input.number = this.numbers[event] as number;
      input.remainder = this.remainders[event] as number;
    }
    return input;
  }
}
