import {
  encodeFieldValue,
  encodeSeries,
  escapeKey,
  type FieldValue,
  fieldValueFault,
  nameFault,
  seriesBytesAllowed,
} from "../../../formats/line-protocol/encode.js";
import type { InfluxPoint } from "./influx-sink.js";

/** InfluxDB's times are 64-bit nanoseconds. */
const TIME_MAX_MS = 9_223_372_036_854;
const FIELD_TYPES = new Set(["number", "bigint", "string", "boolean"]);

/** A caller's point as line protocol. Throws a `TypeError` for one that InfluxDB would refuse or change. */
export function pointLine(point: InfluxPoint): string {
  if (typeof point?.measurement !== "string") fail("it has no measurement; give { measurement, fields, time }");
  check(nameFault("measurement", point.measurement));
  const tags = readTags(point.tags ?? {});
  const fields = readFields(point.fields, tags);
  const series = encodeSeries(point.measurement, tags);
  const bytesMax = seriesBytesAllowed(fields.map(([name]) => name));
  if (Buffer.byteLength(series) > bytesMax) fail(`its measurement and tags are over ${bytesMax} bytes; shorten a tag`);
  const encoded = fields.map(([name, value]) => `${escapeKey(name)}=${encodeFieldValue(value)}`);
  return `${series} ${encoded.join(",")} ${readTimeMs(point.time)}`;
}

function readTags(given: unknown): Record<string, string> {
  const tags = membersOf(given, "tags");
  for (const [name, value] of tags) {
    check(nameFault("tag", name));
    if (typeof value !== "string") fail(`the tag ${JSON.stringify(name)} is not text; give a string`);
  }
  return Object.fromEntries(tags) as Record<string, string>;
}

function readFields(given: unknown, tags: Record<string, string>): [string, FieldValue][] {
  const fields = membersOf(given, "fields") as [string, FieldValue][];
  if (fields.length === 0) fail("it has no field; give at least one");
  for (const [name, value] of fields) {
    check(nameFault("field", name));
    const fault = FIELD_TYPES.has(typeof value) ? fieldValueFault(value) : "give a number, bigint, string or boolean";
    if (fault) fail(`the field ${JSON.stringify(name)} cannot be stored: ${fault}`);
    if (Object.hasOwn(tags, name)) fail(`${JSON.stringify(name)} is both a tag and a field; rename one`);
  }
  return fields;
}

function membersOf(given: unknown, part: "tags" | "fields"): [string, unknown][] {
  // A Map or an array would pass for an object, and lose its entries or their names.
  const isRecord = typeof given === "object" && given !== null && !(Symbol.iterator in given);
  if (!isRecord) fail(`its ${part} are not an object of names and values`);
  return Object.entries(given).filter(([, value]) => value !== undefined && value !== null);
}

function readTimeMs(time: unknown): number {
  const timeMs = time instanceof Date ? time.getTime() : time;
  if (typeof timeMs === "number" && Number.isInteger(timeMs) && Math.abs(timeMs) <= TIME_MAX_MS) return timeMs;
  fail("its time is not a Date or whole milliseconds since the epoch, in the years 1678 to 2261");
}

function check(fault: string | undefined): void {
  if (fault) fail(fault);
}

function fail(why: string): never {
  throw new TypeError(`A point cannot be written: ${why}.`);
}
