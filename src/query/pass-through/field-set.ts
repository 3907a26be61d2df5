/** The fields of a point that is made of one event. */
import { type Path, Rejection } from "../../base/event.js";
import { WrittenValue } from "../../formats/decoder/typed.js";
import type { WrittenPoint } from "../../formats/line-protocol/decode.js";
import { encodeFieldValue, escapeKey, fieldValueFault } from "../../formats/line-protocol/encode.js";
import { quote } from "../../formats/text/text.js";
import { type EventNames, MAX_POINT_FIELDS, tooManyNames, unusableName } from "../event-names.js";
import { EventMembers } from "../members.js";
import type { Plan } from "../plan.js";

/** Text that a string field holds as it is. */
const PLAIN_TEXT = /^[ !#-[\]-~]{0,4096}$/;
const QUOTE = 0x22;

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
  #point = 0;
  #pairs: string[] = [];
  #hasTag: (name: string) => boolean = () => false;

  /** `taken` are the names of the query's own fields. */
  constructor(names: EventNames, plan: Plan, except: readonly Path[], taken: readonly string[]) {
    this.#names = names;
    this.#members = new EventMembers(plan, except, taken, (name, value) => this.#add(name, value));
  }

  of(event: unknown, hasTag: (name: string) => boolean): string | Rejection {
    this.#point++;
    this.#pairs = [];
    this.#hasTag = hasTag;
    return this.#members.walk(event, hasTag) ?? this.#pairs.join(",");
  }

  /** The same, where the fields are most likely to be copied as they stand. */
  ofPlain(point: WrittenPoint, layout: FieldLayout, hasTag: (name: string) => boolean): string | Rejection {
    const { text, seriesEnd, fieldsEnd } = point;
    const written = text.slice(seriesEnd + 1, fieldsEnd);
    if (layout.prefixes !== undefined && hasLayout(written, layout.prefixes)) return written;
    const { fields } = point.event;
    const made = this.of(point, hasTag);
    if (made === written) layout.prefixes = Object.keys(fields).map((name) => (this.#fields.get(name) as Field).prefix);
    return made;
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
    const field = { prefix: `${escapeKey(name)}=`, point: 0 };
    this.#fields.set(name, field);
    return field;
  }
}

/** Whether the fields of a plain line have just these names. */
function hasLayout(fields: string, prefixes: readonly string[]): boolean {
  let at = 0;
  for (let field = 0; field < prefixes.length; field++) {
    const prefix = prefixes[field] as string;
    if ((field > 0 && at === 0) || !fields.startsWith(prefix, at)) return false;
    at += prefix.length;
    at = fields.indexOf(",", fields.charCodeAt(at) === QUOTE ? fields.indexOf('"', at + 1) : at) + 1;
  }
  return at === 0;
}
