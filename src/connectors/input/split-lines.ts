import { rowEnd } from "../../formats/csv/rows.js";
import { UNFINISHED } from "../../formats/json/bounds.js";
import { CR, LF, skipSpace } from "../../formats/text/text.js";
import type { Frames, Splitter } from "./frames.js";

export function endOfLine(bytes: Buffer, start: number, isLast: boolean): number {
  const found = bytes.indexOf(LF, start);
  return found >= 0 ? found : isLast ? bytes.length : UNFINISHED;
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
