/**
 * A dead letter as a Kafka record: the original key, value and headers, and then Weir's own headers. Those begin at
 * the last `weir.error.id`, so original headers of the same names stay as they were.
 */
import { REASONS } from "../../base/event.js";
import type { Header, StoredRecord } from "../../base/record.js";
import type { DeadLetter, Origin } from "../../engine/ledger/dead-letter.js";
import { LATEST_VERSION, queriesIn, QUERY_MEMBERS, storedQueries, versionOf } from "./queries.js";

export type NewRecord = Pick<StoredRecord, "key" | "value" | "headers">;

/** A record in the dead-letter topic that is no dead letter of Weir's. */
export interface ForeignRecord {
  readonly foreign: true;
  readonly message: string;
}

const PREFIX = "weir.error.";
const JOB_HEADER = `${PREFIX}job`;
/** A record's length and its offset within a batch are varints of at most this size. */
const VARINT_BYTES_MAX = 5;

function varintBytes(value: number): number {
  return Math.max(Math.ceil((32 - Math.clz32(value << 1)) / 7), 1);
}

const sized = (length: number): number => varintBytes(length) + length;
const fieldBytes = (bytes: Buffer | null): number => sized(bytes?.length ?? 0);
const headerBytes = ({ key, value }: Header): number => sized(Buffer.byteLength(key)) + fieldBytes(value);

/** The exact size of the `index`th record of a batch with one timestamp, less the length in front of it. */
export function recordBodyBytes({ key, value, headers }: NewRecord, index: number): number {
  const framing = 2 + varintBytes(index) + varintBytes(headers.length);
  return headers.reduce((sum, header) => sum + headerBytes(header), framing + fieldBytes(key) + fieldBytes(value));
}

/** The most that a record takes in a batch. */
export function recordBytes(record: NewRecord): number {
  return recordBodyBytes(record, 0) + 2 * VARINT_BYTES_MAX;
}

function ownHeaders(letter: DeadLetter): Header[] {
  const { origin } = letter;
  const fields = {
    id: letter.id,
    version: versionOf(letter),
    reason: letter.reason,
    class: letter.errorClass,
    message: letter.message,
    stack: letter.stack,
    time: new Date(letter.timeMs).toISOString(),
    topic: origin?.topic,
    partition: origin?.partition,
    offset: origin?.offset,
    index: origin?.index,
    timestamp: origin?.timestampMs,
    attempts: letter.attempts,
    truncated: letter.truncatedFrom,
    counted_from: letter.countedFromMs,
    ...Object.fromEntries(Object.entries(storedQueries(letter)).map(([name, value]) => [name, JSON.stringify(value)])),
  };
  return Object.entries(fields).flatMap(([name, value]) =>
    value === undefined ? [] : { key: PREFIX + name, value: Buffer.from(String(value)) },
  );
}

function wholeRecord(letter: DeadLetter): NewRecord {
  return { key: letter.key, value: letter.value, headers: [...letter.headers, ...ownHeaders(letter)] };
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
  if (recordBytes(whole) <= maxBytes) return whole;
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
  const name = { key: JOB_HEADER, value: Buffer.from(job) };
  // The count of the headers may grow by a byte.
  const record = toRecord(letter, maxBytes - headerBytes(name) - 1);
  return { ...record, headers: [...record.headers, name] };
}

/** Reads a record of the dead-letter topic. Another job's letter is foreign: its event must not enter this job's windows. */
export function fromRecordOf(job: string, record: StoredRecord): DeadLetter | ForeignRecord {
  const last = record.headers.findLast(({ key }) => key === JOB_HEADER || key === `${PREFIX}id`);
  const owner = last?.key === JOB_HEADER ? String(last.value) : job;
  if (owner === job) return fromRecord(record);
  return {
    foreign: true,
    message: `The record at offset ${record.offset} of ${record.topic} belongs to job ${owner}.`,
  };
}

export function fromRecord(record: StoredRecord): DeadLetter | ForeignRecord {
  const foreign = (problem: string): ForeignRecord => ({
    foreign: true,
    message: `The record at offset ${record.offset} of ${record.topic} is no dead letter that Weir can read: ${problem}.`,
  });
  const ownStart = record.headers.findLastIndex(({ key }) => key === `${PREFIX}id`);
  if (ownStart < 0) return foreign(`it has no ${PREFIX}id header`);
  const own = new Map(record.headers.slice(ownStart).map(({ key, value }) => [key, value?.toString()]));
  const has = (name: string): boolean => own.has(PREFIX + name);
  const text = (name: string): string => own.get(PREFIX + name) ?? "";
  const unreadable: string[] = [];
  const integer = (name: string): number => {
    if (!/^-?\d+$/.test(text(name))) unreadable.push(name);
    return Number(text(name));
  };
  const json = (name: string): unknown => {
    try {
      return has(name) ? JSON.parse(text(name)) : undefined;
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
      unreadable.push(name);
      return undefined;
    }
  };

  if (integer("version") > LATEST_VERSION) return foreign("a newer release wrote it");
  const reason = REASONS.find((each) => each === text("reason"));
  const timeMs = Date.parse(text("time"));
  if (Number.isNaN(timeMs)) unreadable.push("time");
  const origin: Origin | undefined = has("topic")
    ? {
        topic: text("topic"),
        partition: integer("partition"),
        offset: integer("offset"),
        index: integer("index"),
        timestampMs: integer("timestamp"),
      }
    : undefined;
  const attempts = integer("attempts");
  const truncation = has("truncated") ? { truncatedFrom: integer("truncated") } : {};
  const counted = has("counted_from") ? { countedFromMs: integer("counted_from") } : {};
  const queries = queriesIn(Object.fromEntries(QUERY_MEMBERS.map((name) => [name, json(name)])));
  if ("malformed" in queries) unreadable.push(queries.malformed);
  if (reason === undefined || unreadable.length > 0) {
    return foreign(`its ${PREFIX}${unreadable[0] ?? "reason"} header is missing or malformed`);
  }
  return {
    id: text("id"),
    reason,
    errorClass: text("class"),
    message: text("message"),
    stack: text("stack"),
    timeMs,
    attempts,
    origin,
    key: record.key,
    value: record.value,
    headers: record.headers.slice(0, ownStart),
    ...truncation,
    ...counted,
    ...queries,
  };
}
