/** Reads only what a job wants of a Protobuf message. All else is checked, and passed over. */
import { isUtf8 } from "node:buffer";
import protobuf, { type Field, type Reader, type Type } from "protobufjs";
import { pick, type Value } from "../../base/event.js";
import { isPlainText, type Scan, type ScannedRow } from "../decoder/scanned-row.js";
import type { Place } from "../decoder/places.js";
import { isPlainMessage, itemValue, messageValue, TIMESTAMP } from "./protobuf-values.js";
import { isRefusal } from "./values.js";

/** Reads one field's value. Says false where it is unsure. */
type Step = (reader: Reader, depth: number) => boolean;

const [VARINT, FIXED_64, SIZED, FIXED_32] = [0, 1, 2, 5] as const;
const WIRE_TYPES: Readonly<Record<string, number | undefined>> = protobuf.types.basic;
/** Deeper messages are left to the plain reader, which has the limit. */
const DEPTH_MAX = 32;
const UNSURE: Step = () => false;

/** `typeOf` reads what comes before the message, if anything does. */
export function protobufScan(typeOf: (reader: Reader) => Type | undefined, row: ScannedRow): Scan {
  const steps = new Map<Type | undefined, Step>([[undefined, UNSURE]]);
  const reader = new protobuf.Reader(Buffer.alloc(0));
  return (bytes, start, end) => {
    reader.buf = bytes;
    reader.pos = start;
    reader.len = end;
    try {
      const type = typeOf(reader);
      // Planning throws where the schema lacks a type, and is not tried again.
      if (!steps.has(type)) steps.set(type, UNSURE).set(type, new Planner(row).event(type as Type));
      return (steps.get(type) as Step)(reader, 0);
    } catch (error) {
      if (!isRefusal(error, RangeError)) throw error;
      return false;
    }
  };
}

class Planner {
  /** Counts the events, so that a step can tell a field that comes twice in one. */
  #events = 0;
  readonly #row: ScannedRow;
  /** Those that pass over a message. One may hold its own type. */
  readonly #skips = new Map<Type, Step>();
  readonly #lastSeen = new Map<object, { event: number }>();

  constructor(row: ScannedRow) {
    this.#row = row;
  }

  event(type: Type): Step {
    const step = this.#message(type, this.#row.root, 0);
    return (reader, depth) => {
      this.#events++;
      return step(reader, depth);
    };
  }

  /** Reads up to the reader's end. `level` is the number of steps that lead to the place. */
  #message(type: Type, place: Place | undefined, level: number): Step {
    const known = place === undefined ? this.#skips.get(type) : undefined;
    if (known !== undefined) return known;
    const fields = type.setup().fieldsArray;
    if (fields.some(({ required, delimited }) => required || delimited)) return UNSURE;
    if (place !== undefined && (!isPlainMessage(type) || place.ends.length > 0)) return UNSURE;
    const byTag: (Step | undefined)[] = [];
    const readFields = fieldsReader(byTag);
    if (place === undefined) this.#skips.set(type, readFields);
    for (const field of fields) {
      const isShadowed = field.partOf?.oneof.some((name) => place?.members.has(name)) === true;
      const step = this.#field(field, place?.members.get(field.name), level + 1);
      // One member of a `oneof` takes the place of another.
      const checked = isShadowed ? this.#once(step, field.partOf as object) : step;
      const wireType = field.map ? SIZED : wireTypeOf(field);
      if (field.repeated && wireType !== SIZED) byTag[field.id * 8 + SIZED] = sized(repeated(checked));
      byTag[field.id * 8 + wireType] = checked;
    }
    if (place === undefined) return readFields;
    const { values, paths } = this.#row;
    const unset = messageValue(type, type.create());
    const [slots, defaults] = [place.below, place.below.map((slot) => pick(unset, paths[slot] ?? [], level))];
    return (reader, depth) => {
      for (let at = 0; at < slots.length; at++) values[slots[at] as number] = defaults[at] as Value;
      return readFields(reader, depth);
    };
  }

  #field(field: Field, place: Place | undefined, level: number): Step {
    const { resolvedType, type } = field;
    if (place !== undefined && (field.repeated || field.map)) return UNSURE;
    const slot = place?.ends[0];
    if (field instanceof protobuf.MapField) {
      const byTag: Step[] = [];
      byTag[8 + (WIRE_TYPES[field.keyType] as number)] = skipOf(field.keyType);
      byTag[16 + wireTypeOf(field)] =
        resolvedType instanceof protobuf.Type ? sized(this.#message(resolvedType, undefined, level)) : skipOf(type);
      return sized(fieldsReader(byTag));
    }
    if (resolvedType instanceof protobuf.Type) {
      const isTime = slot !== undefined && resolvedType.fullName === TIMESTAMP;
      const step = sized(isTime ? this.#time(resolvedType, slot) : this.#message(resolvedType, place, level));
      // A message that comes twice is merged.
      return place === undefined ? step : this.#once(step, {});
    }
    if (slot === undefined) return skipOf(type);
    const { values } = this.#row;
    if (type === "string") {
      const write = this.#row.textWriter(slot);
      return (reader) => {
        const start = skipSized(reader);
        if (isPlainText(reader.buf as Buffer, start, reader.pos)) write(reader.buf as Buffer, start, reader.pos);
        else if (isText(reader, start)) values[slot] = (reader.buf as Buffer).toString("utf8", start, reader.pos);
        else return false;
        return true;
      };
    }
    const read = (resolvedType === null ? type : "int32") as "int32";
    const isLong = type === "int64" || type === "uint64";
    return (reader) => {
      const small = isLong ? smallVarint(reader) : -1;
      if (small >= 0) values[slot] = small;
      else {
        const value = reader[read]();
        // A number that an enum lacks may count as unset.
        if (resolvedType !== null && resolvedType.valuesById[value] === undefined) return false;
        values[slot] = itemValue(field, value);
      }
      return true;
    };
  }

  #time(type: Type, slot: number): Step {
    const shape = type.fieldsArray.map(({ id, name, type, repeated }) => [id, name, type, repeated]);
    if (String(shape) !== "1,seconds,int64,false,2,nanos,int32,false") return UNSURE;
    const write = this.#row.timeWriter(slot, "Z");
    const parts = new Float64Array(2);
    const byTag: Step[] = [];
    for (const at of [0, 1]) byTag[8 * (at + 1) + VARINT] = (reader) => (parts[at] = smallVarint(reader)) >= 0;
    const readFields = fieldsReader(byTag);
    return (reader, depth) => {
      parts[0] = parts[1] = 0;
      return readFields(reader, depth) && write(parts[0], parts[1]);
    };
  }

  /** Unsure where an event has come to a step of this `group` before. */
  #once(step: Step, group: object): Step {
    const last = this.#lastSeen.get(group) ?? { event: 0 };
    this.#lastSeen.set(group, last);
    return (reader, depth) => {
      if (last.event === this.#events) return false;
      last.event = this.#events;
      return step(reader, depth);
    };
  }
}

function wireTypeOf({ resolvedType, type }: Pick<Field, "resolvedType" | "type">): number {
  return resolvedType instanceof protobuf.Enum ? VARINT : (WIRE_TYPES[type] ?? SIZED);
}

/** A field that the schema lacks, or that has another type on the wire, is passed over. */
function fieldsReader(byTag: readonly (Step | undefined)[]): Step {
  return (reader, depth) => {
    while (reader.pos < reader.len) {
      const tag = reader.tag();
      if (tag < 8 || !(byTag[tag] ?? SKIPS[tag & 7] ?? UNSURE)(reader, depth)) return false;
    }
    return reader.pos === reader.len;
  };
}

function repeated(step: Step): Step {
  return (reader, depth) => {
    while (reader.pos < reader.len) if (!step(reader, depth)) return false;
    return true;
  };
}

/** Runs the step on the bytes whose size comes next. */
function sized(step: Step): Step {
  return (reader, depth) => {
    const { len } = reader;
    const start = skipSized(reader);
    reader.len = reader.pos;
    reader.pos = start;
    const isSure = depth < DEPTH_MAX && step(reader, depth + 1);
    reader.len = len;
    return isSure;
  };
}

/** Gives the start of the bytes that it has passed. */
function skipSized(reader: Reader): number {
  const size = reader.size();
  return reader.skip(size).pos - size;
}

function isText({ buf, pos }: Reader, start: number): boolean {
  return isPlainText(buf as Buffer, start, pos) || isUtf8(buf.subarray(start, pos));
}

/** One of up to seven bytes, which a float keeps exact. Else -1, with nothing read. */
function smallVarint(reader: Reader): number {
  const { buf, pos, len } = reader;
  for (let at = pos, value = 0, weight = 1; at < len && at < pos + 7; at++, weight *= 128) {
    value += ((buf[at] as number) & 0x7f) * weight;
    if ((buf[at] as number) >= 0x80) continue;
    reader.pos = at + 1;
    return value;
  }
  return -1;
}

const SKIPS: Readonly<Record<number, Step | undefined>> = {
  // A boolean takes any varint.
  [VARINT]: (reader) => reader.bool() || true,
  [FIXED_64]: (reader) => reader.skip(8) === reader,
  [SIZED]: (reader) => skipSized(reader) >= 0,
  [FIXED_32]: (reader) => reader.skip(4) === reader,
};

/** For a type that is no message. An enum has its name here. */
function skipOf(type: string): Step {
  return type === "string"
    ? (reader) => isText(reader, skipSized(reader))
    : (SKIPS[WIRE_TYPES[type] ?? VARINT] as Step);
}
