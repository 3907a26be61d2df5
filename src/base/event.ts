import { type SourceRecord, valueOf } from "./record.js";

/** What a path or an expression gives. Missing is `null`. A `bigint` is an integer beyond 2^53, and only that. */
export type Value = null | boolean | number | bigint | string | readonly Value[] | { readonly [name: string]: Value };

/** The way to a value in an event: names of members and indexes of arrays. The empty path is the event itself. */
export type Path = readonly (string | number)[];

/** One event, reduced to what the job reads of it. It is reused for the next event. */
export interface Row {
  /** One value for each of the query's paths, in their order. Where the decoder was told so, a text may be a `TextSpan`, and a time a `NanosSpan`. */
  readonly values: Value[];
  readonly record: SourceRecord;
  /** Which of its record's events this is, from 0. */
  readonly index: number;
  /** The record's value or, where that holds several events, this one alone. Borrowed, and not for a hot path. */
  bytes(): Buffer;
}

/** The same event, standing alone in `record`. Where `values` are given they are its own. */
export function rowAt(record: SourceRecord, index: number, values: Value[], bytes?: () => Buffer): Row {
  return { values, record, index, bytes: bytes ?? ((): Buffer => valueOf(record) ?? Buffer.alloc(0)) };
}

export const REASONS = ["decode", "time", "future", "late", "type", "limit", "enrich", "sink"] as const;
export type Reason = (typeof REASONS)[number];

/** Why an event or a point cannot be used. It is a value and is never thrown: bad input is no exception. */
export class Rejection {
  readonly reason: Reason;
  /** Names the cause and the way out. It may quote a short piece of the input, so it goes into no log and no alert. */
  readonly message: string;
  /** The error behind it, where there was one. */
  readonly cause: Error | undefined;
  /** The path or expression whose value is at fault, as the settings spell it. Logs and alerts name it. */
  readonly path: string | undefined = undefined;
  /** Its dead letter's class, where that is not the usual one for its reason. */
  readonly errorClass: string | undefined;

  constructor(reason: Reason, message: string, cause?: Error) {
    this.reason = reason;
    this.message = message;
    this.cause = cause;
    this.errorClass = cause?.name;
  }

  /** A copy with these changes. */
  with(changes: Partial<Pick<Rejection, "message" | "path" | "errorClass">>): Rejection {
    const { message = this.message, path = this.path, errorClass = this.errorClass } = changes;
    return Object.assign(new Rejection(this.reason, message, this.cause), { path, errorClass });
  }

  at(path: string): Rejection {
    return this.with({ path });
  }
}

/** Follows `path`, from its step `from` on, through own members alone. */
export function pick(root: unknown, path: Path, from = 0): Value {
  let value = root;
  for (let at = from; at < path.length; at++) {
    const step = path[at] as string | number;
    if (typeof value !== "object" || value === null) return null;
    if (Array.isArray(value) !== (typeof step === "number") || !Object.hasOwn(value, step)) return null;
    value = (value as Record<string | number, unknown>)[step];
  }
  return (value ?? null) as Value;
}
