import { createHash } from "node:crypto";
import type { DecodeOptions, InputFormat } from "../../formats/open.js";
import type { TimeOptions } from "../../formats/time/reader.js";
import type { WindowDefinition } from "./windowing.js";

/** The settings that say how a record becomes an event with a time. */
export interface InputDefinition {
  readonly inputFormat: InputFormat | undefined;
  readonly inputEncoding: string;
  readonly csvColumns: readonly string[] | undefined;
  readonly csvDelimiter: string | undefined;
  readonly csvDecimal: "." | "," | undefined;
  /** What SCHEMA_FILE says of the records, with its imports. */
  readonly schema?: string;
  readonly timeUnit: TimeOptions["unit"];
  readonly timeFormat: string;
  readonly timeZone: string;
}

/** What one query computes, with the job's settings that bear on it. Plain JSON: checkpoints store it. */
export interface Definition extends WindowDefinition {
  readonly timeField: string;
  /** `none` for no tags. */
  readonly groupBy: string;
  /** Where the query has no window, the fields of one event. */
  readonly aggregates: string;
  readonly where: string | undefined;
  readonly having?: string;
  /** As in `errors desc, host`. It comes with `limit`, which holds for each value of the tags in `limitBy`. */
  readonly orderBy?: string;
  readonly limit?: number;
  readonly limitBy?: string;
  readonly fill?: number | "previous";
  /** Only where it is not the default, and the query remembers series. */
  readonly staleAfterMs?: number;
  /** Each `UNNEST` in its order, as in `readings as r, r.values as v`. */
  readonly unnest?: string;
  readonly measurement: string;
  /** The retention policy, bucket or database, where it is not the one that the settings name. */
  readonly destination?: string;
  readonly tags: string | undefined;
  readonly windowTimestamp: "start" | "end";
  /** `DEDUPLICATE_BY` and `DEDUPLICATE_WITHIN`, where the first is set. */
  readonly deduplicate?: { readonly by: string; readonly withinMs: number };
  /** Which functions of a library's user the events pass, such as `decode, transform`. No command can run them. */
  readonly functions?: string;
  /** A checkpoint may lack this and `topics`. The job that goes on from it adopts those of its settings. */
  readonly input?: InputDefinition;
  /** Those of the job's topics that it may read: sorted, and a pattern between slashes. */
  readonly topics?: readonly string[];
  /** Its `FROM`, written in the same way. */
  readonly from?: string;
  /** Set for a query over a query. The clauses and the windows above are then the inner query's. */
  readonly outer?: OuterClauses;
}

/** What an outer query does not share with the inner one. */
export type OuterClauses = Omit<
  Definition,
  "timeField" | "measurement" | "destination" | "tags" | "windowTimestamp" | "functions" | "input" | "outer"
>;

/** `outer` is defined as if it stood alone. */
export function withOuter(inner: Definition, outer: Definition): Definition {
  const { timeField, measurement, destination, tags, windowTimestamp, functions, input, ...clauses } = outer;
  return { ...inner, measurement, windowTimestamp, ...(destination !== undefined && { destination }), outer: clauses };
}

/** The query that makes the points, as if it stood alone. A row's time is its record's. */
export function outerOf(definition: Definition): Definition {
  const { outer, measurement, destination, tags, windowTimestamp, input } = definition;
  if (outer === undefined) return definition;
  return { ...outer, timeField: "timestamp()", measurement, destination, tags, windowTimestamp, input };
}

/** The query that reads the events. It hands an event's measurement on as it is. */
export function innerOf(definition: Definition): Definition {
  const isHandedOn = definition.outer !== undefined && takesMeasurement(definition);
  return isHandedOn ? { ...definition, measurement: EVENT_MEASUREMENT } : definition;
}

/** A job has at least one query. */
export type Some<T> = readonly [T, ...T[]];

export function mapSome<T, U>([first, ...rest]: Some<T>, change: (item: T, at: number) => U): Some<U> {
  return [change(first, 0), ...rest.map((item, at) => change(item, at + 1))];
}

/** Waits for each change before it begins the next. */
export async function mapInTurn<T, U>(items: Some<T>, change: (item: T, at: number) => Promise<U>): Promise<Some<U>> {
  const changed: [U, ...U[]] = [await change(items[0], 0)];
  for (const item of items.slice(1)) changed.push(await change(item, changed.length));
  return changed;
}

/** No two of a job's queries have the same. */
export function nameOf({ destination, measurement }: Pick<Definition, "destination" | "measurement">): string {
  return destination === undefined ? measurement : `${destination}.${measurement}`;
}

/** Reads a `from`, or one of `topics`. */
export function topicOrPattern(text: string): string | RegExp {
  const end = text.lastIndexOf("/");
  return end < 0 ? text : new RegExp(text.slice(1, end), text.slice(end + 1));
}

/** Whether the query reads this one of the job's topics. */
export function readsTopic({ from }: Pick<Definition, "from">, topic: string): boolean {
  if (from === undefined) return true;
  const wanted = topicOrPattern(from);
  return typeof wanted === "string" ? wanted === topic : wanted.test(topic);
}

/** Whether the query writes a point for each event. */
export function hasNoWindow({ windowSizeMs }: Partial<Pick<Definition, "windowSizeMs">>): boolean {
  return windowSizeMs === 0;
}

export function hasNoTags(groupBy: string): boolean {
  return groupBy.trim().toLowerCase() === "none";
}

/** In a query's measurement, it stands for each event's own. */
export const EVENT_MEASUREMENT = ":MEASUREMENT";

export function takesMeasurement({ measurement }: Pick<Definition, "measurement">): boolean {
  return measurement.includes(EVENT_MEASUREMENT);
}

export function measurementFor(template: string, ofEvent: string): string {
  return template.split(EVENT_MEASUREMENT).join(ofEvent);
}

/** Where a query's repaired windows go, by REPAIR_MEASUREMENT. */
export function repairMeasurementFor(template: string, { measurement }: Pick<Definition, "measurement">): string {
  return template.split("{measurement}").join(measurement);
}

export const MAX_WINDOWS_PER_EVENT = 10_000;

export function leastSlideMs(windowSizeMs: number): number {
  return Math.ceil(windowSizeMs / MAX_WINDOWS_PER_EVENT);
}

/** Has every member, so that spreading it over other settings replaces those that it leaves unset too. */
export function inputOf(from: InputDefinition): InputDefinition {
  const { inputFormat, inputEncoding, csvColumns, csvDelimiter, csvDecimal, timeUnit, timeFormat, timeZone } = from;
  return {
    inputFormat,
    inputEncoding,
    csvColumns,
    csvDelimiter,
    csvDecimal,
    timeUnit,
    timeFormat,
    timeZone,
    schema: from.schema,
  };
}

export function decodeOptionsOf(input: InputDefinition): Partial<DecodeOptions> {
  const { inputFormat: format, inputEncoding: encoding, csvColumns, csvDelimiter, csvDecimal, schema } = input;
  return { format, encoding, csvColumns, csvDelimiter, csvDecimal, schema };
}

export function timeOptionsOf(input: InputDefinition | undefined): TimeOptions {
  return { unit: input?.timeUnit ?? "auto", format: input?.timeFormat ?? "auto", zone: input?.timeZone ?? "UTC" };
}

/** The same, for the expressions of one query. */
export function queryTimesOf({ input, windowZone }: Pick<Definition, "input" | "windowZone">): TimeOptions {
  return { ...timeOptionsOf(input), windowZone };
}

/** For each setting, by its name, a text that is the same however the setting is spelled. */
export function inputMeaning(input: InputDefinition): Record<string, string> {
  return {
    INPUT_FORMAT: input.inputFormat ?? "json",
    INPUT_ENCODING: input.inputEncoding,
    CSV_COLUMNS: input.csvColumns?.join() ?? "",
    CSV_DELIMITER: JSON.stringify(input.csvDelimiter ?? ","),
    CSV_DECIMAL: input.csvDecimal === undefined ? "" : JSON.stringify(input.csvDecimal),
    SCHEMA_FILE:
      input.schema === undefined
        ? ""
        : `the schema ${createHash("sha256").update(input.schema).digest("hex").slice(0, 12)}`,
    TIME_UNIT: input.timeUnit,
    TIME_FORMAT: input.timeFormat,
    TIME_ZONE: input.timeZone.toUpperCase(),
  };
}

/** The stored definition, with what it does not record taken from today's. */
export function completed(stored: Definition, today: Definition): Definition {
  return { ...stored, input: stored.input ?? today.input, topics: stored.topics ?? today.topics };
}
