import { createHash } from "node:crypto";
import type { Reason, Rejection, Row } from "../../base/event.js";
import { type Header, type PartitionId, partitionOf, type Position, type StoredRecord } from "../../base/record.js";
import type { OutcomeCounts } from "../state/ledger.js";

/** Where an event stood in the input. */
export interface Origin extends Position {
  /** Which of its record's events it was, from 0. */
  readonly index: number;
  /** The record's timestamp; negative where it had none. */
  readonly timestampMs: number;
}

/** An event or a point that could not be used, with all that it takes to mend it and take it back in. */
export interface DeadLetter {
  /** The same for the same event or point, however often it fails. */
  readonly id: string;
  readonly reason: Reason;
  readonly errorClass: string;
  readonly message: string;
  /** The path at fault, for the log. It is not stored. */
  readonly path?: string;
  /** Empty where no error was thrown. */
  readonly stack: string;
  /** When it was rejected. */
  readonly timeMs: number;
  /** How often it has been tried: look-ups count each call, and each replay counts on from there. */
  readonly attempts: number;
  /** A point has none. */
  readonly origin: Origin | undefined;
  readonly key: Buffer | null;
  readonly value: Buffer | null;
  readonly headers: readonly Header[];
  /** Set where the bytes were cut short to fit the broker's limit: how long the value was. */
  readonly truncatedFrom?: number;
  /** Set where a sliding event counted in the windows that start at or after this time. The letter is for the others. */
  readonly countedFromMs?: number;
  /** The names of the queries that refused it. A job that has only ever had one query gives none. */
  readonly queries?: readonly string[];
  /** Takes the place of `countedFromMs` where there are `queries`, by their names. */
  readonly countedFromByQuery?: ReadonlyMap<string, number>;
  /** How many of the job's queries gave the event each outcome. The job's ledger needs it at a replay. */
  readonly outcomes?: OutcomeCounts;
  /** Of a point, where it is not the one that the settings name. */
  readonly destination?: string;
}

/** Stands for the query of a letter that names none. No query has this name. */
export const UNNAMED = "";
const ONLY_UNNAMED: readonly string[] = [UNNAMED];

export function queriesOf({ queries }: Pick<DeadLetter, "queries">): readonly string[] {
  return queries ?? ONLY_UNNAMED;
}

/** A copy to change. A spread that adds a member costs more than reading the letter from Kafka. */
export function copyOfLetter(letter: DeadLetter): { -readonly [Member in keyof DeadLetter]: DeadLetter[Member] } {
  return {
    id: letter.id,
    reason: letter.reason,
    errorClass: letter.errorClass,
    message: letter.message,
    path: letter.path,
    stack: letter.stack,
    timeMs: letter.timeMs,
    attempts: letter.attempts,
    origin: letter.origin,
    key: letter.key,
    value: letter.value,
    headers: letter.headers,
    truncatedFrom: letter.truncatedFrom,
    countedFromMs: letter.countedFromMs,
    queries: letter.queries,
    countedFromByQuery: letter.countedFromByQuery,
    outcomes: letter.outcomes,
    destination: letter.destination,
  } satisfies Record<keyof DeadLetter, unknown>;
}

/** The letter as one query has it, if it names that one. `aliases` are all the names under which its letters go. */
export function letterFor<Letter extends DeadLetter>(letter: Letter, aliases: readonly string[]): Letter | undefined {
  const name = queriesOf(letter).find((it) => aliases.includes(it));
  if (name === undefined || name === UNNAMED) return name === undefined ? undefined : letter;
  const own = copyOfLetter(letter);
  own.queries = own.countedFromByQuery = undefined;
  own.countedFromMs = letter.countedFromByQuery?.get(name);
  return own as Letter;
}

/** A letter that a query has just made, as that of all these queries. */
export function ofQueries(letter: DeadLetter, queries: readonly string[], outcomes?: OutcomeCounts): DeadLetter {
  const joint = copyOfLetter(letter);
  joint.queries = queries;
  joint.outcomes = outcomes;
  joint.countedFromMs = undefined;
  return joint;
}

/** Of what each named query has refused, makes one letter for each event and reason. */
export function jointLetters(
  byQuery: Iterable<readonly [query: string, letters: readonly DeadLetter[]]>,
  outcomes?: OutcomeCounts,
): DeadLetter[] {
  const joint = new Map<string, { first: DeadLetter; queries: string[]; countedFrom?: Map<string, number> }>();
  for (const [query, letters] of byQuery) {
    for (const letter of letters) {
      const key = `${letter.id} ${letter.reason} ${letter.attempts}`;
      let entry = joint.get(key);
      if (entry === undefined) joint.set(key, (entry = { first: letter, queries: [] }));
      entry.queries.push(query);
      if (letter.countedFromMs !== undefined) (entry.countedFrom ??= new Map()).set(query, letter.countedFromMs);
    }
  }
  return Array.from(joint.values(), ({ first, queries, countedFrom }) => {
    const letter = ofQueries(first, queries, outcomes);
    return countedFrom === undefined ? letter : { ...letter, countedFromByQuery: countedFrom };
  });
}

/** Which windows take an event from the input although it has a dead letter: by id, the start of the first of them. */
export class RejectedEvents extends Map<string, number> {
  countedFromMs({ record, index }: Row): number | undefined {
    return this.size === 0 ? undefined : this.get(eventId(record, index));
  }

  add({ id, countedFromMs = Infinity }: DeadLetter): void {
    this.set(id, Math.max(countedFromMs, this.get(id) ?? -Infinity));
  }
}

const ERROR_CLASSES: Readonly<Record<Reason, string>> = {
  decode: "UndecodableEvent",
  time: "UnreadableTime",
  future: "FutureEvent",
  late: "LateEvent",
  type: "WrongType",
  limit: "LimitExceeded",
  enrich: "LookupFailed",
  sink: "PointRefused",
};

const ANYTHING = /^/;

export function eventId({ topic, partition, offset }: Position, index: number): string {
  return `${topic}:${partition}:${offset}:${index}`;
}

export function partitionOfEvent(id: string): PartitionId {
  return partitionOf(id.replace(/:\d+:\d+$/, ""));
}

export function offsetOfEvent(id: string): number {
  return Number(id.split(":").at(-2));
}

export function pointId(line: string, destination?: string): string {
  const text = destination === undefined ? line : `${destination}\n${line}`;
  return `point:${createHash("sha256").update(text).digest("hex").slice(0, 20)}`;
}

/** V8 keeps a joined text as a tree of its parts, and makes it one piece when it is searched. A flood's take a third of the memory so. */
function compact(text: string): void {
  ANYTHING.test(text);
}

function letterOf(
  id: string,
  { reason, message, cause, path, errorClass = ERROR_CLASSES[reason] }: Rejection,
  timeMs: number,
  attempts: number,
  origin: Origin | undefined,
  { key, value, headers }: Pick<StoredRecord, "key" | "value" | "headers">,
): DeadLetter {
  const stack = cause?.stack ?? "";
  compact(id);
  compact(message);
  // A flood makes many, and a spread costs ten times what a literal does.
  return path === undefined
    ? { id, reason, errorClass, message, stack, timeMs, attempts, origin, key, value, headers }
    : { id, reason, errorClass, message, stack, timeMs, attempts, origin, key, value, headers, path };
}

export function eventLetter(
  record: StoredRecord,
  index: number,
  rejection: Rejection,
  nowMs: number,
  attempts: number,
): DeadLetter {
  const { topic, partition, offset, timestampMs } = record;
  const origin = { topic, partition, offset, timestampMs, index };
  return letterOf(eventId(record, index), rejection, nowMs, attempts, origin, record);
}

/** Whose points they are. `queries` and `destination` are as in their dead letters. */
export type PointSource = Pick<DeadLetter, "queries" | "destination">;

export function pointLetter(
  line: string,
  rejection: Rejection,
  nowMs: number,
  attempts = 1,
  source: PointSource = {},
): DeadLetter {
  const id = pointId(line, source.destination);
  const record = { key: null, value: Buffer.from(line), headers: [] };
  return { ...letterOf(id, rejection, nowMs, attempts, undefined, record), ...source };
}

/** The record that a letter's event would have been, had it stood alone. */
export function recordOf({ key, value, headers }: DeadLetter, origin: Origin): StoredRecord {
  const { topic, partition, offset, timestampMs } = origin;
  return { topic, partition, offset, timestampMs, key, value, headers };
}
