/** The forms in which `weir preview` prints points. */
import type { Point } from "../../../query/query.js";
import { isInNanos, stampIn } from "../../../formats/line-protocol/encode.js";

export const OUTPUTS = ["table", "csv", "json", "line"] as const;
export type OutputForm = (typeof OUTPUTS)[number];

export const PRECISIONS = ["s", "ms", "us", "ns"] as const;
export type Precision = (typeof PRECISIONS)[number];

const NANOS_IN = { s: 1_000_000_000n, ms: 1_000_000n, us: 1000n, ns: 1n } as const;

/** A finer time is cut off. */
export function lineIn(precision: Precision, { line }: Point): string {
  if (precision === "ms" && !isInNanos(line)) return line;
  const [time, unit] = [stampIn(line), NANOS_IN[precision]];
  return `${line.slice(0, line.lastIndexOf(" "))} ${time / unit - (time % unit < 0n ? 1n : 0n)}`;
}

export function rounded(value: number): string {
  return String(
    Number.isInteger(value) ? value : Number(Math.abs(value) < 1 ? value.toPrecision(4) : value.toFixed(3)),
  );
}

/**
 * A formula's first sign, wherever a spreadsheet could begin a cell. One that splits at another separator than the comma
 * ignores our quotes, so a cell may begin after any separator within a text. A lone sign between spaces is no formula.
 */
const FORMULA_START = /((?:^|[,;|\t\r\n])[ "]*)([=+\-@＝＋－＠])|( "*)([=+\-@＝＋－＠])(?! )/g;
const NUMBER_OR_SIGN = /^[-+]?(?:[\d.]+(?:e[-+]?\d+)?)?$/i;

/** A `'` makes text of what would be a formula. */
function csvCell(cell: string): string {
  const text = NUMBER_OR_SIGN.test(cell) ? cell : cell.replace(FORMULA_START, "$1$3'$2$4");
  return /[",;|\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function csvRow(cells: readonly string[]): string {
  return cells.map(csvCell).join(",");
}
