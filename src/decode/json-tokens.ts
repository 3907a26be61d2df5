/** Each function checks one token of JSON and returns the place after it, or -1. None reads at or past `end`. */

/** The bytes are wrong, or unusual. `JSON.parse` has the last word. */
const UNSURE = -1;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const PLUS = 0x2b;
const MINUS = 0x2d;
const DOT = 0x2e;
const ZERO = 0x30;

const POWERS_OF_TEN = Array.from({ length: 16 }, (_, power) => Number(`1e${power}`));
/** Up to this many digits, an integer is an exact float, and one division by a power of ten rounds correctly. */
const EXACT_DIGITS_MAX = 15;
const ESCAPE = /^(?:["\\/bfnrt]|u[\da-fA-F]{4})/;
const SHORT_ESCAPES = new Set(Buffer.from('"\\/bfnrt'));

/** The first byte from `at` on that is a quote, a backslash, a control character or not ASCII. Else `end`. */
export function plainEnd(view: DataView, at: number, end: number): number {
  for (; at + 4 <= end; at += 4) {
    // Four bytes at once. Each term sets a byte's top bit where it is of one such kind, and the lowest of them is true.
    const word = view.getInt32(at, true);
    const quotes = ((word ^ 0x22222222) - 0x01010101) | 0;
    const backslashes = ((word ^ 0x5c5c5c5c) - 0x01010101) | 0;
    const controls = (word - 0x20202020) | 0;
    const found = (quotes | backslashes | controls | word) & 0x80808080;
    if (found !== 0) return at + ((31 - Math.clz32(found & -found)) >> 3);
  }
  for (; at < end; at++) {
    const byte = view.getUint8(at);
    if (byte === QUOTE || byte === BACKSLASH || byte < 0x20 || byte > 0x7f) break;
  }
  return at;
}

const SHORT_CHARS_MAX = 32;
/** An array of each length, so that none is made per string. */
const CODES = Array.from({ length: SHORT_CHARS_MAX + 1 }, (_, length) => Array.from({ length }, () => 0));

/** For a short string this beats both a call into Node and a cache of the strings seen before. */
export function asciiString(bytes: Buffer, start: number, end: number): string {
  if (end - start > SHORT_CHARS_MAX) return bytes.toString("latin1", start, end);
  const codes = CODES[end - start] as number[];
  for (let at = 0; at < codes.length; at++) codes[at] = bytes[start + at] as number;
  return String.fromCharCode.apply(null, codes);
}

/** `at` is just after the backslash. */
export function escapeEnd(bytes: Buffer, at: number, end: number): number {
  if (at < end && SHORT_ESCAPES.has(bytes[at] as number)) return at + 1;
  return at + 5 <= end && ESCAPE.test(bytes.toString("latin1", at, at + 5)) ? at + 5 : UNSURE;
}

export function wordEnd(bytes: Buffer, at: number, end: number, word: string): number {
  if (at + word.length > end) return UNSURE;
  for (let index = 1; index < word.length; index++) if (bytes[at + index] !== word.charCodeAt(index)) return UNSURE;
  return at + word.length;
}

/** At least one digit. */
function digitsEnd(bytes: Buffer, start: number, end: number): number {
  let at = start;
  while (at < end && ((bytes[at] as number) - ZERO) >>> 0 <= 9) at++;
  return at === start ? UNSURE : at;
}

export function numberEnd(bytes: Buffer, at: number, end: number): number {
  if (bytes[at] === MINUS) at++;
  at = at < end && bytes[at] === ZERO ? at + 1 : digitsEnd(bytes, at, end);
  if (at !== UNSURE && at < end && bytes[at] === DOT) at = digitsEnd(bytes, at + 1, end);
  if (at === UNSURE || at === end || ((bytes[at] as number) | 0x20) !== 0x65) return at;
  at++;
  return digitsEnd(bytes, at < end && (bytes[at] === PLUS || bytes[at] === MINUS) ? at + 1 : at, end);
}

/** The value of a valid number that is short and has no exponent. Else NaN. */
export function shortNumber(bytes: Buffer, start: number, end: number): number {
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
