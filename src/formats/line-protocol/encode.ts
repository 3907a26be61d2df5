/** A `number` is a float field and a `bigint` an integer field. */
export type FieldValue = number | bigint | boolean | string;

/** As InfluxDB names them. */
export type FieldType = "float" | "integer" | "string" | "boolean";

/** InfluxDB's limit on a series key together with one field's key. */
export const MAX_SERIES_KEY_BYTES = 65_535;
/** What InfluxDB puts between the series key and the field's key when it measures them. */
const FIELD_SEPARATOR_BYTES = 4;
export const MAX_STRING_FIELD_BYTES = 65_535;
export const MAX_NAME_BYTES = 1024;

// With the `u` flag, \p{Cs} matches a surrogate only where it is unpaired.
// eslint-disable-next-line no-control-regex -- control characters are what it looks for
const UNCARRIABLE = /[\u0000-\u001f\u007f]|\p{Cs}|\\(?=[\\, =]|$)/gu;

/** A tag's value as InfluxDB will hold it: only what line protocol cannot carry is percent-encoded. Not yet escaped. */
export function encodeTagValue(text: string): string {
  return text.replace(UNCARRIABLE, (character) => {
    const hex = character.charCodeAt(0).toString(16).toUpperCase();
    return hex.length > 2 ? `%u${hex}` : `%${hex.padStart(2, "0")}`;
  });
}

export function escapeMeasurement(name: string): string {
  return name.replace(/[, ]/g, "\\$&");
}

/** Escapes a tag's key, a field's key or an encoded tag value. */
export function escapeKey(text: string): string {
  // Most have nothing to escape, and looking costs a fraction of replacing.
  return /[, =]/.test(text) ? text.replace(/[, =]/g, "\\$&") : text;
}

/** Why some InfluxDB would refuse, drop or change this name, if any would. */
export function nameFault(kind: "measurement" | "tag" | "field", name: string): string | undefined {
  if (name === "") return `a ${kind} needs a name`;
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) return `a ${kind}'s name may have ${MAX_NAME_BYTES} bytes at most`;
  const subject = `the ${kind} name ${JSON.stringify(name)}`;
  if (encodeTagValue(name) !== name || name.includes('\\"')) {
    return `${subject} has a control character, a broken character or a backslash that line protocol cannot carry`;
  }
  if (name.startsWith("_")) return `${subject} starts with "_", which InfluxDB keeps for itself`;
  if (kind === "measurement") {
    return name.startsWith("#") ? `${subject} starts with "#", which makes its lines comments` : undefined;
  }
  return name === "time" ? `${subject} is the name of InfluxDB's own time column` : undefined;
}

/** The measurement and the tags of a line, sorted by key. The names have no fault; a tag with no value is left out. */
export function encodeSeries(measurement: string, tags: Readonly<Record<string, string>>): string {
  const pairs = Object.entries(tags)
    .filter(([, value]) => value !== "")
    .sort(([a], [b]) => compareKeys(a, b))
    .map(([name, value]) => `,${escapeKey(name)}=${escapeKey(encodeTagValue(value))}`);
  return escapeMeasurement(measurement) + pairs.join("");
}

/** The order of tags in a line: by their keys' bytes. */
export function compareKeys(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** The longest series, in bytes, that InfluxDB takes with fields of these names. */
export function seriesBytesAllowed(fieldNames: readonly string[]): number {
  const longest = fieldNames.reduce((most, name) => Math.max(most, Buffer.byteLength(escapeKey(name))), 0);
  return MAX_SERIES_KEY_BYTES - FIELD_SEPARATOR_BYTES - longest;
}

/** Why line protocol cannot carry this value, if it cannot. */
export function fieldValueFault(value: FieldValue): string | undefined {
  if (typeof value === "number" && !Number.isFinite(value)) return `${value} is not a finite number`;
  if (typeof value === "bigint" && BigInt.asIntN(64, value) !== value) return `${value} does not fit in 64 signed bits`;
  if (typeof value === "string" && Buffer.byteLength(value) > MAX_STRING_FIELD_BYTES) {
    return `text may have ${MAX_STRING_FIELD_BYTES} bytes at most`;
  }
  return undefined;
}

/** What follows a field's `=`. The value has no fault. */
export function encodeFieldValue(value: FieldValue): string {
  if (typeof value === "bigint") return `${value}i`;
  return typeof value === "string" ? `"${value.replace(/[\\"]/g, "\\$&")}"` : String(value);
}

/**
 * A line's time is in milliseconds, or in nanoseconds where it has this many characters or more. No time in milliseconds
 * that InfluxDB can hold has as many.
 */
const NANOS_CHARS_MIN = 15;
const NANOS_PER_MS = 1_000_000n;

/** The end of a line whose time lies so many nanoseconds after a whole millisecond. */
export function stampInNanos(wholeMs: number, nanos: number): string {
  if (wholeMs >= 1e8) return `${wholeMs}${nanos === 0 ? "000000" : String(nanos).padStart(6, "0")}`;
  const time = BigInt(wholeMs) * NANOS_PER_MS + BigInt(nanos);
  return (time < 0n ? "-" : "") + String(time < 0n ? -time : time).padStart(NANOS_CHARS_MIN, "0");
}

export function isInNanos(line: string): boolean {
  for (let back = 1; back <= NANOS_CHARS_MIN; back++) if (line.charCodeAt(line.length - back) === 0x20) return false;
  return line.length > NANOS_CHARS_MIN;
}

/** The time at the end of a line, in nanoseconds. */
export function stampIn(line: string): bigint {
  const time = BigInt(line.slice(line.lastIndexOf(" ") + 1));
  return isInNanos(line) ? time : time * NANOS_PER_MS;
}

/** The same in whole milliseconds. */
export function stampOf(line: string): number {
  const text = line.slice(line.lastIndexOf(" ") + 1);
  if (text.length < NANOS_CHARS_MIN) return Number(text);
  const wholeMs = Number(text.slice(0, -6));
  return text.startsWith("-") && !text.endsWith("000000") ? wholeMs - 1 : wholeMs;
}

/** The measurement and the tags of a line. */
export function seriesIn(line: string): string {
  return line.slice(0, line.search(/(?<!\\) /));
}

/** Of two lines that have the same, InfluxDB keeps the values of the one that it is sent last. */
export function pointKeyOf(line: string): string {
  return `${seriesIn(line)} ${line.slice(line.lastIndexOf(" ") + 1)}`;
}
