/** The forms in which `weir preview` prints points. */
import { formatTime } from "../../../base/format.js";
import type { ClosedWindow } from "../../../engine/query-engine.js";
import type { Point, Query } from "../../../query/query.js";
import { table } from "./output.js";

export const OUTPUTS = ["table", "csv", "json", "line"] as const;
export type Output = (typeof OUTPUTS)[number];

/** A table's columns are aligned over this many rows at a time. */
const TABLE_PAGE_ROWS = 50_000;

interface Shown {
  readonly point: Point;
  /** In the query's order; empty where the point has no such tag. */
  readonly tags: readonly string[];
}

/** Turns windows, oldest first, into lines of text. Points with no field are left out and counted. */
export class PointPrinter {
  points = 0;
  withoutFields = 0;
  readonly #output: Output;
  readonly #query: Query;
  readonly #header: readonly string[];
  #rows: string[][] = [];

  constructor(output: Output, query: Query) {
    this.#output = output;
    this.#query = query;
    this.#header = ["time", ...query.tagNames, ...query.fields.map((field) => field.name)];
  }

  begin(): string[] {
    return this.#output === "csv" ? [csvRow(this.#header)] : [];
  }

  *lines(window: ClosedWindow): Iterable<string> {
    const time = formatTime(window.stampMs);
    for (const { point, tags } of this.#sorted(window)) {
      const cells = (show: (value: number) => string): string[] => [
        ...[time, ...tags],
        ...point.values.map((value) => (value === null ? "" : show(value))),
      ];
      if (this.#output === "line") yield point.line;
      else if (this.#output === "json") yield JSON.stringify({ time, ...point.tags, ...point.fields });
      else if (this.#output === "csv") yield csvRow(cells(String));
      else if (this.#rows.push(cells(rounded)) === TABLE_PAGE_ROWS) yield* this.end();
    }
  }

  end(): string[] {
    const rows = this.#rows.splice(0);
    return rows.length === 0 ? [] : table([this.#header, ...rows], 1 + this.#query.tagNames.length);
  }

  #sorted(window: ClosedWindow): Shown[] {
    const shown: Shown[] = [];
    for (const point of this.#query.points(window)) {
      const tags = new Map(Object.entries(point.tags));
      if (!point.hasFields) this.withoutFields++;
      else shown.push({ point, tags: this.#query.tagNames.map((name) => tags.get(name) ?? "") });
    }
    this.points += shown.length;
    return shown.sort((a, b) => {
      const at = a.tags.findIndex((tag, index) => tag !== b.tags[index]);
      return (a.tags[at] ?? "") < (b.tags[at] ?? "") ? -1 : 1;
    });
  }
}

function rounded(value: number): string {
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

function csvRow(cells: readonly string[]): string {
  return cells.map(csvCell).join(",");
}
