import { type Path, Rejection, type Value } from "../../base/event.js";
import type { SourceRecord } from "../../base/record.js";
import type { Decoder, EventVisitor } from "../decoder/decoder.js";
import { RECORD_BYTES_MAX, TOO_LARGE } from "../decoder/limits.js";
import { SliceRow } from "../decoder/row.js";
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

const HASH = 0x23;
const EQUALS = 0x3d;
/** A string that is still open this far into its point is taken to have lost its closing quote. */
const SPANNING_BYTES_MAX = 64 * 1024;
const FLOAT = /^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?$/i;
const INTEGER = /^(?:-?\d{1,19}i|\d{1,20}u)$/;
const TRUE = /^(?:t|T|true|True|TRUE)$/;
const FALSE = /^(?:f|F|false|False|FALSE)$/;
const TIME = /^-?\d{1,19}$/;

/** Each point is an event with the members `measurement`, `tags`, `fields` and `time`. */
export class LineProtocolDecoder implements Decoder {
  readonly #row: SliceRow;

  constructor(paths: readonly Path[]) {
    this.#row = new SliceRow(paths);
  }

  decode(record: SourceRecord, visitor: EventVisitor): void {
    const { bytes, valueStart, valueEnd } = record;
    const row = this.#row;
    if (valueEnd - valueStart > RECORD_BYTES_MAX) return visitor.fault(row.whole(record), TOO_LARGE);
    row.begin(record);
    for (let at = skipSpace(bytes, skipBom(bytes, valueStart, valueEnd), valueEnd); at < valueEnd;) {
      let stop = lineEnd(bytes, at, valueEnd);
      if (bytes[at] !== HASH) {
        let event = parseBytes(bytes, at, stop);
        if (event instanceof Rejection) {
          const end = pointEnd(bytes, at, stop, valueEnd, true);
          if (end > stop) event = parseBytes(bytes, at, (stop = end));
        }
        row.advance(at, trimSpace(bytes, at, stop)).tell(visitor, event);
      }
      at = skipSpace(bytes, stop, valueEnd);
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

export function parseLine(text: string): Value | Rejection {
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
    const value = line.takes('"') ? line.string() : fieldValue(line.name(", "));
    if (value === undefined) return line.fault(`a number, a boolean or "text" as the value of ${quote(key)}`);
    fields[key] = value;
  } while (line.takes(","));

  if (line.rest() === "") return { measurement, tags, fields, time: null };
  if (!line.skipSpaces() || !TIME.test(line.rest())) return line.fault("a whole number as the time");
  return { measurement, tags, fields, time: exactInteger(BigInt(line.rest())) };
}

function fieldValue(text: string): Value | undefined {
  if (FLOAT.test(text)) return Number.isFinite(Number(text)) ? Number(text) : undefined;
  if (INTEGER.test(text)) return exactInteger(BigInt(text.slice(0, -1)));
  return TRUE.test(text) ? true : FALSE.test(text) ? false : undefined;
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
