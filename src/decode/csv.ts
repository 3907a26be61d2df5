import { ConfigError } from "../errors.js";
import { type Path, Rejection, type Value } from "../event.js";
import { formatCount } from "../format.js";
import type { SourceRecord } from "../record.js";
import { cellValue, type DecimalMark } from "./csv-cell.js";
import { cellsOf, delimitersToTry, filledWidth, rowEnd } from "./csv-rows.js";
import type { Decoder, EventVisitor } from "./decoder.js";
import { RECORD_BYTES_MAX, TOO_LARGE } from "./limits.js";
import { foldName } from "./names.js";
import { SliceRow } from "./row.js";
import { CR, quote, readText, skipBom } from "./text.js";

export interface CsvLayout {
  readonly columns: readonly string[];
  readonly delimiter: string;
  readonly decimal: DecimalMark | undefined;
}

const NO_COLUMN = -1;
const ALL_COLUMNS = -2;
const STRAY_QUOTE = new Rejection("decode", 'a quote in the row does not close its cell; inside quotes, write " as ""');

/** Each row is an event, except for empty rows and repeats of the header. */
export class CsvDecoder implements Decoder {
  readonly #layout: CsvLayout;
  readonly #row: SliceRow;
  /** For each path, its column. */
  readonly #sources: readonly number[];
  readonly #foldedColumns: readonly string[];

  constructor(layout: CsvLayout, paths: readonly Path[]) {
    this.#layout = layout;
    this.#row = new SliceRow(paths);
    this.#sources = paths.map((path) => columnOf(path, layout.columns));
    this.#foldedColumns = layout.columns.map(foldName);
  }

  decode(record: SourceRecord, visitor: EventVisitor): void {
    const { bytes, valueStart, valueEnd } = record;
    const row = this.#row;
    if (valueEnd - valueStart > RECORD_BYTES_MAX) return visitor.fault(row.whole(record), TOO_LARGE);
    row.begin(record);
    const delimiter = this.#layout.delimiter;
    for (let start = skipBom(bytes, valueStart, valueEnd), end; start < valueEnd; start = end + 1) {
      end = rowEnd(bytes, start, valueEnd, delimiter.charCodeAt(0), true);
      const textEnd = end > start && bytes[end - 1] === CR ? end - 1 : end;
      const text = readText(bytes, start, textEnd);
      const cells = text instanceof Rejection ? text : (cellsOf(text, delimiter) ?? STRAY_QUOTE);
      if (!(cells instanceof Rejection) && (filledWidth(cells) === 0 || this.#isHeader(cells))) continue;
      const fault = cells instanceof Rejection ? cells : this.#fill(cells);
      row.advance(start, textEnd);
      if (fault === undefined) visitor.event(row);
      else visitor.fault(row, fault);
    }
  }

  #isHeader(cells: readonly string[]): boolean {
    return this.#foldedColumns.every((column, at) => foldName(cells[at] ?? "") === column);
  }

  #fill(cells: readonly string[]): Rejection | undefined {
    const { columns, delimiter, decimal } = this.#layout;
    if (cells.length < columns.length || filledWidth(cells) > columns.length) return this.#misfit(cells);
    for (let at = 0; at < this.#sources.length; at++) {
      const source = this.#sources[at] as number;
      const value = source === ALL_COLUMNS ? this.#all(cells) : cellValue(cells[source] ?? "", delimiter, decimal);
      if (value instanceof Rejection) return value;
      this.#row.values[at] = value;
    }
    return undefined;
  }

  /** A doubtful number stays text here: the job may have no use for its column. */
  #all(cells: readonly string[]): Value {
    const { columns, delimiter, decimal } = this.#layout;
    return Object.fromEntries(
      columns.map((column, at) => {
        const cell = cells[at] ?? "";
        const value = cellValue(cell, delimiter, decimal);
        return [column, value instanceof Rejection ? cell : value];
      }),
    );
  }

  #misfit(cells: readonly string[]): Rejection {
    const { columns, delimiter } = this.#layout;
    const text = cells.join(delimiter);
    const fitting = delimitersToTry(undefined).find((other) => cellsOf(text, other)?.length === columns.length);
    const remedy =
      fitting === undefined || fitting === delimiter
        ? `give it one for each column, and quote those that hold ${quote(delimiter)}`
        : `set CSV_DELIMITER to ${quote(fitting)}`;
    const has = formatCount(cells.length, "cell");
    return new Rejection(
      "decode",
      `the row has ${has} for the ${columns.length} columns ${quote(columns.join())}; ${remedy}`,
    );
  }
}

/** A path names the column that is spelt like it or else the one that differs only in case, spaces and punctuation. */
function columnOf(path: Path, columns: readonly string[]): number {
  if (path.length === 0) return ALL_COLUMNS;
  const name = path.map((step, at) => (typeof step === "number" ? `[${step}]` : at === 0 ? step : `.${step}`)).join("");
  for (const spell of [String, foldName]) {
    const matches = columns.flatMap((column, at) => (spell(column) === spell(name) ? [at] : []));
    if (matches.length === 1) return matches[0] as number;
    if (matches.length > 1) {
      const numbers = matches.map((at) => at + 1).join(" and ");
      const message = `${quote(name)} could be any of the columns ${numbers}; give each column a name of its own`;
      throw new ConfigError([{ setting: "CSV_COLUMNS", message }]);
    }
  }
  return NO_COLUMN;
}
