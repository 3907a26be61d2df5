import { createHash } from "node:crypto";
import type { Reason, Rejection, Row } from "../../base/event.js";
import type { Header, Position, StoredRecord } from "../../base/record.js";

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

export function eventId({ topic, partition, offset }: Position, index: number): string {
  return `${topic}:${partition}:${offset}:${index}`;
}

export function pointId(line: string): string {
  return `point:${createHash("sha256").update(line).digest("hex").slice(0, 20)}`;
}

type Context = Pick<DeadLetter, "reason" | "errorClass" | "message" | "path" | "stack" | "timeMs" | "attempts">;

function contextOf({ reason, message, cause, path }: Rejection, timeMs: number, attempts: number): Context {
  const errorClass = cause?.name ?? ERROR_CLASSES[reason];
  return {
    reason,
    errorClass,
    message,
    stack: cause?.stack ?? "",
    timeMs,
    attempts,
    ...(path !== undefined && { path }),
  };
}

export function eventLetter(
  record: StoredRecord,
  index: number,
  rejection: Rejection,
  nowMs: number,
  attempts: number,
): DeadLetter {
  const { key, value, headers, ...place } = record;
  const origin = { ...place, index };
  return { id: eventId(record, index), ...contextOf(rejection, nowMs, attempts), origin, key, value, headers };
}

export function pointLetter(line: string, rejection: Rejection, nowMs: number, attempts = 1): DeadLetter {
  const id = pointId(line);
  const value = Buffer.from(line);
  return { id, ...contextOf(rejection, nowMs, attempts), origin: undefined, key: null, value, headers: [] };
}

/** The record that a letter's event would have been, had it stood alone. */
export function recordOf({ key, value, headers }: DeadLetter, origin: Origin): StoredRecord {
  const { topic, partition, offset, timestampMs } = origin;
  return { topic, partition, offset, timestampMs, key, value, headers };
}
