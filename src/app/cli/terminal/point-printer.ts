import { formatTime } from "../../../base/format.js";
import type { ClosedWindow } from "../../../engine/query-engine.js";
import { nameOf } from "../../../query/definition.js";
import type { Point, Query } from "../../../query/query.js";
import { harmless, table } from "./output.js";
import { csvRow, lineIn, type OutputForm, type Precision, rounded } from "./point-formats.js";

/** No more rows wait for their tables, whose columns are aligned over those that do. */
const TABLE_ROWS_MAX = 50_000;

interface Shown {
  readonly point: Point;
  /** In the query's order; empty where the point has no such tag. */
  readonly tags: readonly string[];
}

export interface PrintedCounts {
  points: number;
  withoutFields: number;
}

interface Section extends PrintedCounts {
  readonly name: string;
  readonly query: Query;
  readonly header: readonly string[];
  /** What tells its JSON rows from those of other queries. */
  readonly label: Readonly<Record<string, string>>;
  readonly rows: string[][];
}

/** Turns windows, each query's oldest first, into lines of text. Points with no field are left out and counted. */
export class PointPrinter {
  readonly #output: OutputForm;
  readonly #precision: Precision;
  readonly #sections = new Map<string, Section>();
  #waitingRows = 0;
  #hasTable = false;

  constructor(output: OutputForm, precision: Precision, queries: readonly Query[]) {
    this.#output = output;
    this.#precision = precision;
    for (const query of queries) {
      const name = nameOf(query.definition);
      const label = queries.length > 1 ? labelOf(query) : {};
      this.#sections.set(name, { name, query, header: headerOf(query), label, rows: [], points: 0, withoutFields: 0 });
    }
  }

  countsOf(name: string): Readonly<PrintedCounts> {
    return this.#sections.get(name) as Section;
  }

  begin(): string[] {
    return this.#output === "csv" ? [...this.#sections.values()].map(({ header }) => csvRow(header)) : [];
  }

  *lines(window: ClosedWindow): Iterable<string> {
    const section = this.#sections.get(nameOf(window.query.definition)) as Section;
    const time = formatTime(window.stampMs);
    for (const { point, tags } of sorted(section, window)) {
      const cells = (show: (value: number) => string): string[] => [
        ...[time, ...tags],
        ...point.values.map((value) => (typeof value === "number" ? show(value) : String(value ?? ""))),
      ];
      if (this.#output === "line") yield lineIn(this.#precision, point);
      else if (this.#output === "json")
        yield JSON.stringify({ time, ...section.label, ...point.tags, ...point.fields });
      else if (this.#output === "csv") yield csvRow(cells(String));
      else {
        section.rows.push(cells(rounded));
        if (++this.#waitingRows === TABLE_ROWS_MAX) yield* this.#table(this.#longest());
      }
    }
  }

  *end(): Iterable<string> {
    // Among several tables, one that is missing would go unnoticed.
    const showsEmpty = this.#output === "table" && this.#sections.size > 1;
    for (const section of this.#sections.values()) {
      if (section.rows.length > 0 || (showsEmpty && section.points === 0)) yield* this.#table(section);
    }
  }

  /** It makes room, so that the short tables stay whole. */
  #longest(): Section {
    return [...this.#sections.values()].reduce((a, b) => (b.rows.length > a.rows.length ? b : a));
  }

  *#table({ name, query, header, rows }: Section): Iterable<string> {
    if (this.#sections.size > 1) yield* [...(this.#hasTable ? [""] : []), harmless(name)];
    this.#hasTable = true;
    this.#waitingRows -= rows.length;
    yield* table([header, ...rows.splice(0)], 1 + query.tagNames.length);
  }
}

export function headerOf({ tagNames, fields }: Query): string[] {
  return ["time", ...tagNames, ...fields.map((field) => field.name)];
}

export function labelOf({ definition: { measurement, destination } }: Query): Record<string, string> {
  return destination === undefined ? { measurement } : { destination, measurement };
}

function sorted(section: Section, window: ClosedWindow): Shown[] {
  const shown: Shown[] = [];
  for (const point of window.query.points(window)) {
    const tags = new Map(Object.entries(point.tags));
    if (!point.hasFields) section.withoutFields++;
    else shown.push({ point, tags: section.query.tagNames.map((name) => tags.get(name) ?? "") });
  }
  section.points += shown.length;
  return shown.sort((a, b) => {
    const at = a.tags.findIndex((tag, index) => tag !== b.tags[index]);
    return (a.tags[at] ?? "") < (b.tags[at] ?? "") ? -1 : 1;
  });
}
