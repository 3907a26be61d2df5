import type { NumberNeed } from "../formats/decoder/decoder.js";
import { PaneMerger } from "./aggregates/pane-merger.js";
import { GroupTable, type Sample, type TableLimits } from "./aggregates/table.js";
import { formatDuration } from "../base/duration.js";
import type { Path, Rejection, Row, Value } from "../base/event.js";
import { encodeTagValue } from "../formats/line-protocol/encode.js";
import type { TextSpan } from "../base/text-span.js";
import { Compiler } from "./expressions/compiler.js";
import { type Definition, mapSome, type Some, timeOptionsOf } from "./definition.js";
import { compileFields, groupExpressionsOf, isInteger } from "./fields.js";
import { format, formatPath } from "./expressions/format.js";
import { type Named, type Plan, planOf } from "./plan.js";
import { type Point, PointFormatter } from "./points.js";
import { pathsIn, RowLayout } from "./row-layout.js";
import { Sampler } from "./sampler.js";
import type { PathRead } from "./expressions/syntax.js";

export type { GroupTable, Sample } from "./aggregates/table.js";
export type { Point };

/** What a job computes, ready to run: from rows to samples, and from a window's results to points. */
export interface Query {
  readonly definition: Definition;
  /** For each setting that defines the job, by its name, a text that is the same however the setting is spelled. */
  readonly meaning: Readonly<Record<string, string>>;
  /** All that the job's queries read of an event, each path once. A row's values are in this order. */
  readonly paths: readonly Path[];
  /** For each path, whether a number may be needed of it, and not only its text. */
  readonly needsNumber: readonly NumberNeed[];
  readonly pathsOf: Readonly<Record<"timeField" | "where" | "groupBy" | "aggregates", readonly Path[]>>;
  /** All that is read of the record's key, where the empty path is the whole. */
  readonly keyPaths: readonly Path[];
  /** Those of GROUP_BY as written, and then those of TAGS. */
  readonly tagNames: readonly string[];
  readonly fields: readonly { readonly name: string; readonly integer: boolean }[];
  readonly timeIsRecordTimestamp: boolean;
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
  time(row: Row): Value | TextSpan | Rejection;
  /** Whether WHERE is true of the event. It gives the rejection of `faultIn` too. */
  keeps(row: Row): boolean | Rejection;
  /** Checks the event whole. The sample is valid until the next call. */
  measure(row: Row, timeMs: number): Sample | Rejection;
  newTable(limits: TableLimits): GroupTable;
  newPaneMerger(): PaneMerger;
  /** A closed window's points, one for each group that HAVING keeps. They stay valid after the table is released. */
  points(window: { readonly table: GroupTable; readonly stampMs: number }): Iterable<Point>;
}

/** Throws one ConfigError with all the definition's faults. `extraPaths` are read of each event for the caller. */
export function compileQuery(definition: Definition, extraPaths: readonly Path[] = []): Query {
  return compileQueries([definition], extraPaths)[0];
}

/** A job's queries. They read one row, so they have the same `paths`, `needsNumber` and `keyPaths`. */
export function compileQueries(definitions: Some<Definition>, extraPaths: readonly Path[] = []): Some<Query> {
  const plans = mapSome(definitions, (definition) => planOf(definition));
  const rows = new RowLayout(plans, extraPaths);
  const memo = { nextEvent: (): void => undefined, endEvents: (): void => undefined };
  return mapSome(definitions, (definition, at) => compilePlan(definition, plans[at] as Plan, rows, memo));
}

function compilePlan(definition: Definition, plan: Plan, rows: RowLayout, memo: Query["memo"]): Query {
  const { paths, needsNumber, keyPaths } = rows;
  const pathsOf = {
    timeField: pathsIn([plan.time]),
    where: pathsIn(plan.where ? [plan.where] : []),
    groupBy: pathsIn(plan.groupBy.map(({ expression }) => expression)),
    aggregates: pathsIn(groupExpressionsOf(plan)),
  };
  const compiler = new Compiler(
    (leaf) => rows.slotOf((leaf as PathRead).path),
    paths.length,
    timeOptionsOf(definition.input),
    (leaf) => rows.spellingOf(leaf),
    definition.input?.inputEncoding,
  );

  const faultIn = rows.faultFinder(plan);
  const time = compiler.value(plan.time);
  const timeSpan = compiler.span(plan.time);
  const where = plan.where && compiler.truth(plan.where);
  const { sources, layout } = compileFields(plan);
  const formatter = new PointFormatter(plan, timeOptionsOf(definition.input));
  const sampler = new Sampler(compiler, formatter, sources);

  return {
    definition,
    meaning: meaningOf(plan, definition),
    paths,
    needsNumber,
    pathsOf,
    keyPaths,
    memo,
    tagNames: [...plan.groupBy.map(({ name }) => name), ...plan.fixedTags.keys()],
    fields: plan.fields.map(({ name, expression }) => ({ name, integer: isInteger(expression) })),
    timeIsRecordTimestamp: plan.time.kind === "call" && plan.time.name === "timestamp",
    faultIn,
    time(row) {
      const span = timeSpan(row);
      if (span !== undefined) return span;
      const value = time(row);
      return compiler.takeRejection() ?? value;
    },
    keeps(row) {
      const fault = faultIn(row);
      if (fault !== undefined || where === undefined) return fault ?? true;
      const truth = where(row);
      return compiler.takeRejection() ?? truth === true;
    },
    measure: (row, timeMs) => sampler.measure(row, timeMs),
    newTable: (limits) => new GroupTable(layout, limits),
    newPaneMerger: () => new PaneMerger(layout),
    points: ({ table, stampMs }) => formatter.points(table, stampMs),
  };
}

function meaningOf(plan: Plan, definition: Definition): Record<string, string> {
  const list = (items: readonly Named[]): string =>
    items
      .map(({ name, expression }) => `${format(expression)} as ${formatPath([name])}`)
      .sort()
      .join(", ");
  const { from, topics } = definition;
  const narrows = topics?.some((topic) => topic.startsWith("/") && topic !== from) === true;
  return {
    // A job that reads a file has no topics to pick among.
    ...(topics && { FROM: narrows ? (from ?? "") : "" }),
    TIME_FIELD: format(plan.time),
    GROUP_BY: list(plan.groupBy) || "none",
    AGGREGATES: list(plan.fields),
    WHERE: plan.where ? format(plan.where) : "",
    HAVING: plan.having ? format(plan.having.written) : "",
    MEASUREMENT: plan.measurement,
    TAGS: Array.from(plan.fixedTags, ([name, value]) => `${name}=${encodeTagValue(value)}`)
      .sort()
      .join(","),
    WINDOW_SIZE: formatDuration(definition.windowSizeMs),
    WINDOW_SLIDE: formatDuration(definition.windowSlideMs),
    WINDOW_TIMESTAMP: definition.windowTimestamp,
  };
}
