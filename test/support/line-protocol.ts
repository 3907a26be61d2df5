// Reads line protocol as InfluxDB 1.x does, with times in milliseconds. It is strict: what it cannot read, it throws.
import type { FieldValue, Point } from "./points.js";

// A backslash escapes a separator that follows it, and is itself anywhere else.
const MEASUREMENT = String.raw`(?:\\[, ]|\\(?![, ])|[^\\, \n])+`;
const NAME = String.raw`(?:\\[,= ]|\\(?![,= ])|[^\\,= \n])+`;
const VALUE = String.raw`"(?:\\[^]|[^\\"])*"|[^", \n]+`;
const FIELD = `${NAME}=(?:${VALUE})`;
const LINE = `(${MEASUREMENT})((?:,${NAME}=${NAME})*) (${FIELD}(?:,${FIELD})*) (-?\\d+)`;

const WHOLE_LINE = new RegExp(`^${LINE}$`);
const LINE_OR_OTHER_TEXT = new RegExp(`${LINE}(?=\n|$)|[^\n]+`, "g");
const TAGS = new RegExp(`,(${NAME})=(${NAME})`, "g");
const FIELDS = new RegExp(`(${NAME})=(${VALUE}),?`, "g");

/** The lines of a body. A newline inside a string field ends none. */
export function splitLines(body: string): string[] {
  return body.match(LINE_OR_OTHER_TEXT) ?? [];
}

export function parseLines(body: string): Point[] {
  return splitLines(body).map(parseLine);
}

export function parseLine(line: string): Point {
  const [, measurement, tags, fields, time] = WHOLE_LINE.exec(line) ?? [];
  if (measurement === undefined) throw new Error(`Not line protocol with a time: ${JSON.stringify(line)}`);
  return {
    measurement: measurement.replace(/\\([, ])/g, "$1"),
    tags: pairs(tags!, TAGS, unescape),
    fields: pairs(fields!, FIELDS, parseValue),
    timeMs: Number(time),
  };
}

function pairs<T>(text: string, pattern: RegExp, read: (value: string) => T): Record<string, T> {
  return Object.fromEntries([...text.matchAll(pattern)].map(([, name, value]) => [unescape(name!), read(value!)]));
}

function unescape(name: string): string {
  return name.replace(/\\([,= ])/g, "$1");
}

function parseValue(text: string): FieldValue {
  if (text.startsWith('"')) return text.slice(1, -1).replace(/\\(["\\])/g, "$1");
  if (/^-?\d+i$/.test(text)) return Number(text.slice(0, -1));
  if (/^-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text)) return Number(text);
  if (/^(t|T|true|True|TRUE)$/.test(text)) return true;
  if (/^(f|F|false|False|FALSE)$/.test(text)) return false;
  throw new Error(`Not a field value: ${text}`);
}
