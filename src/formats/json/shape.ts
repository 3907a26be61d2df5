import { isAscii } from "node:buffer";
import { type Path, pick, type Value } from "../../base/event.js";
import { kernels, memory, reserve } from "../simd/simd.js";
import { TextSpan } from "../../base/text-span.js";
import { scalarEnd, scalarValue, stringEnd, stringValue } from "./tokens.js";
import { parseJson } from "./parse.js";

// V8 folds a module's own constants into the code, and loads an imported one at every use.
const { matchShape } = kernels;
const UNSURE = -1;
const QUOTE = 0x22;

/** A larger event has no shape. */
const SHAPE_BYTES_MAX = 16 * 1024;
/** Each has a scalar and the byte that follows it. */
const HOLES_MAX = SHAPE_BYTES_MAX / 2;

/** The shapes that the kernel can see take turns in this many berths. */
const BERTH_COUNT = 8;
const BERTH_BYTES = SHAPE_BYTES_MAX + 4 * (HOLES_MAX + 3);
const BERTHS = reserve(BERTH_COUNT * BERTH_BYTES);
const berthed: JsonShape[] = [];
let nextBerth = 0;

/** The addresses at which each hole's scalar starts and ends. The end of one that the kernel left to us is negated. */
export const MARKS: number = reserve(8 * HOLES_MAX);
const marks = new Int32Array(memory.buffer, MARKS, 2 * HOLES_MAX);

/** In valid JSON: a key with its colon, or else a string, number, true, false or null. */
const KEY_OR_SCALAR = /"(?:[^"\\]|\\.)*"(\s*:)?|[-\w.+]+/gs;

/**
 * An event with its scalars cut out. The events of one producer differ in little else, so most are read by comparing
 * what lies between the holes and checking what lies in them. That proves them valid JSON, with each wanted value in the
 * same hole as in the event that the shape was made from.
 */
export class JsonShape {
  /** Such an event, with the number of each hole as its value. */
  readonly numbered: unknown;
  /** For each path, the hole that it ends in, or -1 where such an event lacks it. */
  readonly holes: Int32Array;
  /** The stretches around the holes, in the form that `matchShape` takes. */
  readonly #encoded: Buffer;
  readonly #holeCount: number;
  readonly #spans: readonly TextSpan[];
  #berth = 0;

  /** `bytes` must be one valid JSON object. It has no shape if a path ends at an object or an array. */
  static of(bytes: Buffer, paths: readonly Path[]): JsonShape | undefined {
    if (bytes.length > SHAPE_BYTES_MAX) return undefined;
    const text = bytes.toString("latin1");
    const stretches: string[] = [];
    let from = 0;
    for (const { 0: token, 1: colon, index } of text.matchAll(KEY_OR_SCALAR)) {
      if (colon !== undefined) continue;
      stretches.push(text.slice(from, index));
      from = index + token.length;
    }
    stretches.push(text.slice(from));
    if (stretches.some((stretch) => stretch.includes("\x7f") || !isAscii(Buffer.from(stretch)))) return undefined;
    // With each hole's number in its place, JSON.parse says where a path leads, whatever keys are escaped or repeated.
    const numbered: unknown = JSON.parse(stretches.reduce((all, stretch, at) => `${all}${at - 1}${stretch}`));
    const holes = paths.map((path) => pick(numbered, path));
    const found = holes.filter((hole) => hole !== null);
    const isPlain = found.every((hole) => typeof hole === "number") && new Set(found).size === found.length;
    return isPlain ? new JsonShape(stretches, holes, numbered) : undefined;
  }

  private constructor(stretches: readonly string[], holes: readonly Value[], numbered: unknown) {
    this.numbered = numbered;
    this.#holeCount = stretches.length - 1;
    const header = Buffer.alloc(4 * (stretches.length + 2));
    header.writeInt32LE(this.#holeCount);
    let from = header.length;
    for (const [at, { length }] of [...stretches, ""].entries()) {
      header.writeInt32LE(from, 4 + 4 * at);
      from += length;
    }
    this.#encoded = Buffer.concat([header, Buffer.from(stretches.join(""))]);
    this.holes = Int32Array.from(holes, (hole) => (hole as number | null) ?? -1);
    this.#spans = holes.map(() => new TextSpan());
  }

  /**
   * Whether the bytes have this shape. If so `values` are the event's, with plain texts left in place as spans. `shift`
   * is what `stage` gave for them.
   */
  read(
    bytes: Buffer,
    view: DataView,
    start: number,
    end: number,
    shift: number,
    values: (Value | TextSpan)[],
  ): boolean {
    const shape = this.address();
    let hole = matchShape(shape, MARKS, 0, start + shift, end + shift);
    while (hole !== this.#holeCount) {
      if (hole < 0) return false;
      const at = (marks[2 * hole] as number) - shift;
      const stop = bytes[at] === QUOTE ? stringEnd(bytes, view, at + 1, end) : scalarEnd(bytes, at, end);
      if (stop === UNSURE) return false;
      marks[2 * hole + 1] = -(stop + shift);
      hole = matchShape(shape, MARKS, hole + 1, stop + shift, end + shift);
    }

    const { holes } = this;
    for (let slot = 0; slot < holes.length; slot++) {
      const hole = holes[slot] as number;
      values[slot] = hole < 0 ? null : this.#valueIn(hole, slot, bytes, view, shift);
    }
    return true;
  }

  /** Shows `event` the bytes that `read` has just found to have this shape. */
  show(event: ShapedEvent, bytes: Buffer, shift: number): void {
    const count = 2 * this.#holeCount;
    if (event.marks.length < count) event.marks = new Int32Array(count);
    for (let at = 0; at < count; at++) {
      const mark = marks[at] as number;
      event.marks[at] = mark < 0 ? mark + shift : mark - shift;
    }
    event.shape = this;
    event.bytes = bytes;
  }

  /** Where the kernels find it, until other shapes are used. */
  address(): number {
    if (berthed[this.#berth] !== this) this.#takeBerth();
    return BERTHS + this.#berth * BERTH_BYTES;
  }

  #takeBerth(): void {
    this.#berth = nextBerth;
    nextBerth = (nextBerth + 1) % BERTH_COUNT;
    berthed[this.#berth] = this;
    this.#encoded.copy(memory, BERTHS + this.#berth * BERTH_BYTES);
  }

  #valueIn(hole: number, slot: number, bytes: Buffer, view: DataView, shift: number): Value | TextSpan {
    const start = (marks[2 * hole] as number) - shift;
    const endMark = marks[2 * hole + 1] as number;
    const end = Math.abs(endMark) - shift;
    if (bytes[start] !== QUOTE) return scalarValue(bytes, start, end);
    if (endMark < 0) return stringValue(bytes, start, end);
    return end === start + 2 ? "" : this.#span(slot, bytes, view, start + 1, end - 1);
  }

  #span(slot: number, bytes: Buffer, view: DataView, start: number, end: number): TextSpan {
    const span = this.#spans[slot] as TextSpan;
    if (span.view !== view) {
      span.bytes = bytes;
      span.view = view;
    }
    span.start = start;
    span.end = end;
    return span;
  }
}

/** A whole event that has not been parsed. It is valid until the next one. */
export class ShapedEvent {
  shape: JsonShape | undefined;
  bytes: Buffer = Buffer.alloc(0);
  /** Where each hole's scalar starts and ends. The end of one that is not plain may be negated. */
  marks = new Int32Array(0);
  start = 0;
  end = 0;
  /** Kept for the event's other rows and queries. */
  parsed: Value | undefined;

  parse(): Value {
    return (this.parsed ??= parseJson(this.bytes.toString("utf8", this.start, this.end)) as Value);
  }
}
