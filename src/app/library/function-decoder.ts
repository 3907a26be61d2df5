/** Runs a user's `decode` and `transform` where the job expects a decoder. */
import { type Path, pick, Rejection, type Row, rowAt, type Value } from "../../base/event.js";
import { type RecordBatch, type SourceRecord, valueOf } from "../../base/record.js";
import type { Decoder, EventVisitor } from "../../formats/decoder/decoder.js";
import { isSealed, seal, unseal } from "./envelope.js";
import type { EventContext } from "./functions.js";
import { toValue } from "./plain.js";
import { rejecting } from "./reject.js";

export type UserFunction<Input> = (input: Input, context: EventContext) => unknown;

/** The paths of a decoder whose rows hold the event itself. */
export const WHOLE: readonly Path[] = [[]];

const reject = rejecting("decode");

function contextOf(record: SourceRecord): EventContext {
  const { topic, partition, offset } = record;
  const copy = (bytes: Buffer | null | undefined): Buffer | undefined => (bytes ? Buffer.from(bytes) : undefined);
  return {
    reject,
    topic,
    partition,
    offset,
    key: () => copy(record.key()),
    header: (name) => copy(record.headers().findLast(({ key }) => key === name)?.value),
  };
}

/** What a function returned, as a list. It throws where the function is at fault, whatever its input. */
function eventsOf(name: string, result: unknown): readonly unknown[] | Rejection {
  if (result instanceof Rejection) return result;
  const events: readonly unknown[] = Array.isArray(result) ? result : result == null ? [] : [result];
  for (const event of events) {
    if (event instanceof Rejection) {
      throw new TypeError(`${name} returned a rejection in an array. It can only reject all that it was given.`);
    }
    const { then, next } = (event ?? {}) as Record<string, unknown>;
    if (typeof then === "function" || typeof next === "function") {
      throw new TypeError(`${name} returned a promise or an iterator. Return events at once; lookup may wait.`);
    }
  }
  return events;
}

function notAnEvent(event: unknown): Rejection | undefined {
  if (typeof event === "object" && event !== null && !Array.isArray(event)) return undefined;
  const kind = event == null ? String(event) : Array.isArray(event) ? "an array" : `a ${typeof event}`;
  return new Rejection("decode", `an event must be an object, and this is ${kind}`);
}

/** A user's `decode`, as a decoder for `WHOLE`. */
export function userDecoder(decode: UserFunction<Uint8Array>): Decoder {
  return {
    decode(record, visitor) {
      // A copy, since the record's bytes are borrowed and may yet become a dead letter.
      const events = eventsOf("decode", decode(Buffer.from(valueOf(record) as Buffer), contextOf(record)));
      if (events instanceof Rejection) return visitor.fault(rowAt(record, 0, []), events);
      if (events.length === 0) return visitor.dropped?.(record);
      for (const [index, event] of events.entries()) {
        const bytes = events.length === 1 ? undefined : (): Buffer => seal({ after: "decode", event });
        visitor.event(rowAt(record, index, [event as Value], bytes));
      }
    },
  };
}

/**
 * Transforms the events of a decoder for `WHOLE`, numbers them anew, and reads the paths of each. An event's bytes are
 * the original ones where those give just that event again, and otherwise an envelope.
 */
export class FunctionDecoder implements Decoder {
  readonly #first: Decoder;
  readonly #transform: UserFunction<never> | undefined;
  readonly #paths: readonly Path[];
  #index = 0;

  constructor(first: Decoder, transform: UserFunction<never> | undefined, paths: readonly Path[]) {
    this.#first = first;
    this.#transform = transform;
    this.#paths = paths;
  }

  async prepare(batch: RecordBatch, signal: AbortSignal): Promise<void> {
    await this.#first.prepare?.(batch, signal);
  }

  decode(record: SourceRecord, visitor: EventVisitor): void {
    this.#first.decode(record, this.#begin(record, visitor));
  }

  #begin(record: SourceRecord, visitor: EventVisitor): EventVisitor {
    this.#index = 0;
    return {
      event: (row) => this.#pass(row, visitor),
      fault: (row, rejection) => this.#fault(row, rejection, visitor),
      dropped: () => visitor.dropped?.(record),
    };
  }

  /** Only here is an envelope opened, so that no producer can send an event round the functions. */
  decodeStored(record: SourceRecord, visitor: EventVisitor): void {
    const bytes = valueOf(record) as Buffer;
    if (!isSealed(bytes)) {
      if (this.#first.decodeStored === undefined) return this.decode(record, visitor);
      return this.#first.decodeStored(record, this.#begin(record, visitor));
    }
    this.#index = 0;
    const envelope = unseal(bytes);
    if (envelope instanceof Rejection) return this.#fault(rowAt(record, 0, []), envelope, visitor);
    if (envelope.after === "decode") this.#pass(rowAt(record, 0, [envelope.event as Value]), visitor);
    else this.#emit(record, envelope.event, () => bytes, visitor);
  }

  #pass(row: Row, visitor: EventVisitor): void {
    const { record } = row;
    const transform = this.#transform;
    const [decoded] = row.values;
    const events =
      notAnEvent(decoded) ??
      (transform ? eventsOf("transform", transform(decoded as never, contextOf(record))) : [decoded]);
    if (events instanceof Rejection) return this.#fault(row, events, visitor);
    if (events.length === 0) return visitor.dropped?.(record);
    for (const event of events) {
      const bytes = (): Buffer => {
        const original = events.length === 1 ? row.bytes() : undefined;
        return original === undefined || isSealed(original) ? seal({ after: "transform", event }) : original;
      };
      this.#emit(record, event, bytes, visitor);
    }
  }

  #emit(record: SourceRecord, event: unknown, bytes: () => Buffer, visitor: EventVisitor): void {
    // The event itself goes to a look-up's `key`, which must get it as it was made.
    const values = this.#paths.map((path) => (path.length === 0 ? (event as Value) : toValue(pick(event, path))));
    const row = rowAt(record, this.#index++, values, bytes);
    const misfit = notAnEvent(event);
    if (misfit) visitor.fault(row, misfit);
    else visitor.event(row);
  }

  #fault(row: Row, rejection: Rejection, visitor: EventVisitor): void {
    const bytes = (): Buffer => row.bytes();
    visitor.fault(rowAt(row.record, this.#index++, [], bytes), rejection);
  }
}
