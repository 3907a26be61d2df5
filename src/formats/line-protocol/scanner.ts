/** Reads a plain line: ASCII, with a time, and with no escape or exponent. Nearly all are. */
import { asciiString } from "../../base/text-span.js";
import type { Scan, ScannedRow } from "../decoder/scanned-row.js";
import type { Place } from "../decoder/places.js";
import { exactInteger } from "../text/text.js";

// V8 folds a module's own constants into the code, and loads an imported one at every use.
const [SPACE, QUOTE, HASH, COMMA, MINUS, DOT, ZERO, EQUALS] = [0x20, 0x22, 0x23, 0x2c, 0x2d, 0x2e, 0x30, 0x3d] as const;
const [LOWER_I, LOWER_U] = [0x69, 0x75] as const;
const UNSURE = -1;
/** A float holds this many digits exactly. */
const EXACT_DIGITS = 15;

const bytesIn = (pattern: RegExp): Uint8Array =>
  Uint8Array.from({ length: 256 }, (_, byte) => Number(pattern.test(String.fromCharCode(byte))));
const IN_NAME = bytesIn(/[!#-+\--<>-[\]-~]/);
const IN_STRING = bytesIn(/[ !#-[\]-~]/);
const [TRUE, FALSE] = [Buffer.from("true"), Buffer.from("false")];

interface Wanted {
  readonly name: Buffer;
  readonly slot: number;
  readonly writeText: (bytes: Buffer, start: number, end: number) => void;
}

/** There is none where all of a point's tags or fields are wanted. */
export function lineScan(row: ScannedRow): Scan | undefined {
  const { members } = row.root;
  if (["tags", "fields"].some((name) => members.get(name)?.ends[0] !== undefined)) return undefined;
  const wantedIn = (place: Place | undefined): Wanted[] =>
    [...(place?.members ?? [])].flatMap(([name, { ends }]) =>
      ends.map((slot) => ({ name: Buffer.from(name), slot, writeText: row.textWriter(slot) })),
    );
  const [tags, fields] = [wantedIn(members.get("tags")), wantedIn(members.get("fields"))];
  const measurement = wantedIn(row.root).find(({ name }) => name.toString() === "measurement");
  const timeSlot = members.get("time")?.ends[0];
  const { values } = row;

  function valueEnd(bytes: Buffer, start: number, end: number, wanted: Wanted | undefined): number {
    if (bytes[start] === QUOTE) {
      const stop = endOf(IN_STRING, bytes, start + 1, end);
      wanted?.writeText(bytes, start + 1, stop);
      return bytes[stop] === QUOTE ? stop + 1 : UNSURE;
    }
    const first = bytes[start] === MINUS ? start + 1 : start;
    let at = digitsEnd(bytes, first, end);
    if (at === first) {
      const word = bytes[start] === TRUE[0] ? TRUE : FALSE;
      if (wanted !== undefined) values[wanted.slot] = word === TRUE;
      return isAt(word, bytes, start) ? start + word.length : UNSURE;
    }
    if (at - first > 18) return UNSURE;
    if (bytes[at] === LOWER_I || (bytes[at] === LOWER_U && first === start)) {
      if (wanted !== undefined) values[wanted.slot] = integerIn(bytes, start, at);
      return at + 1;
    }
    if (bytes[at] === DOT) at = digitsEnd(bytes, at + 1, end);
    if (wanted !== undefined) values[wanted.slot] = Number(asciiString(bytes, start, at));
    return at;
  }

  return (bytes, start, end) => {
    row.clear();
    let at = endOf(IN_NAME, bytes, start, end);
    if (at === start || bytes[start] === HASH) return false;
    measurement?.writeText(bytes, start, at);
    while (at < end && bytes[at] === COMMA) {
      const equals = endOf(IN_NAME, bytes, at + 1, end);
      const stop = endOf(IN_NAME, bytes, equals + 1, end);
      if (equals === at + 1 || bytes[equals] !== EQUALS || stop === equals + 1) return false;
      find(tags, bytes, at + 1, equals)?.writeText(bytes, equals + 1, stop);
      at = stop;
    }
    if (at >= end || bytes[at] !== SPACE) return false;
    do {
      const equals = endOf(IN_NAME, bytes, at + 1, end);
      if (equals === at + 1 || equals >= end || bytes[equals] !== EQUALS) return false;
      at = valueEnd(bytes, equals + 1, end, find(fields, bytes, at + 1, equals));
      if (at === UNSURE || at >= end) return false;
    } while (bytes[at] === COMMA);
    if (bytes[at++] !== SPACE || at === end || end - at > 19 || digitsEnd(bytes, at, end) !== end) return false;
    if (timeSlot !== undefined) values[timeSlot] = integerIn(bytes, at, end);
    return true;
  };
}

function endOf(kind: Uint8Array, bytes: Buffer, at: number, end: number): number {
  while (at < end && kind[bytes[at] as number] === 1) at++;
  return at;
}

function digitsEnd(bytes: Buffer, at: number, end: number): number {
  while (at < end && ((bytes[at] as number) - ZERO) >>> 0 < 10) at++;
  return at;
}

function isAt(word: Buffer, bytes: Buffer, start: number): boolean {
  for (let at = 0; at < word.length; at++) if (bytes[start + at] !== word[at]) return false;
  return true;
}

function find(all: readonly Wanted[], bytes: Buffer, start: number, end: number): Wanted | undefined {
  for (let at = 0; at < all.length; at++) {
    const wanted = all[at] as Wanted;
    if (wanted.name.length === end - start && isAt(wanted.name, bytes, start)) return wanted;
  }
  return undefined;
}

function digitsIn(bytes: Buffer, start: number, end: number): number {
  let value = 0;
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
