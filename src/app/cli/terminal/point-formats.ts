/** The forms in which `weir preview` prints points. */
import { formatTime } from "../../../base/format.js";
import type { ClosedWindow } from "../../../engine/engine.js";
import type { GroupResult, Query } from "../../../query/query.js";
import { table } from "./output.js";

export const OUTPUTS = ["table", "csv", "json", "line"] as const;
export type Output = (typeof OUTPUTS)[number];

/** A table's columns are aligned over this many rows at a time. */
const TABLE_PAGE_ROWS = 50_000;

interface Shown {
  readonly result: GroupResult;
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
    const query = this.#query;
    const time = formatTime(window.stampMs);
    for (const { result, tags } of this.#sorted(window)) {
      const cells = (show: (value: number) => string): string[] => [
        ...[time, ...tags],
        ...result.fields.map((value) => (value === null ? "" : show(value))),
      ];
      if (this.#output === "line") yield query.line(result, window.stampMs) as string;
      else if (this.#output === "json") yield this.#json(time, result);
      else if (this.#output === "csv") yield csvRow(cells(String));
      else if (this.#rows.push(cells(rounded)) === TABLE_PAGE_ROWS) yield* this.end();
    }
  }

  end(): string[] {
    const rows = this.#rows.splice(0);
    return rows.length === 0 ? [] : table([this.#header, ...rows], 1 + this.#query.tagNames.length);
  }

  #sorted({ table: groups }: ClosedWindow): Shown[] {
    const shown: Shown[] = [];
    for (const result of groups.results()) {
      const tags = new Map(Object.entries(this.#query.tags(result)));
      if (result.fields.every((value) => value === null)) this.withoutFields++;
      else shown.push({ result, tags: this.#query.tagNames.map((name) => tags.get(name) ?? "") });
    }
    this.points += shown.length;
    return shown.sort((a, b) => {
      const at = a.tags.findIndex((tag, index) => tag !== b.tags[index]);
      return (a.tags[at] ?? "") < (b.tags[at] ?? "") ? -1 : 1;
    });
  }

  #json(time: string, result: GroupResult): string {
    const fields = this.#query.fields.map(({ name }, at) => [name, result.fields[at] ?? undefined] as const);
    return JSON.stringify({ time, ...this.#query.tags(result), ...Object.fromEntries(fields) });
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
