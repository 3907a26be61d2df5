import { Rejection, type Value } from "../../base/event.js";
import { truncate } from "../../base/format.js";
import { NanosSpan, TextSpan } from "../../base/text-span.js";
import { quote } from "../text/text.js";
import { withFraction } from "./calendar.js";
import { readDigits, readEpoch, readExactEpoch, readQuotedEpoch, type TimeUnit } from "./epoch.js";
import { patternReader } from "./format.js";
import { readIso, readIsoBytes, readUsualIso } from "./iso.js";
import { readJackson, readSpelling } from "./spellings.js";
import { openZone } from "./zone.js";

export interface TimeOptions {
  /** The zone of the query's clock, where that is not UTC. No time is read by it. */
  readonly windowZone?: string | undefined;
  readonly unit: TimeUnit;
  /** `auto`, or a pattern in the style of strftime. */
  readonly format: string;
  readonly zone: string;
}

/** InfluxDB keeps a time as a signed 64-bit count of nanoseconds. */
const TIME_MS_MAX = 9_223_372_036_854;
const TEXT_CHARS_MAX = 100;

const MISSING = new Rejection("time", "the event has no time; check that TIME_FIELD names a field that it has");

/** Reads an event's time, as milliseconds since the epoch. The options must have no fault. */
export function timeReader({
  unit,
  format,
  zone: zoneName,
}: TimeOptions): (value: Value | TextSpan | NanosSpan) => number | Rejection {
  const zone = openZone(zoneName);
  const readPattern = format === "auto" ? undefined : patternReader(format, zone);
  // With a pattern such as %Y%m%d, a number is a date's digits.
  const patternIsDigits = /^(?:%[YymdjHMSLf])+$/.test(format);
  const mayBeNanos = format === "auto" && (unit === "auto" || unit === "ns");

  // Each of these gives a time, NaN where the spelling is unknown, or the rest of a sentence about the value.
  function readText(text: string): number | string {
    if (readPattern === undefined) {
      const iso = readIso(text, zone);
      if (!Number.isNaN(iso)) return iso;
      const digits = readDigits(text);
      if (!Number.isNaN(digits)) return readEpoch(digits, unit);
    }
    const trimmed = text.trim();
    if (trimmed.length > TEXT_CHARS_MAX) return NaN;
    if (readPattern !== undefined) return readPattern(trimmed);
    const epoch = readQuotedEpoch(trimmed, unit);
    return Number.isNaN(epoch) ? readSpelling(trimmed, zone) : epoch;
  }

  function read(value: Value): number | string {
    if (typeof value === "string") return readText(value);
    if (typeof value === "number") return patternIsDigits ? readText(String(value)) : readEpoch(value, unit);
    if (typeof value === "bigint") return patternIsDigits ? readText(String(value)) : readExactEpoch(value, unit);
    const timeMs = readJackson(value, zone);
    return !Number.isNaN(timeMs)
      ? timeMs
      : "is neither a number nor text; set TIME_FIELD to the path of the time itself";
  }

  function complaint(outcome: number | string): string {
    if (typeof outcome === "string") return outcome;
    if (!Number.isNaN(outcome)) return "is outside the years 1677 to 2262, which InfluxDB can hold; check TIME_UNIT";
    return readPattern === undefined
      ? 'is in no known spelling; describe it with TIME_FORMAT, as in "%d/%m/%Y %H:%M:%S"'
      : `does not fit TIME_FORMAT ${quote(format)}`;
  }

  function readAny(value: Value | TextSpan | NanosSpan): number | Rejection {
    if (value instanceof TextSpan) {
      const iso = readPattern === undefined ? readIsoBytes(value, zone) : NaN;
      if (typeof iso === "number" && iso > -TIME_MS_MAX && iso < TIME_MS_MAX) return iso;
      value = value.text();
    } else if (value instanceof NanosSpan) {
      if (mayBeNanos && value.wholeMs < TIME_MS_MAX) return withFraction(value.wholeMs, value.nanos / 1e6);
      value = value.value();
    }
    const outcome = read(value);
    if (typeof outcome === "number" && outcome > -TIME_MS_MAX && outcome < TIME_MS_MAX) return outcome;
    if (value === null || value === "") return MISSING;
    return new Rejection("time", `the time ${show(value)} ${complaint(outcome)}`);
  }

  if (readPattern !== undefined) return readAny;
  return (value) => {
    const timeMs = value instanceof TextSpan ? readUsualIso(value) : NaN;
    return Math.abs(timeMs) < TIME_MS_MAX ? timeMs : readAny(value);
  };
}

function show(value: NonNullable<Value>): string {
  if (typeof value === "string") return quote(value);
  if (typeof value !== "object") return truncate(String(value), TEXT_CHARS_MAX);
  return Array.isArray(value) ? "[…]" : `{${truncate(Object.keys(value).join(", "), TEXT_CHARS_MAX)}}`;
}
