import { Rejection, type Value } from "../event.js";
import { exactInteger, quote } from "./text.js";

export type DecimalMark = "." | ",";

const INTEGER = /^-?[1-9]\d{15,99}$/;
const BOOLEANS = new Map([
  ...["true", "True", "TRUE"].map((text) => [text, true] as const),
  ...["false", "False", "FALSE"].map((text) => [text, false] as const),
]);

/** 1,234 or 1.234: a thousand in one country and a little over one in the next. */
export const EITHER = /^[-+]?[1-9]\d{0,2}[.,]\d{3}$/;
const WITH_COMMA = /^[-+]?(?:\d+|[1-9]\d{0,2}(?:[. '\u00a0\u202f]\d{3})+),\d+(?:e[-+]?\d+)?$/i;
const WITH_POINT = /^[-+]?(?:\d+|[1-9]\d{0,2}(?:[, '\u00a0\u202f]\d{3})+)\.\d+(?:e[-+]?\d+)?$/i;
/** Three dots would be an IP address. */
const GROUPED = {
  ".": /^[-+]?[1-9]\d{0,2}(?:[, '\u00a0\u202f]\d{3})+$/,
  ",": /^[-+]?[1-9]\d{0,2}(?:(?:\.\d{3}){1,2}|(?:[ '\u00a0\u202f]\d{3})+)$/,
};
const MARKS = /[., '\u00a0\u202f]/;
/** Typeset text has a minus sign of its own. */
const TYPESET_NEGATIVE = /^−\d[\d.,]*$/;

/** The decimal mark that a cell shows beyond doubt. */
export function markIn(cell: string): DecimalMark | undefined {
  if (EITHER.test(cell)) return undefined;
  return WITH_COMMA.test(cell) ? "," : WITH_POINT.test(cell) ? "." : undefined;
}

/**
 * What a cell stands for. It becomes a number only where that prints as the same text, so a key such as 007 is kept;
 * a query reads the other numbers from their text.
 */
export function cellValue(cell: string, delimiter: string, decimal: DecimalMark | undefined): Value | Rejection {
  if (cell === "") return null;
  const first = cell.charCodeAt(0);
  if (first > 0x7f && TYPESET_NEGATIVE.test(cell)) return cellValue(`-${cell.slice(1)}`, delimiter, decimal);
  if (first > 0x39 || first < 0x2b) return cell.length > 5 ? cell : (BOOLEANS.get(cell) ?? cell);

  const text = MARKS.test(cell) ? withPoint(cell, delimiter, decimal) : cell;
  if (text instanceof Rejection) return text;
  if (INTEGER.test(text)) return exactInteger(BigInt(text));
  const number = Number(text);
  return Number.isFinite(number) && String(number) === text ? number : text;
}

function withPoint(cell: string, delimiter: string, decimal: DecimalMark | undefined): string | Rejection {
  if (decimal !== undefined && GROUPED[decimal].test(cell)) return cell.replace(/[^-\d]/g, "");
  // Semicolons are what spreadsheets write where the decimal mark is a comma.
  if (decimal === undefined && delimiter === ";" && EITHER.test(cell)) {
    return new Rejection("decode", `${quote(cell)} may hold thousands or decimals; set CSV_DECIMAL to "," or "."`);
  }
  const mayBeComma = decimal === "," || (decimal === undefined && delimiter === ";");
  if (mayBeComma && WITH_COMMA.test(cell)) return cell.replace(/[. '\u00a0\u202f]/g, "").replace(",", ".");
  return decimal !== "," && WITH_POINT.test(cell) ? cell.replace(/[, '\u00a0\u202f]/g, "") : cell;
}
