import { Rejection, type Value } from "../../base/event.js";
import { quote } from "../text/text.js";

export type DecimalMark = "." | ",";

const BOOLEANS = new Map([
  ...["true", "True", "TRUE"].map((text) => [text, true] as const),
  ...["false", "False", "FALSE"].map((text) => [text, false] as const),
]);

/** A number as it is written with each decimal mark. Three dots would be an IP address. */
const SPELT_WITH = {
  ".": /^[-+−]?(?:\d*|[1-9]\d{0,2}(?:[, '’\u00a0\u202f]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d+)?(?:e[-+]?\d+)?$/i,
  ",": /^(?!(?:\d+\.){3}\d+$)[-+−]?(?:\d*|[1-9]\d{0,2}(?:[. '’\u00a0\u202f]\d{3})+)(?:,\d+)?(?:e[-+]?\d+)?$/i,
};
const NEEDS_RESPELLING = /[., '’−\u00a0\u202f]/;

/** A number, a date or a time in digits. */
export const NUMERIC = /^[-+−]?[.,]?\d[\d.,:/ TZe+-]*$/;

export function cellValue(cell: string): Value {
  return cell === "" ? null : cell.length > 5 ? cell : (BOOLEANS.get(cell) ?? cell);
}

/** The decimal mark that a cell shows beyond doubt. `1,234` shows none: it is a thousand in one country alone. */
export function markIn(cell: string): DecimalMark | undefined {
  const fitsPoint = SPELT_WITH["."].test(cell);
  return fitsPoint === SPELT_WITH[","].test(cell) ? undefined : fitsPoint ? "." : ",";
}

/**
 * A number in the spelling that a query reads. Any other cell stays as it is. Where the column has no known mark,
 * `1,234` is refused, and so is `1.234` in a table that `mayUseCommas`.
 */
export function plainNumber(cell: string, known: DecimalMark | undefined, mayUseCommas: boolean): string | Rejection {
  if (!NEEDS_RESPELLING.test(cell) || !(SPELT_WITH["."].test(cell) || SPELT_WITH[","].test(cell))) return cell;
  const shown = known ?? markIn(cell);
  if (shown === undefined && (mayUseCommas ? /[.,]/ : /,/).test(cell)) {
    return new Rejection("decode", `${quote(cell)} may hold thousands or decimals; set CSV_DECIMAL to "," or "."`);
  }
  const mark = shown ?? ".";
  if (!SPELT_WITH[mark].test(cell)) return cell;
  return cell.replace(/[^-+\de]/gi, (sign) => (sign === mark ? "." : sign === "−" ? "-" : ""));
}
