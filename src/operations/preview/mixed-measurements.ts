import { type Path, Rejection, type Row } from "../../base/event.js";
import { measurementOf, parseLine } from "../../formats/line-protocol/decode.js";
import { eventInUtf8 } from "../../formats/text/encoding.js";
import { quote } from "../../formats/text/text.js";
import { quote as quoteInSql } from "../../query/expressions/format.js";
import { type Definition, hasNoWindow, nameOf, type Some } from "../../query/plan/definition.js";
import { compileQueries, type Query } from "../../query/query.js";
import type { Notice } from "./notice.js";

/** So many events are tried of each of so many measurements. */
const EVENTS_MAX = 1000;
const MEASUREMENTS_MAX = 100;

interface Watched {
  readonly query: Query;
  /** Its place in the job. */
  readonly place: number;
  /** For each of its columns, the first measurement that gave it a value. */
  readonly firsts: (string | undefined)[];
  mixed?: readonly [string, string];
}

/** Finds the queries of line protocol that name no measurement, and so put several into one aggregate or one measurement. */
export class MixedMeasurements {
  readonly #definitions: Some<Definition>;
  readonly #extraPaths: readonly Path[] | undefined;
  readonly #tried = new Map<string, number>();
  #watched: Watched[] | undefined;

  /** `extraPaths` are those that the rows hold for a look-up. */
  constructor(definitions: Some<Definition>, extraPaths: readonly Path[] | undefined) {
    this.#definitions = definitions;
    this.#extraPaths = extraPaths;
  }

  see(row: Row, isReadBy: (place: number) => boolean): void {
    if (this.#watched?.length === 0) return;
    const line = eventInUtf8(row.bytes(), this.#definitions[0].input?.inputEncoding).toString();
    // A file's format may have been found from its content, so the first event is asked and not the settings.
    this.#watched ??= parseLine(line) instanceof Rejection ? [] : this.#namingNone();
    const measurement = measurementOf(line);
    const tried = this.#tried.get(measurement) ?? 0;
    if (tried === EVENTS_MAX || (tried === 0 && this.#tried.size === MEASUREMENTS_MAX)) return;
    this.#tried.set(measurement, tried + 1);
    for (const watched of this.#watched) {
      const { query, place, firsts, mixed } = watched;
      if (mixed !== undefined || !isReadBy(place) || query.keeps(row) !== true) continue;
      columnsFed(query, row).forEach((present, at) => {
        const first = present ? (firsts[at] ??= measurement) : measurement;
        if (first !== measurement) watched.mixed = [first, measurement];
      });
    }
  }

  get notices(): Notice[] {
    return (this.#watched ?? []).flatMap(({ query, mixed }) => {
      if (mixed === undefined) return [];
      const together = `${hasNoWindow(query.definition) ? "writes" : "aggregates"} ${mixed.map(quote).join(" and ")} together`;
      return {
        message: `The query ${nameOf(query.definition)} names no measurement, so it ${together}.`,
        remedy: `Keep one with WHERE measurement() = ${quoteInSql(mixed[0].slice(0, 60))}, or part them with :MEASUREMENT in its name.`,
      };
    });
  }

  /** They are compiled anew, since the engine's own remember what they computed of the event before. */
  #namingNone(): Watched[] {
    return compileQueries(this.#definitions, this.#extraPaths).flatMap((query, place) => {
      const paths = Object.values(query.pathsOf).flat();
      const namesOne = query.eventNames.measurement || paths.some(([name]) => name === "measurement");
      return namesOne ? [] : { query, place, firsts: [] };
    });
  }
}

/** For each column, whether the event gives it a value. The points of a query with no window count as one column. */
function columnsFed(query: Query, row: Row): boolean[] {
  if (hasNoWindow(query.definition)) {
    const lines = query.lines(row, 0);
    return lines instanceof Rejection ? [] : [lines.count > 0];
  }
  const sample = query.measure(row, 0);
  if (sample instanceof Rejection) return [];
  const rows = sample.rows ?? [sample];
  return sample.inputs.map((_, at) => rows.some(({ inputs }) => inputs[at]?.present));
}
