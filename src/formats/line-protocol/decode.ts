import { type Path, pick, Rejection, type Value } from "../../base/event.js";
import type { SourceRecord } from "../../base/record.js";
import type { DecodeContext, Decoder, EventVisitor } from "../decoder/decoder.js";
import { RECORD_BYTES_MAX, TOO_LARGE } from "../decoder/limits.js";
import { SliceRow } from "../decoder/row.js";
import { ScannedRow } from "../decoder/scanned-row.js";
import { UNFINISHED } from "../json/bounds.js";
import {
  BACKSLASH,
  exactInteger,
  LF,
  lineEnd,
  QUOTE,
  quote,
  SPACE,
  readText,
  skipBom,
  skipSpace,
  trimSpace,
} from "../text/text.js";
import { typedSlot, WrittenValue } from "../decoder/typed.js";
import { LineScanner, type PlainLine } from "./scanner.js";

const HASH = 0x23;
const EQUALS = 0x3d;
/** A string that is still open this far into its point is taken to have lost its closing quote. */
const SPANNING_BYTES_MAX = 64 * 1024;
const FLOAT = /^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?$/i;
const INTEGER = /^(?:-?\d{1,19}i|\d{1,20}u)$/;
const TRUE = /^(?:t|T|true|True|TRUE)$/;
const FALSE = /^(?:f|F|false|False|FALSE)$/;
const TIME = /^-?\d{1,19}$/;

/** A float that every InfluxDB reads as it is written. */
const PORTABLE_FLOAT = /^-?\d+(?:\.\d+)?(?:e[-+]?\d+)?$/i;

const ONE_LINE_BYTES = 512;
/** An event is an object, so it has no element. */
const NOWHERE: Path = [0];

interface TypedEvent {
  readonly fields: Readonly<Record<string, unknown>>;
}

/** A whole event as its line has it, for a query that passes it on. */
export class WrittenPoint {
  /** A plain line may be left in its record, and the point is then valid until the next one. */
  readonly line: string | PlainLine;
  #event: TypedEvent | undefined = undefined;

  constructor(line: string | PlainLine) {
    this.line = line;
  }

  /** Each field that is a number is a `WrittenValue`. */
  get event(): TypedEvent {
    const { line } = this;
    const textOf = ({ bytes, start, end }: PlainLine): string => bytes.toString("latin1", start, end);
    return (this.#event ??= parseLine(
      typeof line === "string" ? line : textOf(line),
      typedValue,
    ) as unknown as TypedEvent);
  }
}

/** Each point is an event with the members `measurement`, `tags`, `fields` and `time`. */
export class LineProtocolDecoder implements Decoder {
  readonly #row: SliceRow;
  readonly #paths: readonly Path[];
  readonly #typed: readonly number[];
  readonly #scanner: LineScanner | undefined;
  /** That of the whole event, where a `WrittenPoint` serves for it, or -1. */
  readonly #pointSlot: number;
  readonly #leavesTextInPlace: boolean;

  constructor(paths: readonly Path[], { typed = [], leavesTextInPlace = false }: DecodeContext) {
    this.#row = new SliceRow(paths);
    this.#paths = paths;
    this.#typed = typed;
    this.#leavesTextInPlace = leavesTextInPlace;
    this.#pointSlot = typed.find((slot) => paths[slot]?.length === 0) ?? -1;
    const scannedPaths = paths.map((path, slot) => (slot === this.#pointSlot ? NOWHERE : path));
    const scanned = ScannedRow.of(scannedPaths, this.#row.values, { leavesTextInPlace });
    this.#scanner = scanned && LineScanner.of(scanned, typed);
  }

  decode(record: SourceRecord, visitor: EventVisitor): void {
    const { bytes, valueStart, valueEnd } = record;
    const row = this.#row;
    if (valueEnd - valueStart > RECORD_BYTES_MAX) return visitor.fault(row.whole(record), TOO_LARGE);
    row.begin(record);
    // A short record is most often one line, so its end need not be looked for.
    const isShort = valueEnd - valueStart <= ONE_LINE_BYTES;
    if (isShort && this.#tookPlain(bytes, valueStart, trimSpace(bytes, valueStart, valueEnd), visitor)) return;
    for (let at = skipSpace(bytes, skipBom(bytes, valueStart, valueEnd), valueEnd); at < valueEnd;) {
      let stop = lineEnd(bytes, at, valueEnd);
      if (bytes[at] !== HASH && !this.#tookPlain(bytes, at, stop, visitor)) {
        let event = parseBytes(bytes, at, stop);
        if (event instanceof Rejection) {
          const end = pointEnd(bytes, at, stop, valueEnd, true);
          if (end > stop) event = parseBytes(bytes, at, (stop = end));
        }
        row.advance(at, trimSpace(bytes, at, stop));
        if (this.#typed.length > 0 && !(event instanceof Rejection)) this.#fillTyped(row.bytes().toString());
        row.tell(visitor, event);
      }
      at = skipSpace(bytes, stop, valueEnd);
    }
  }

  #tookPlain(bytes: Buffer, start: number, end: number, visitor: EventVisitor): boolean {
    const scanner = this.#scanner;
    if (scanner?.scan(bytes, start, end) !== true) return false;
    const slot = this.#pointSlot;
    if (slot >= 0) {
      const values: unknown[] = this.#row.values;
      const line = this.#leavesTextInPlace ? scanner.line : bytes.toString("latin1", start, end);
      values[slot] = values[typedSlot(this.#paths.length, slot)] = new WrittenPoint(line);
    }
    visitor.event(this.#row.advance(start, end));
    return true;
  }

  #fillTyped(line: string): void {
    const paths = this.#paths;
    const values: unknown[] = this.#row.values;
    const point = new WrittenPoint(line);
    for (const slot of this.#typed) {
      const path = paths[slot] as Path;
      values[typedSlot(paths.length, slot)] = path.length === 0 ? point : pick(point.event, path);
    }
  }
}

function parseBytes(bytes: Buffer, start: number, end: number): Value | Rejection {
  const text = readText(bytes, start, trimSpace(bytes, start, end));
  return text instanceof Rejection ? text : parseLine(text);
}

/**
 * Where the point ends whose first line is `[start, stop)`. It goes on only if a string is open there and the whole is a
 * sound point, so that a line which was cut short takes no other with it. Without `isLast`, more bytes may follow `end`.
 */
export function pointEnd(bytes: Buffer, start: number, stop: number, end: number, isLast: boolean): number {
  const first = skipSpace(bytes, start, stop);
  if (bytes[first] === HASH) return stop;
  const limit = Math.min(end, first + SPANNING_BYTES_MAX);
  let [at, isInFields, isInString] = [first, false, false];
  for (; at < limit && (isInString || bytes[at] !== LF); at++) {
    const byte = bytes[at];
    if (byte === BACKSLASH && at + 1 < limit && bytes[at + 1] !== LF) at++;
    else if (isInString) isInString = byte !== QUOTE;
    else if (byte === SPACE) isInFields = true;
    else if (isInFields && byte === EQUALS && at + 1 < limit && bytes[at + 1] === QUOTE)
      [at, isInString] = [at + 1, true];
  }
  if ((at <= stop && !isInString) || at - first === SPANNING_BYTES_MAX) return stop;
  if (at === end && !isLast) return UNFINISHED;
  return parseBytes(bytes, first, at) instanceof Rejection ? stop : at;
}

export function measurementOf(text: string): string {
  return new Line(text).name(", ");
}

export function parseLine(text: string, valueOf = fieldValue): Value | Rejection {
  const line = new Line(text);
  const measurement = line.name(", ");
  if (measurement === "") return line.fault("a measurement");

  const tags = Object.create(null) as Record<string, Value>;
  while (line.takes(",")) {
    const key = line.name(",= ");
    const value = key !== "" && line.takes("=") ? line.name(", ", ",= ") : "";
    if (value === "") return line.fault("a tag such as host=a");
    tags[key] = value;
  }

  const fields = Object.create(null) as Record<string, Value>;
  line.skipSpaces();
  do {
    const key = line.name(",= ");
    if (key === "" || !line.takes("=")) return line.fault("a field such as usage=1.5");
    const value = line.takes('"') ? line.string() : valueOf(line.name(", "));
    if (value === undefined) return line.fault(`a number, a boolean or "text" as the value of ${quote(key)}`);
    fields[key] = value;
  } while (line.takes(","));

  if (line.rest() === "") return { measurement, tags, fields, time: null };
  if (!line.skipSpaces() || !TIME.test(line.rest())) return line.fault("a whole number as the time");
  return { measurement, tags, fields, time: wholeNumber(line.rest()) };
}

function fieldValue(text: string): Value | undefined {
  if (FLOAT.test(text)) return Number.isFinite(Number(text)) ? Number(text) : undefined;
  if (INTEGER.test(text)) return exactInteger(BigInt(text.slice(0, -1)));
  return TRUE.test(text) ? true : FALSE.test(text) ? false : undefined;
}

function typedValue(text: string): Value | undefined {
  const value = fieldValue(text);
  const isKept = value !== undefined && (INTEGER.test(text) || PORTABLE_FLOAT.test(text));
  return isKept ? (new WrittenValue(text) as unknown as Value) : value;
}

function wholeNumber(digits: string): number | bigint {
  if (digits.length < 16) return Number(digits) + 0;
  return digits.length > 17 && digits.charCodeAt(0) > 0x30 ? BigInt(digits) : exactInteger(BigInt(digits));
}

class Line {
  readonly #text: string;
  #at = 0;

  constructor(text: string) {
    this.#text = text;
  }

  takes(sign: string): boolean {
    if (this.#text[this.#at] !== sign) return false;
    this.#at++;
    return true;
  }

  skipSpaces(): boolean {
    const start = this.#at;
    while (this.#text[this.#at] === " ") this.#at++;
    return this.#at > start;
  }

  /** Reads up to the first of `stops`. A backslash hides one of `escaped`, and before anything else is itself. */
  name(stops: string, escaped = stops): string {
    const text = this.#text;
    let name = "";
    let from = this.#at;
    for (; this.#at < text.length && !stops.includes(text.charAt(this.#at)); this.#at++) {
      if (text[this.#at] === "\\" && this.#at + 1 < text.length && escaped.includes(text.charAt(this.#at + 1))) {
        name += text.slice(from, this.#at);
        from = ++this.#at;
      }
    }
    return name + text.slice(from, this.#at);
  }

  /** The rest of a quoted field. */
  string(): string | undefined {
    const value = this.name('"', '"\\');
    return this.takes('"') ? value : undefined;
  }

  rest(): string {
    return this.#text.slice(this.#at);
  }

  fault(wanted: string): Rejection {
    const place = `near column ${this.#at + 1} of ${quote(this.#text)}`;
    return new Rejection("decode", `not line protocol: expected ${wanted} ${place}`);
  }
}
