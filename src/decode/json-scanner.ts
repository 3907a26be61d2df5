import { isUtf8 } from "node:buffer";
import type { Path, Value } from "../event.js";
import { parseJson } from "./json-parse.js";
import { GUESSES_MAX, KeyGuess, type Place, planOf } from "./json-plan.js";
import { asciiString, escapeEnd, numberEnd, plainEnd, shortNumber, wordEnd } from "./json-tokens.js";
import { DEPTH_MAX, INTEGER_DIGITS_MAX } from "./limits.js";
import { isSpace } from "./text.js";

// V8 folds a module's own constants into the code, and loads an imported one at every use.
const UNSURE = -1;
const SPACE = 0x20;
const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_BRACKET = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE_BRACKET = 0x5d;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;

/** A wrong guess of a key is replaced once in this many times, so that events of mixed shapes allocate little. */
const RELEARN_EVERY = 16;

/**
 * Checks all of a JSON object and takes the wanted paths' values from its bytes, building nothing else. What it
 * accepts, `parseJson` accepts with the same values. It never says why it does not.
 *
 * Its methods return the place after what they read, or `UNSURE`. An object's last byte is a brace, so a look at the
 * byte that must follow a value needs no check against the end.
 */
export class JsonScanner {
  readonly #values: Value[];
  readonly #root: Place;
  #bytes: Buffer = Buffer.alloc(0);
  #view: DataView = new DataView(new ArrayBuffer(0));
  /** The place of the object's last brace. */
  #last = 0;
  #isAscii = true;
  #misses = 0;

  /** It writes each path's value to `values`. */
  constructor(paths: readonly Path[], values: Value[]) {
    this.#values = values;
    this.#root = planOf(paths);
  }

  /** Whether the bytes are surely one object, with no space around it. If not, the values mean nothing. */
  scan(bytes: Buffer, start: number, end: number): boolean {
    if (end - start < 2 || bytes[start] !== OPEN_BRACE || bytes[end - 1] !== CLOSE_BRACE) return false;
    if (this.#root.ends.length > 0) return false;
    if (bytes !== this.#bytes) {
      this.#bytes = bytes;
      this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    }
    this.#last = end - 1;
    this.#isAscii = true;
    this.#clear(this.#root);
    return this.#object(start, this.#root, 1) === end && (this.#isAscii || isUtf8(bytes.subarray(start, end)));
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
      isPlain ? asciiString(this.#bytes, start + 1, keyEnd - 1) : this.#unusualString(start, keyEnd),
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
      case 0x74:
        return wordEnd(bytes, at, this.#last, "true");
      case 0x66:
        return wordEnd(bytes, at, this.#last, "false");
      case 0x6e:
        return wordEnd(bytes, at, this.#last, "null");
      default: {
        const end = numberEnd(bytes, at, this.#last);
        return end - at > INTEGER_DIGITS_MAX ? UNSURE : end;
      }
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

  /** The bytes have been checked, and are within the limits. */
  #valueOf(first: number, start: number, end: number): Value {
    if (first === QUOTE) return this.#unusualString(start, end);
    if (first === 0x74 || first === 0x66) return first === 0x74;
    if (first === 0x6e) return null;
    const number = first <= 0x39 ? shortNumber(this.#bytes, start, end) : NaN;
    return Number.isNaN(number) ? (parseJson(this.#bytes.toString("utf8", start, end)) as Value) : number;
  }

  #unusualString(start: number, end: number): string {
    const text = this.#bytes.toString("utf8", start + 1, end - 1);
    return text.includes("\\") ? (JSON.parse(`"${text}"`) as string) : text;
  }

  /** `at` is just after the opening quote. */
  #stringEnd(at: number): number {
    const bytes = this.#bytes;
    for (;;) {
      at = plainEnd(this.#view, at, this.#last);
      const byte = bytes[at] as number;
      if (byte === QUOTE) return at + 1;
      if (byte > 0x7f) {
        this.#isAscii = false;
        at++;
      } else if (byte !== BACKSLASH || (at = escapeEnd(bytes, at + 1, this.#last)) === UNSURE) return UNSURE;
    }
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
