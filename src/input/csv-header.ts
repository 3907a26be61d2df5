/** Finds the delimiter, the header and the decimal mark in the first lines of CSV. */
import { type DecimalMark, EITHER, markIn } from "../decode/csv-cell.js";
import { cellsOf, delimitersToTry, filledWidth, rowEnd } from "../decode/csv-rows.js";
import type { DecodeOptions } from "../decode/formats.js";
import { LF } from "../decode/text.js";
import { readSpelling } from "../decode/time-spellings.js";
import { asUtf8 } from "../decode/windows-1252.js";

export interface CsvTable {
  /** Absent where no row looks like a header. */
  readonly columns: readonly string[] | undefined;
  /** The names in the input's own header, which may differ from those that were given. */
  readonly header: readonly string[] | undefined;
  readonly delimiter: string;
  readonly decimal: DecimalMark | undefined;
  /** The line on which the header begins, and the one after it. */
  readonly headerLine: number;
  readonly firstLine: number;
  /** How many rows, the header included, have the table's width. */
  readonly fittingRows: number;
  readonly width: number;
}

interface TextRow {
  readonly cells: readonly string[];
  readonly line: number;
  readonly nextLine: number;
}

/** How many rows that are not empty may stand above a header. */
const TITLE_ROWS_MAX = 30;
const NUMERIC = /^[-+]?\d[\d.,:/ TZe+-]*$/;
const TIME_CHARS_MAX = 100;

/** A number, a date or a time: what no column is called. */
function isDatum(cell: string): boolean {
  return NUMERIC.test(cell) || (cell.length <= TIME_CHARS_MAX && !Number.isNaN(readSpelling(cell, (ms) => ms)));
}

export function findTable(head: Buffer, options: Partial<DecodeOptions>): CsvTable {
  const text = asUtf8(head);
  // Excel's own way to name the delimiter.
  const named = /^"?sep=([^"\r\n])"?\r?\n/i.exec(text.toString("latin1", 0, 16))?.[1];
  const tables = delimitersToTry(options.csvDelimiter ?? named).map((delimiter) => {
    const rows = rowsOf(text, delimiter).filter(({ line }) => named === undefined || line > 1);
    return tableOf(rows, delimiter, options);
  });
  const merit = ({ width, columns, fittingRows }: CsvTable): number =>
    width < 2 ? 0 : fittingRows * (columns === undefined ? 0.5 : 1) + 1 - 1 / width;
  return tables.reduce((best, table) => (merit(table) > merit(best) ? table : best));
}

function rowsOf(text: Buffer, delimiter: string): TextRow[] {
  const rows: TextRow[] = [];
  for (let start = 0, line = 1, end; start < text.length; start = end + 1) {
    end = rowEnd(text, start, text.length, delimiter.charCodeAt(0), true);
    const nextLine = text.subarray(start, end).reduce((count, byte) => count + Number(byte === LF), line + 1);
    const cells = cellsOf(text.toString("utf8", start, end), delimiter) ?? [];
    if (filledWidth(cells) > 0) rows.push({ cells, line, nextLine });
    line = nextLine;
  }
  return rows;
}

function tableOf(rows: readonly TextRow[], delimiter: string, options: Partial<DecodeOptions>): CsvTable {
  const given = options.csvColumns;
  const usual = commonest(rows.map(({ cells }) => filledWidth(cells)));
  const header = findHeader(rows, usual);
  const names = header?.cells.slice(0, filledWidth(header.cells));
  // Where the columns are given, a first row of words may be data, unless the rows below it are of another kind.
  const below = rows.filter(({ line }) => line > (header?.line ?? 0));
  const isHeader = given === undefined || below.some(hasData);
  const columns = given ?? names;
  const width = columns?.length ?? usual;
  const fits = ({ cells }: TextRow): boolean => cells.length >= width && filledWidth(cells) <= width;
  return {
    columns,
    header: isHeader ? names : undefined,
    delimiter,
    decimal: options.csvDecimal ?? decimalIn(below, delimiter),
    headerLine: header !== undefined && isHeader ? header.line : 1,
    firstLine: header !== undefined && isHeader ? header.nextLine : 1,
    fittingRows: rows.filter((row) => row.line >= (header?.line ?? 0) && fits(row)).length,
    width: rows.some(fits) ? width : 0,
  };
}

/** The first row that is as wide as the table and holds names alone. A row of data before it means there is none. */
function findHeader(rows: readonly TextRow[], width: number): TextRow | undefined {
  let comment: TextRow | undefined;
  for (const [at, row] of rows.slice(0, TITLE_ROWS_MAX + 1).entries()) {
    const { cells } = row;
    const filled = cells.filter((cell) => cell !== "");
    if (filledWidth(cells) < width || filled.length * 2 <= width - 1) continue;
    const data = filled.filter(isDatum).length;
    if (cells[0]?.startsWith("#") === true) comment = data === 0 ? row : comment;
    else if (data === 0) return spansHeader(row, rows.slice(at + 1, at + 3)) ? rows[at + 1] : row;
    // `Exported:,2026-03-10` is a title, however wide.
    else if (cells[0]?.endsWith(":") !== true) break;
  }
  return comment;
}

function hasData({ cells }: TextRow): boolean {
  return cells.some(isDatum);
}

/** Merged cells above a header leave a row with gaps, and then a fuller row of names, and only then data. */
function spansHeader(row: TextRow, [next, third]: readonly TextRow[]): boolean {
  const filled = ({ cells }: TextRow): number => cells.filter((cell) => cell !== "").length;
  return next !== undefined && third !== undefined && filled(next) > filled(row) && !hasData(next) && hasData(third);
}

/** Of equally common ones, the greatest. */
function commonest(numbers: readonly number[]): number {
  const counts = new Map<number, number>();
  for (const number of numbers) counts.set(number, (counts.get(number) ?? 0) + 1);
  return [...counts].sort(([a, timesA], [b, timesB]) => timesB - timesA || b - a)[0]?.[0] ?? 0;
}

/** Whether a column has 1,789 and shows no point itself. A version or a latitude beside it does not make that a thousand. */
function hasLoneCommas(rows: readonly TextRow[]): boolean {
  const withComma = new Set<number>();
  const withPoint = new Set<number>();
  for (const { cells } of rows) {
    cells.forEach((cell, at) => {
      if (markIn(cell) === ".") withPoint.add(at);
      else if (EITHER.test(cell) && cell.includes(",")) withComma.add(at);
    });
  }
  return [...withComma].some((at) => !withPoint.has(at));
}

/** The mark that the cells show, if they agree. */
function decimalIn(rows: readonly TextRow[], delimiter: string): DecimalMark | undefined {
  const marks = new Set(rows.flatMap(({ cells }) => cells.flatMap((cell) => markIn(cell) ?? [])));
  // Between commas, "1,5" is more likely a list than a number.
  if (delimiter === "," && marks.has(",")) return undefined;
  if (delimiter === ";" && marks.has(".") && hasLoneCommas(rows)) return undefined;
  return marks.size === 1 ? [...marks][0] : undefined;
}
