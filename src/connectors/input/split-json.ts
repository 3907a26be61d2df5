import { documentEnd, elementEnd, UNFINISHED } from "../../formats/json/bounds.js";
import {
  CLOSE_BRACE,
  CLOSE_BRACKET,
  COMMA,
  OPEN_BRACE,
  OPEN_BRACKET,
  skipBom,
  skipSpace,
  trimSpace,
} from "../../formats/text/text.js";
import type { Frames, Splitter } from "./frames.js";
import { endOfLine } from "./split-lines.js";

/** An array on a longer line than this is read element by element. */
const ARRAY_LINE_BYTES_MAX = 1024 * 1024;

/** A record is a line, a pretty-printed document, or an element of an array that is too long to be one record. */
export class JsonSplitter implements Splitter {
  #inArray = false;

  get sharesLines(): boolean {
    return this.#inArray;
  }

  split(bytes: Buffer, frames: Frames, isLast: boolean): number {
    for (let at = 0; ;) {
      const start = skipSpace(bytes, at, bytes.length);
      frames.pass(at, start);
      if (start === bytes.length) {
        if (isLast && this.#inArray) this.#reportCut(frames);
        return start;
      }
      at = this.#inArray ? this.#element(bytes, start, frames, isLast) : this.#document(bytes, start, frames, isLast);
      if (at === UNFINISHED) return start;
    }
  }

  /** An array that was cut between two elements must not pass for a whole one: its bracket becomes a bad record. */
  #reportCut(frames: Frames): void {
    frames.bytes = Buffer.concat([frames.bytes, Buffer.of(OPEN_BRACKET)]);
    frames.add(frames.bytes.length - 1, frames.bytes.length);
  }

  #document(bytes: Buffer, start: number, frames: Frames, isLast: boolean): number {
    const lineEnd = endOfLine(bytes, start, isLast);
    const opening = skipBom(bytes, start, bytes.length);
    const first = bytes[opening];
    if (first === OPEN_BRACKET && opensLongArray(bytes, opening, lineEnd, frames.nextOffset === 1)) {
      this.#inArray = true;
      return opening + 1;
    }
    if (lineEnd === UNFINISHED) return UNFINISHED;

    const textEnd = trimSpace(bytes, start, lineEnd);
    const isOpen = first === OPEN_BRACE ? bytes[textEnd - 1] !== CLOSE_BRACE : first === OPEN_BRACKET;
    if (!isOpen) {
      frames.add(start, textEnd);
      return lineEnd;
    }
    const found = documentEnd(bytes, opening, bytes.length);
    const end = found === UNFINISHED ? (isLast ? bytes.length : UNFINISHED) : endOfPiece(bytes, found, lineEnd, isLast);
    if (end === UNFINISHED) return UNFINISHED;
    frames.add(start, trimSpace(bytes, start, end));
    frames.pass(start, end);
    return end;
  }

  #element(bytes: Buffer, start: number, frames: Frames, isLast: boolean): number {
    if (bytes[start] === CLOSE_BRACKET) this.#inArray = false;
    if (bytes[start] === CLOSE_BRACKET || bytes[start] === COMMA) return start + 1;
    const isObject = bytes[start] === OPEN_BRACE;
    const found = isObject ? documentEnd(bytes, start, bytes.length) : elementEnd(bytes, start, bytes.length);
    if (found === UNFINISHED && !isLast) return UNFINISHED;
    if (found === UNFINISHED) this.#inArray = false;
    const end = found === UNFINISHED ? bytes.length : found;
    frames.add(start, trimSpace(bytes, start, end));
    frames.pass(start, end);
    return end;
  }
}

/** A document takes the rest of its last line with it, unless another one opens there, as in `}{`. */
function endOfPiece(bytes: Buffer, documentEnd: number, firstLineEnd: number, isLast: boolean): number {
  const end = endOfLine(bytes, documentEnd, isLast);
  if (end === UNFINISHED || end === firstLineEnd) return end;
  const next = bytes[skipSpace(bytes, documentEnd, end)];
  return next === OPEN_BRACE || next === OPEN_BRACKET ? documentEnd : end;
}

/** Only the input's first document is trusted to be an array of many lines: a later one may be a line cut short. */
function opensLongArray(bytes: Buffer, start: number, lineEnd: number, isFirst: boolean): boolean {
  if ((lineEnd === UNFINISHED ? bytes.length : lineEnd) - start > ARRAY_LINE_BYTES_MAX) return true;
  if (!isFirst || lineEnd === UNFINISHED) return false;
  const second = skipSpace(bytes, start + 1, lineEnd);
  return (second === lineEnd || bytes[second] === OPEN_BRACE) && documentEnd(bytes, start, lineEnd) === UNFINISHED;
}
