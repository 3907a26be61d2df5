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

export function dataViewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/**
 * A text that still lies in its record: printable ASCII, not empty, with no quote and no backslash. Making a string of it costs more
 * than all else that is done with a tag, a distinct value or a time, so those are read from here. It is reused for the
 * next event.
 */
export class TextSpan {
  bytes: Buffer = Buffer.alloc(0);
  view: DataView = dataViewOf(this.bytes);
  start = 0;
  end = 0;

  text(): string {
    return asciiString(this.bytes, this.start, this.end);
  }
}

/**
 * Gives the place after the copy. For a short stretch this beats a call into Node. The bytes must be of a text in UTF-8,
 * of which no eight spell a NaN, so that a float carries them unchanged.
 */
export function copyText(from: DataView, start: number, end: number, to: DataView, at: number): number {
  const shift = at - start;
  if (end - start >= 8) {
    const last = end - 8;
    for (let place = start; place < last; place += 8) to.setFloat64(place + shift, from.getFloat64(place, true), true);
    to.setFloat64(last + shift, from.getFloat64(last, true), true);
  } else if (end - start >= 4) {
    to.setInt32(at, from.getInt32(start, true), true);
    to.setInt32(end - 4 + shift, from.getInt32(end - 4, true), true);
  } else for (let place = start; place < end; place++) to.setUint8(place + shift, from.getUint8(place));
  return end + shift;
}

/** A time of 19 digits, as line protocol has them. It stands for a `bigint`, which costs as much as reading the line. */
export class NanosSpan {
  /** Its first 13 digits, and its last six. */
  wholeMs = 0;
  nanos = 0;

  value(): bigint {
    return BigInt(this.wholeMs) * 1_000_000n + BigInt(this.nanos);
  }
}

/** The value that a span stands for. Anything else is itself. */
export function resolveSpan<Other>(value: TextSpan | NanosSpan | Other): string | bigint | Other {
  return value instanceof TextSpan ? value.text() : value instanceof NanosSpan ? value.value() : value;
}
