/** The fields of a point that is made of one event. */
import { type Path, Rejection } from "../../base/event.js";
import { DEPTH_MAX, TOO_DEEP } from "../../formats/decoder/limits.js";
import { Columns, WrittenValue } from "../../formats/decoder/typed.js";
import type { WrittenPoint } from "../../formats/line-protocol/decode.js";
import { encodeFieldValue, escapeKey, fieldValueFault } from "../../formats/line-protocol/encode.js";
import { foldName } from "../../formats/text/names.js";
import { quote } from "../../formats/text/text.js";
import { type EventNames, MAX_POINT_FIELDS, tooManyNames, unusableName } from "../event-names.js";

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
  readonly #leftOut: ReadonlySet<string>;
  readonly #foldedLeftOut: ReadonlySet<string>;
  readonly #leftOutOfLines: ReadonlySet<string>;
  /** No more than `names` takes. */
  readonly #fields = new Map<string, Field>();
  #point = 0;
  #pairs: string[] = [];
  #hasTag: (name: string) => boolean = () => false;

  /** `taken` are the names of the query's own fields, and `keys` the members that are its time and its tags. */
  constructor(names: EventNames, except: readonly Path[], taken: readonly string[], keys: readonly Path[]) {
    this.#names = names;
    this.#leftOut = new Set([...taken, ...[...except, ...keys].map((path) => path.join("_"))]);
    this.#foldedLeftOut = new Set([...this.#leftOut].map(foldName));
    const ofFields = [...except, ...keys].filter((path) => path.length === 2 && path[0] === "fields");
    this.#leftOutOfLines = new Set([
      ...taken,
      ...except.map((it) => it.join(".")),
      ...ofFields.map((it) => `${it[1]}`),
    ]);
  }

  /** An event's members, flattened. One that is named like a tag is left out. */
  ofMembers(event: unknown, hasTag: (name: string) => boolean): string | Rejection {
    this.#begin(hasTag);
    const folded = event instanceof Columns ? this.#foldedLeftOut : undefined;
    return this.#flatten(event as object, "", 0, folded) ?? this.#pairs.join(",");
  }

  /** The fields of a point of line protocol. */
  ofFields(fields: unknown, hasTag: (name: string) => boolean): string | Rejection {
    this.#begin(hasTag);
    for (const [name, value] of Object.entries(fields ?? {})) {
      const refusal = this.#leftOutOfLines.has(name) ? undefined : this.#add(name, value);
      if (refusal !== undefined) return refusal;
    }
    return this.#pairs.join(",");
  }

  /** The same, where the fields are most likely to be copied as they stand. */
  ofPlain(point: WrittenPoint, layout: FieldLayout, hasTag: (name: string) => boolean): string | Rejection {
    const { text, seriesEnd, fieldsEnd } = point;
    const written = text.slice(seriesEnd + 1, fieldsEnd);
    if (layout.prefixes !== undefined && hasLayout(written, layout.prefixes)) return written;
    const { fields } = point.event;
    const made = this.ofFields(fields, hasTag);
    if (made === written) layout.prefixes = Object.keys(fields).map((name) => (this.#fields.get(name) as Field).prefix);
    return made;
  }

  #begin(hasTag: (name: string) => boolean): void {
    this.#point++;
    this.#pairs = [];
    this.#hasTag = hasTag;
  }

  #flatten(holder: object, start: string, depth: number, folded?: ReadonlySet<string>): Rejection | undefined {
    if (depth > DEPTH_MAX) return TOO_DEEP;
    for (const key of Object.keys(holder)) {
      const name = depth === 0 ? key : start + key;
      if (this.#leftOut.has(name) || folded?.has(foldName(name)) === true) continue;
      const value = leafOf((holder as Record<string, unknown>)[key]);
      const isLeaf =
        typeof value !== "object" || value === null || value instanceof WrittenValue || value instanceof Rejection;
      if (isLeaf && this.#hasTag(name)) continue;
      const refusal = isLeaf ? this.#add(name, value) : this.#flatten(value, `${name}_`, depth + 1);
      if (refusal !== undefined) return refusal;
    }
    return undefined;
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

/** A library's user may give these. */
function leafOf(value: unknown): unknown {
  if (typeof value !== "object") return value;
  if (value instanceof Date) return value.toJSON();
  return value instanceof Uint8Array ? Buffer.from(value).toString("base64") : value;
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
