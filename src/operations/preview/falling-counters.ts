import { Rejection, type Row } from "../../base/event.js";
import { formatCount } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import { quote } from "../../formats/text/text.js";
import type { Column } from "../../query/aggregates/column.js";
import { FIELD_MARK } from "../../query/aggregates/groups.js";
import type { GroupTable } from "../../query/aggregates/table.js";
import { timelineOf } from "../../query/aggregates/time-reading.js";
import type { Timeline } from "../../query/aggregates/timeline.js";
import { format } from "../../query/expressions/format.js";
import type { Expression } from "../../query/expressions/syntax.js";
import { innerOf, nameOf, queryTimesOf } from "../../query/plan/definition.js";
import { compileFields } from "../../query/plan/fields.js";
import { planOf } from "../../query/plan/plan.js";
import { compileQueries, type Query } from "../../query/query.js";
import type { Reading } from "../../runtime/ports/world.js";
import { definitionsIn, type Pipeline } from "../../runtime/source/pipeline.js";
import type { Notice } from "./notice.js";

/** So many values are kept, of all queries together. */
const VALUES_MAX = 100_000;

const REMEDY =
  "If several counters share a group, add what tells them apart to GROUP BY, and sum them with a query over a query: " +
  "SELECT sum(up) AS up INTO total FROM (SELECT increase(x) AS up GROUP BY time(1m), host) GROUP BY time(1m). " +
  "For a value that goes up and down, use last(x) - first(x) or time_mean(x).";

interface Watched {
  readonly query: Query;
  /** Its place in the job. */
  readonly place: number;
  readonly table: GroupTable;
}

/** Finds the queries whose `increase` or `rate` is given what is not one counter for each group. */
export class FallingCounters {
  readonly #timeOf: Pipeline["timeOf"];
  readonly #watched: readonly Watched[];
  #values = 0;

  constructor(pipeline: Pipeline, { lookup }: Reading, { enrichAs }: Settings) {
    const hasCounter = (query: Query): boolean => query.columns.includes("counter");
    // The rows have no answer yet, so these queries' groups cannot be told apart.
    const goesByLookup = ({ pathsOf }: Query): boolean =>
      lookup !== undefined && [...pathsOf.groupBy, ...pathsOf.where].some(([name]) => name === enrichAs);
    // They are compiled anew, since the engine's own remember what they computed of the event before.
    const queries = pipeline.queries.some(hasCounter) ? compileQueries(definitionsIn(pipeline), lookup?.paths) : [];
    this.#timeOf = pipeline.timeOf;
    this.#watched = queries.flatMap((query, place) =>
      hasCounter(query) && !goesByLookup(query) ? { query, place, table: query.newTable({ maxGroups: Infinity }) } : [],
    );
  }

  see(row: Row, isReadBy: (place: number) => boolean): void {
    if (this.#watched.length === 0 || this.#values >= VALUES_MAX) return;
    const timeMs = this.#timeOf(row);
    if (typeof timeMs !== "number") return;
    for (const { query, place, table } of this.#watched) {
      const sample = isReadBy(place) && query.keeps(row) === true ? query.measure(row, timeMs) : undefined;
      if (sample === undefined || sample instanceof Rejection) continue;
      for (const each of sample.rows ?? [sample]) table.add(each);
      this.#values += sample.rows?.length ?? 1;
    }
  }

  get notices(): Notice[] {
    return this.#watched.flatMap((watched) => {
      const [message] = problemsOf(watched);
      return message === undefined ? [] : { message, remedy: REMEDY };
    });
  }
}

function* problemsOf({ query: { definition }, table }: Watched): Generator<string, void> {
  const { groups, columns } = table.content;
  for (const [at, { kind, input }] of compileFields(
    planOf(innerOf(definition)),
    queryTimesOf(definition),
  ).sources.entries()) {
    for (let group = 0; kind === "counter" && group < groups.size; group++) {
      const values = timelineOf(columns[at] as Column, group);
      const falls = fallsIn(values);
      // A counter that restarts now and then stays below this, however long or short the sample is.
      if (falls < 2 || falls ** 2 < values.size) continue;
      const counter = quote(groups.text(group).split(FIELD_MARK)[1] ?? format(input as Expression));
      yield (
        `The query ${nameOf(definition)} takes ${counter} for a counter, but it keeps falling: ` +
        `${formatCount(falls, "time")} in ${formatCount(values.size, "value")} of one group.`
      );
    }
  }
}

function fallsIn(values: Timeline): number {
  let falls = 0;
  for (let at = 1; at < values.size; at++) if (values.fallsAt(at)) falls++;
  return falls;
}
