/** The fields of a point that is made of one event. */
import { type Path, Rejection } from "../../base/event.js";
import { WrittenValue } from "../../formats/decoder/typed.js";
import type { WrittenPoint } from "../../formats/line-protocol/decode.js";
import { encodeFieldValue, escapeKey, fieldValueFault } from "../../formats/line-protocol/encode.js";
import { quote } from "../../formats/text/text.js";
import { type EventNames, MAX_POINT_FIELDS, tooManyNames, unusableName } from "../points/event-names.js";
import { EventMembers } from "./members.js";
import type { Plan } from "../plan/plan.js";
import type { JsonShape, ShapedEvent } from "../../formats/json/shape.js";
import { fitsShaped, SHAPED_BYTES_MAX, type ShapedField, shapedFields } from "./shaped-fields.js";

/** Text that a string field holds as it is. */
const PLAIN_TEXT = /^[ !#-[\]-~]{0,4096}$/;
const [QUOTE, COMMA] = [0x22, 0x2c];

/** What follows a field's `=`. A number is a float. There is nothing for a null. */
export function writtenValue(name: string, value: unknown): string | Rejection | undefined {
  if (typeof value === "number" && Number.isFinite(value)) return String(value);
  if (typeof value === "string" && PLAIN_TEXT.test(value)) return `"${value}"`;
  if (value instanceof WrittenValue) return value.text;
  if (typeof value === "boolean") return String(value);
  if (value instanceof Rejection) return value;
  if (typeof value === "bigint" && Number.isFinite(Number(value))) return String(value);
  if (typeof value !== "number" && typeof value !== "string" && typeof value !== "bigint") return undefined;
  // It is stored in UTF-8, which has no place for half a character.
  const carried = typeof value === "string" ? Buffer.from(value).toString() : Number(value);
  const fault = fieldValueFault(carried);
  if (fault === undefined) return encodeFieldValue(carried);
  const message = `the field ${quote(name)} cannot be written: ${fault}; mend the event, or leave the field out`;
  return new Rejection(typeof value === "string" ? "limit" : "type", message);
}

interface Field {
  /** `name=` */
  readonly prefix: string;
  /** The number of the last point that had it. */
  point: number;
}

/** The prefixes of the fields that a series' last point had, which are those of its next one as a rule. */
export interface FieldLayout {
  prefixes: readonly string[] | undefined;
}

/** The fields that `*` stands for. */
export class EveryField {
  readonly #names: EventNames;
  readonly #members: EventMembers;
  /** No more than `names` takes. */
  readonly #fields = new Map<string, Field>();
  /** Null for a shape with a name that is refused, unless its value is null. */
  readonly #shapes = new WeakMap<JsonShape, readonly ShapedField[] | null>();
  #point = 0;
  #pairs: string[] = [];
  #hasTag: (name: string) => boolean = () => false;

  /** `taken` are the names of the query's own fields. */
  constructor(names: EventNames, plan: Plan, except: readonly Path[], taken: readonly string[]) {
    this.#names = names;
    this.#members = new EventMembers(plan, except, taken, (name, value) => this.#add(name, value));
  }

  /** `elements` are those of a row of `UNNEST`, by their names. */
  of(event: unknown, hasTag: (name: string) => boolean, elements?: object): string | Rejection {
    this.#point++;
    this.#pairs = [];
    this.#hasTag = hasTag;
    const refusal = this.#members.walk(event, hasTag) ?? (elements && this.#members.walkElements(elements, hasTag));
    return refusal ?? this.#pairs.join(",");
  }

  /** The same for an event that has not been parsed. `hasTag` must be the same for all. */
  ofShaped(event: ShapedEvent, hasTag: (name: string) => boolean): string | Rejection {
    const { shape } = event;
    let fields = shape && this.#shapes.get(shape);
    if (shape !== undefined && fields === undefined) this.#shapes.set(shape, (fields = this.#fieldsOf(shape, hasTag)));
    if (fields && event.end - event.start <= SHAPED_BYTES_MAX) return shapedFields(event, fields, writtenValue);
    return this.of(event, hasTag);
  }

  /** The same for a plain line. It gives true where they are copied as they stand, as most are. */
  ofPlain(point: WrittenPoint, layout: FieldLayout, hasTag: (name: string) => boolean): string | Rejection | true {
    const { text, seriesEnd, fieldsEnd } = point;
    if (layout.prefixes !== undefined && hasLayout(point, layout.prefixes)) return true;
    const { fields } = point.event;
    const made = this.of(point, hasTag);
    if (made !== text.slice(seriesEnd + 1, fieldsEnd)) return made;
    layout.prefixes = Object.keys(fields).map((name) => (this.#fields.get(name) as Field).prefix);
    return true;
  }

  #fieldsOf({ numbered }: JsonShape, hasTag: (name: string) => boolean): ShapedField[] | null {
    if (this.of(numbered, hasTag) instanceof Rejection) return null;
    const fields = this.#pairs.map((pair) => {
      const end = pair.lastIndexOf("=");
      const name = pair.slice(0, end).replace(/\\([, =])/g, "$1");
      return { name, prefix: Buffer.from(pair.slice(0, end + 1)), hole: Number(pair.slice(end + 1)) };
    });
    return fitsShaped(fields) ? fields : null;
  }

  #add(name: string, value: unknown): Rejection | undefined {
    const text = writtenValue(name, value);
    if (typeof text !== "string") return text;
    if (this.#pairs.length === MAX_POINT_FIELDS) return tooManyNames("field", MAX_POINT_FIELDS);
    if (this.#hasTag(name)) return unusableName("field", `a tag and a field are both named ${quote(name)}`);
    const field = this.#fields.get(name) ?? this.#learn(name);
    if (field instanceof Rejection) return field;
    if (field.point === this.#point) return unusableName("field", `two members give the field ${quote(name)}`);
    field.point = this.#point;
    this.#pairs.push(field.prefix + text);
    return undefined;
  }

  #learn(given: string): Field | Rejection {
    const refusal = this.#names.refuses("field", given);
    if (refusal !== undefined) return refusal;
    const name = Buffer.from(given).toString();
    const field = { prefix: [escapeKey(name), "="].join(""), point: 0 };
    this.#fields.set(name, field);
    return field;
  }
}

/** Whether the fields of a plain line have just these names. */
function hasLayout({ text, seriesEnd, fieldsEnd }: WrittenPoint, prefixes: readonly string[]): boolean {
  let at = seriesEnd;
  for (let field = 0; field < prefixes.length; field++) {
    const prefix = prefixes[field] as string;
    if (at++ === fieldsEnd) return false;
    for (let from = 0; from < prefix.length; from++)
      if (text.charCodeAt(at++) !== prefix.charCodeAt(from)) return false;
    if (text.charCodeAt(at) === QUOTE) while (text.charCodeAt(++at) !== QUOTE);
    while (at < fieldsEnd && text.charCodeAt(at) !== COMMA) at++;
  }
  return at === fieldsEnd;
}
