/** The short way from a JSON event of a known shape to its fields: most values are copied as they are written. */
import { Rejection } from "../../base/event.js";
import type { ShapedEvent } from "../../formats/json/shape.js";
import { scalarValue, stringValue } from "../../formats/json/tokens.js";

const [QUOTE, COMMA, MINUS, DOT, ZERO, NINE] = [0x22, 0x2c, 0x2d, 0x2e, 0x30, 0x39];
const [LOWER_F, LOWER_T] = [0x66, 0x74];
/** A float has room for all of so many characters, so it is written with the same digits again. */
const EXACT_CHARS_MAX = 15;
/** The names of a shape take no more than this, and its values no more than six times the event's size. */
const NAME_BYTES_MAX = 32 * 1024;
export const SHAPED_BYTES_MAX = 16 * 1024;

const out = Buffer.alloc(NAME_BYTES_MAX + 6 * SHAPED_BYTES_MAX);

export interface ShapedField {
  readonly name: string;
  /** `name=` */
  readonly prefix: Uint8Array;
  readonly hole: number;
}

export function fitsShaped(fields: readonly ShapedField[]): boolean {
  return fields.reduce((sum, { prefix }) => sum + prefix.length + 1, 0) <= NAME_BYTES_MAX;
}

/** `written` gives what follows the `=` of a value that cannot be copied. */
export function shapedFields(
  { bytes, marks }: ShapedEvent,
  fields: readonly ShapedField[],
  written: (name: string, value: unknown) => string | Rejection | undefined,
): string | Rejection {
  let length = 0;
  let isAscii = true;
  for (let at = 0; at < fields.length; at++) {
    const { name, prefix, hole } = fields[at] as ShapedField;
    const start = marks[2 * hole] as number;
    const endMark = marks[2 * hole + 1] as number;
    const copyEnd = copiedEnd(bytes, start, endMark);
    let text: string | Rejection | undefined = "";
    if (copyEnd < 0) {
      text = written(name, (bytes[start] === QUOTE ? stringValue : scalarValue)(bytes, start, Math.abs(endMark)));
      if (text === undefined) continue;
      if (text instanceof Rejection) return text;
    }
    if (length > 0) out[length++] = COMMA;
    for (let from = 0; from < prefix.length; from++) {
      const byte = prefix[from] as number;
      if (byte > 0x7f) isAscii = false;
      out[length++] = byte;
    }
    for (let from = start; from < copyEnd; from++) out[length++] = bytes[from] as number;
    if (text !== "") [length, isAscii] = [length + out.write(text, length), false];
  }
  return out.toString(isAscii ? "latin1" : "utf8", 0, length);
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
