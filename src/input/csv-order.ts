/** Notices where CSV files that were joined have their columns in different orders. */
import { cellsOf } from "../decode/csv-rows.js";
import { foldName } from "../decode/names.js";
import { quote, QUOTE, skipBom } from "../decode/text.js";
import { HaltError } from "../errors.js";
import type { RowCheck } from "./split-lines.js";

const ZERO = 0x30;
const NINE = 0x39;

/** The check throws at a header that moves a column: the rows below it would fit, and be read wrongly. */
export function columnOrderCheck(name: string, header: readonly string[], delimiter: string): RowCheck {
  const names = header.map(foldName);
  const delimiterByte = delimiter.charCodeAt(0);
  return (bytes, start, end, line) => {
    if (hasNumber(bytes, start, end, delimiterByte)) return;
    const cells = cellsOf(bytes.toString("utf8", skipBom(bytes, start, end), end), delimiter)?.map(foldName) ?? [];
    const known = new Set(cells.filter((cell) => cell !== "" && names.includes(cell)));
    const moved = cells.find((cell, at) => known.has(cell) && cell !== names[at]);
    if (moved === undefined || known.size < 2 || known.size * 2 <= names.length) return;
    throw new HaltError(
      `line ${line} of ${name} is a header with ${quote(header[names.indexOf(moved)] as string)} at another place ` +
        "than before; give all the files that were joined one order of columns",
    );
  };
}

/** Whether a cell begins with a digit, which rules out nearly every row without making text of it. */
function hasNumber(bytes: Buffer, start: number, end: number, delimiter: number): boolean {
  for (let at = start, before = delimiter; at < end; before = bytes[at++] as number) {
    const byte = bytes[at] as number;
    if (byte >= ZERO && byte <= NINE && (before === delimiter || before === QUOTE)) return true;
  }
  return false;
}
