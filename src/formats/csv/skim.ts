import type { SourceRecord } from "../../base/record.js";
import { dataViewOf, type TextSpan } from "../../base/text-span.js";
import { QUOTE, SPACE } from "../text/text.js";

const BACKSLASH = 0x5c;
const TILDE = 0x7e;

/**
 * Points `span` at one cell of a row, and looks no further. It says false, and leaves the row to `cellsOf`, unless the
 * cells so far are bare or simply quoted, and this one is printable ASCII with no space around it.
 */
export function findPlainCell(record: SourceRecord, delimiter: number, column: number, span: TextSpan): boolean {
  const { bytes, valueEnd } = record;
  for (let at = record.valueStart, cell = 0; at < valueEnd; at++, cell++) {
    const isQuoted = bytes[at] === QUOTE;
    const closer = isQuoted ? QUOTE : delimiter;
    const start = isQuoted ? ++at : at;
    for (let byte; at < valueEnd && (byte = bytes[at] as number) !== closer; at++) {
      if (byte === QUOTE || (cell === column && (byte < SPACE || byte > TILDE || byte === BACKSLASH))) return false;
    }
    const end = isQuoted ? at++ : at;
    if (at !== valueEnd && (at > valueEnd || bytes[at] !== delimiter)) return false;
    if (cell < column) continue;
    if (span.bytes !== bytes) [span.bytes, span.view] = [bytes, dataViewOf(bytes)];
    span.start = start;
    span.end = end;
    return end > start && bytes[start] !== SPACE && bytes[end - 1] !== SPACE;
  }
  return false;
}
