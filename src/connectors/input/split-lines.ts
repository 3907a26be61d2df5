import { rowEnd } from "../../formats/csv/rows.js";
import { UNFINISHED } from "../../formats/json/bounds.js";
import { pointEnd } from "../../formats/line-protocol/decode.js";
import { CR, LF, QUOTE, skipSpace } from "../../formats/text/text.js";
import type { Frames, Splitter } from "./frames.js";

export function endOfLine(bytes: Buffer, start: number, isLast: boolean): number {
  const found = bytes.indexOf(LF, start);
  return found >= 0 ? found : isLast ? bytes.length : UNFINISHED;
}

/** A record is a point of line protocol, whose strings may hold line ends. */
export class PointSplitter implements Splitter {
  split(bytes: Buffer, frames: Frames, isLast: boolean): number {
    let quoteAt = bytes.indexOf(QUOTE);
    for (let start = 0, end; start < bytes.length; start = end + 1) {
      const stop = endOfLine(bytes, start, isLast);
      if (stop === UNFINISHED) return start;
      if (quoteAt >= 0 && quoteAt < start) quoteAt = bytes.indexOf(QUOTE, start);
      end = quoteAt >= 0 && quoteAt < stop ? pointEnd(bytes, start, stop, bytes.length, isLast) : stop;
      if (end === UNFINISHED) return start;
      if (skipSpace(bytes, start, end) < end) frames.add(start, bytes[end - 1] === CR ? end - 1 : end);
      frames.pass(stop, end);
      frames.line++;
    }
    return bytes.length;
  }
}

/** A record is a line that is not blank or, given a delimiter, a row of CSV, whose quoted cells may hold line ends. */
export class LineSplitter implements Splitter {
  readonly #delimiter: number | undefined;
  readonly #firstLine: number;

  /** What comes before `firstLine` is a title and a header. */
  constructor(delimiter?: string, firstLine = 1) {
    this.#delimiter = delimiter?.charCodeAt(0);
    this.#firstLine = firstLine;
  }

  split(bytes: Buffer, frames: Frames, isLast: boolean): number {
    const delimiter = this.#delimiter;
    for (let start = 0, end; start < bytes.length; start = end + 1) {
      const isRow = delimiter !== undefined && frames.line >= this.#firstLine;
      end = isRow ? rowEnd(bytes, start, bytes.length, delimiter, isLast) : endOfLine(bytes, start, isLast);
      if (end === UNFINISHED) return start;
      const isRecord = frames.line >= this.#firstLine && skipSpace(bytes, start, end) < end;
      if (isRecord) frames.add(start, bytes[end - 1] === CR ? end - 1 : end);
      if (isRow) frames.pass(start, end);
      frames.line++;
    }
    return bytes.length;
  }
}
