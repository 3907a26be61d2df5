import { ConfigError, HaltError } from "../../base/errors.js";
import { type Path, Rejection, type Value } from "../../base/event.js";
import { formatCount } from "../../base/format.js";
import type { SourceRecord } from "../../base/record.js";
import { TextSpan } from "../../base/text-span.js";
import { cellValue, type DecimalMark, NUMERIC, plainNumber } from "./cell.js";
import { cellsOf, delimitersToTry, filledWidth, isDatum, rowEnd } from "./rows.js";
import { findPlainCell } from "./skim.js";
import {
  type DecodeContext,
  type Decoder,
  type EventVisitor,
  faultSlot,
  type NumberNeed,
  spellingSlot,
} from "../decoder/decoder.js";
import { RECORD_BYTES_MAX, TOO_LARGE } from "../decoder/limits.js";
import { foldName } from "../text/names.js";
import { SliceRow } from "../decoder/row.js";
import { CR, quote, readText, skipBom } from "../text/text.js";
import { Columns, typedSlot } from "../decoder/typed.js";
import { parseNumber } from "../text/number.js";

/** What the first lines of a file or a stream have shown. The lists go by column. */
export interface CsvHead {
  /** The input's own names, which CSV_COLUMNS may replace. */
  readonly header: readonly string[] | undefined;
  /** The decimal marks in each column's cells. */
  readonly marks: readonly (readonly DecimalMark[])[];
  /** What empty cells stand for, from InfluxDB's `#default` row. */
  readonly defaults: readonly string[];
  /** Whether rows have numbers or times, so that a row without any stands out. */
  readonly hasData: boolean;
}

export interface CsvLayout {
  readonly columns: readonly string[];
  readonly delimiter: string;
  readonly decimal: DecimalMark | undefined;
  /** Kafka records have none. */
  readonly head: CsvHead | undefined;
}

/** For each path, why it cannot be read below the record's last header. */
type Changes = readonly (Rejection | undefined)[];

const NO_CHANGES: Changes = [];
const NO_COLUMN = -1;
const ALL_COLUMNS = -2;
const ISO_COLON_AT = "2026-03-10T12".length;
const ANNOTATION = /^#(?:group|datatype|default)$/;
const STRAY_QUOTE = new Rejection("decode", 'a quote in the row does not close its cell; inside quotes, write " as ""');

/** Each row is an event, except for empty rows, headers and InfluxDB's annotations. A cell is text. */
export class CsvDecoder implements Decoder {
  readonly #layout: CsvLayout;
  readonly #row: SliceRow;
  /** For each path, its column, and whether a number may be needed of it. */
  readonly #sources: readonly number[];
  readonly #needsNumber: readonly NumberNeed[];
  readonly #marks: readonly (DecimalMark | undefined)[];
  readonly #mayUseCommas: boolean;
  /** For each column, its folded names. */
  readonly #names: readonly (readonly string[])[];
  readonly #hasNumericName: boolean;
  /** For each path, the names that it reads. */
  readonly #wanted: readonly (readonly string[])[];
  /** The one column that is wanted, where the rest of a row need not be looked at. */
  readonly #skimmed: number;
  readonly #typed: readonly number[];
  readonly #span = new TextSpan();

  constructor(
    layout: CsvLayout,
    paths: readonly Path[],
    context: Pick<DecodeContext, "needsNumber" | "skims" | "typed"> = {},
  ) {
    const { needsNumber = paths.map(() => true), skims = false } = context;
    const { columns, delimiter, decimal, head } = layout;
    this.#layout = layout;
    this.#typed = context.typed ?? [];
    this.#row = new SliceRow(paths);
    this.#sources = paths.map((path) => (path.length === 0 ? ALL_COLUMNS : columnOf(nameOf(path), columns)));
    this.#needsNumber = paths.map((path, at) => path.length === 0 || (needsNumber[at] ?? true));
    const maySkim = skims && paths.length === 1 && delimiter !== " ";
    this.#skimmed = maySkim ? (this.#sources[0] as number) : NO_COLUMN;
    this.#marks = columns.map((_, at) => decimal ?? (head?.marks[at]?.length === 1 ? head.marks[at][0] : undefined));
    // Semicolons are what spreadsheets write where the decimal mark is a comma.
    this.#mayUseCommas = delimiter === ";" || head?.marks.flat().includes(",") === true;
    this.#names = columns.map((column, at) => [column, head?.header?.[at] ?? column].map(foldName));
    this.#hasNumericName = this.#names.flat().some((name) => /^\W*\d/.test(name));
    this.#wanted = paths.map((path) => (path.length === 0 ? columns : [nameOf(path)]));
  }

  decode(record: SourceRecord, visitor: EventVisitor): void {
    const { bytes, valueStart, valueEnd } = record;
    const row = this.#row;
    if (valueEnd - valueStart > RECORD_BYTES_MAX) return visitor.fault(row.whole(record), TOO_LARGE);
    const delimiter = this.#layout.delimiter;
    if (this.#skimmed >= 0 && findPlainCell(record, delimiter.charCodeAt(0), this.#skimmed, this.#span)) {
      const span = this.#span;
      // With ISO 8601's colon it is no number, so it has no decimal mark to mend.
      const isIso = span.end - span.start > ISO_COLON_AT && bytes[span.start + ISO_COLON_AT] === 0x3a;
      const value = isIso ? span : this.#value(span.text(), this.#skimmed, this.#needsNumber[0] !== false);
      if (value instanceof Rejection) return visitor.fault(row.whole(record), value);
      (row.values as (Value | TextSpan)[])[0] = value;
      return visitor.event(row.whole(record));
    }
    row.begin(record);
    let changes: Changes = NO_CHANGES;
    let changed: Rejection | undefined;
    for (let start = skipBom(bytes, valueStart, valueEnd), end; start < valueEnd; start = end + 1) {
      end = rowEnd(bytes, start, valueEnd, delimiter.charCodeAt(0), true);
      const textEnd = end > start && bytes[end - 1] === CR ? end - 1 : end;
      const text = readText(bytes, start, textEnd);
      const cells = text instanceof Rejection ? text : (cellsOf(text, delimiter) ?? STRAY_QUOTE);
      if (!(cells instanceof Rejection)) {
        if (filledWidth(cells) === 0) continue;
        if (ANNOTATION.test(cells[0] as string) || this.#isHeader(cells)) {
          changes = this.#wanted.map((names) => this.#changeBy(cells, names, record));
          changed = changes.find((change, at) => change !== undefined && this.#needsNumber[at] !== "for some");
          if (changed === undefined) continue;
        }
      }
      const fault = changed ?? (cells instanceof Rejection ? cells : this.#fill(cells, changes));
      row.advance(start, textEnd);
      if (fault === undefined) visitor.event(row);
      else visitor.fault(row, fault);
    }
  }

  /** A row of names alone, with one of the columns' among them. Where events may be words alone, it takes two. */
  #isHeader(cells: readonly string[]): boolean {
    const hasNumber = cells.some((cell) => NUMERIC.test(cell));
    // Folding a name costs more than all else that is done with a row.
    if (hasNumber && !this.#hasNumericName) return false;
    if (this.#names.every((own, at) => own.includes(foldName(cells[at] ?? "")))) return true;
    if (filledWidth(cells) < 2 || hasNumber) return false;
    const names = cells.slice(0, filledWidth(cells)).map(foldName);
    if (names.some((name, at) => name === "" && at > 0 && this.#names[at]?.includes("") !== true)) return false;
    const known = this.#names.filter((own) => own.some((name) => name !== "" && names.includes(name))).length;
    return known >= (this.#layout.head?.hasData === true ? 1 : 2) && !cells.some(isDatum);
  }

  /** The rows below a header that changes what the job reads would fit, and be read wrongly. */
  #changeBy(
    cells: readonly string[],
    wanted: readonly string[],
    { topic, offset }: SourceRecord,
  ): Rejection | undefined {
    const { columns, head } = this.#layout;
    const first = cells[0] as string;
    const names = (columns[0] === "" && cells.length === columns.length - 1 ? ["", ...cells] : cells).map(foldName);
    const changed = wanted.find((name) => {
      const at = columnOf(name, columns);
      if (ANNOTATION.test(first)) return first === "#default" && at > 0 && cells[at] !== (head?.defaults[at] ?? "");
      return at === NO_COLUMN ? names.includes(foldName(name)) : !this.#names[at]?.includes(names[at] ?? "");
    });
    if (changed === undefined) return undefined;
    const what = `a header that changes the column ${quote(changed)}`;
    if (head === undefined) return new Rejection("decode", `the record has ${what}; follow the order of CSV_COLUMNS`);
    throw new HaltError(`line ${offset} of ${topic} is ${what}; give the joined tables one header, or read each alone`);
  }

  #fill(cells: readonly string[], changes: Changes): Rejection | undefined {
    const width = this.#layout.columns.length;
    if (cells.length < width || filledWidth(cells) > width) return this.#misfit(cells);
    const marker = faultSlot(this.#sources.length);
    if (marker < this.#row.values.length) this.#row.values[marker] = false;
    for (let at = 0; at < this.#sources.length; at++) {
      const source = this.#sources[at] as number;
      const need = this.#needsNumber[at];
      const change = changes === NO_CHANGES ? undefined : changes[at];
      const value =
        change ?? (source === ALL_COLUMNS ? this.#all(cells) : this.#value(cells[source], source, need !== false));
      if (value instanceof Rejection) {
        if (need !== "for some") return value;
        this.#row.values[marker] = true;
      }
      this.#row.values[at] = value as Value;
      if (typeof need === "string") {
        const spelling = change === undefined ? (this.#value(cells[source], source, false) as Value) : null;
        this.#row.values[spellingSlot(this.#sources.length, at)] = spelling;
      }
    }
    for (const slot of this.#typed) {
      const source = this.#sources[slot] as number;
      const value = source === ALL_COLUMNS ? this.#allTyped(cells) : this.#typedValue(cells, source);
      this.#row.values[typedSlot(this.#sources.length, slot)] = value as Value;
    }
    return undefined;
  }

  /** A cell that spells a number is one. */
  #typedValue(cells: readonly string[], column: number): Value | Rejection {
    const value = this.#value(cells[column], column, true);
    return typeof value === "string" ? (parseNumber(value) ?? value) : value;
  }

  /** A column with no name is left out. */
  #allTyped(cells: readonly string[]): unknown {
    const members = this.#layout.columns.map((column, at) => [column, column ? this.#typedValue(cells, at) : null]);
    return Object.setPrototypeOf(Object.fromEntries(members) as object, Columns.prototype);
  }

  #value(given: string | undefined, column: number, needsNumber: boolean): Value | Rejection {
    if (column === NO_COLUMN) return null;
    const cell = given || (this.#layout.head?.defaults[column] ?? "");
    const text = needsNumber ? plainNumber(cell, this.#marks[column], this.#mayUseCommas) : cell;
    return text instanceof Rejection ? text : cellValue(text);
  }

  /** For a program's own functions. A doubtful number is left as it is: they may have no use for its column. */
  #all(cells: readonly string[]): Value {
    return Object.fromEntries(
      this.#layout.columns.map((column, at) => {
        const value = this.#value(cells[at], at, true);
        return [column, value instanceof Rejection ? (cells[at] as string) : value];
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

function nameOf(path: Path): string {
  return path.map((step, at) => (typeof step === "number" ? `[${step}]` : at === 0 ? step : `.${step}`)).join("");
}

/** The column that is spelt like the name, or else the one that differs only in case, spaces and punctuation. */
function columnOf(name: string, columns: readonly string[]): number {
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
