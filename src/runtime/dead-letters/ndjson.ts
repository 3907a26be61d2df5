/** A dead letter as one line of JSON: in the file, the archive, checkpoints and exports. */
import { isUtf8 } from "node:buffer";
import { parseJson } from "../../formats/json/parse.js";
import { type Reason, REASONS, Rejection } from "../../base/event.js";
import { isoTime } from "../../base/format.js";
import type { Header } from "../../base/record.js";
import type { DeadLetter, Origin } from "../../engine/ledger/dead-letter.js";
import { LATEST_VERSION, queriesIn, storedQueries, versionOf } from "./queries.js";

const DATE_MS_MAX = 8.64e15;

type Members = Readonly<Record<string, unknown>>;

/** Text where the bytes are text, so that they can be read and edited. */
function textOf(bytes: Buffer | null): string | null | undefined {
  const text = bytes?.toString() ?? null;
  return text?.includes("\ufffd") === true && !isUtf8(bytes as Buffer) ? undefined : text;
}

function headerOf({ key, value }: Header): Members {
  const text = textOf(value);
  return text === undefined ? { key, value_base64: value?.toString("base64") } : { key, value: text };
}

/** The line has no line end. */
export function toJsonLine(letter: DeadLetter): string {
  const { origin, timeMs } = letter;
  const [value, key] = [textOf(letter.value), textOf(letter.key)];
  const { queries, counted_from_by_query, outcomes, destination } = storedQueries(letter);
  return JSON.stringify({
    id: letter.id,
    reason: letter.reason,
    message: letter.message,
    value,
    value_base64: value === undefined ? letter.value?.toString("base64") : undefined,
    key,
    key_base64: key === undefined ? letter.key?.toString("base64") : undefined,
    headers: letter.headers.map(headerOf),
    truncated_from: letter.truncatedFrom,
    counted_from: letter.countedFromMs,
    queries,
    counted_from_by_query,
    outcomes,
    destination,
    topic: origin?.topic,
    partition: origin?.partition,
    offset: origin?.offset,
    index: origin?.index,
    timestamp: origin?.timestampMs,
    time: Number.isInteger(timeMs) && Math.abs(timeMs) <= DATE_MS_MAX ? isoTime(timeMs) : timeMs,
    attempts: letter.attempts,
    class: letter.errorClass,
    stack: letter.stack,
    version: versionOf(letter),
  });
}

/** What is wrong with a line. It never leaves this file. */
class LineFault extends Error {}

function isObject(value: unknown): value is Members {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function textIn(members: Members, name: string): string | undefined {
  const value = members[name] ?? undefined;
  if (value === undefined || typeof value === "string") return value;
  throw new LineFault(`"${name}" must be text in double quotes`);
}

function numberIn(members: Members, name: string): number | undefined {
  const value = members[name] ?? undefined;
  // A producer may have stamped its record in nanoseconds.
  if (name === "timestamp" && typeof value === "bigint") return Number(value);
  if (value === undefined || (typeof value === "number" && Number.isFinite(value))) return value;
  throw new LineFault(`"${name}" must be a number`);
}

function bytesIn(members: Members, name: string): Buffer | null {
  const text = textIn(members, name);
  const base64 = textIn(members, `${name}_base64`);
  if (base64 === undefined) return text === undefined ? null : Buffer.from(text);
  if (text !== undefined) throw new LineFault(`it has both "${name}" and "${name}_base64"; remove the one not meant`);
  const bytes = Buffer.from(base64, "base64");
  // Node skips what is not base64, which would change the bytes in silence.
  if (bytes.toString("base64").replaceAll("=", "") === base64.replace(/={1,2}$/, "")) return bytes;
  throw new LineFault(`"${name}_base64" is not base64; to give text, name it "${name}"`);
}

/** The text of the `value` member of a well-formed object. Parsing and printing it again would round large integers. */
function rawValueOf(json: string): string {
  let raw = "";
  let name = "";
  let depth = 0;
  let from = 0;
  for (let at = 0; at < json.length; at++) {
    const char = json[at];
    if (char === '"') {
      for (at++; json[at] !== '"'; at++) if (json[at] === "\\") at++;
    } else if (char === "{" || char === "[") {
      if (++depth === 1) from = at + 1;
    } else if (depth > 1) {
      if (char === "}" || char === "]") depth--;
    } else if (char === ":" || char === "," || char === "}") {
      if (char === ":") name = JSON.parse(json.slice(from, at)) as string;
      else if (name === "value") raw = json.slice(from, at).trim();
      from = at + 1;
    }
  }
  return raw;
}

function valueIn(members: Members, json: string): Buffer | null {
  const { value } = members;
  if (value === undefined && members.value_base64 === undefined) {
    throw new LineFault('it has no "value"; give the event as text or as JSON, or its bytes as "value_base64"');
  }
  const isJson = value !== undefined && value !== null && typeof value !== "string";
  return bytesIn(isJson ? { ...members, value: rawValueOf(json) } : members, "value");
}

function headersIn({ headers }: Members): Header[] {
  const fault = '"headers" must be a list of objects with "key" and "value"';
  if (headers === undefined || headers === null) return [];
  if (!Array.isArray(headers)) throw new LineFault(fault);
  return headers.map((header: unknown) => {
    if (!isObject(header) || typeof header.key !== "string") throw new LineFault(fault);
    return { key: header.key, value: bytesIn(header, "value") };
  });
}

function originIn(members: Members, id: string): Origin | undefined {
  const [, idTopic, ...idNumbers] = /^(.*):(\d{1,10}):(\d{1,16}):(\d{1,10})$/s.exec(id) ?? [];
  const topic = textIn(members, "topic") ?? idTopic;
  if (topic === undefined && id.startsWith("point:")) return undefined;
  const [partition = NaN, offset = NaN, index = NaN] = ["partition", "offset", "index"].map(
    (name, at) => numberIn(members, name) ?? Number(idNumbers[at]),
  );
  if (topic === undefined || ![partition, offset, index].every(Number.isSafeInteger)) {
    throw new LineFault('its "id" is not topic:partition:offset:index; keep the id that the export gave it');
  }
  return { topic, partition, offset, timestampMs: numberIn(members, "timestamp") ?? -1, index };
}

function reasonIn(members: Members, fallback: Reason): Reason {
  const text = textIn(members, "reason") ?? fallback;
  const reason = REASONS.find((it) => it === text);
  if (reason === undefined) throw new LineFault(`"reason" must be one of ${REASONS.join(", ")}`);
  return reason;
}

function timeIn(members: Members): number {
  const timeMs = typeof members.time === "string" ? Date.parse(members.time) : (numberIn(members, "time") ?? 0);
  if (Number.isNaN(timeMs)) throw new LineFault('"time" must be a time such as 2026-03-10T12:00:00Z');
  return timeMs;
}

function letterIn(json: string): DeadLetter {
  const members: unknown = parseJson(json);
  if (members instanceof Rejection) throw members.cause ?? new LineFault(members.message);
  if (!isObject(members)) throw new LineFault('it is not a JSON object with an "id" and a "value"');
  if ((numberIn(members, "version") ?? 1) > LATEST_VERSION) {
    throw new LineFault("it was written by a newer Weir; upgrade to read it");
  }
  const id = textIn(members, "id");
  if (!id) throw new LineFault('it has no "id"; keep the id that the export gave it');
  const origin = originIn(members, id);
  const truncatedFrom = numberIn(members, "truncated_from");
  const countedFromMs = numberIn(members, "counted_from");
  const queries = queriesIn(members);
  if ("malformed" in queries)
    throw new LineFault(`"${queries.malformed}" must be ${queries.expected}; or leave it out`);
  return {
    id,
    reason: reasonIn(members, origin === undefined ? "sink" : "decode"),
    errorClass: textIn(members, "class") ?? "",
    message: textIn(members, "message") ?? "",
    stack: textIn(members, "stack") ?? "",
    timeMs: timeIn(members),
    attempts: numberIn(members, "attempts") ?? 1,
    origin,
    key: bytesIn(members, "key"),
    value: valueIn(members, json),
    headers: headersIn(members),
    ...(truncatedFrom === undefined ? {} : { truncatedFrom }),
    ...(countedFromMs === undefined ? {} : { countedFromMs }),
    ...queries,
  };
}

/** Reads a line as it was written, or as a person left it: then `id` and a value are enough, and `value` may be JSON. */
export function fromJsonLine(text: string): DeadLetter | { fault: string } {
  try {
    // Trimming drops a byte order mark too.
    return letterIn(text.trim());
  } catch (error) {
    if (error instanceof LineFault) return { fault: error.message };
    if (!(error instanceof SyntaxError)) throw error;
    return { fault: `it is not JSON (${error.message}); keep each dead letter on one line` };
  }
}
