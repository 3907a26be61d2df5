/**
 * A dead letter as a Kafka record: the original key, value and headers, and then Weir's own headers. Those begin at
 * the last `weir.error.id`, so original headers of the same names stay as they were.
 */
import { type Reason, REASONS } from "../../base/event.js";
import { isoTime } from "../../base/format.js";
import {
  copyHeaders,
  copyOf,
  type Header,
  headerTexts,
  type SourceRecord,
  type StoredRecord,
  valueOf,
  viewOf,
} from "../../base/record.js";
import type { DeadLetter, Origin } from "../../engine/ledger/dead-letter.js";
import {
  LATEST_VERSION,
  type Malformed,
  queriesIn,
  QUERY_MEMBERS,
  type QueryMembers,
  storedQueries,
  versionOf,
} from "./queries.js";

export type NewRecord = Pick<StoredRecord, "key" | "value" | "headers">;

/** A record in the dead-letter topic that is no dead letter of Weir's. */
export interface ForeignRecord {
  readonly foreign: true;
  readonly message: string;
}

const PREFIX = "weir.error.";
const NAMES = [
  ...(["id", "version", "reason", "class", "message", "stack", "time", "attempts", "truncated"] as const),
  ...(["topic", "partition", "offset", "index", "timestamp", "counted_from", "job"] as const),
  ...QUERY_MEMBERS,
];
type Name = (typeof NAMES)[number];
const KEYS = Object.fromEntries(NAMES.map((name) => [name, PREFIX + name])) as Readonly<Record<Name, string>>;
const JOB_HEADER = KEYS.job;
/** In UTF-8, for each unit of a string. */
const CHAR_BYTES_MAX = 3;
/** A record's length and its offset within a batch are varints of at most this size. */
const VARINT_BYTES_MAX = 5;

/** A header that is written to Kafka from its text, with no buffer in between. */
export class TextHeader implements Header {
  readonly key: string;
  readonly text: string;

  constructor(key: string, text: string) {
    this.key = key;
    this.text = text;
  }

  get value(): Buffer {
    return Buffer.from(this.text);
  }
}

export function varintBytes(value: number): number {
  return value < 64 ? 1 : Math.ceil((32 - Math.clz32(value << 1)) / 7);
}

const sized = (length: number): number => varintBytes(length) + length;
const fieldBytes = (bytes: Buffer | null): number => sized(bytes?.length ?? 0);
const headerBytes = ({ key, value }: Header): number => sized(Buffer.byteLength(key)) + fieldBytes(value);

/** The most that a record takes in a batch with one timestamp. */
export function recordBytes({ key, value, headers }: NewRecord): number {
  const framing = 3 + 2 * VARINT_BYTES_MAX + varintBytes(headers.length);
  return headers.reduce((sum, header) => sum + headerBytes(header), framing + fieldBytes(key) + fieldBytes(value));
}

/** Most records are so far below the limit that their texts need not be measured. */
function fits(record: NewRecord, maxBytes: number): boolean {
  let most = 8 * VARINT_BYTES_MAX + (record.key?.length ?? 0) + (record.value?.length ?? 0);
  for (const header of record.headers) {
    const valueBytes = header instanceof TextHeader ? CHAR_BYTES_MAX * header.text.length : (header.value?.length ?? 0);
    most += 2 * VARINT_BYTES_MAX + CHAR_BYTES_MAX * header.key.length + valueBytes;
  }
  return most <= maxBytes || recordBytes(record) <= maxBytes;
}

/** The letters of a flood have much in common, so the last result is kept. */
function remembering<From, To>(convert: (from: From) => To): (from: From) => To {
  let last: { readonly from: From; readonly to: To } | undefined;
  return (from) => (last !== undefined && last.from === from ? last : (last = { from, to: convert(from) })).to;
}

const JSON_OF = Object.fromEntries(
  QUERY_MEMBERS.map((name) => [name, remembering((value: unknown) => JSON.stringify(value))]),
) as Record<(typeof QUERY_MEMBERS)[number], (value: unknown) => string>;

function wholeRecord(letter: DeadLetter): NewRecord & { readonly headers: Header[] } {
  const { origin } = letter;
  const version = versionOf(letter);
  const headers = letter.headers.slice();
  const add = (key: string, value: string | number | undefined): void => {
    if (value !== undefined) headers.push(new TextHeader(key, String(value)));
  };
  add(KEYS.id, letter.id);
  add(KEYS.version, version);
  add(KEYS.reason, letter.reason);
  add(KEYS.class, letter.errorClass);
  add(KEYS.message, letter.message);
  add(KEYS.stack, letter.stack);
  add(KEYS.time, isoTime(letter.timeMs));
  add(KEYS.topic, origin?.topic);
  add(KEYS.partition, origin?.partition);
  add(KEYS.offset, origin?.offset);
  add(KEYS.index, origin?.index);
  add(KEYS.timestamp, origin?.timestampMs);
  add(KEYS.attempts, letter.attempts);
  add(KEYS.truncated, letter.truncatedFrom);
  add(KEYS.counted_from, letter.countedFromMs);
  if (version > 1) {
    const stored = storedQueries(letter);
    for (const name of QUERY_MEMBERS) if (stored[name] !== undefined) add(KEYS[name], JSON_OF[name](stored[name]));
  }
  return { key: letter.key, value: letter.value, headers };
}

function clip(text: string, maxBytes: number): string {
  if (Buffer.byteLength(text) <= maxBytes) return text;
  const { read } = new TextEncoder().encodeInto(text, new Uint8Array(maxBytes));
  return `${text.slice(0, read)}…`;
}

/** Keeps the start of the value. The key and the headers get up to half of the room, and what the value leaves. */
function cutShort(letter: DeadLetter, maxBytes: number): DeadLetter {
  const valueBytes = letter.value?.length ?? 0;
  const bare = { ...letter, key: null, value: null, headers: [], truncatedFrom: letter.truncatedFrom ?? valueBytes };
  // The lengths of the key and the value, and the count of the headers, may each grow to a full varint.
  const room = Math.max(maxBytes - recordBytes(wholeRecord(bare)) - 3 * VARINT_BYTES_MAX, 0);
  const share = Math.max(room >> 1, room - valueBytes);
  const key = letter.key?.subarray(0, share) ?? null;
  let used = key?.length ?? 0;
  const headers = letter.headers.filter((header) => {
    const fits = used + headerBytes(header) <= share;
    if (fits) used += headerBytes(header);
    return fits;
  });
  return { ...bare, key, headers, value: letter.value?.subarray(0, room - used) ?? null };
}

/** The record takes at most `maxBytes`, given a few kilobytes beside its queries' names. The error's texts give way before the event's bytes. */
export function toRecord(letter: DeadLetter, maxBytes: number): NewRecord {
  const whole = wholeRecord(letter);
  return fits(whole, maxBytes) ? whole : shortened(letter, maxBytes);
}

function shortened(letter: DeadLetter, maxBytes: number): NewRecord {
  const textBytes = Math.min(maxBytes >> 3, 4096);
  const terse = {
    ...letter,
    errorClass: clip(letter.errorClass, textBytes),
    message: clip(letter.message, textBytes),
    stack: clip(letter.stack, textBytes),
  };
  const record = wholeRecord(terse);
  return recordBytes(record) <= maxBytes ? record : wholeRecord(cutShort(terse, maxBytes));
}

/** A record for the dead-letter topic. It ends with the job's name, since several jobs may share that topic. */
export function toRecordOf(job: string, letter: DeadLetter, maxBytes: number): NewRecord {
  const name = new TextHeader(JOB_HEADER, job);
  const whole = wholeRecord(letter);
  whole.headers.push(name);
  if (fits(whole, maxBytes)) return whole;
  // The count of the headers may grow by a byte.
  const record = shortened(letter, maxBytes - headerBytes(name) - 1);
  return { ...record, headers: [...record.headers, name] };
}

/** Where Weir's own headers begin among a record's header texts, and where the text of each one stands. */
interface Layout {
  readonly keys: readonly string[];
  readonly start: number;
  readonly places: Readonly<Record<Name, number>>;
}

let lastLayout: Layout | undefined;

function layoutOf(texts: readonly string[]): Layout {
  if (lastLayout?.keys.length === texts.length / 2 && lastLayout.keys.every((key, at) => key === texts[2 * at])) {
    return lastLayout;
  }
  const keys = texts.filter((_, at) => at % 2 === 0);
  const start = keys.lastIndexOf(KEYS.id);
  const placeOf = (index: number): number => (index < Math.max(start, 0) ? NOWHERE : 2 * index + 1);
  const places = Object.fromEntries(NAMES.map((name) => [name, placeOf(keys.lastIndexOf(KEYS[name]))]));
  return (lastLayout = { keys, start, places: places as Layout["places"] });
}

const NOWHERE = 2 ** 30;
const DIGITS_EXACT = 15;

function integerIn(text = ""): number {
  let value = text.length === 0 || text.length > DIGITS_EXACT ? NaN : 0;
  for (let at = 0; at < text.length && value >= 0; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    value = digit >= 0 && digit <= 9 ? value * 10 + digit : NaN;
  }
  return value >= 0 ? value : /^-?\d+$/.test(text) ? Number(text) : NaN;
}

const timeIn = remembering((text: string) => Date.parse(text));

/** Reads a record of the dead-letter topic. Another job's letter is foreign: its event must not enter this job's windows. */
export function fromRecordOf(job: string, given: StoredRecord | SourceRecord): DeadLetter | ForeignRecord {
  const record = viewOf(given);
  const texts = headerTexts(record);
  const layout = layoutOf(texts);
  const owner = texts[layout.places.job] ?? job;
  return owner === job ? letterIn(record, texts, layout) : foreign(record, `belongs to job ${owner}`);
}

export function fromRecord(given: StoredRecord | SourceRecord): DeadLetter | ForeignRecord {
  const record = viewOf(given);
  const texts = headerTexts(record);
  return letterIn(record, texts, layoutOf(texts));
}

function foreign({ topic, offset }: SourceRecord, what: string): ForeignRecord {
  return { foreign: true, message: `The record at offset ${offset} of ${topic} ${what}.` };
}

function unreadable(record: SourceRecord, problem: string): ForeignRecord {
  return foreign(record, `is no dead letter that Weir can read: ${problem}`);
}

function malformed(record: SourceRecord, name: string): ForeignRecord {
  return unreadable(record, `its ${PREFIX}${name} header is missing or malformed`);
}

/** The letter owns its bytes. */
function letterIn(
  record: SourceRecord,
  texts: readonly string[],
  { start, places }: Layout,
): DeadLetter | ForeignRecord {
  if (start < 0) return unreadable(record, `it has no ${KEYS.id} header`);
  let faulty: Name | undefined;
  const integer = (name: Name, place: number): number => {
    const number = integerIn(texts[place]);
    if (Number.isNaN(number)) faulty ??= name;
    return number;
  };

  if (integer("version", places.version) > LATEST_VERSION) return unreadable(record, "a newer release wrote it");
  const reason = texts[places.reason] as Reason;
  const timeMs = timeIn(texts[places.time] ?? "");
  if (Number.isNaN(timeMs)) faulty ??= "time";
  const topic = texts[places.topic];
  const origin: Origin | undefined =
    topic === undefined
      ? undefined
      : {
          topic,
          partition: integer("partition", places.partition),
          offset: integer("offset", places.offset),
          index: integer("index", places.index),
          timestampMs: integer("timestamp", places.timestamp),
        };
  const letter: { -readonly [Member in keyof DeadLetter]: DeadLetter[Member] } = {
    id: texts[places.id] as string,
    reason,
    errorClass: texts[places.class] ?? "",
    message: texts[places.message] ?? "",
    stack: texts[places.stack] ?? "",
    timeMs,
    attempts: integer("attempts", places.attempts),
    origin,
    key: copyOf(record.key()),
    value: copyOf(valueOf(record)),
    headers: copyHeaders(start === 0 ? [] : record.headers().slice(0, start)),
  };
  if (places.truncated !== NOWHERE) letter.truncatedFrom = integer("truncated", places.truncated);
  if (places.counted_from !== NOWHERE) letter.countedFromMs = integer("counted_from", places.counted_from);
  const queries = queryPartsIn(texts, places);
  if ("malformed" in queries) return malformed(record, faulty ?? queries.malformed);
  if (faulty !== undefined || !REASONS.includes(reason)) return malformed(record, faulty ?? "reason");
  return Object.assign(letter, queries);
}

let lastParts:
  { readonly texts: readonly (string | undefined)[]; readonly parts: QueryMembers | Malformed } | undefined;

function queryPartsIn(all: readonly string[], places: Layout["places"]): QueryMembers | Malformed {
  const texts = [all[places.queries], all[places.counted_from_by_query], all[places.outcomes], all[places.destination]];
  if (lastParts?.texts.every((text, at) => text === texts[at]) !== true) {
    const parts = queriesIn(Object.fromEntries(QUERY_MEMBERS.map((name) => [name, jsonIn(all[places[name]])])));
    lastParts = { texts, parts };
  }
  return lastParts.parts;
}

/** What is not JSON gives a value that no member may have. */
function jsonIn(text: string | undefined): unknown {
  try {
    return text === undefined ? undefined : JSON.parse(text);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return NaN;
  }
}
