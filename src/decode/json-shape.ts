import { isAscii } from "node:buffer";
import { type Path, pick, type Value } from "../event.js";
import { dataViewOf, TextSpan } from "../text-span.js";
import { scalarEnd, scalarValue, stringEnd, stringValue } from "./json-tokens.js";
import { plainEnd, shortIntegerLength, shortIntegerValue } from "./json-words.js";

// V8 folds a module's own constants into the code, and loads an imported one at every use.
const UNSURE = -1;
const UNWANTED = -1;
const QUOTE = 0x22;
const WORD_BYTES = 8;

/** A larger event has no shape. */
const SHAPE_BYTES_MAX = 16 * 1024;

/** In valid JSON: a key with its colon, or else a string, number, true, false or null. */
const KEY_OR_SCALAR = /"(?:[^"\\]|\\.)*"(\s*:)?|[-\w.+]+/gs;

/**
 * An event with its scalars cut out. The events of one producer differ in little else, so most are read by comparing
 * what lies between the holes and checking what lies in them. That proves them valid JSON, with each wanted value in the
 * same hole as in the event that the shape was made from.
 */
export class JsonShape {
  /** The lengths of the stretches around the holes: one more than there are holes. */
  readonly #lengths: Int32Array;
  /** The stretches, eight bytes at a time or, if shorter, one. ASCII is never zero or NaN, so equal floats are equal bytes. */
  readonly #words: Float64Array;
  /** For each hole, the number of the path that ends in it. */
  readonly #slots: Int32Array;
  /** The paths that such an event lacks. */
  readonly #absent: readonly number[];
  readonly #spans: readonly TextSpan[];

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
    return isPlain ? new JsonShape(stretches, holes) : undefined;
  }

  private constructor(stretches: readonly string[], holes: readonly Value[]) {
    this.#lengths = Int32Array.from(stretches, (stretch) => stretch.length);
    this.#words = Float64Array.from(stretches.flatMap(wordsOf));
    this.#slots = Int32Array.from(stretches.slice(1), (_, hole) => holes.indexOf(hole));
    this.#absent = holes.flatMap((hole, slot) => (hole === null ? [slot] : []));
    this.#spans = holes.map(() => new TextSpan());
  }

  /** Whether the bytes have this shape. If so `values` are the event's, with plain texts left in place as spans. */
  read(bytes: Buffer, view: DataView, start: number, end: number, values: (Value | TextSpan)[]): boolean {
    const lengths = this.#lengths;
    const words = this.#words;
    const slots = this.#slots;
    let word = 0;
    let at = start;
    for (let hole = 0; ; hole++) {
      const stop = at + (lengths[hole] as number);
      if (stop > end) return false;
      if (stop - at < WORD_BYTES) {
        for (; at < stop; at++) if (bytes[at] !== words[word++]) return false;
      } else {
        for (; at + WORD_BYTES < stop; at += WORD_BYTES) if (view.getFloat64(at, true) !== words[word++]) return false;
        if (view.getFloat64(stop - WORD_BYTES, true) !== words[word++]) return false;
        at = stop;
      }
      if (hole === slots.length) break;

      const slot = slots[hole] as number;
      if (bytes[at] === QUOTE) {
        at = plainEnd(view, at + 1, end);
        if (at < end && bytes[at] === QUOTE) {
          if (slot !== UNWANTED) values[slot] = at === stop + 1 ? "" : this.#span(slot, bytes, view, stop + 1, at);
          at++;
          continue;
        }
      } else if (at + WORD_BYTES <= bytes.length) {
        // This may look beyond the event. Digits that go on there leave no room for the last stretch.
        at += shortIntegerLength(view, at);
        if (at > stop) {
          if (slot !== UNWANTED) values[slot] = shortIntegerValue(view, stop, at);
          continue;
        }
      }
      at = readScalar(bytes, view, stop, end, values, slot);
      if (at === UNSURE) return false;
    }
    for (let index = 0; index < this.#absent.length; index++) values[this.#absent[index] as number] = null;
    return at === end;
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

/** Any scalar, for the rarer ones. It gives the place after it. */
function readScalar(
  bytes: Buffer,
  view: DataView,
  start: number,
  end: number,
  values: (Value | TextSpan)[],
  slot: number,
): number {
  const isString = bytes[start] === QUOTE;
  const stop = isString ? stringEnd(bytes, view, start + 1, end) : scalarEnd(bytes, start, end);
  if (stop === UNSURE || slot === UNWANTED) return stop;
  values[slot] = isString ? stringValue(bytes, start, stop) : scalarValue(bytes, start, stop);
  return stop;
}

function wordsOf(stretch: string): number[] {
  const bytes = Buffer.from(stretch, "latin1");
  if (bytes.length < WORD_BYTES) return [...bytes];
  const view = dataViewOf(bytes);
  const count = Math.ceil(bytes.length / WORD_BYTES);
  // The last word overlaps the one before it.
  return Array.from({ length: count }, (_, at) =>
    view.getFloat64(Math.min(at * WORD_BYTES, bytes.length - WORD_BYTES), true),
  );
}
