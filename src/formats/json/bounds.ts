/** Finds where JSON documents and array elements end, without parsing them, so that a bad one spoils only itself. */
import {
  BACKSLASH,
  CLOSE_BRACE,
  CLOSE_BRACKET,
  COLON,
  COMMA,
  isSpace,
  LF,
  lineEnd,
  OPEN_BRACE,
  OPEN_BRACKET,
  QUOTE,
  skipSpace,
} from "../text/text.js";

/** The bytes ran out before the end showed. */
export const UNFINISHED = -1;

/** The place of the quote that closes the string at `start`, else of the line's end: JSON's strings span no lines. */
function stringEnd(bytes: Buffer, start: number, end: number): number {
  for (let at = start + 1; at < end; at++) {
    const byte = bytes[at];
    if (byte === QUOTE || byte === LF) return at;
    if (byte === BACKSLASH && bytes[at + 1] !== LF) at++;
  }
  return end;
}

/** The place of the comma or bracket that ends the array element at `start`. */
export function elementEnd(bytes: Buffer, start: number, end: number): number {
  let depth = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) at = stringEnd(bytes, at, end);
    else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) depth++;
    else if (depth === 0 && (byte === COMMA || byte === CLOSE_BRACKET)) return at;
    else if (depth > 0 && (byte === CLOSE_BRACE || byte === CLOSE_BRACKET)) depth--;
  }
  return UNFINISHED;
}

/**
 * Where the object or array at `start` ends: after its closing bracket or, where it is cut short, at the end of its
 * last line. It spans lines only as a pretty-printer would have it, so a cut line does not swallow the next event.
 */
export function documentEnd(bytes: Buffer, start: number, end: number): number {
  const isArray = bytes[start] === OPEN_BRACKET;
  let opensAlone = false;
  let depth = 0;
  let last = start;
  for (let at = start; at < end; at++) {
    const byte = bytes[at];
    if (byte === LF) {
      const next = skipSpace(bytes, at, end);
      if (next === end) return UNFINISHED;
      if (last === start) opensAlone = true;
      const isLaidOut = opensAlone || bytes[next - 1] !== LF;
      if (!continues(bytes[last], bytes[next], isLaidOut, isArray && depth === 1)) return at;
      at = next - 1;
    } else if (!isSpace(byte)) {
      if (byte === QUOTE) {
        at = stringEnd(bytes, at, end);
        if (at < end && bytes[at] === LF) {
          if (!opensAlone) return at;
          at--;
        }
      } else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) depth++;
      else if ((byte === CLOSE_BRACE || byte === CLOSE_BRACKET) && --depth === 0) return at + 1;
      last = at;
    }
  }
  return UNFINISHED;
}

/** Whether a line that begins with `next` belongs to the open document whose last sign was `last`. */
function continues(last: number | undefined, next: number | undefined, isLaidOut: boolean, inList: boolean): boolean {
  if (next === OPEN_BRACE || next === OPEN_BRACKET) {
    return (last === COMMA || last === COLON || last === OPEN_BRACKET) && (isLaidOut || inList);
  }
  return isLaidOut || next === QUOTE || next === COMMA || next === CLOSE_BRACE || next === CLOSE_BRACKET;
}

/** Where the piece at `start` ends: a document, with whatever stray text follows on its line, or else a line. */
export function pieceEnd(bytes: Buffer, start: number, end: number): number {
  if (bytes[start] !== OPEN_BRACE && bytes[start] !== OPEN_BRACKET) return lineEnd(bytes, start, end);
  const stop = documentEnd(bytes, start, end);
  if (stop === UNFINISHED) return end;
  const next = skipSpace(bytes, stop, end);
  return next < end && bytes[next] === OPEN_BRACE ? stop : lineEnd(bytes, stop, end);
}
