/**
 * Values of any type as bytes, which is how tables hold and store them. A value is its type's mark, and then for a
 * number two floats that add up to it, or for a text its length in 16 bits and its UTF-8.
 */
import { dataViewOf, type TextSpan } from "../../base/text-span.js";
import { type FieldValue, MAX_STRING_FIELD_BYTES } from "../../formats/line-protocol/encode.js";
import type { Key } from "./key.js";

const [FALSE, TRUE, NUMBER, BIGINT, TEXT] = [0, 1, 2, 3, 4];
const NUMBER_BYTES = 17;
const TEXT_HEAD_BYTES = 3;
/** The longest text that InfluxDB takes, beside one number. */
const PAIR_BYTES_MAX = NUMBER_BYTES + TEXT_HEAD_BYTES + MAX_STRING_FIELD_BYTES;
/** Up to this many characters a loop is faster than a call. */
const SHORT_TEXT = 32;

/** Writes one or two values as the bytes of a key. */
export class ValueWriter {
  readonly #bytes = Buffer.alloc(PAIR_BYTES_MAX);
  readonly #view = dataViewOf(this.#bytes);
  #length = 0;
  #fits = true;

  /** Points `key` at what was written, if that fits, and starts again. */
  finish(key: Key): boolean {
    const fits = this.#fits;
    if (fits) key.set(this.#bytes, 0, this.#length);
    this.#length = 0;
    this.#fits = true;
    return fits;
  }

  write(value: FieldValue | TextSpan): void {
    if (typeof value === "string") this.#text(value);
    else if (typeof value === "object") this.#span(value);
    else if (typeof value === "boolean") this.#begin(value ? TRUE : FALSE, 1);
    else if (this.#begin(typeof value === "number" ? NUMBER : BIGINT, NUMBER_BYTES)) {
      const number = Number(value);
      this.#view.setFloat64(this.#length - 16, number, true);
      this.#view.setFloat64(this.#length - 8, typeof value === "number" ? 0 : Number(value - BigInt(number)), true);
    }
  }

  #text(text: string): void {
    const length = Buffer.byteLength(text);
    if (!this.#beginText(length)) return;
    const start = this.#length - length;
    if (length > SHORT_TEXT || length !== text.length) this.#bytes.write(text, start);
    else for (let at = 0; at < length; at++) this.#bytes[start + at] = text.charCodeAt(at);
  }

  #span({ bytes, start, end }: TextSpan): void {
    if (!this.#beginText(end - start)) return;
    for (let at = start; at < end; at++) this.#bytes[this.#length - end + at] = bytes[at] as number;
  }

  #beginText(length: number): boolean {
    this.#fits &&= length <= MAX_STRING_FIELD_BYTES;
    if (!this.#begin(TEXT, TEXT_HEAD_BYTES + length)) return false;
    this.#view.setUint16(this.#length - length - 2, length, true);
    return true;
  }

  /** Takes the room for a value, if there is any. */
  #begin(mark: number, length: number): boolean {
    this.#fits &&= this.#length + length <= PAIR_BYTES_MAX;
    if (!this.#fits) return false;
    this.#bytes[this.#length] = mark;
    this.#length += length;
    return true;
  }
}

/** Where the value that starts at `at` ends. */
export function valueEnd(view: DataView, at: number): number {
  const mark = view.getUint8(at);
  if (mark === TEXT) return at + TEXT_HEAD_BYTES + view.getUint16(at + 1, true);
  return at + (mark <= TRUE ? 1 : NUMBER_BYTES);
}

export function readValue(bytes: Buffer, view: DataView, at: number): FieldValue {
  const mark = view.getUint8(at);
  if (mark === TEXT) return bytes.toString("utf8", at + TEXT_HEAD_BYTES, valueEnd(view, at));
  if (mark <= TRUE) return mark === TRUE;
  const number = view.getFloat64(at + 1, true);
  return mark === NUMBER ? number : BigInt(number) + BigInt(view.getFloat64(at + 9, true));
}

/** False, true, the numbers, and then the texts by their code points. */
export function compareValues(a: DataView, aAt: number, b: DataView, bAt: number): number {
  const aMark = a.getUint8(aAt);
  const bMark = b.getUint8(bAt);
  if ((aMark === NUMBER || aMark === BIGINT) && (bMark === NUMBER || bMark === BIGINT)) {
    return (
      a.getFloat64(aAt + 1, true) - b.getFloat64(bAt + 1, true) ||
      a.getFloat64(aAt + 9, true) - b.getFloat64(bAt + 9, true)
    );
  }
  if (aMark !== TEXT || bMark !== TEXT) return aMark - bMark;
  const aLength = a.getUint16(aAt + 1, true);
  const bLength = b.getUint16(bAt + 1, true);
  for (let at = TEXT_HEAD_BYTES, end = at + Math.min(aLength, bLength); at < end; at++) {
    const difference = a.getUint8(aAt + at) - b.getUint8(bAt + at);
    if (difference !== 0) return difference;
  }
  return aLength - bLength;
}
