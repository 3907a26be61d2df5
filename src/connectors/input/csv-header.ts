/** Finds the delimiter, the header and the decimal marks in the first lines of CSV. */
import type { CsvHead } from "../../formats/csv/decoder.js";
import { markIn } from "../../formats/csv/cell.js";
import { cellsOf, delimitersToTry, filledWidth, isDatum, rowEnd } from "../../formats/csv/rows.js";
import { UNFINISHED } from "../../formats/json/bounds.js";
import type { DecodeOptions } from "../../formats/open.js";
import { LF } from "../../formats/text/text.js";

export interface CsvTable extends CsvHead {
  /** Absent where no row looks like a header. */
  readonly columns: readonly string[] | undefined;
  readonly delimiter: string;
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

export function findTable(text: Buffer, options: Partial<DecodeOptions>): CsvTable {
  // Excel's own way to name the delimiter.
  const named = /^"?sep=([^"\r\n])"?\r?\n/i.exec(text.toString("latin1", 0, 16))?.[1];
  const tables = delimitersToTry(options.csvDelimiter ?? named).map((delimiter) => {
    const rows = rowsOf(text, delimiter).filter(({ line }) => named === undefined || line > 1);
    return tableOf(withRowNames(rows), delimiter, options.csvColumns);
  });
  const merit = ({ width, columns, fittingRows }: CsvTable): number =>
    width < 2 ? 0 : fittingRows * (columns === undefined ? 0.5 : 1) + 1 - 1 / width;
  return tables.reduce((best, table) => (merit(table) > merit(best) ? table : best));
}

/** Whether the row in which `text` breaks off is the real header, so that `table` was found in a title or a part of it. */
export function endsInHeader(text: Buffer, table: CsvTable, options: Partial<DecodeOptions>): boolean {
  if (!text.includes(LF)) return true;
  // A title of one cell shows no delimiter.
  return (table.width > 1 ? [table.delimiter] : delimitersToTry(options.csvDelimiter)).some((delimiter) => {
    let start = 0;
    for (let end; (end = rowEnd(text, start, text.length, delimiter.charCodeAt(0), false)) !== UNFINISHED;) {
      start = end + 1;
    }
    const part = text.toString("utf8", start);
    const cells = cellsOf(part, delimiter) ?? cellsOf(`${part}"`, delimiter) ?? [];
    if (filledWidth(cells) <= table.width || (table.hasData && cells.some(isDatum))) return false;
    return rowsOf(text.subarray(0, start), delimiter).length <= TITLE_ROWS_MAX;
  });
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

/** R numbers its rows in a first column, and leaves that out of the header. */
function withRowNames(rows: readonly TextRow[]): readonly TextRow[] {
  const [header, ...below] = rows;
  if (header === undefined || header.cells.length < 2 || hasData(header)) return rows;
  const width = header.cells.length + 1;
  const data = below.filter(hasData).map(({ cells }) => cells);
  const isNumbered = data.every((cells) => cells.length === width && /^[1-9]\d{0,6}$/.test(cells[0] as string));
  const isR = isNumbered && data[0]?.[0] !== data[1]?.[0] && data.some((cells) => filledWidth(cells) === width);
  return isR && hasData(below[0] as TextRow) ? [{ ...header, cells: ["", ...header.cells] }, ...below] : rows;
}

function tableOf(rows: readonly TextRow[], delimiter: string, given: readonly string[] | undefined): CsvTable {
  const filled = commonest(rows.map(({ cells }) => filledWidth(cells)));
  const padded = commonest(rows.map(({ cells }) => cells.length));
  // Where there has to be a header, a first row with numbers may be a title that happens to have the table's width.
  const found = findHeader(rows, filled, padded) ?? (given ? undefined : findHeader(rows.slice(1), filled, padded));
  // Where the columns are given, a first row of words may be data, unless the rows below it are of another kind.
  const isHeader = found && (given === undefined || rows.some((row) => row.line > found.line && hasData(row)));
  const header = isHeader ? firstOfJoined(rows, found) : undefined;
  const names = header?.cells.slice(0, filledWidth(header.cells));
  const width = (given ?? names)?.length ?? filled;
  const headerLine = header?.line ?? 1;
  const fitting = rows.filter(
    ({ cells, line }) => line >= headerLine && cells.length >= width && filledWidth(cells) <= width,
  );
  const annotation = rows.findLast(({ cells, line }) => line < headerLine && cells[0] === "#default");
  return {
    columns: given ?? names,
    header: names,
    delimiter,
    marks: Array.from({ length: width }, (_, at) => [
      ...new Set(fitting.flatMap(({ cells }) => markIn(cells[at] as string) ?? [])),
    ]),
    defaults: annotation?.cells.with(0, "") ?? [],
    hasData: fitting.some(hasData),
    headerLine,
    firstLine: header?.nextLine ?? 1,
    fittingRows: fitting.length,
    width: fitting.length > 0 ? width : 0,
  };
}

/**
 * Of the rows above the data that are as wide as it, the header is the first with the most names. Others are titles,
 * merged cells or units. A comment will do where there is no other.
 */
function findHeader(rows: readonly TextRow[], widthMin: number, widthMax: number): TextRow | undefined {
  const filled = ({ cells }: TextRow): number => cells.filter((cell) => cell !== "").length;
  const isComment = ({ cells }: TextRow): boolean => cells[0]?.startsWith("#") === true;
  const wide = rows.slice(0, TITLE_ROWS_MAX + 1).filter((row) => {
    const width = filledWidth(row.cells);
    return width >= widthMin && width <= widthMax && filled(row) * 2 >= widthMin;
  });
  // `Exported:,2026-03-10` is a title, however wide.
  const dataAt = wide.findIndex((row) => hasData(row) && !isComment(row) && row.cells[0]?.endsWith(":") !== true);
  const above = wide.slice(0, dataAt < 0 ? undefined : dataAt).filter((row) => !hasData(row));
  const plain = above.filter((row) => !isComment(row));
  return (dataAt < 0 ? plain : plain.toSorted((a, b) => filled(b) - filled(a)))[0] ?? above.at(-1);
}

/** A short table of another width above the header is no title: its rows are events, and its header is the first. */
function firstOfJoined(rows: readonly TextRow[], header: TextRow): TextRow | undefined {
  return rows.find((row, at) => {
    const next = rows[at + 1];
    const isTable = !hasData(row) && next?.cells.length === row.cells.length && hasData(next);
    return row === header || (isTable && row.cells.some((name, place) => name !== "" && name === header.cells[place]));
  });
}

function hasData({ cells }: TextRow): boolean {
  return cells.some(isDatum);
}

/** Of equally common ones, the greatest. */
function commonest(numbers: readonly number[]): number {
  const counts = new Map<number, number>();
  for (const number of numbers) counts.set(number, (counts.get(number) ?? 0) + 1);
  return [...counts].sort(([a, timesA], [b, timesB]) => timesB - timesA || b - a)[0]?.[0] ?? 0;
}
