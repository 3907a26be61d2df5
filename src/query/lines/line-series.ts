/** The series of a point that is made of one event. */
import { pick, Rejection, type Row, type Value } from "../../base/event.js";
import type { TextSpan } from "../../base/text-span.js";
import { WrittenPoint } from "../../formats/line-protocol/decode.js";
import {
  encodeTagValue,
  escapeKey,
  escapeMeasurement,
  MAX_NAME_BYTES,
  seriesBytesAllowed,
} from "../../formats/line-protocol/encode.js";
import { type LineBuffer, FixedText } from "../../formats/line-protocol/line-buffer.js";
import type { PlainLine } from "../../formats/line-protocol/scanner.js";
import { measurementFor } from "../plan/definition.js";
import { byName, type EventNames, type TagPair } from "../points/event-names.js";
import type { Compiler } from "../expressions/compiler.js";
import type { Evaluate } from "../expressions/evaluate.js";
import type { Scalar } from "../expressions/syntax.js";
import type { Plan } from "../plan/plan.js";
import { ByShape } from "./by-shape.js";

/** It leaves room for the longest name of a field, with every character escaped. */
const SERIES_BYTES_MAX = seriesBytesAllowed([" ".repeat(MAX_NAME_BYTES)]);
const TOO_LONG = new Rejection(
  "limit",
  `the event's tags make a series longer than ${SERIES_BYTES_MAX} bytes; mend the event, or group by something shorter`,
);
/** A tag's value that needs neither encoding nor escapes. */
const PLAIN_TAG = /^[!-+\--<>-[\]-~]*$/;
const [SPACE, COMMA, EQUALS] = [0x20, 0x2c, 0x3d];
/** About how many bytes the series take that are remembered, and what each takes beyond its text. */
const CACHE_BYTES_MAX = 16 * 2 ** 20;
const ENTRY_BYTES = 400;

/** Says whether a series has a tag of this name, or would have if the event gave it a value. */
export type HasTag = (name: string) => boolean;

interface Series {
  /** As in a line. */
  readonly text: string;
  readonly hasTag: HasTag;
}

interface OwnTag {
  readonly name: string;
  /** `,name=` */
  readonly prefix: FixedText;
  readonly of: Evaluate<Scalar | null>;
  readonly spanOf: Evaluate<TextSpan | undefined>;
}

export class SeriesWriter {
  readonly #plan: Plan;
  readonly #names: EventNames;
  /** The query's own, in the order of a line. */
  readonly #tags: readonly OwnTag[];
  readonly #measurement: FixedText;
  readonly #hasOwnTag: HasTag;
  readonly #takesNames: boolean;
  /** For the shapes of those plain lines whose series is passed on just as they have it. */
  readonly #asWritten = new ByShape<HasTag>();
  /** For other plain lines, by what they begin with, where nothing else decides. */
  readonly #known = new Map<string, Series>();
  #knownBytes = 0;

  constructor(plan: Plan, names: EventNames, compiler: Compiler) {
    this.#plan = plan;
    this.#names = names;
    this.#measurement = new FixedText(escapeMeasurement(plan.measurement));
    this.#takesNames = plan.eventMeasurement !== undefined || plan.eventTags !== undefined;
    this.#tags = [
      ...plan.groupBy.map(({ name, expression }) => ({
        name,
        of: compiler.scalar(expression),
        spanOf: compiler.span(expression),
      })),
      ...Array.from(plan.fixedTags, ([name, value]) => ({ name, of: (): Scalar => value, spanOf: () => undefined })),
    ]
      .sort((a, b) => byName([a.name, ""], [b.name, ""]))
      .map((tag) => ({ ...tag, prefix: new FixedText(`,${escapeKey(tag.name)}=`) }));
    const own = new Set(this.#tags.map(({ name }) => name));
    this.#hasOwnTag = (name) => own.has(name);
  }

  /** `event` is the whole event, where the query takes any names from it. */
  write(row: Row, event: unknown, out: LineBuffer): HasTag | Rejection {
    const start = out.length;
    const hasTag = this.#takesNames ? this.#writeWithNames(row, event, out) : this.#writeOwn(row, out);
    return out.length - start > SERIES_BYTES_MAX ? TOO_LONG : hasTag;
  }

  /** Whether it has found that it would copy the series of this line. */
  copies({ shape, start, seriesEnd }: PlainLine): boolean {
    return seriesEnd - start <= SERIES_BYTES_MAX && this.#asWritten.get(shape) !== undefined;
  }

  #writeOwn(row: Row, out: LineBuffer): HasTag {
    out.fixed(this.#measurement);
    for (let at = 0; at < this.#tags.length; at++) {
      const { prefix, of, spanOf } = this.#tags[at] as OwnTag;
      const span = spanOf(row);
      if (span !== undefined && !needsEscapes(span)) {
        out.fixed(prefix);
        out.copy(span.view, span.start, span.end);
        continue;
      }
      const value = String(of(row) ?? "");
      if (value === "") continue;
      out.fixed(prefix);
      out.text(PLAIN_TAG.test(value) ? value : escapeKey(encodeTagValue(value)));
    }
    return this.#hasOwnTag;
  }

  #writeWithNames(row: Row, event: unknown, out: LineBuffer): HasTag | Rejection {
    if (!(event instanceof WrittenPoint)) return written(this.#withNames(row, event), out);
    const { line } = event;
    if (typeof line === "string" || this.#plan.groupBy.length > 0)
      return written(this.#withNames(row, event.event), out);
    const hasTag = this.#asWritten.get(line.shape);
    if (hasTag === undefined) return written(this.#ofPlain(row, event, line), out);
    out.copy(line.view, line.start, line.seriesEnd);
    return hasTag;
  }

  #ofPlain(row: Row, point: WrittenPoint, line: PlainLine): Series | Rejection {
    const given = line.bytes.toString("latin1", line.start, line.seriesEnd);
    const known = this.#known.get(given);
    if (known !== undefined) return known;
    const series = this.#withNames(row, point.event);
    if (series instanceof Rejection) return series;
    // One of TAGS may have taken the place of an equal tag of this line alone.
    if (this.#tags.length === 0 && series.text === given) this.#asWritten.set(line.shape, series.hasTag);
    else this.#remember(given, series);
    return series;
  }

  #remember(given: string, series: Series): void {
    if ((this.#knownBytes += ENTRY_BYTES + given.length + 3 * series.text.length) > CACHE_BYTES_MAX) {
      this.#known.clear();
      this.#knownBytes = 0;
    }
    this.#known.set(given, series);
  }

  #withNames(row: Row, event: unknown): Series | Rejection {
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
    return { text, hasTag: among(all.map(([name]) => name)) };
  }
}

/** Made apart, since a closure keeps all that those beside it use, and this one is kept long. */
function among(names: readonly string[]): HasTag {
  return (name) => names.includes(name);
}

function written(series: Series | Rejection, out: LineBuffer): HasTag | Rejection {
  if (series instanceof Rejection) return series;
  out.text(series.text);
  return series.hasTag;
}

function needsEscapes({ bytes, start, end }: TextSpan): boolean {
  for (let at = start; at < end; at++)
    if (bytes[at] === SPACE || bytes[at] === COMMA || bytes[at] === EQUALS) return true;
  return false;
}
