/** The short way from a JSON event of a known shape to its fields: most values are copied as they are written. */
import { Rejection } from "../../base/event.js";
import { dataViewOf } from "../../base/text-span.js";
import type { ShapedEvent } from "../../formats/json/shape.js";
import { scalarValue, stringValue } from "../../formats/json/tokens.js";
import type { LineBuffer, FixedText } from "../../formats/line-protocol/line-buffer.js";
import { writtenValue } from "./written-value.js";

const [QUOTE, MINUS, DOT, ZERO, NINE] = [0x22, 0x2d, 0x2e, 0x30, 0x39];
const [LOWER_F, LOWER_T] = [0x66, 0x74];
/** A float has room for all of so many characters, so it is written with the same digits again. */
const EXACT_CHARS_MAX = 15;

export interface ShapedField {
  readonly name: string;
  /** `,name=` */
  readonly prefix: FixedText;
  readonly hole: number;
}

let lastBytes: Buffer | undefined;
let view: DataView;

/** Writes each with a comma before it. */
export function writeShaped(
  { bytes, marks }: ShapedEvent,
  fields: readonly ShapedField[],
  out: LineBuffer,
): Rejection | undefined {
  if (bytes !== lastBytes) [lastBytes, view] = [bytes, dataViewOf(bytes)];
  for (let at = 0; at < fields.length; at++) {
    const { name, prefix, hole } = fields[at] as ShapedField;
    const start = marks[2 * hole] as number;
    const endMark = marks[2 * hole + 1] as number;
    const copyEnd = copiedEnd(bytes, start, endMark);
    if (copyEnd >= 0) {
      out.fixed(prefix);
      out.copy(view, start, copyEnd);
      continue;
    }
    const read = bytes[start] === QUOTE ? stringValue : scalarValue;
    const text = writtenValue(name, read(bytes, start, Math.abs(endMark)));
    if (text instanceof Rejection) return text;
    if (text === undefined) continue;
    out.fixed(prefix);
    out.text(text);
  }
  return undefined;
}

/** Up to where a scalar is written as its field's value would be, or -1. A text that is not plain has a negative end. */
function copiedEnd(bytes: Buffer, start: number, endMark: number): number {
  const first = bytes[start] as number;
  if (first === QUOTE) return Math.max(endMark, -1);
  let end = Math.abs(endMark);
  if (first === LOWER_T || first === LOWER_F) return end;
  if (end - start > EXACT_CHARS_MAX) return -1;
  const digits = first === MINUS ? start + 1 : start;
  let dot = -1;
  for (let at = digits; at < end; at++) {
    const byte = bytes[at] as number;
    if (byte === DOT) dot = at;
    else if (byte < ZERO || byte > NINE) return -1;
  }
  while (dot >= 0 && end > dot && (bytes[end - 1] === ZERO || end - 1 === dot)) end--;
  if (bytes[digits] !== ZERO) return end;
  // A zero has no sign, and a very small number has an exponent.
  if (end === digits + 1) return first === MINUS ? -1 : end;
  return bytes[digits + 2] === ZERO && bytes[digits + 3] === ZERO ? -1 : end;
}
