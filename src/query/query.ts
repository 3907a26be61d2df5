import type { NumberNeed } from "../formats/decoder/decoder.js";
import { type Key, textOfKey } from "./aggregates/key.js";
import type { ColumnKind } from "./aggregates/kinds.js";
import { PaneMerger } from "./aggregates/pane-merger.js";
import { type GroupResult, GroupTable, type Sample, type TableLimits } from "./aggregates/table.js";
import type { Path, Rejection, Row, Value } from "../base/event.js";
import { encodeTagValue, type FieldType } from "../formats/line-protocol/encode.js";
import type { NanosSpan, TextSpan } from "../base/text-span.js";
import { type Definition, innerOf, mapSome, outerOf, queryTimesOf, type Some } from "./plan/definition.js";
import { compileIds, type EventIds, idMeaning } from "./events/event-ids.js";
import { compileFields, fieldTypeOf, groupExpressionsOf } from "./plan/fields.js";
import { formatUnnests } from "./expressions/elements.js";
import { format, formatPath } from "./expressions/format.js";
import { givesMs } from "./expressions/types.js";
import { type Named, type Plan, planOf, seriesExpressionsOf } from "./plan/plan.js";
import { type Point, PointFormatter } from "./points/points.js";
import { pathsIn, RowLayout } from "./plan/row-layout.js";
import { byMemo, compileSteps, type QueryParts, type Steps } from "./events/steps.js";
import { EventMemo, Repeats } from "./expressions/memo.js";
import type { RowTimes } from "./events/unnest-steps.js";
import { compileVectorSteps, type VectorSteps } from "./events/vector-steps.js";
import { hasWildcards, isWildcard, writesField } from "./plan/wildcards.js";
import { WildcardPoints } from "./points/wildcard-points.js";
import { Ranking } from "./points/ranking.js";
import { SeriesReader } from "./points/series-reader.js";
import { remembersSeries, staleAfterMeaning, staleAfterOf } from "./plan/stale-after.js";
import { topMeaning } from "./plan/top.js";
import { withinSessions } from "./points/within-sessions.js";
import { windowMeaning } from "./plan/windowing.js";
import { PointTable } from "./points/point-table.js";
import { ResultList } from "./points/result-list.js";
import type { LineBuffer } from "../formats/line-protocol/line-buffer.js";
import { passedExpressionsOf } from "./plan/pass-through.js";

export type { GroupTable, Sample } from "./aggregates/table.js";
export type { Point };

export interface SeriesName {
  readonly measurement: string;
  /** As InfluxDB holds them. */
  readonly tags: Readonly<Record<string, string>>;
}

/** What a job computes, ready to run: from rows to samples, and from a window's results to points. */
export interface Query {
  readonly definition: Definition;
  /** For each setting that defines the job, by its name, a text that is the same however the setting is spelled. */
  readonly meaning: Readonly<Record<string, string>>;
  /** All that the job's queries read of an event, each path once. A row's values are in this order. */
  readonly paths: readonly Path[];
  /** For each path, whether a number may be needed of it, and not only its text. */
  readonly needsNumber: readonly NumberNeed[];
  readonly pathsOf: Readonly<Record<"timeField" | "unnest" | "where" | "groupBy" | "aggregates", readonly Path[]>>;
  /** All that is read of the record's key, where the empty path is the whole. */
  readonly keyPaths: readonly Path[];
  /** Whether any of the job's queries takes an event's measurement or all its tags. */
  readonly needsLineProtocol: boolean;
  /** The places among `paths` of those that are wanted with their format's types. */
  readonly typed: readonly number[];
  /** Which of its points' names come from events, and so are in neither `tagNames` nor `fieldNames`. */
  readonly eventNames: Readonly<Record<"measurement" | "tags" | "fields", boolean>>;
  /** Those of GROUP_BY as written, and then those of TAGS. */
  readonly tagNames: readonly string[];
  readonly fieldNames: readonly string[];
  /** Those whose types are known beforehand, which a query with no window has none of. */
  readonly fields: readonly { readonly name: string; readonly type: FieldType }[];
  /** Whether a window's points may have this field: one of `fields`, or one that a wildcard gives. */
  writesField(name: string): boolean;
  /** Whether TIME_FIELD gives ms whatever TIME_UNIT and TIME_FORMAT say, as `timestamp()` does. */
  readonly timeIsInMs: boolean;
  /** What a sample's inputs are for, and how long its series may be and surely fit in a point. */
  readonly columns: readonly ColumnKind[];
  readonly safeKeyBytes: number;
  /**
   * One for all the queries that were compiled together. From `nextEvent` to the next call of either, they must be
   * given one event alone, with values that do not change: what they share is then computed once.
   */
  readonly memo: { nextEvent(): void; endEvents(): void };
  /**
   * Why this query cannot read a row that others can, such as a doubtful number in a CSV column that it alone sums.
   * By itself it would have had this as the decoder's fault, so ask before the event's time moves its watermark.
   */
  faultIn(row: Row): Rejection | undefined;
  /** The value of TIME_FIELD, not yet read as a time. */
  time(row: Row): Value | TextSpan | NanosSpan | Rejection;
  /** Set where each row of `UNNEST` has a time of its own. The event's is then that of its latest row. */
  readonly rowTimes?: RowTimes;
  /** Set with `UNNEST`: whether the event has a row, whatever WHERE says. */
  readonly hasAnyRow?: (row: Row) => boolean | Rejection;
  /** Set with `UNNEST`: shows each row's elements by their names. */
  readonly showElements?: Steps["showElements"];
  /** Set with `DEDUPLICATE_BY`. */
  readonly ids?: EventIds;
  /** Whether an event may give several samples. */
  readonly hasRows: boolean;
  /** Whether WHERE is true of the event, or of any of its rows. It gives the rejection of `faultIn` too. */
  keeps(row: Row): boolean | Rejection;
  /** Checks the event whole. The sample is valid until the next call, or the memo's next event. */
  measure(row: Row, timeMs: number): Sample | Rejection;
  /** The sample's series alone, not checked against `safeKeyBytes`. Nothing where `measure` would reject it. */
  series(row: Row): Key | undefined;
  /** One column's input alone, and whether its filter is true, on the same terms as `series`. */
  readonly input: Steps["input"];
  readonly passes: Steps["passes"];
  readonly slots: Steps["slots"];
  /** Compiles the same for many events at once. Only a simple query has such steps. */
  vectorSteps(): VectorSteps | undefined;
  seriesName(series: Key): SeriesName;
  /** Takes the place of `measure` where the query has no window. The lines are valid until the next call. */
  lines(row: Row, timeMs: number): LineBuffer | Rejection;
  newTable(limits: TableLimits): GroupTable;
  newPaneMerger(): PaneMerger;
  /** Set where a window's results go on from earlier ones. A table then has no `results` of its own. */
  readonly seriesReader: SeriesReader | undefined;
  /** Set with `ORDER BY … LIMIT`. */
  readonly ranking: Ranking | undefined;
  /** One group's point, whatever HAVING says. For a query with no wildcard. */
  pointOf(result: GroupResult, stampMs: number): Point;
  /** Set for a query over a query, which reads events as `inner` does, and has the points of `outer`. */
  readonly nested?: { readonly inner: Query; readonly outer: Query };
  /** A closed window's points, one for each group that HAVING keeps. They stay valid after the table is released. */
  points(window: { readonly table: GroupTable | PointTable | ResultList; readonly stampMs: number }): Iterable<Point>;
}

/** The settings that are the whole job's, and so say nothing of an outer query. */
const JOB_SETTINGS = ["TIME_FIELD", "TAGS", "WINDOW_TIMESTAMP"];

/** Throws one ConfigError with all the definition's faults. `extraPaths` are read of each event for the caller. */
export function compileQuery(definition: Definition, extraPaths: readonly Path[] = []): Query {
  return compileQueries([definition], extraPaths)[0];
}

/** A job's queries. They read one row, so they have the same `paths`, `needsNumber` and `keyPaths`. */
export function compileQueries(definitions: Some<Definition>, extraPaths: readonly Path[] = []): Some<Query> {
  const plans = mapSome(definitions, (definition) => planOf(innerOf(definition)));
  const rows = new RowLayout(plans, extraPaths);
  const memo = new EventMemo();
  const parts = mapSome(definitions, (definition, at) => partsOf(innerOf(definition), plans[at] as Plan, rows));
  const repeats = new Repeats();
  // One query has nothing to share, and pays nothing for it.
  const plain = compileSteps(parts, rows, parts.length > 1 ? { repeats } : undefined);
  const remembering = repeats.keys.size > 0 ? compileSteps(parts, rows, { repeats, memo }) : undefined;
  return mapSome(parts, (each, at) => {
    const steps = remembering ? byMemo(memo, remembering[at] as Steps, plain[at] as Steps) : (plain[at] as Steps);
    const [query, definition] = [queryOf(each, rows, steps, memo), definitions[at] as Definition];
    return definition.outer === undefined ? query : nest(definition, query, compileQuery(outerOf(definition)));
  });
}

function nest(definition: Definition, inner: Query, outer: Query): Query {
  const { eventNames, tagNames, fieldNames, fields } = outer;
  const { MEASUREMENT = "", ...clauses } = outer.meaning;
  const said = Object.entries(clauses).filter(([name, text]) => text !== "" && !JOB_SETTINGS.includes(name));
  return {
    ...inner,
    ...{ definition, eventNames, tagNames, fieldNames, fields, nested: { inner, outer } },
    meaning: { ...inner.meaning, MEASUREMENT, OUTER_QUERY: said.map((pair) => pair.join(" ")).join("; ") },
    writesField: (name) => outer.writesField(name),
    pointOf: (result, stampMs) => outer.pointOf(result, stampMs),
    *points(window) {
      yield* outer.points(window);
      if (window.table instanceof ResultList) yield* window.table.refused;
    },
  };
}

function partsOf(definition: Definition, plan: Plan, rows: RowLayout): QueryParts {
  const times = queryTimesOf(definition);
  const formatter = new PointFormatter(plan, times);
  const { sources, layout } = compileFields(plan, times);
  return {
    definition,
    plan,
    formatter,
    faultIn: rows.faultFinder(plan),
    typed: (it) => rows.typedRead(it),
    sources,
    layout: plan.hasSessions ? withinSessions(layout, staleAfterOf(definition)) : layout,
  };
}

function queryOf(parts: QueryParts, rows: RowLayout, steps: Steps, memo: EventMemo): Query {
  const { definition, plan, formatter, layout, faultIn } = parts;
  const { unnests } = plan;
  const isWild = hasWildcards(plan.fields);
  const points = isWild ? new WildcardPoints(plan, formatter) : formatter;
  const named = plan.fields.filter(({ expression }) => !isWildcard(expression));
  const lists = unnests.map(({ expression }) => expression);
  const ids = compileIds(definition, plan, rows);
  return {
    definition,
    meaning: meaningOf(plan, definition),
    paths: rows.paths,
    needsNumber: rows.needsNumber,
    pathsOf: {
      timeField: pathsIn([plan.time], unnests),
      unnest: pathsIn(lists, unnests),
      where: pathsIn(plan.where ? [plan.where] : [], unnests),
      groupBy: pathsIn(seriesExpressionsOf(plan), unnests),
      aggregates: pathsIn([...groupExpressionsOf(plan), ...passedExpressionsOf(plan.passThrough)], unnests),
    },
    keyPaths: rows.keyPaths,
    needsLineProtocol: rows.needsLineProtocol,
    typed: rows.typed,
    eventNames: {
      measurement: plan.eventMeasurement !== undefined,
      tags: plan.eventTags !== undefined,
      fields: plan.passThrough?.star !== undefined || isWild,
    },
    memo,
    tagNames: [...plan.groupBy.map(({ name }) => name), ...plan.fixedTags.keys()],
    fieldNames: (plan.passThrough?.fields ?? named).map(({ name }) => name),
    fields: named.map(({ name, expression }) => ({ name, type: fieldTypeOf(expression) })),
    writesField: (name) => writesField(plan.fields, name),
    timeIsInMs: givesMs(plan.time),
    columns: layout.columns,
    safeKeyBytes: formatter.safeKeyBytes,
    hasRows: unnests.length > 0 || isWild,
    faultIn,
    ...steps,
    ...(ids && { ids, keeps: (row) => (ids.isDuplicate ? (faultIn(row) ?? false) : steps.keeps(row)) }),
    vectorSteps: () => compileVectorSteps(parts, rows),
    seriesName(series) {
      const key = textOfKey(series);
      return { measurement: formatter.measurement(key), tags: formatter.tags(key) };
    },
    newTable: (limits) => new GroupTable(layout, limits),
    pointOf: (result, stampMs) => formatter.point(result, stampMs),
    newPaneMerger: () => new PaneMerger(layout),
    seriesReader:
      remembersSeries(plan) && !plan.hasSessions ? new SeriesReader(plan, layout, parts.sources) : undefined,
    ranking: plan.top && new Ranking(plan.top, formatter, queryTimesOf(definition)),
    points: ({ table, stampMs }) => (table instanceof PointTable ? table.points() : points.points(table, stampMs)),
  };
}

function meaningOf(plan: Plan, definition: Definition): Record<string, string> {
  const list = (items: readonly Named[]): string =>
    items
      .map(({ name, expression }) => `${format(expression)} as ${formatPath([name])}`)
      .sort()
      .join(", ");
  const { from, topics } = definition;
  const { fields: passed, star } = plan.passThrough ?? {};
  const except = star?.except.length ? ` except (${star.except.map(formatPath).sort().join(", ")})` : "";
  const narrows = topics?.some((topic) => topic.startsWith("/") && topic !== from) === true;
  return {
    // A job that reads a file has no topics to pick among.
    ...(topics && { FROM: narrows ? (from ?? "") : "" }),
    TIME_FIELD: format(plan.time),
    ...idMeaning(definition),
    UNNEST: formatUnnests(plan.unnests),
    GROUP_BY: [plan.eventTags && "*", list(plan.groupBy)].filter(Boolean).join(", ") || "none",
    AGGREGATES: [star && `*${except}`, list(passed ?? plan.fields)].filter(Boolean).join(", "),
    WHERE: plan.where ? format(plan.where) : "",
    HAVING: plan.having ? format(plan.having.written) : "",
    ORDER_BY: plan.top ? topMeaning(plan.top) : "",
    FILL: String(plan.fill ?? ""),
    STALE_AFTER: staleAfterMeaning(definition),
    OUTER_QUERY: "",
    MEASUREMENT: plan.measurement,
    TAGS: Array.from(plan.fixedTags, ([name, value]) => `${name}=${encodeTagValue(value)}`)
      .sort()
      .join(","),
    ...windowMeaning(definition),
    WINDOW_TIMESTAMP: definition.windowTimestamp,
  };
}
