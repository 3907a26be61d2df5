import { type Path, Rejection, type Value } from "../../base/event.js";
import type { RecordList, SourceRecord } from "../../base/record.js";
import { type Decoder, type EventVisitor, faultSlot, type NumberNeed } from "../decoder/decoder.js";
import { elementEnd, pieceEnd, UNFINISHED } from "./bounds.js";
import { plainFault } from "./fault.js";
import { parseJson } from "./parse.js";
import { JsonScanner } from "./scanner.js";
import { CONFLUENT_HEADER_BYTES, RECORD_BYTES_MAX, TOO_LARGE } from "../decoder/limits.js";
import { SliceRow } from "../decoder/row.js";
import {
  CLOSE_BRACE,
  CLOSE_BRACKET,
  COMMA,
  OPEN_BRACE,
  OPEN_BRACKET,
  quote,
  readText,
  skipBom,
  skipSpace,
  trimSpace,
} from "../text/text.js";
import type { EventVectors } from "../decoder/vectors.js";
import { ShapedEvent } from "./shape.js";
import { scanVectors } from "./vector-scanner.js";

const EMPTY = new Rejection("decode", "the record is empty; send a JSON object, or a null value for a tombstone");
const CUT_SHORT = new Rejection("decode", "an array of events is not closed; look for what cut it short");

/** An event is an object, so it has no element. */
const NOWHERE: Path = [0];

/** An object is an event. An array, or several lines, are several. */
export function jsonDecoder(
  paths: readonly Path[],
  leavesTextInPlace = false,
  needs: readonly NumberNeed[] = [],
  typed: readonly number[] = [],
): Decoder {
  return new JsonDecoder(paths, leavesTextInPlace, needs, typed);
}

class JsonDecoder implements Decoder {
  readonly #row: SliceRow;
  readonly #scanner: JsonScanner;
  /** A query that reads no path, such as `sum(value())`, has a use for bare numbers and plain text. */
  readonly #takesAnyText: boolean;
  /** Then good events pass the scanner by too. Otherwise nearly all that do are bad. */
  readonly #readsWhole: boolean;
  readonly #pathCount: number;
  /** That of the whole event, where it may be a `ShapedEvent`, or -1. */
  readonly #shapedSlot: number;

  constructor(
    paths: readonly Path[],
    leavesTextInPlace: boolean,
    needs: readonly NumberNeed[],
    typed: readonly number[],
  ) {
    this.#row = new SliceRow(paths);
    this.#shapedSlot = leavesTextInPlace ? (typed.find((slot) => paths[slot]?.length === 0) ?? -1) : -1;
    const scanned = paths.map((path, slot) => (slot === this.#shapedSlot ? NOWHERE : path));
    this.#scanner = new JsonScanner(scanned, this.#row.values, leavesTextInPlace);
    if (this.#shapedSlot >= 0) this.#scanner.shaped = new ShapedEvent();
    this.#readsWhole = paths.some((path) => path.length === 0);
    this.#pathCount = paths.length;
    this.#takesAnyText = paths.every((path, at) => path.length > 0 && needs[at] === "for some");
  }

  decode(record: SourceRecord, visitor: EventVisitor): void {
    const { bytes, valueStart, valueEnd } = record;
    const row = this.#row;
    if (valueEnd - valueStart > RECORD_BYTES_MAX) return visitor.fault(row.whole(record), TOO_LARGE);
    if (this.#scan(bytes, valueStart, valueEnd)) visitor.event(row.whole(record));
    else this.#decodeAny(record, visitor);
  }

  decodeAll(records: RecordList): EventVectors | undefined {
    const shape = this.#scanner.commonest;
    return shape && scanVectors(records, shape);
  }

  #scan(bytes: Buffer, start: number, end: number): boolean {
    const { shaped } = this.#scanner;
    if (shaped === undefined) return this.#scanner.scan(bytes, start, end);
    shaped.shape = shaped.parsed = undefined;
    if (!this.#scanner.scan(bytes, start, end)) return false;
    shaped.bytes = bytes;
    shaped.start = start;
    shaped.end = end;
    (this.#row.values as unknown[])[this.#shapedSlot] = shaped;
    return true;
  }

  #decodeAny(record: SourceRecord, visitor: EventVisitor): void {
    const { bytes, valueStart, valueEnd } = record;
    const row = this.#row;
    const isFramed = bytes[valueStart] === 0 && valueEnd - valueStart > CONFLUENT_HEADER_BYTES;
    const body = isFramed ? valueStart + CONFLUENT_HEADER_BYTES : valueStart;
    const start = skipSpace(bytes, skipBom(bytes, body, valueEnd), valueEnd);
    const end = trimSpace(bytes, start, valueEnd);
    if (start === end) return visitor.fault(row.whole(record), EMPTY);
    const isWrapped = start > valueStart || end < valueEnd;
    if (isWrapped && this.#scan(bytes, start, end)) return visitor.event(row.whole(record));

    if (bytes[start] !== OPEN_BRACKET) {
      const text = readText(bytes, start, end);
      const event = text instanceof Rejection ? text : this.#parse(text);
      const isObject = bytes[start] === OPEN_BRACE;
      if (isObject && !(event instanceof Rejection)) return row.whole(record).tell(visitor, event);
      // Binary data has no lines, whatever line feeds it holds.
      if (!isObject && isFramed && event instanceof Rejection) return visitor.fault(row.whole(record), notJson(record));
      const isBinary = !isObject && text instanceof Rejection && bytes[end - 1] !== CLOSE_BRACE;
      if (isBinary || pieceEnd(bytes, start, end) === end) return this.#tell(row.whole(record), visitor, text, event);
    }
    row.begin(record);
    for (let at = start; at < end;) {
      const stop = pieceEnd(bytes, at, end);
      const pieceStop = trimSpace(bytes, at, stop);
      if (bytes[at] === OPEN_BRACKET) this.#array(bytes, at, pieceStop, visitor);
      else if (pieceStop > at) this.#event(bytes, at, pieceStop, visitor);
      at = skipBom(bytes, skipSpace(bytes, stop, end), end);
    }
  }

  #array(bytes: Buffer, start: number, end: number, visitor: EventVisitor): void {
    if (end === start + 1) return visitor.fault(this.#row.advance(start, end), CUT_SHORT);
    // Text such as `[INFO] started` is no array.
    if (bytes[skipSpace(bytes, start + 1, end)] !== OPEN_BRACE && bytes[end - 1] !== CLOSE_BRACKET) {
      return this.#event(bytes, start, end, visitor);
    }
    for (let at = skipSpace(bytes, start + 1, end); at < end;) {
      const found = elementEnd(bytes, at, end);
      const stop = found === UNFINISHED ? end : found;
      if (stop > at) this.#event(bytes, at, trimSpace(bytes, at, stop), visitor);
      at = skipSpace(bytes, stop + 1, end);
    }
    // One that was cut between two elements must not pass for a whole one.
    if (bytes[end - 1] === CLOSE_BRACE || bytes[end - 1] === COMMA) {
      visitor.fault(this.#row.advance(start, start + 1), CUT_SHORT);
    }
  }

  #event(bytes: Buffer, start: number, end: number, visitor: EventVisitor): void {
    if (this.#scan(bytes, start, end)) return visitor.event(this.#row.advance(start, end));
    const text = readText(bytes, start, end);
    this.#tell(this.#row.advance(start, end), visitor, text, text instanceof Rejection ? text : this.#parse(text));
  }

  #tell(row: SliceRow, visitor: EventVisitor, text: string | Rejection, event: Value | Rejection): void {
    if (event !== null || this.#pathCount === 0) return row.tell(visitor, event);
    (row.values as (Value | Rejection)[]).fill(notAnObject(text as string), 0, this.#pathCount);
    row.values[faultSlot(this.#pathCount)] = true;
    visitor.event(row);
    row.values[faultSlot(this.#pathCount)] = false;
  }

  #parse(text: string): Value | Rejection {
    if (text.startsWith("{")) return (this.#readsWhole ? undefined : plainFault(text)) ?? parseJson(text);
    return this.#takesAnyText ? null : notAnObject(text);
  }
}

function notAnObject(text: string): Rejection {
  return new Rejection(
    "decode",
    `an event must be a JSON object, and ${quote(text)} is none; for another format, set INPUT_FORMAT`,
  );
}

function notJson({ bytes, valueStart }: SourceRecord): Rejection {
  return new Rejection(
    "decode",
    `the record names schema ${bytes.readUInt32BE(valueStart + 1)} of a registry and holds no JSON; ` +
      "set INPUT_FORMAT to avro or protobuf, and SCHEMA_REGISTRY_URL",
  );
}
