/**
 * Finds the end of a plain text or a short integer eight bytes at a time, with no branch on their length. Each byte of
 * a word is tested by arithmetic that sets its top bit. A carry can only spoil the bytes after the first one that is set.
 */

const WORD_BYTES = 8;
const TOP_BITS = 0x80808080;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const DOT = 0x2e;
const ZERO = 0x30;
const LOWER_E = 0x65;
const DELETE = 0x7f;

/** The first byte from `at` on that is a quote, a backslash, a control character or not ASCII. Else `end`. */
export function plainEnd(view: DataView, at: number, end: number): number {
  for (; at + WORD_BYTES <= end; at += WORD_BYTES) {
    const low = markUnplain(view.getInt32(at, true));
    const high = markUnplain(view.getInt32(at + 4, true));
    if ((low | high) !== 0) return at + bytesBeforeMark(low, high);
  }
  for (; at < end; at++) {
    const byte = view.getUint8(at);
    if (byte === QUOTE || byte === BACKSLASH || byte < 0x20 || byte >= DELETE) break;
  }
  return at;
}

/** The length of the JSON number at `at`, if it is one to seven digits and nothing else. Else 0. It reads eight bytes. */
export function shortIntegerLength(view: DataView, at: number): number {
  const low = view.getInt32(at, true) ^ 0x30303030;
  const first = low & 0xff;
  if (first > 9) return 0;
  const length = bytesBeforeMark(markAboveNine(low), markAboveNine(view.getInt32(at + 4, true) ^ 0x30303030));
  if (length === WORD_BYTES || (first === 0 && length > 1)) return 0;
  const next = view.getUint8(at + length);
  return next === DOT || (next | 0x20) === LOWER_E ? 0 : length;
}

/** The value of what `shortIntegerLength` has measured. */
export function shortIntegerValue(view: DataView, start: number, end: number): number {
  let value = 0;
  for (let at = start; at < end; at++) value = value * 10 + view.getUint8(at) - ZERO;
  return value;
}

const markUnplain = (word: number): number => {
  const quotes = ((word ^ 0x22222222) - 0x01010101) | 0;
  const backslashes = ((word ^ 0x5c5c5c5c) - 0x01010101) | 0;
  const controls = (word - 0x20202020) | 0;
  const deletes = (word + 0x01010101) | 0;
  return (quotes | backslashes | controls | deletes | word) & TOP_BITS;
};

const markAboveNine = (word: number): number => ((word + 0x76767676) | word) & TOP_BITS;

/** 8 where no byte is marked. */
const bytesBeforeMark = (low: number, high: number): number => {
  const lowBits = 32 - Math.clz32(~low & (low - 1));
  const highBits = 32 - Math.clz32(~high & (high - 1));
  // The second word counts only if all 32 bits of the first are clear.
  return (lowBits + (highBits & -(lowBits >> 5))) >> 3;
};
