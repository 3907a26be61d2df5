import { type NumberNeed, spellingSlot } from "../formats/decoder/decoder.js";
import { PaneMerger } from "./aggregates/pane-merger.js";
import { GroupTable, type Sample, type TableLimits } from "./aggregates/table.js";
import { formatDuration } from "../base/duration.js";
import type { Path, Rejection, Row, Value } from "../base/event.js";
import { encodeTagValue } from "../formats/line-protocol/encode.js";
import type { TextSpan } from "../base/text-span.js";
import { Compiler } from "./expressions/compiler.js";
import { type Definition, mapSome, type Some, timeOptionsOf } from "./definition.js";
import { compileFields, isInteger } from "./fields.js";
import { format, formatPath } from "./expressions/format.js";
import { numberPathsIn } from "./number-paths.js";
import { type Named, type Plan, planOf } from "./plan.js";
import { type Point, PointFormatter } from "./points.js";
import { Sampler } from "./sampler.js";
import { descendants, type Expression, keyPathOf, type PathRead } from "./expressions/syntax.js";

export type { GroupTable, Sample } from "./aggregates/table.js";
export type { Point };

/** What a job computes, ready to run: from rows to samples, and from a window's results to points. */
export interface Query {
  readonly definition: Definition;
  /** For each setting that defines the job, by its name, a text that is the same however the setting is spelled. */
  readonly meaning: Readonly<Record<string, string>>;
  /** All that is read of an event, each path once. A row's values are in this order. */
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
  /** The value of TIME_FIELD, not yet read as a time. */
  time(row: Row): Value | TextSpan | Rejection;
  /** Whether WHERE is true of the event. */
  keeps(row: Row): boolean | Rejection;
  /** Checks the event whole. The sample is valid until the next call. */
  measure(row: Row, timeMs: number): Sample | Rejection;
  newTable(limits: TableLimits): GroupTable;
  newPaneMerger(): PaneMerger;
  /** A closed window's points, one for each group. They stay valid after the table is released. */
  points(window: { readonly table: GroupTable; readonly stampMs: number }): Iterable<Point>;
}

/** Throws one ConfigError with all the definition's faults. `extraPaths` are read of each event for the caller. */
export function compileQuery(definition: Definition, extraPaths: readonly Path[] = []): Query {
  const plan = planOf(definition);
  const pathsOf = {
    timeField: pathsIn([plan.time]),
    where: pathsIn(plan.where ? [plan.where] : []),
    groupBy: pathsIn(plan.groupBy.map(({ expression }) => expression)),
    aggregates: pathsIn(plan.fields.map(({ expression }) => expression)),
  };
  const paths = distinct([...Object.values(pathsOf).flat(), ...extraPaths]);
  const leaves = expressionsOf(plan).flatMap((each) => (each.kind === "path" ? [each.path] : []));
  const numbers = [
    ...[plan.time, plan.where, ...plan.fields.map(({ expression }) => expression)].flatMap((it) => numberPathsIn(it)),
    ...plan.groupBy.flatMap(({ expression }) => numberPathsIn(expression, true)),
  ];
  const needsNumber = paths.map((path): NumberNeed => {
    const reads = leaves.filter((each) => formatPath(each) === formatPath(path));
    const asNumber = reads.filter((each) => numbers.includes(each)).length;
    return asNumber > 0 && (asNumber === reads.length || "and text");
  });
  const slots = new Map(paths.map((path, slot) => [formatPath(path), slot]));
  const compiler = new Compiler(
    (leaf) => slots.get(formatPath((leaf as PathRead).path)) as number,
    paths.length,
    timeOptionsOf(definition.input),
    (leaf, slot) =>
      needsNumber[slot] === "and text" && !numbers.includes(leaf.path) ? spellingSlot(paths.length, slot) : undefined,
    definition.input?.inputEncoding,
  );

  const time = compiler.value(plan.time);
  const timeSpan = compiler.span(plan.time);
  const where = plan.where && compiler.truth(plan.where);
  const { sources, layout } = compileFields(plan.fields);
  const formatter = new PointFormatter(plan);
  const sampler = new Sampler(compiler, formatter, sources);

  return {
    definition,
    meaning: meaningOf(plan, definition),
    paths,
    needsNumber,
    pathsOf,
    keyPaths: keyPathsIn(plan),
    tagNames: [...plan.groupBy.map(({ name }) => name), ...plan.fixedTags.keys()],
    fields: plan.fields.map(({ name, expression }) => ({ name, integer: isInteger(expression) })),
    timeIsRecordTimestamp: plan.time.kind === "call" && plan.time.name === "timestamp",
    time(row) {
      const span = timeSpan(row);
      if (span !== undefined) return span;
      const value = time(row);
      return compiler.takeRejection() ?? value;
    },
    keeps(row) {
      if (where === undefined) return true;
      const truth = where(row);
      return compiler.takeRejection() ?? truth === true;
    },
    measure: (row, timeMs) => sampler.measure(row, timeMs),
    newTable: (limits) => new GroupTable(layout, limits),
    newPaneMerger: () => new PaneMerger(layout),
    points: ({ table, stampMs }) => formatter.points(table, stampMs),
  };
}

/** A job's queries. They read one row, so they have the same `paths`, `needsNumber` and `keyPaths`. */
export function compileQueries(definitions: Some<Definition>, extraPaths: readonly Path[] = []): Some<Query> {
  return mapSome(definitions, (definition) => compileQuery(definition, extraPaths));
}

function pathsIn(expressions: readonly Expression[]): Path[] {
  return distinct(expressions.flatMap(descendants).flatMap((each) => (each.kind === "path" ? [each.path] : [])));
}

function expressionsOf({ time, where, groupBy, fields }: Plan): Expression[] {
  const all = [time, ...(where ? [where] : []), ...[...groupBy, ...fields].map(({ expression }) => expression)];
  return all.flatMap(descendants);
}

function keyPathsIn(plan: Plan): Path[] {
  return distinct(
    expressionsOf(plan).flatMap((each) => (each.kind === "call" && each.name === "key" ? [keyPathOf(each)] : [])),
  );
}

function distinct(paths: readonly Path[]): Path[] {
  return [...new Map(paths.map((path) => [formatPath(path), path])).values()];
}

function meaningOf(plan: Plan, definition: Definition): Record<string, string> {
  const list = (items: readonly Named[]): string =>
    items
      .map(({ name, expression }) => `${format(expression)} as ${formatPath([name])}`)
      .sort()
      .join(", ");
  return {
    TIME_FIELD: format(plan.time),
    GROUP_BY: list(plan.groupBy) || "none",
    AGGREGATES: list(plan.fields),
    WHERE: plan.where ? format(plan.where) : "",
    MEASUREMENT: plan.measurement,
    TAGS: Array.from(plan.fixedTags, ([name, value]) => `${name}=${encodeTagValue(value)}`)
      .sort()
      .join(","),
    WINDOW_SIZE: formatDuration(definition.windowSizeMs),
    WINDOW_SLIDE: formatDuration(definition.windowSlideMs),
    WINDOW_TIMESTAMP: definition.windowTimestamp,
  };
}
