import { Rejection, type Value } from "../../base/event.js";
import { Key } from "../aggregates/key.js";
import type { GroupResult, GroupTable } from "../aggregates/table.js";
import {
  compareKeys,
  encodeFieldValue,
  encodeTagValue,
  escapeKey,
  escapeMeasurement,
  MAX_NAME_BYTES,
  seriesBytesAllowed,
} from "../../formats/line-protocol/encode.js";
import type { TimeOptions } from "../../formats/time/reader.js";
import { measurementFor } from "../plan/definition.js";
import { byName, EventNames, type TagPair } from "./event-names.js";
import type { Evaluate } from "../expressions/evaluate.js";
import type { Expression } from "../expressions/syntax.js";
import { fieldTypeOf } from "../plan/fields.js";
import { compileHaving, type GroupTest } from "../plan/having.js";
import { KeyWriter, TAG_SEPARATOR } from "./key-writer.js";
import type { Named, Plan } from "../plan/plan.js";
import { hasWildcards } from "../plan/wildcards.js";

/** As a wildcard may give it: all to be escaped, and with a number to settle a collision. */
const LONGEST_NAME = " ".repeat(MAX_NAME_BYTES + 4);

interface Tag {
  readonly name: string;
  /** `,name=` */
  readonly prefix: string;
  /** Its encoded value, given those in a group's key. Empty for none. */
  readonly valueIn: (keyValues: readonly string[]) => string;
}

/** By name. An integer is the nearest float. */
export type Fields = Record<string, number | string | boolean>;

export type Point = Pick<GroupPoint, keyof GroupPoint> & {
  /** Why it has no field, where it stands for a row that an outer query has left out. */
  readonly refusal?: Rejection;
};

/** One group's result in one window. Its tags and fields are made each time they are read. */
class GroupPoint {
  readonly timeMs: number;
  /** In the order of the query's fields; null for no value. An integer beyond 2^53 is a bigint. */
  readonly values: GroupResult["fields"];
  /** How many values are null because they came out NaN or infinite. */
  readonly nonFinite: number;
  readonly #key: string;
  readonly #formatter: PointFormatter;
  #line: string | undefined;

  constructor(formatter: PointFormatter, { key, fields, nonFinite, timeMs }: GroupResult, stampMs: number) {
    this.timeMs = timeMs ?? stampMs;
    this.values = fields;
    this.nonFinite = nonFinite;
    this.#key = key;
    this.#formatter = formatter;
  }

  /** InfluxDB cannot hold a point that has none. */
  get hasFields(): boolean {
    return this.values.some((value) => value !== null);
  }

  get measurement(): string {
    return this.#formatter.measurement(this.#key);
  }

  /** As InfluxDB will hold them. */
  get tags(): Record<string, string> {
    return this.#formatter.tags(this.#key);
  }

  /** Those that have a value. */
  get fields(): Fields {
    return this.#formatter.fields(this.values);
  }

  /** The measurement and the tags, as in the line. */
  get series(): string {
    return this.#formatter.series(this.#key);
  }

  /** Line protocol with a time in ms. Without fields it is only the series and the time. */
  get line(): string {
    if (this.#line !== undefined) return this.#line;
    const fields = this.#formatter.fieldSet(this.values);
    // Joined, the line is one flat string, which takes far less memory than the pieces that `+` would keep.
    return (this.#line = (fields === "" ? [this.series, this.timeMs] : [this.series, fields, this.timeMs]).join(" "));
  }
}

/**
 * Makes points of a table's results. A group's key has the values of `keyTags`. Where names come from events, the event's
 * measurement follows, and then the name and the value of each of its tags.
 */
export class PointFormatter {
  /** GROUP_BY in the order of the values in a group's key: by name, since the order as written has no meaning. */
  readonly keyTags: readonly Named[];
  readonly maxSeriesBytes: number;
  readonly names: EventNames;
  readonly #plan: Plan;
  readonly #takesNames: boolean;
  readonly #measurement: string;
  readonly #tags: readonly Tag[];
  readonly #sortedTags: readonly Tag[];
  readonly #fields: readonly { readonly name: string; readonly prefix: string; readonly suffix: string }[];
  readonly #having: GroupTest | undefined;

  constructor(plan: Plan, times: TimeOptions) {
    const { measurement, groupBy, fixedTags, fields, having } = plan;
    this.#plan = plan;
    this.#takesNames = (plan.eventMeasurement ?? plan.eventTags) !== undefined;
    this.names = new EventNames(plan);
    const tag = (name: string, valueIn: Tag["valueIn"]): Tag => ({ name, prefix: `,${escapeKey(name)}=`, valueIn });
    this.keyTags = groupBy.toSorted((a, b) => compareKeys(a.name, b.name));
    this.maxSeriesBytes = seriesBytesAllowed(hasWildcards(fields) ? [LONGEST_NAME] : fields.map(({ name }) => name));
    this.#measurement = escapeMeasurement(measurement);
    this.#tags = [
      ...groupBy.map((each) => {
        const at = this.keyTags.indexOf(each);
        return tag(each.name, (keyValues) => keyValues[at] as string);
      }),
      ...Array.from(fixedTags, ([name, value]) => {
        const encoded = encodeTagValue(value);
        return tag(name, () => encoded);
      }),
    ];
    this.#sortedTags = this.#tags.toSorted((a, b) => compareKeys(a.name, b.name));
    this.#fields = fields.map(({ name, expression }) => ({
      name,
      prefix: `${escapeKey(name)}=`,
      suffix: fieldTypeOf(expression) === "integer" ? "i" : "",
    }));
    this.#having = having && compileHaving(having, (key) => this.tags(key), times);
  }

  /** A key of up to this many bytes gives a series that fits, even if every byte has to be escaped. */
  get safeKeyBytes(): number {
    const longestFrame = this.series(this.keyTags.map(() => "x").join(TAG_SEPARATOR));
    const nameBytes = this.#plan.eventMeasurement ? MAX_NAME_BYTES : 0;
    return Math.floor((this.maxSeriesBytes - Buffer.byteLength(longestFrame)) / 2) - nameBytes;
  }

  /** Gives an event's key, from the one with the values of `keyTags`. There is none where it would be too long. */
  withEventNames(
    named: Evaluate<Key | undefined>,
    compile: (expression: Expression) => Evaluate<Value>,
  ): Evaluate<Key | Rejection | undefined> {
    if (!this.#takesNames) return named;
    const [measurementOf, tagsOf] = [this.#plan.eventMeasurement, this.#plan.eventTags].map((it) => it && compile(it));
    const [writer, key] = [new KeyWriter(), new Key()];
    return (row) => {
      const start = named(row);
      const measurement = measurementOf ? this.names.measurementIn(measurementOf(row)) : "";
      if (measurement instanceof Rejection) return measurement;
      const tags = tagsOf ? this.names.tagsIn(tagsOf(row)) : [];
      if (tags instanceof Rejection) return tags;
      if (start === undefined) return undefined;
      writer.span(start);
      writer.encoded(["", measurement, ...tags.flat()].join(TAG_SEPARATOR));
      return writer.finish(key) ? key : undefined;
    };
  }

  measurement(key: string): string {
    const { measurement, eventMeasurement } = this.#plan;
    return eventMeasurement
      ? measurementFor(measurement, this.#fromEvent(key.split(TAG_SEPARATOR))[0] ?? "")
      : measurement;
  }

  *points(table: Pick<GroupTable, "results">, timeMs: number): Generator<Point, void> {
    const having = this.#having;
    for (const result of table.results()) {
      if (having === undefined) yield new GroupPoint(this, result, timeMs);
      else if (having(result.fields, result.key)) {
        yield new GroupPoint(this, { ...result, fields: result.fields.slice(0, this.#fields.length) }, timeMs);
      }
    }
  }

  point(result: GroupResult, stampMs: number): Point {
    return new GroupPoint(this, result, stampMs);
  }

  /** Whether HAVING keeps the group. */
  holds(values: GroupResult["fields"], key: string): boolean {
    return this.#having?.(values, key) ?? true;
  }

  series(key: string): string {
    const keyValues = key.includes(TAG_SEPARATOR) ? key.split(TAG_SEPARATOR) : [key];
    if (this.#takesNames) {
      const pairs = this.#pairs(keyValues).sort(byName);
      const tags = pairs.map(([name, value]) => `,${escapeKey(name)}=${escapeKey(value)}`);
      return escapeMeasurement(this.measurement(key)) + tags.join("");
    }
    let series = this.#measurement;
    for (const { prefix, valueIn } of this.#sortedTags) {
      const value = valueIn(keyValues);
      if (value !== "") series += prefix + escapeKey(value);
    }
    return series;
  }

  tags(key: string): Record<string, string> {
    return Object.fromEntries(this.#pairs(key.split(TAG_SEPARATOR)));
  }

  #pairs(keyValues: readonly string[]): TagPair[] {
    const pairs = this.#tags.map(({ name, valueIn }): TagPair => [name, valueIn(keyValues)]);
    const own = this.#fromEvent(keyValues);
    for (let at = 1; at < own.length; at += 2) pairs.push([own[at] as string, own[at + 1] as string]);
    return pairs.filter(([, value]) => value !== "");
  }

  #fromEvent(keyValues: readonly string[]): string[] {
    return keyValues.slice(Math.max(1, this.keyTags.length));
  }

  fields(values: Point["values"]): Fields {
    const pairs = this.#fields.map(({ name }, at) => [name, values[at] ?? null] as const);
    const fields = pairs.flatMap(([name, value]) => {
      return value === null ? [] : [[name, typeof value === "bigint" ? Number(value) : value] as const];
    });
    return Object.fromEntries(fields);
  }

  /** The fields as in a line. */
  fieldSet(values: Point["values"]): string {
    let pairs = "";
    this.#fields.forEach(({ prefix, suffix }, at) => {
      const value = values[at] ?? null;
      if (value === null) return;
      const text = typeof value === "string" ? encodeFieldValue(value) : `${value}${suffix}`;
      pairs += `${pairs === "" ? "" : ","}${prefix}${text}`;
    });
    return pairs;
  }
}
