/** CSV as RFC 4180 has it, read leniently enough that a stray quote spoils its own row and no other. */
import { NUMERIC } from "./cell.js";
import { UNFINISHED } from "../json/bounds.js";
import { CR, LF, lineEnd, QUOTE, SPACE } from "../text/text.js";
import { readSpelling } from "../time/spellings.js";

/** A quote that stays open for longer than this is taken for a stray one. */
const QUOTED_BYTES_MAX = 1024 * 1024;
const TIME_CHARS_MAX = 100;
/** How a spreadsheet is made to keep 00123 as text. */
const TEXT_FORMULA = /^="([^"]*)"$/;
const DELIMITERS = [",", ";", "\t", "|"] as const;

/** The place of the line feed that ends the row at `start`, or `end` where that is the input's. */
export function rowEnd(bytes: Buffer, start: number, end: number, delimiter: number, isLast: boolean): number {
  let atCellStart = true;
  for (let at = start; at < end; at++) {
    const byte = bytes[at];
    if (byte === LF) return at;
    if (byte === QUOTE && atCellStart) {
      const limit = Math.min(end, at + QUOTED_BYTES_MAX);
      let after = closingQuote(bytes, at, limit) + 1;
      while (after < end && bytes[after] !== delimiter && (bytes[after] === SPACE || bytes[after] === CR)) after++;
      if (after >= end && !isLast) return UNFINISHED;
      if (after > limit || (after < end && bytes[after] !== delimiter && bytes[after] !== LF)) {
        const stop = lineEnd(bytes, at, end);
        return stop === end && !isLast ? UNFINISHED : stop;
      }
      at = after - 1;
    } else if (byte === delimiter) atCellStart = true;
    else if (byte !== SPACE) atCellStart = false;
  }
  return isLast ? end : UNFINISHED;
}

function closingQuote(bytes: Buffer, opening: number, end: number): number {
  for (let at = opening + 1; at < end; at++) {
    if (bytes[at] !== QUOTE) continue;
    if (at + 1 === end || bytes[at + 1] !== QUOTE) return at;
    at++;
  }
  return end;
}

/**
 * A row's cells, with no spaces around them but quoted ones, so that a run of spaces is one delimiter. `undefined` where
 * a quote does not close its cell.
 */
export function cellsOf(row: string, delimiter: string): string[] | undefined {
  const cells: string[] = [];
  for (let at = 0; at <= row.length; at++) {
    while (row[at] === " ") at++;
    if (at === row.length && delimiter === " ") break;
    let quoted: string | undefined;
    if (row[at] === '"') {
      let close = row.indexOf('"', at + 1);
      while (close >= 0 && row[close + 1] === '"') close = row.indexOf('"', close + 2);
      if (close < 0) return undefined;
      quoted = row.slice(at + 1, close).replaceAll('""', '"');
      at = close + 1;
    }
    const found = row.indexOf(delimiter, at);
    const stop = found < 0 ? row.length : found;
    const bare = row.slice(at, stop).trim();
    if (quoted !== undefined && bare !== "") return undefined;
    const cell = quoted ?? bare;
    cells.push(cell.startsWith("=") ? cell.replace(TEXT_FORMULA, "$1") : cell);
    at = stop;
  }
  return cells;
}

/** The usual delimiters, to try where CSV_DELIMITER is not set. */
export function delimitersToTry(setting: string | undefined): readonly string[] {
  return setting === undefined ? DELIMITERS : [setting];
}

/** How many cells there are up to the last one that is not empty. */
export function filledWidth(cells: readonly string[]): number {
  return cells.findLastIndex((cell) => cell !== "") + 1;
}

/** A number, a date or a time: what no column is called. */
export function isDatum(cell: string): boolean {
  return NUMERIC.test(cell) || (cell.length <= TIME_CHARS_MAX && !Number.isNaN(readSpelling(cell, (ms) => ms)));
}
