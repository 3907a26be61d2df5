import { dataViewOf, TextSpan } from "../../base/text-span.js";

/** In place of a text's end, where its start is a number. */
const IS_NUMBER = -1;
const DIGITS_MAX = 10;

/** Where the texts of one path lie for some of a batch's events, all in the same bytes. */
export class SpanList {
  /** For each place, a start and an end. */
  readonly #bounds: Int32Array;
  readonly #span: TextSpan;
  readonly #digits = new TextSpan();

  /** `span` has the bytes. Several lists may share it. */
  constructor(capacity: number, span: TextSpan) {
    this.#bounds = new Int32Array(2 * capacity);
    this.#span = span;
    this.#digits.bytes = Buffer.alloc(DIGITS_MAX);
    this.#digits.view = dataViewOf(this.#digits.bytes);
    this.#digits.end = DIGITS_MAX;
  }

  set(at: number, start: number, end: number): void {
    this.#bounds[2 * at] = start;
    this.#bounds[2 * at + 1] = end;
  }

  /** A whole number from 0 to 2^31 - 1, whose text is its digits. */
  setNumber(at: number, value: number): void {
    this.set(at, value, IS_NUMBER);
  }

  /** It is valid until the next call. */
  get(at: number): TextSpan {
    const start = this.#bounds[2 * at] as number;
    const end = this.#bounds[2 * at + 1] as number;
    if (end === IS_NUMBER) return this.#digitsOf(start);
    const span = this.#span;
    span.start = start;
    span.end = end;
    return span;
  }

  #digitsOf(value: number): TextSpan {
    const digits = this.#digits;
    let start = DIGITS_MAX;
    do digits.bytes[--start] = 0x30 + (value % 10);
    while ((value = (value / 10) | 0) > 0);
    digits.start = start;
    return digits;
  }
}
