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
 * A text that still lies in its record: printable ASCII, not empty, with no backslash. Making a string of it costs more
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
