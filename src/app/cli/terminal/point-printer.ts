import { formatTime } from "../../../base/format.js";
import type { ClosedWindow } from "../../../engine/closed-window.js";
import { hasNoWindow, nameOf } from "../../../query/plan/definition.js";
import type { Point, Query } from "../../../query/query.js";
import { harmless, table } from "./output.js";
import { csvRow, lineIn, type OutputForm, type Precision, rounded } from "./point-formats.js";
import { stampIn } from "../../../formats/line-protocol/encode.js";

/** No more rows wait for their tables, whose columns are aligned over those that do. */
const TABLE_ROWS_MAX = 50_000;

interface Shown {
  readonly point: Point;
  readonly tags: Point["tags"];
  /** What it is sorted by. */
  readonly order: readonly string[];
}

/** One row of a table or a CSV. */
interface Cells {
  readonly time: string;
  readonly measurement: string;
  readonly tags: Point["tags"];
  readonly fields: Readonly<Record<string, string>>;
}

export interface PrintedCounts {
  points: number;
  withoutFields: number;
  /** The rows that an outer query has left out, and what is said of the first. */
  refusedRows: number;
  firstRefusal?: string;
}

interface Section extends PrintedCounts {
  readonly name: string;
  readonly query: Query;
  readonly rows: Cells[];
}

/** Turns windows, each query's oldest first, into lines of text. Points with no field are left out and counted. */
export class PointPrinter {
  readonly #output: OutputForm;
  readonly #precision: Precision;
  /** Of each query. */
  readonly #pointsMax: number;
  readonly #sections = new Map<string, Section>();
  #waitingRows = 0;
  #hasTable = false;

  constructor(output: OutputForm, precision: Precision, queries: readonly Query[], pointsMax = Infinity) {
    this.#pointsMax = pointsMax;
    this.#output = output;
    this.#precision = precision;
    for (const query of queries) {
      const name = nameOf(query.definition);
      this.#sections.set(name, { name, query, rows: [], points: 0, withoutFields: 0, refusedRows: 0 });
    }
  }

  countsOf(name: string): Readonly<PrintedCounts> {
    return this.#sections.get(name) as Section;
  }

  begin(): string[] {
    return this.#output === "csv" ? [...this.#sections.values()].map(({ query }) => csvRow(headerOf(query))) : [];
  }

  *lines(window: ClosedWindow): Iterable<string> {
    const section = this.#sections.get(nameOf(window.query.definition)) as Section;
    const { query } = section;
    const room = Math.max(0, this.#pointsMax - section.points);
    for (const { point, tags } of sorted(section, window).slice(0, room)) {
      if (this.#output === "line") yield lineIn(this.#precision, point);
      else if (this.#output === "json") yield this.#json(query, point, tags);
      else if (this.#output === "csv") yield csvRow(grid(query, [cellsOf(query, point, tags, String)]).rows[0] ?? []);
      else {
        section.rows.push(cellsOf(query, point, tags, rounded));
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

  /** A label gives way to a tag or a field that an event has named like it. None of those begins with `_`. */
  #json(query: Query, point: Point, tags: Point["tags"]): string {
    const own = { ...tags, ...point.fields };
    const isLabelled = this.#sections.size > 1 || query.eventNames.measurement;
    const labels = Object.entries(isLabelled ? { ...labelOf(query), measurement: point.measurement } : {});
    const apart = labels.map(([name, text]) => [Object.hasOwn(own, name) ? `_${name}` : name, text] as const);
    return JSON.stringify({ time: timeOf(point, query), ...Object.fromEntries(apart), ...own });
  }

  /** It makes room, so that the short tables stay whole. */
  #longest(): Section {
    return [...this.#sections.values()].reduce((a, b) => (b.rows.length > a.rows.length ? b : a));
  }

  *#table({ name, query, rows }: Section): Iterable<string> {
    if (this.#sections.size > 1) yield* [...(this.#hasTable ? [""] : []), harmless(name)];
    this.#hasTable = true;
    this.#waitingRows -= rows.length;
    const { header, rows: cells, firstField } = grid(query, rows.splice(0));
    yield* table([header, ...cells], firstField);
  }
}

export function headerOf(query: Query): string[] {
  return grid(query, []).header;
}

/** The query's own columns, and then those that these rows have from events. */
function grid(query: Query, rows: readonly Cells[]): { header: string[]; rows: string[][]; firstField: number } {
  const { eventNames } = query;
  const namesOf = (kind: "tags" | "fields", own: readonly string[]): string[] => [
    ...new Set([...own, ...(eventNames[kind] ? rows.flatMap((row) => Object.keys(row[kind])) : [])]),
  ];
  const tags = namesOf("tags", query.tagNames);
  const fields = namesOf("fields", query.fieldNames);
  const labels = eventNames.measurement ? (["time", "measurement"] as const) : (["time"] as const);
  return {
    header: [...labels, ...tags, ...fields],
    rows: rows.map((row) => [
      ...labels.map((it) => row[it]),
      ...textsIn(row.tags, tags),
      ...textsIn(row.fields, fields),
    ]),
    firstField: labels.length + tags.length,
  };
}

function textsIn(texts: Readonly<Record<string, string>>, names: readonly string[]): string[] {
  return names.map((name) => (Object.hasOwn(texts, name) ? (texts[name] as string) : ""));
}

function cellsOf(query: Query, point: Point, tags: Point["tags"], show: (value: number) => string): Cells {
  // `values` has long integers to their last digit.
  const hasGaps = !query.eventNames.fields && !hasNoWindow(query.definition);
  const names = hasGaps ? query.fieldNames : Object.keys(point.fields);
  const { values } = point;
  const fields = names.map((name, at) => {
    const value = values[at] ?? "";
    return [name, typeof value === "number" ? show(value) : String(value)] as const;
  });
  return { time: timeOf(point, query), measurement: point.measurement, tags, fields: Object.fromEntries(fields) };
}

function timeOf({ timeMs, line }: Point, query: Query): string {
  const nanos = hasNoWindow(query.definition) ? stampIn(line) - BigInt(timeMs) * 1_000_000n : 0n;
  if (nanos === 0n) return formatTime(timeMs);
  return new Date(timeMs).toISOString().replace("Z", `${String(nanos).padStart(6, "0")}Z`);
}

export function labelOf({ definition: { measurement, destination } }: Query): Record<string, string> {
  return destination === undefined ? { measurement } : { destination, measurement };
}

function sorted(section: Section, window: ClosedWindow): Shown[] {
  const { tagNames, eventNames } = section.query;
  const shown: Shown[] = [];
  for (const point of window.query.points(window)) {
    const { tags } = point;
    const order = eventNames.measurement || eventNames.tags ? [point.series] : textsIn(tags, tagNames);
    if (point.hasFields) shown.push({ point, tags, order });
    else if (point.refusal === undefined) section.withoutFields++;
    else if (section.refusedRows++ === 0) section.firstRefusal = `${point.series}. ${point.refusal.message}`;
  }
  section.points += shown.length;
  if (hasNoWindow(section.query.definition)) return shown;
  return shown.sort((a, b) => {
    const at = a.order.findIndex((text, index) => text !== b.order[index]);
    return (a.order[at] ?? "") < (b.order[at] ?? "") ? -1 : 1;
  });
}
