import type { Path, Value } from "../../base/event.js";
import { asciiString, dataViewOf, TextSpan } from "../../base/text-span.js";
import { parseJson } from "./parse.js";
import { GUESSES_MAX, KeyGuess, type Place, planOf } from "../decoder/places.js";
import { JsonShape, type ShapedEvent } from "./shape.js";
import { stage, STAGE_BYTES } from "./stage.js";
import { plainEnd, scalarEnd, scalarValue, stringEnd, stringValue } from "./tokens.js";
import { DEPTH_MAX } from "../decoder/limits.js";
import { isSpace } from "../text/text.js";

// V8 folds a module's own constants into the code, and loads an imported one at every use.
const UNSURE = -1;
const SPACE = 0x20;
const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_BRACKET = 0x5b;
const CLOSE_BRACKET = 0x5d;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;

/** A wrong guess of a key is replaced once in this many times, so that events of mixed shapes allocate little. */
const RELEARN_EVERY = 16;

/** This many shapes are tried first. The rarest is replaced once in so many events that have none of them. */
const SHAPES_MAX = 3;
const RESHAPE_EVERY = 1024;

/**
 * Checks all of a JSON object and takes the wanted paths' values from its bytes, building nothing else. What it
 * accepts, `parseJson` accepts with the same values. It never says why it does not.
 *
 * Its methods return the place after what they read, or `UNSURE`. An object's last byte is a brace, so a look at the
 * byte that must follow a value needs no check against the end.
 */
export class JsonScanner {
  /** If set, it is shown each event that has a known shape. */
  shaped: ShapedEvent | undefined;
  readonly #values: Value[];
  readonly #root: Place;
  readonly #paths: readonly Path[];
  readonly #leavesTextInPlace: boolean;
  readonly #shapes: JsonShape[] = [];
  #shapeless = 0;
  #bytes: Buffer = Buffer.alloc(0);
  #view: DataView = new DataView(new ArrayBuffer(0));
  /** The place of the object's last brace. */
  #last = 0;
  #misses = 0;

  /** It writes each path's value to `values`. With `leavesTextInPlace`, a text may be a `TextSpan`. */
  constructor(paths: readonly Path[], values: Value[], leavesTextInPlace = false) {
    this.#paths = paths;
    this.#leavesTextInPlace = leavesTextInPlace;
    this.#values = values;
    this.#root = planOf(paths);
  }

  /** The shape that most events have had of late. */
  get commonest(): JsonShape | undefined {
    return this.#shapes[0];
  }

  /** Whether the bytes are surely one object, with no space around it. If not, the values mean nothing. */
  scan(bytes: Buffer, start: number, end: number): boolean {
    if (end - start < 2 || bytes[start] !== OPEN_BRACE || bytes[end - 1] !== CLOSE_BRACE) return false;
    if (this.#root.ends.length > 0) return false;
    if (bytes !== this.#bytes) {
      this.#bytes = bytes;
      this.#view = dataViewOf(bytes);
    }
    if (this.#hasKnownShape(start, end)) return true;
    this.#last = end - 1;
    this.#clear(this.#root);
    if (this.#object(start, this.#root, 1) !== end) return false;
    this.#learn(start, end);
    return true;
  }

  #hasKnownShape(start: number, end: number): boolean {
    const shapes = this.#shapes;
    if (shapes.length === 0 || end - start > STAGE_BYTES) return false;
    const values: (Value | TextSpan)[] = this.#values;
    const shift = stage(this.#bytes, start, end);
    for (let at = 0; at < shapes.length; at++) {
      if (!(shapes[at] as JsonShape).read(this.#bytes, this.#view, start, end, shift, values)) continue;
      if (this.shaped !== undefined) (shapes[at] as JsonShape).show(this.shaped, this.#bytes, shift);
      // The commonest shape works its way to the front.
      if (at > 0) [shapes[at - 1], shapes[at]] = [shapes[at] as JsonShape, shapes[at - 1] as JsonShape];
      if (this.#leavesTextInPlace) return true;
      for (let slot = 0; slot < values.length; slot++) {
        const value = values[slot];
        if (value instanceof TextSpan) values[slot] = value.text();
      }
      return true;
    }
    return false;
  }

  #learn(start: number, end: number): void {
    if (++this.#shapeless > SHAPES_MAX && this.#shapeless % RESHAPE_EVERY !== 0) return;
    const shape = JsonShape.of(this.#bytes.subarray(start, end), this.#paths);
    if (shape !== undefined) this.#shapes[Math.min(this.#shapes.length, SHAPES_MAX - 1)] = shape;
  }

  #object(at: number, place: Place | undefined, depth: number): number {
    const bytes = this.#bytes;
    const view = this.#view;
    const last = this.#last;
    at = this.#skipSpace(at + 1);
    if (bytes[at] === CLOSE_BRACE) return at + 1;
    for (let count = 0; ; count++) {
      let member: Place | undefined;
      const guess = place !== undefined && count < place.guesses.length ? place.guesses[count] : undefined;
      if (guess?.isAt(view, at, last) === true) {
        member = guess.place;
        at += guess.length;
      } else {
        const keyEnd = bytes[at] === QUOTE ? this.#stringEnd(at + 1) : UNSURE;
        if (keyEnd === UNSURE) return UNSURE;
        const colon = this.#skipSpace(keyEnd);
        if (bytes[colon] !== COLON) return UNSURE;
        if (place !== undefined) member = this.#member(place, count, at, keyEnd, colon + 1);
        at = colon + 1;
      }
      if ((bytes[at] as number) <= SPACE) at = this.#skipSpace(at);
      at = member === undefined ? this.#pass(at, undefined, depth) : this.#take(at, member, depth);
      if (at === UNSURE || at > last) return UNSURE;
      if ((bytes[at] as number) <= SPACE) at = this.#skipSpace(at);
      if (bytes[at] !== COMMA) return bytes[at] === CLOSE_BRACE ? at + 1 : UNSURE;
      if ((bytes[++at] as number) <= SPACE) at = this.#skipSpace(at);
    }
  }

  #array(at: number, place: Place | undefined, depth: number): number {
    const bytes = this.#bytes;
    at = this.#skipSpace(at + 1);
    if (bytes[at] === CLOSE_BRACKET) return at + 1;
    for (let index = 0; ; index++) {
      const element = place?.elements.get(index);
      at = element === undefined ? this.#pass(at, undefined, depth) : this.#take(at, element, depth);
      if (at === UNSURE || at > this.#last) return UNSURE;
      at = this.#skipSpace(at);
      if (bytes[at] !== COMMA) return bytes[at] === CLOSE_BRACKET ? at + 1 : UNSURE;
      at = this.#skipSpace(at + 1);
    }
  }

  /** Finds the place for a key that was not guessed. */
  #member(place: Place, count: number, start: number, keyEnd: number, colonEnd: number): Place | undefined {
    const isPlain = plainEnd(this.#view, start + 1, keyEnd) === keyEnd - 1;
    const member = place.members.get(
      isPlain ? asciiString(this.#bytes, start + 1, keyEnd - 1) : stringValue(this.#bytes, start, keyEnd),
    );
    const isDue =
      count === place.guesses.length || (count < place.guesses.length && ++this.#misses % RELEARN_EVERY === 0);
    // Only a plain key is remembered, since a guess that fits is not checked for UTF-8.
    if (isDue && isPlain && count < GUESSES_MAX && KeyGuess.fits(colonEnd - start)) {
      place.guesses[count] = new KeyGuess(this.#view, start, colonEnd, member);
    }
    return member;
  }

  /** Checks a value, and keeps only what lies below `place`. */
  #pass(at: number, place: Place | undefined, depth: number): number {
    const bytes = this.#bytes;
    switch (bytes[at]) {
      case QUOTE:
        return this.#stringEnd(at + 1);
      case OPEN_BRACE:
        return depth === DEPTH_MAX ? UNSURE : this.#object(at, place, depth + 1);
      case OPEN_BRACKET:
        return depth === DEPTH_MAX ? UNSURE : this.#array(at, place, depth + 1);
      default:
        return scalarEnd(bytes, at, this.#last);
    }
  }

  /** Checks a value, and keeps it for the paths that end at `place` or lead through it. */
  #take(at: number, place: Place, depth: number): number {
    // Of a key that comes twice, the last one counts, for all that lies below it too.
    this.#clear(place);
    if (place.ends.length === 0) return this.#pass(at, place, depth);

    const bytes = this.#bytes;
    const first = bytes[at] as number;
    const plain = first === QUOTE ? plainEnd(this.#view, at + 1, this.#last) : at;
    const isPlainString = first === QUOTE && bytes[plain] === QUOTE;
    const end = isPlainString ? plain + 1 : this.#pass(at, place, depth);
    if (end === UNSURE) return UNSURE;
    const value = isPlainString ? asciiString(bytes, at + 1, plain) : this.#valueOf(first, at, end);
    for (let index = 0; index < place.ends.length; index++) this.#values[place.ends[index] as number] = value;
    return end;
  }

  #valueOf(first: number, start: number, end: number): Value {
    if (first === QUOTE) return stringValue(this.#bytes, start, end);
    if (first !== OPEN_BRACE && first !== OPEN_BRACKET) return scalarValue(this.#bytes, start, end);
    return parseJson(this.#bytes.toString("utf8", start, end)) as Value;
  }

  /** `at` is just after the opening quote. */
  #stringEnd(at: number): number {
    return stringEnd(this.#bytes, this.#view, at, this.#last);
  }

  /** The last brace stops it. */
  #skipSpace(at: number): number {
    const bytes = this.#bytes;
    while ((bytes[at] as number) <= SPACE && isSpace(bytes[at])) at++;
    return at;
  }

  #clear({ below }: Place): void {
    for (let index = 0; index < below.length; index++) this.#values[below[index] as number] = null;
  }
}
