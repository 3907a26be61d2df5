/** The results of a query whose windows go on from earlier ones: it has a counter, a held value or `fill()`. */
import type { FieldValue } from "../../formats/line-protocol/encode.js";
import type { Column, ColumnValues } from "../aggregates/column.js";
import { seriesOfKey } from "../aggregates/groups.js";
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import { finiteResult, type GroupResult, GroupTable, type TableLayout } from "../aggregates/table.js";
import {
  type Carried,
  NOTHING_CARRIED,
  type TimeAggregate,
  timelineOf,
  type TimeReading,
  valuesOf,
  type WindowSpan,
} from "../aggregates/time-reading.js";
import { descendants, type Expression } from "../expressions/syntax.js";
import { givesText } from "../expressions/types.js";
import { type ColumnSource, groupExpressionsOf } from "../plan/fields.js";
import { type Filler, fillerOf } from "../plan/fill.js";
import type { LastSeen } from "./last-seen.js";
import type { Plan } from "../plan/plan.js";
import { hasWildcards } from "../plan/wildcards.js";

interface TimeColumn {
  /** Its place among the table's columns. */
  readonly at: number;
  readonly aggregate: TimeAggregate;
}

/** How far a reading has come in a table that goes on growing, as that of `cumulate` does. */
interface Progress {
  readonly reading: TimeReading;
  count: number;
  lastMs: number;
}

const PROGRESS_BYTES = 300;
const NONE: readonly never[] = [];

export class SeriesReader {
  /** Whether a series may have a point in a window where it has no event. */
  readonly givesSilent: boolean;
  /** Whether such a point may be a copy of a result that itself went on from earlier windows. */
  readonly copiesCarried: boolean;
  readonly #layout: TableLayout;
  readonly #fill: Plan["fill"];
  readonly #hasWildcards: boolean;
  readonly #timeColumns: readonly TimeColumn[];
  readonly #fillers: readonly Filler[];
  /** In a term of HAVING or ORDER BY, the number that fills stands for each aggregate that is no text. */
  readonly #standIns: readonly ColumnValues[];
  /** For each field and term, whether it reads a held value. */
  readonly #isHeld: readonly boolean[];
  readonly #progress = new WeakMap<Column, Progress[]>();
  #noEvents: readonly ColumnValues[] | undefined;

  constructor(plan: Plan, layout: TableLayout, sources: readonly ColumnSource[]) {
    const { fill, fields } = plan;
    this.#layout = layout;
    this.#fill = fill;
    this.#hasWildcards = hasWildcards(fields);
    this.#timeColumns = layout.columns.flatMap((kind, at) => {
      const aggregate = AGGREGATE_KINDS[kind].overTime;
      return aggregate === undefined ? [] : { at, aggregate };
    });
    this.#fillers = typeof fill === "number" ? fields.map((field) => fillerOf(field, fill)) : NONE;
    this.#standIns = sources.map(({ kind, input }) => {
      const isText = AGGREGATE_KINDS[kind].keepsType === true && givesText(input as Expression);
      const value = typeof fill === "number" && !isText ? fill : null;
      return { value: () => value };
    });
    this.#isHeld = groupExpressionsOf(plan).map(readsHeldValue);
    this.givesSilent = fill !== undefined || this.#isHeld.includes(true);
    this.copiesCarried = this.#keepsFields && this.#timeColumns.length > 0;
  }

  /** What it keeps for each group of a table that goes on growing. */
  get progressBytes(): number {
    return PROGRESS_BYTES * this.#timeColumns.length;
  }

  get #keepsFields(): boolean {
    return this.#fill === "previous" || (this.#fill !== undefined && this.#hasWildcards);
  }

  /** The result of each of a window's groups, and what there is to remember of it. */
  *read(
    table: GroupTable,
    span: WindowSpan,
    lastSeenOf: (key: string) => LastSeen | undefined,
  ): Generator<readonly [GroupResult, LastSeen], void> {
    const { groups, columns } = table.content;
    const values: ColumnValues[] = [...columns];
    for (let group = 0; group < groups.size; group++) {
      const text = groups.text(group);
      const before = lastSeenOf(text);
      // One text then serves all the windows of a series.
      const key = before?.key ?? text;
      const carried = this.#timeColumns.map(({ at, aggregate }, place) => {
        const column = columns[at] as Column;
        const earlier = before?.carried[place] ?? NOTHING_CARRIED;
        if (span.nextStartMs === span.startMs) {
          values[at] = valuesOf(
            this.#readOn(column, group, () => aggregate.begin(earlier, span)),
            span,
          );
          return earlier;
        }
        const reading = aggregate.begin(earlier, span);
        const timeline = timelineOf(column, group);
        reading.read(timeline);
        values[at] = valuesOf(reading, span);
        return aggregate.carry(earlier, timeline, span);
      });
      const result = finiteResult(key, this.#layout.fields(values, group));
      const fields = this.#keepsFields ? result.fields : NONE;
      yield [result, { key, endMs: span.endMs, carried: carried.length > 0 ? carried : NONE, fields }];
    }
  }

  /** For each of the groups that are remembered, its result if it has no event in the window and yet has one. */
  *readSilent(remembered: () => Iterable<LastSeen>, span: WindowSpan): Generator<GroupResult | undefined, void> {
    // A wildcard makes a group of each field, but it is a whole series that is silent or not.
    const [lastEnds, heldSeries] = [new Map<string, number>(), new Set<string>()];
    for (const seen of this.#hasWildcards ? remembered() : NONE) {
      const series = seriesOfKey(seen.key);
      lastEnds.set(series, Math.max(seen.endMs, lastEnds.get(series) ?? -Infinity));
      if (seen.endMs < span.endMs && this.#heldBy(seen, span).size > 0) heldSeries.add(series);
      yield undefined;
    }
    for (const seen of remembered()) {
      if (seen.endMs === span.endMs) continue;
      const held = this.#heldBy(seen, span);
      const isOfLastWindow = !this.#hasWildcards || lastEnds.get(seriesOfKey(seen.key)) === seen.endMs;
      if (this.#fill !== undefined && isOfLastWindow) yield finiteResult(seen.key, this.#filled(seen, held));
      else if (held.size > 0 || heldSeries.has(seen.key)) yield finiteResult(seen.key, this.#withNoEvents(held));
      else yield undefined;
    }
  }

  /** Reads only the values that are new, unless one of them belongs before one that it has had. */
  #readOn(column: Column, group: number, begin: () => TimeReading): TimeReading {
    const all = this.#progress.get(column) ?? [];
    this.#progress.set(column, all);
    let progress = (all[group] ??= { reading: begin(), count: 0, lastMs: -Infinity });
    let timeline = timelineOf(column, group, progress.count);
    if (timeline.size === 0) return progress.reading;
    if (timeline.timeAt(0) <= progress.lastMs) {
      progress = all[group] = { reading: begin(), count: 0, lastMs: -Infinity };
      timeline = timelineOf(column, group);
    }
    progress.reading.read(timeline);
    progress.count += timeline.size;
    progress.lastMs = timeline.timeAt(timeline.size - 1);
    return progress.reading;
  }

  /** By their places, the columns whose last value holds into the window. */
  #heldBy({ carried }: LastSeen, span: WindowSpan): Map<number, ColumnValues> {
    const held = new Map<number, ColumnValues>();
    this.#timeColumns.forEach(({ at, aggregate }, place) => {
      const reading = aggregate.holds ? aggregate.begin(carried[place] as Carried, span) : undefined;
      if (reading && reading.value(undefined, span.endMs) !== null) held.set(at, valuesOf(reading, span));
    });
    return held;
  }

  #withNoEvents(held: ReadonlyMap<number, ColumnValues>): (FieldValue | null)[] {
    this.#noEvents ??= new GroupTable(this.#layout, { maxGroups: 1 }).content.columns.map((column) => {
      column.grow(1);
      return column.timeline === undefined ? column : { value: () => null };
    });
    return this.#valuesWith(held, this.#noEvents);
  }

  #valuesWith(held: ReadonlyMap<number, ColumnValues>, others: readonly ColumnValues[]): (FieldValue | null)[] {
    const columns = others.map((column, at) => held.get(at) ?? column);
    return this.#layout.fields(columns, 0);
  }

  /** A field that a held value gives keeps that. */
  #filled({ fields: last }: LastSeen, held: ReadonlyMap<number, ColumnValues>): (FieldValue | null)[] {
    const fill = this.#fill;
    const own = held.size > 0 ? this.#withNoEvents(held) : NONE;
    const hasTerms = typeof fill === "number" && this.#isHeld.length > this.#fillers.length;
    const terms = hasTerms ? this.#valuesWith(held, this.#standIns) : NONE;
    return this.#isHeld.map((isHeld, at) => {
      if (fill === "previous") return (isHeld ? own[at] : null) ?? last[at] ?? null;
      const filler = this.#fillers[at];
      return filler ? ((isHeld ? own[at] : null) ?? filler(last[at] ?? null)) : (terms[at] ?? null);
    });
  }
}

function readsHeldValue(expression: Expression): boolean {
  return descendants(expression).some((it) => it.kind === "aggregate" && AGGREGATE_KINDS[it.column].overTime?.holds);
}
