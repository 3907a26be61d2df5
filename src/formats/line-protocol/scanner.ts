/** Reads a plain line: ASCII, with a time, and with no escape and no value that would be respelt. Nearly all are. */
import { asciiString, dataViewOf, NanosSpan } from "../../base/text-span.js";
import type { ScannedRow } from "../decoder/scanned-row.js";
import { typedSlot, WrittenValue } from "../decoder/typed.js";
import { exactInteger } from "../text/text.js";
import { IN_NAME, LineShapes } from "./line-shape.js";

// V8 folds a module's own constants into the code, and loads an imported one at every use.
const [SPACE, QUOTE, COMMA, MINUS, DOT, ZERO] = [0x20, 0x22, 0x2c, 0x2d, 0x2e, 0x30] as const;
const [LOWER_E, LOWER_I, LOWER_U] = [0x65, 0x69, 0x75] as const;
const [TRUE_WORD, FALS_WORD] = [0x65757274, 0x736c6166] as const;
const UNSURE = -1;
/** A float holds this many digits exactly, and one division by a power of ten then rounds correctly. */
const EXACT_DIGITS = 15;
const POWERS_OF_TEN = Array.from({ length: EXACT_DIGITS + 1 }, (_, power) => Number(`1e${power}`));
/** A number of more digits may not fit in 64 bits. */
const WHOLE_DIGITS_MAX = 18;
const TIME_DIGITS_MAX = 19;

const bytesIn = (pattern: RegExp): Uint8Array =>
  Uint8Array.from({ length: 256 }, (_, byte) => Number(pattern.test(String.fromCharCode(byte))));
const IN_TAG = bytesIn(IN_NAME);
const IN_STRING = bytesIn(/[ !#-[\]-~]/);

interface Wanted {
  readonly slot: number;
  /** Where the row has the value with its type too, or -1. */
  readonly typedSlot: number;
  readonly writeText: (bytes: Buffer, start: number, end: number) => void;
}

/** A line that a scanner was sure of, in its record. It is reused for the next one. */
export class PlainLine {
  bytes: Buffer = Buffer.alloc(0);
  view = dataViewOf(this.bytes);
  start = 0;
  /** The places of the two spaces around its fields. */
  seriesEnd = 0;
  fieldsEnd = 0;
  end = 0;
  /** The same object for lines that differ only in their values. */
  shape: object = this;
}

export class LineScanner {
  readonly line = new PlainLine();
  readonly #row: ScannedRow;
  readonly #typedSlots: readonly number[];
  readonly #shapes: LineShapes<Wanted>;
  readonly #measurement: Wanted | undefined;
  readonly #timeSlot: number;
  readonly #time: NanosSpan | undefined;

  /** There is none where all of a point's tags or fields are wanted. `typed` are the slots whose types are. */
  static of(row: ScannedRow, typed: readonly number[] = []): LineScanner | undefined {
    const wantsAll = ["tags", "fields"].some((name) => row.root.members.get(name)?.ends[0] !== undefined);
    return wantsAll ? undefined : new LineScanner(row, typed);
  }

  private constructor(row: ScannedRow, typed: readonly number[]) {
    const { members } = row.root;
    const wanted = row.paths.map((_, slot) => ({
      slot,
      typedSlot: typed.includes(slot) ? typedSlot(row.paths.length, slot) : -1,
      writeText: row.textWriter(slot),
    }));
    this.#row = row;
    this.#typedSlots = typed.map((slot) => typedSlot(row.paths.length, slot));
    this.#shapes = new LineShapes((kind, name) => wanted[members.get(kind)?.members.get(name)?.ends[0] ?? -1]);
    this.#measurement = wanted[members.get("measurement")?.ends[0] ?? -1];
    this.#timeSlot = members.get("time")?.ends[0] ?? -1;
    this.#time = row.leavesTextInPlace ? new NanosSpan() : undefined;
  }

  /** It keeps the contract of a `Scan`. */
  scan(bytes: Buffer, start: number, end: number): boolean {
    const { line } = this;
    if (bytes !== line.bytes) [line.bytes, line.view] = [bytes, dataViewOf(bytes)];
    const { view } = line;
    this.#clear();
    let shape = this.#shapes.root;
    let at = start;
    do {
      const { guess } = shape;
      const next = guess?.isAt(view, at, end) === true ? guess : this.#shapes.after(shape, bytes, at, end);
      if (next === undefined) return false;
      if (at === start) this.#measurement?.writeText(bytes, at, at + next.markAt);
      if (!shape.isField) line.seriesEnd = at + next.markAt;
      shape = next;
      at += next.length;
      at = next.isField ? this.#fieldEnd(bytes, at, end, next.wanted) : tagEnd(bytes, at, end, next.wanted);
      if (at === UNSURE || at >= end) return false;
    } while (!shape.isField || bytes[at] === COMMA);
    line.shape = shape;
    line.start = start;
    line.fieldsEnd = at;
    line.end = end;
    return bytes[at] === SPACE && this.#tookTime(bytes, at + 1, end);
  }

  #clear(): void {
    const typedSlots = this.#typedSlots;
    this.#row.clear();
    for (let at = 0; at < typedSlots.length; at++) this.#row.values[typedSlots[at] as number] = null;
  }

  #fieldEnd(bytes: Buffer, start: number, end: number, wanted: Wanted | undefined): number {
    // Of two fields of one name the last counts, and only a number has a typed value.
    if (wanted !== undefined && wanted.typedSlot >= 0) this.#row.values[wanted.typedSlot] = null;
    if (bytes[start] === QUOTE) {
      const stop = endOf(IN_STRING, bytes, start + 1, end);
      wanted?.writeText(bytes, start + 1, stop);
      return bytes[stop] === QUOTE ? stop + 1 : UNSURE;
    }
    const first = bytes[start] === MINUS ? start + 1 : start;
    const wholeEnd = digitsEnd(bytes, first, end);
    if (wholeEnd === first) return this.#truthEnd(bytes, start, end, wanted);
    if (wholeEnd - first > WHOLE_DIGITS_MAX) return UNSURE;
    const mark = bytes[wholeEnd];
    const isInteger = mark === LOWER_I || (mark === LOWER_U && first === start);
    const stop = isInteger ? wholeEnd + 1 : mark === DOT ? digitsEnd(bytes, wholeEnd + 1, end) : wholeEnd;
    if (mark === DOT && stop === wholeEnd + 1) return UNSURE;
    if (wanted === undefined) return stop;
    const values: unknown[] = this.#row.values;
    values[wanted.slot] = isInteger ? integerIn(bytes, start, wholeEnd) : floatIn(bytes, start, wholeEnd, stop);
    if (wanted.typedSlot >= 0) values[wanted.typedSlot] = new WrittenValue(asciiString(bytes, start, stop));
    return stop;
  }

  #truthEnd(bytes: Buffer, start: number, end: number, wanted: Wanted | undefined): number {
    const word = start + 4 < end ? this.line.view.getInt32(start, true) : 0;
    if (wanted !== undefined) this.#row.values[wanted.slot] = word === TRUE_WORD;
    if (word === TRUE_WORD) return start + 4;
    return word === FALS_WORD && bytes[start + 4] === LOWER_E ? start + 5 : UNSURE;
  }

  #tookTime(bytes: Buffer, start: number, end: number): boolean {
    const slot = this.#timeSlot;
    const time = this.#time;
    if (time !== undefined && end - start === TIME_DIGITS_MAX && bytes[start] !== ZERO) {
      if (slot >= 0) this.#row.values[slot] = time;
      return readNanos(this.line.view, start, time);
    }
    if (start === end || end - start > TIME_DIGITS_MAX || digitsEnd(bytes, start, end) !== end) return false;
    if (slot >= 0) this.#row.values[slot] = integerIn(bytes, start, end);
    return true;
  }
}

function tagEnd(bytes: Buffer, start: number, end: number, wanted: Wanted | undefined): number {
  const stop = endOf(IN_TAG, bytes, start, end);
  wanted?.writeText(bytes, start, stop);
  return stop === start ? UNSURE : stop;
}

function endOf(kind: Uint8Array, bytes: Buffer, at: number, end: number): number {
  while (at < end && kind[bytes[at] as number] === 1) at++;
  return at;
}

function digitsEnd(bytes: Buffer, at: number, end: number): number {
  while (at < end && ((bytes[at] as number) - ZERO) >>> 0 < 10) at++;
  return at;
}

/** `before` is the value of the digits that came before these. */
function digitsIn(bytes: Buffer, start: number, end: number, before = 0): number {
  let value = before;
  for (let at = start; at < end; at++) value = value * 10 + ((bytes[at] as number) - ZERO);
  return value;
}

/** Up to 19 digits, with a sign or none. */
function integerIn(bytes: Buffer, start: number, end: number): number | bigint {
  const first = bytes[start] === MINUS ? start + 1 : start;
  if (end - first <= EXACT_DIGITS) return first > start ? 0 - digitsIn(bytes, first, end) : digitsIn(bytes, first, end);
  const billions = digitsIn(bytes, first, end - 9);
  const size = BigInt(billions) * 1_000_000_000n + BigInt(digitsIn(bytes, end - 9, end));
  if (first > start) return exactInteger(-size);
  return billions > 1e7 ? size : exactInteger(size);
}

/** It has a point at `wholeEnd`, unless it ends there. */
function floatIn(bytes: Buffer, start: number, wholeEnd: number, end: number): number {
  if (end - start > EXACT_DIGITS) return Number(asciiString(bytes, start, end));
  const first = bytes[start] === MINUS ? start + 1 : start;
  const digits = digitsIn(bytes, wholeEnd + 1, end, digitsIn(bytes, first, wholeEnd));
  const size = end === wholeEnd ? digits : digits / (POWERS_OF_TEN[end - wholeEnd - 1] as number);
  return first > start ? -size : size;
}

/** Says whether the 19 bytes are digits. Of the words that it reads, the first two overlap, and so do the last two. */
function readNanos(view: DataView, start: number, time: NanosSpan): boolean {
  const first = fourDigits(view, start);
  const high = fourDigits(view, start + 1);
  const middle = fourDigits(view, start + 5);
  const low = fourDigits(view, start + 9);
  const micros = fourDigits(view, start + 13);
  const last = fourDigits(view, start + 15);
  time.wholeMs = (((first / 1000) | 0) * 10_000 + high) * 1e8 + (middle * 10_000 + low);
  time.nanos = micros * 100 + (last % 100);
  return (first | high | middle | low | micros | last) >= 0;
}

function fourDigits(view: DataView, at: number): number {
  const digits = view.getInt32(at, true) ^ 0x30303030;
  // A byte of more than 9 has its top bit set, or gets it by this sum.
  if (((digits | (digits + 0x76767676)) & 0x80808080) !== 0) return UNSURE;
  const pairs = (Math.imul(digits, 10) + (digits >>> 8)) & 0x00ff00ff;
  return (pairs & 0xff) * 100 + (pairs >>> 16);
}
