/** The series of a point that is made of one event. */
import { pick, Rejection, type Row, type Value } from "../../base/event.js";
import { WrittenPoint } from "../../formats/line-protocol/decode.js";
import {
  encodeTagValue,
  escapeKey,
  escapeMeasurement,
  MAX_NAME_BYTES,
  seriesBytesAllowed,
} from "../../formats/line-protocol/encode.js";
import { measurementFor } from "../plan/definition.js";
import { byName, type EventNames, type TagPair } from "../points/event-names.js";
import type { Compiler } from "../expressions/compiler.js";
import type { Evaluate } from "../expressions/evaluate.js";
import type { Scalar } from "../expressions/syntax.js";
import type { Plan } from "../plan/plan.js";
import type { FieldLayout } from "./line-fields.js";

/** It leaves room for the longest name of a field, with every character escaped. */
const SERIES_BYTES_MAX = seriesBytesAllowed([" ".repeat(MAX_NAME_BYTES)]);
const TOO_LONG = new Rejection(
  "limit",
  `the event's tags make a series longer than ${SERIES_BYTES_MAX} bytes; mend the event, or group by something shorter`,
);
/** A tag's value that needs neither encoding nor escapes. */
const PLAIN_TAG = /^[!-+\--<>-[\]-~]*$/;
/** About how many bytes the series take that are remembered, and what each takes beyond its text. */
const CACHE_BYTES_MAX = 16 * 2 ** 20;
const ENTRY_BYTES = 400;

export interface LineSeries extends FieldLayout {
  /** As in a line. */
  readonly text: string;
  readonly hasTag: (name: string) => boolean;
  /** Whether the plain lines that give it begin with just this text. */
  isAsWritten: boolean;
}

export class SeriesWriter {
  readonly #plan: Plan;
  readonly #names: EventNames;
  /** The query's own, in the order of a line. */
  readonly #tags: readonly { readonly name: string; readonly prefix: string; readonly of: Evaluate<Scalar | null> }[];
  readonly #measurement: string;
  readonly #hasOwnTag: (name: string) => boolean;
  /** By what a plain line begins with, where nothing else decides. */
  readonly #known = new Map<string, LineSeries>();
  #knownBytes = 0;

  constructor(plan: Plan, names: EventNames, compiler: Compiler) {
    this.#plan = plan;
    this.#names = names;
    this.#measurement = escapeMeasurement(plan.measurement);
    this.#tags = [
      ...plan.groupBy.map(({ name, expression }) => ({ name, of: compiler.scalar(expression) })),
      ...Array.from(plan.fixedTags, ([name, value]) => ({ name, of: (): Scalar => value })),
    ]
      .sort((a, b) => byName([a.name, ""], [b.name, ""]))
      .map((tag) => ({ ...tag, prefix: `,${escapeKey(tag.name)}=` }));
    const own = new Set(this.#tags.map(({ name }) => name));
    this.#hasOwnTag = (name) => own.has(name);
  }

  /** `event` is the whole event, where the query takes any names from it. */
  of(row: Row, event: unknown): LineSeries | Rejection {
    if (!(event instanceof WrittenPoint) || event.seriesEnd < 0 || this.#plan.groupBy.length > 0) {
      return this.#make(row, event);
    }
    const written = event.text.slice(0, event.seriesEnd);
    const known = this.#known.get(written);
    if (known !== undefined) return known;
    const series = this.#make(row, event);
    if (series instanceof Rejection) return series;
    if ((this.#knownBytes += ENTRY_BYTES + 3 * event.text.length) > CACHE_BYTES_MAX) {
      this.#known.clear();
      this.#knownBytes = 0;
    }
    series.isAsWritten = series.text === written;
    this.#known.set(series.isAsWritten ? series.text : written, series);
    return series;
  }

  #make(row: Row, event: unknown): LineSeries | Rejection {
    const takesNames = this.#plan.eventMeasurement !== undefined || this.#plan.eventTags !== undefined;
    const series = takesNames
      ? this.#withNames(row, event instanceof WrittenPoint ? event.event : event)
      : this.#own(row);
    if (series instanceof Rejection || 3 * series.text.length <= SERIES_BYTES_MAX) return series;
    return Buffer.byteLength(series.text) <= SERIES_BYTES_MAX ? series : TOO_LONG;
  }

  #own(row: Row): LineSeries {
    let text = this.#measurement;
    for (const { prefix, of } of this.#tags) {
      const value = String(of(row) ?? "");
      if (value !== "") text += prefix + (PLAIN_TAG.test(value) ? value : escapeKey(encodeTagValue(value)));
    }
    return { text, hasTag: this.#hasOwnTag, isAsWritten: false, prefixes: undefined };
  }

  #withNames(row: Row, event: unknown): LineSeries | Rejection {
    const { measurement, eventMeasurement, eventTags } = this.#plan;
    const at = (name: string): Value => pick(event, [name]);
    const own = eventMeasurement ? this.#names.measurementIn(at("measurement")) : "";
    if (own instanceof Rejection) return own;
    const tags = eventTags ? this.#names.tagsIn(at("tags")) : [];
    if (tags instanceof Rejection) return tags;
    const named = this.#tags.map(({ name, of }): TagPair => [name, encodeTagValue(String(of(row) ?? ""))]);
    const all = named.length === 0 ? tags : [...tags, ...named].sort(byName);
    const pairs = all.map(([name, value]) => (value === "" ? "" : `,${escapeKey(name)}=${escapeKey(value)}`));
    const text = [escapeMeasurement(measurementFor(measurement, own)), ...pairs].join("");
    const names = all.map(([name]) => name);
    return { text, hasTag: (name) => names.includes(name), isAsWritten: false, prefixes: undefined };
  }
}
