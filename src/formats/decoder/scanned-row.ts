import type { Path, Value } from "../../base/event.js";
import { asciiString, dataViewOf, type NanosSpan, TextSpan } from "../../base/text-span.js";
import { type Place, planOf } from "./places.js";

/**
 * Reads the event in `bytes[start, end)` straight into a row, and builds no object. Where it is unsure of anything it
 * says false, and leaves the event to the format's plain reader, which alone decides what is a fault.
 */
export type Scan = (bytes: Buffer, start: number, end: number) => boolean;

const [ZERO, DOT, UPPER_Z] = [0x30, 0x2e, 0x5a];
/** Up to here a year has four digits. */
const YEAR_10000_SECONDS = 253_402_300_800;
const ISO_BYTES_MAX = "2026-03-10T12:00:05.123456789Z".length;

/** Whether the bytes may be a `TextSpan`. */
export function isPlainText(bytes: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++) {
    const byte = bytes[at] as number;
    if (byte < 0x20 || byte > 0x7e || byte === 0x22 || byte === 0x5c) return false;
  }
  return true;
}

/** A row's values, as a `Scan` fills them. */
export class ScannedRow {
  readonly root: Place;
  readonly paths: readonly Path[];
  readonly values: (Value | TextSpan | NanosSpan)[];
  readonly leavesTextInPlace: boolean;

  /** Nothing where a scan would not serve: a path is the whole event or comes twice, or types are wanted too. */
  static of(
    paths: readonly Path[],
    values: Value[],
    { typed = [], leavesTextInPlace = false }: { typed?: readonly number[]; leavesTextInPlace?: boolean },
  ): ScannedRow | undefined {
    const isPlain = typed.length === 0 && paths.every((path) => path.length > 0);
    const areDistinct = new Set(paths.map((path) => JSON.stringify(path))).size === paths.length;
    return isPlain && areDistinct ? new ScannedRow(paths, values, leavesTextInPlace) : undefined;
  }

  private constructor(paths: readonly Path[], values: Value[], leavesTextInPlace: boolean) {
    this.root = planOf(paths);
    this.paths = paths;
    this.values = values;
    this.leavesTextInPlace = leavesTextInPlace;
  }

  clear(): void {
    const { values } = this;
    for (let slot = this.paths.length - 1; slot >= 0; slot--) values[slot] = null;
  }

  /** Gives the way to put a plain text in a slot. */
  textWriter(slot: number): (bytes: Buffer, start: number, end: number) => void {
    const { values } = this;
    const span = new TextSpan();
    if (!this.leavesTextInPlace) return (bytes, start, end) => void (values[slot] = asciiString(bytes, start, end));
    return (bytes, start, end) => {
      if (span.bytes !== bytes) [span.bytes, span.view] = [bytes, dataViewOf(bytes)];
      span.start = start;
      span.end = end;
      values[slot] = start === end ? "" : span;
    };
  }

  /** Gives the way to put a time in a slot as `isoTime` spells it. That says false outside the years 1970 to 9999. */
  timeWriter(slot: number, suffix: "Z" | ""): (seconds: number, nanos: number) => boolean {
    const write = this.textWriter(slot);
    const iso = Buffer.alloc(ISO_BYTES_MAX);
    let hour = NaN;
    const putDigits = (at: number, count: number, value: number): void => {
      for (let rest = value | 0; count-- > 0; rest = (rest / 10) | 0) iso[at + count] = ZERO + (rest % 10);
    };
    return (seconds, nanos) => {
      if (!(seconds >= 0 && seconds < YEAR_10000_SECONDS && nanos >= 0 && nanos < 1e9)) return false;
      if (Math.floor(seconds / 3600) !== hour) {
        hour = Math.floor(seconds / 3600);
        iso.write(new Date(hour * 3_600_000).toISOString(), "latin1");
      }
      const inHour = (seconds - hour * 3600) | 0;
      putDigits(14, 2, inHour / 60);
      putDigits(17, 2, inHour % 60);
      const whole = nanos | 0;
      const digits = whole === 0 ? 0 : whole % 1_000_000 === 0 ? 3 : whole % 1000 === 0 ? 6 : 9;
      let end = digits === 0 ? 19 : 20 + digits;
      iso[19] = DOT;
      putDigits(20, digits, digits === 3 ? whole / 1_000_000 : digits === 6 ? whole / 1000 : whole);
      if (suffix === "Z") iso[end++] = UPPER_Z;
      write(iso, 0, end);
      return true;
    };
  }
}
