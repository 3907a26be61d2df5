/** Each function checks one token of JSON and returns the place after it, or -1. None reads at or past `end`. */
import { isUtf8 } from "node:buffer";
import type { Value } from "../../base/event.js";
import { NON_FINITE, nonFiniteValue, parseJson } from "./parse.js";
import { INTEGER_DIGITS_MAX } from "../decoder/limits.js";

/** The bytes are wrong, or unusual. `JSON.parse` has the last word. */
const UNSURE = -1;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const PLUS = 0x2b;
const MINUS = 0x2d;
const DOT = 0x2e;
const ZERO = 0x30;
const LOWER_F = 0x66;
const LOWER_T = 0x74;
const LOWER_U = 0x75;
const DELETE = 0x7f;

const POWERS_OF_TEN = Array.from({ length: 16 }, (_, power) => Number(`1e${power}`));
/** Up to this many digits, an integer is an exact float, and one division by a power of ten rounds correctly. */
const EXACT_DIGITS_MAX = 15;
const ESCAPE = /^(?:["\\/bfnrt]|u[\da-fA-F]{4})/;
const NON_FINITE_BYTES_MAX = "-Infinity".length;
const SHORT_ESCAPES = new Set(Buffer.from('"\\/bfnrt'));

/** The first byte from `at` on that is a quote, a backslash, a control character or not ASCII. Else `end`. */
export function plainEnd(view: DataView, at: number, end: number): number {
  for (; at + 4 <= end; at += 4) {
    // Four bytes at once. Each term sets a byte's top bit where it is of one such kind, and the lowest of them is true.
    const word = view.getInt32(at, true);
    const quotes = ((word ^ 0x22222222) - 0x01010101) | 0;
    const backslashes = ((word ^ 0x5c5c5c5c) - 0x01010101) | 0;
    const controls = (word - 0x20202020) | 0;
    const deletes = (word + 0x01010101) | 0;
    const found = (quotes | backslashes | controls | deletes | word) & 0x80808080;
    if (found !== 0) return at + ((31 - Math.clz32(found & -found)) >> 3);
  }
  for (; at < end; at++) {
    const byte = view.getUint8(at);
    if (byte === QUOTE || byte === BACKSLASH || byte < 0x20 || byte >= DELETE) break;
  }
  return at;
}

/** `at` is inside the string, after nothing but plain bytes. */
export function stringEnd(bytes: Buffer, view: DataView, at: number, end: number): number {
  const start = at;
  let isAscii = true;
  while ((at = plainEnd(view, at, end)) < end) {
    const byte = bytes[at] as number;
    if (byte === QUOTE) return isAscii || isUtf8(bytes.subarray(start, at)) ? at + 1 : UNSURE;
    if (byte >= DELETE) {
      isAscii = false;
      at++;
    } else if (byte !== BACKSLASH || (at = escapeEnd(bytes, at + 1, end)) === UNSURE) break;
  }
  return UNSURE;
}

/** The value of a checked string, from quote to quote. */
export function stringValue(bytes: Buffer, start: number, end: number): string {
  const text = bytes.toString("utf8", start + 1, end - 1);
  return text.includes("\\") ? (JSON.parse(`"${text}"`) as string) : text;
}

/** A number, which may not be finite, true, false or null. */
export function scalarEnd(bytes: Buffer, at: number, end: number): number {
  const first = bytes[at] as number;
  const stop =
    first > ZERO + 9
      ? wordEnd(bytes, at, end, first === LOWER_T ? "true" : first === LOWER_F ? "false" : "null")
      : numberEnd(bytes, at, end);
  if (stop === UNSURE) return nonFiniteEnd(bytes, at, end);
  return stop - at > INTEGER_DIGITS_MAX ? UNSURE : stop;
}

/** The value of what `scalarEnd` has checked. */
export function scalarValue(bytes: Buffer, start: number, end: number): Value {
  const small = smallInteger(bytes, start, end);
  return small >= 0 ? small : otherScalar(bytes, start, end);
}

/** Up to nine digits and nothing else are read with no float. Else -1. */
function smallInteger(bytes: Buffer, start: number, end: number): number {
  if (end - start > 9) return -1;
  let value = 0;
  for (let at = start; at < end; at++) {
    const digit = (bytes[at] as number) - ZERO;
    if (digit >>> 0 > 9) return -1;
    value = (Math.imul(value, 10) + digit) | 0;
  }
  return value;
}

function otherScalar(bytes: Buffer, start: number, end: number): Value {
  const first = bytes[start] as number;
  if (first > ZERO + 9) {
    if (first === LOWER_T || first === LOWER_F) return first === LOWER_T;
    if (bytes[start + 1] === LOWER_U) return null;
  }
  const number = shortNumber(bytes, start, end);
  if (!Number.isNaN(number)) return number;
  const text = bytes.toString("latin1", start, end);
  return (bytes[end - 1] as number) > ZERO + 9 ? nonFiniteValue(text) : (parseJson(text) as Value);
}

function nonFiniteEnd(bytes: Buffer, at: number, end: number): number {
  const found = NON_FINITE.exec(bytes.toString("latin1", at, Math.min(end, at + NON_FINITE_BYTES_MAX)));
  return found?.index === 0 ? at + found[0].length : UNSURE;
}

/** `at` is just after the backslash. */
function escapeEnd(bytes: Buffer, at: number, end: number): number {
  if (at < end && SHORT_ESCAPES.has(bytes[at] as number)) return at + 1;
  return at + 5 <= end && ESCAPE.test(bytes.toString("latin1", at, at + 5)) ? at + 5 : UNSURE;
}

function wordEnd(bytes: Buffer, at: number, end: number, word: string): number {
  if (at + word.length > end) return UNSURE;
  for (let index = 0; index < word.length; index++) if (bytes[at + index] !== word.charCodeAt(index)) return UNSURE;
  return at + word.length;
}

/** At least one digit. */
function digitsEnd(bytes: Buffer, start: number, end: number): number {
  let at = start;
  while (at < end && ((bytes[at] as number) - ZERO) >>> 0 <= 9) at++;
  return at === start ? UNSURE : at;
}

function numberEnd(bytes: Buffer, at: number, end: number): number {
  if (bytes[at] === MINUS) at++;
  at = at < end && bytes[at] === ZERO ? at + 1 : digitsEnd(bytes, at, end);
  if (at !== UNSURE && at < end && bytes[at] === DOT) at = digitsEnd(bytes, at + 1, end);
  if (at === UNSURE || at === end || ((bytes[at] as number) | 0x20) !== 0x65) return at;
  at++;
  return digitsEnd(bytes, at < end && (bytes[at] === PLUS || bytes[at] === MINUS) ? at + 1 : at, end);
}

/** The value of a valid number that is short and has no exponent. Else NaN. */
function shortNumber(bytes: Buffer, start: number, end: number): number {
  const isNegative = bytes[start] === MINUS;
  if (isNegative) start++;
  if (end - start > EXACT_DIGITS_MAX) return NaN;
  let digits = 0;
  let decimals = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at] as number;
    if (byte === DOT) decimals = end - at - 1;
    else if (byte > ZERO + 9) return NaN;
    else digits = digits * 10 + (byte - ZERO);
  }
  const size = decimals === 0 ? digits : digits / (POWERS_OF_TEN[decimals] as number);
  return isNegative ? -size : size;
}
