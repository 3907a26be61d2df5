/** What a record's key holds. */
import { type Path, pick, Rejection, type Row, type Value } from "../../base/event.js";
import type { SourceRecord } from "../../base/record.js";
import { parseJson } from "../json/parse.js";
import { frameOf, glueFault } from "../schemas/frame.js";
import { readText } from "../text/text.js";

/** Binary data often passes for UTF-8, as a small integer does, but hardly ever without one of these. */
const CONTROL = /[^\t\n\r -\uffff]/;
/** A bare number is not among them: binary data may look like one. */
const JSON_START = /^\s*[{["]/;

const OR_HEX = "read its bytes with key_hex()";
const BINARY = new Rejection("decode", `the key is not text and names no schema; ${OR_HEX}`);
const NO_REGISTRY = new Rejection(
  "decode",
  `the key is not text and seems to name a schema; set SCHEMA_REGISTRY_URL or, if it has none, ${OR_HEX}`,
);
const NO_MEMBERS = new Rejection(
  "decode",
  "the key is text but no JSON object or array, so it has no members; read all of it with key()",
);

/**
 * The member at `path` of the row's key. With no path it is the key as a single value, so one with members is JSON
 * text. `slot` is where `withKeys` puts a key that it has read by its schema.
 */
export function keyAt(row: Row, slot: number, path: Path): Value | Rejection {
  if (path.length > 0) {
    const key = keyWithMembers(row, slot);
    return key instanceof Rejection ? key : pick(key, path);
  }
  const key = wholeKey(row, slot);
  if (typeof key !== "object" || key === null || key instanceof Rejection) return key;
  return JSON.stringify(key, (_name, value: unknown) => (typeof value === "bigint" ? String(value) : value));
}

export function keyWithMembers(row: Row, slot: number): Value | Rejection {
  const key = wholeKey(row, slot);
  if (typeof key === "object") return key;
  if (key === "") return null;
  const parsed = typeof key === "string" ? parseJson(key) : NO_MEMBERS;
  return typeof parsed !== "object" || parsed instanceof Rejection ? NO_MEMBERS : parsed;
}

function wholeKey({ values, record }: Row, slot: number): Value | Rejection {
  const decoded = values[slot] as Value | Rejection | undefined;
  return decoded === undefined ? withoutRegistry(record) : decoded;
}

function withoutRegistry(record: SourceRecord): Value | Rejection {
  const bytes = record.key();
  if (bytes === null) return null;
  const frame = frameOf(record, "key", bytes);
  if (frame === undefined) return textOf(bytes) ?? glueFault("key", bytes) ?? BINARY;
  if (frame instanceof Rejection) return frame;
  // JSON can be read without its schema.
  const text = textOf(frame.body) ?? "";
  const key = JSON_START.test(text) ? parseJson(text) : NO_REGISTRY;
  return key instanceof Rejection ? NO_REGISTRY : key;
}

function textOf(bytes: Buffer): string | undefined {
  const text = readText(bytes, 0, bytes.length);
  return text instanceof Rejection || CONTROL.test(text) ? undefined : text;
}
