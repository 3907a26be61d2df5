/** Reads only what a job wants of an Avro record. All else is checked, and passed over. */
import { pick, type Value } from "../../base/event.js";
import { isPlainText, type Scan, type ScannedRow } from "../decoder/scanned-row.js";
import type { Place } from "../decoder/places.js";
import { AvroBytes, deeper, Unreadable } from "./avro-bytes.js";
import { isoTime } from "./values.js";

export type Read = (input: AvroBytes, depth: number) => Value;

/** A type's plain reader, with what a scan can use of its schema. */
export interface AvroType extends Read {
  fields?: readonly (readonly [name: string, type: AvroType])[];
  branches?: readonly AvroType[];
  isString?: true;
  time?: readonly [unitNs: bigint, suffix: "Z" | ""];
}

type Step = (input: AvroBytes, depth: number) => unknown;

export function avroScan(type: AvroType, row: ScannedRow): Scan {
  const step = new Planner(row).stepFor(type, row.root, 0);
  const input = new AvroBytes(Buffer.alloc(0));
  return (bytes, start, end) => {
    row.clear();
    input.begin(bytes, start, end);
    try {
      step(input, 0);
      return input.bytesLeft === 0;
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      return false;
    }
  };
}

class Planner {
  readonly #row: ScannedRow;
  /** Those that pass over a record. One may hold its own type. */
  readonly #skips = new Map<AvroType, Step>();

  constructor(row: ScannedRow) {
    this.#row = row;
  }

  /** `level` is the number of steps that lead to the place. Without a place, nothing is wanted. */
  stepFor(type: AvroType, place: Place | undefined, level: number): Step {
    const { fields, branches } = type;
    const slot = place?.ends[0];
    if (branches !== undefined) {
      const steps = branches.map((branch) => this.stepFor(branch, place, level));
      return (input, depth) => input.oneOf(steps)(input, depth);
    }
    if (type.isString) return slot === undefined ? skipString : this.#text(slot);
    if (type.time !== undefined) return slot === undefined ? (input) => input.long() : this.#time(slot, type.time);
    // Of two fields with one name, the plain reader keeps the last.
    if (fields !== undefined && slot === undefined && new Map(fields).size === fields.length)
      return this.#record(type, fields, place, level);
    if (place === undefined) return type;
    const { values, paths } = this.#row;
    if (slot !== undefined && place.below.length === 0) return (input, depth) => (values[slot] = type(input, depth));
    const slots = [...place.ends, ...place.below];
    return (input, depth) => {
      const value = type(input, depth);
      for (const each of slots) values[each] = pick(value, paths[each] ?? [], level);
    };
  }

  #record(type: AvroType, fields: NonNullable<AvroType["fields"]>, place: Place | undefined, level: number): Step {
    const known = place === undefined ? this.#skips.get(type) : undefined;
    if (known !== undefined) return known;
    const steps: Step[] = [];
    const step: Step = (input, depth) => {
      for (let at = 0; at < steps.length; at++) (steps[at] as Step)(input, deeper(depth));
    };
    if (place === undefined) this.#skips.set(type, step);
    for (const [name, field] of fields) steps.push(this.stepFor(field, place?.members.get(name), level + 1));
    return step;
  }

  #text(slot: number): Step {
    const [{ values }, write] = [this.#row, this.#row.textWriter(slot)];
    return (input) => {
      const start = input.skipBytes();
      if (isPlainText(input.all, start, input.at)) write(input.all, start, input.at);
      else values[slot] = input.textFrom(start);
    };
  }

  #time(slot: number, [unitNs, suffix]: NonNullable<AvroType["time"]>): Step {
    const [{ values }, write] = [this.#row, this.#row.timeWriter(slot, suffix)];
    const [nanos, perSecond] = [Number(unitNs), 1e9 / Number(unitNs)];
    return (input) => {
      const count = input.long();
      const seconds = typeof count === "number" ? Math.floor(count / perSecond) : NaN;
      if (!write(seconds, (Number(count) - seconds * perSecond) * nanos))
        values[slot] = isoTime(BigInt(count) * unitNs, suffix);
    };
  }
}

function skipString(input: AvroBytes): void {
  const start = input.skipBytes();
  if (!isPlainText(input.all, start, input.at)) input.textFrom(start);
}
