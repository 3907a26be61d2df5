import type { Value } from "../../base/event.js";
import { TextSpan } from "../../base/text-span.js";
import type { Input, InputList } from "./column.js";
import { KeyList } from "./key-list.js";

/** Copies of one column's inputs, for any number of tables to take. */
export class InputBuffer implements InputList {
  readonly present: Uint8Array;
  readonly numbers: Float64Array;
  readonly remainders: Float64Array;
  readonly keys: KeyList;
  readonly takesKeys: boolean;
  readonly #input: Input;

  constructor(capacity: number, takesKeys: boolean) {
    this.present = new Uint8Array(capacity);
    this.numbers = new Float64Array(takesKeys ? 0 : capacity);
    this.remainders = new Float64Array(takesKeys ? 0 : capacity);
    this.keys = new KeyList(takesKeys ? capacity : 1);
    this.takesKeys = takesKeys;
    this.#input = { present: false, number: NaN, remainder: 0, key: this.keys.get(0) };
  }

  /** Says whether the input fitted. */
  set(event: number, input: Input): boolean {
    this.present[event] = input.present ? 1 : 0;
    if (this.takesKeys) return !input.present || this.keys.set(event, input.key);
    this.numbers[event] = input.number;
    this.remainders[event] = input.remainder;
    return true;
  }

  /** The short way, for a bare path's value. Says whether that was of the usual kind, and fitted. */
  setValue(event: number, value: Value | TextSpan | undefined): boolean {
    this.present[event] = 1;
    if (this.takesKeys) return value instanceof TextSpan && this.keys.setSpan(event, value);
    if (typeof value !== "number" || !Number.isFinite(value)) return false;
    this.numbers[event] = value;
    this.remainders[event] = 0;
    return true;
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
