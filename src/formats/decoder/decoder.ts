import type { Clock } from "../../base/clock.js";
import { type Rejection, type Row, rowAt } from "../../base/event.js";
import { type RecordBatch, type RecordList, type SourceRecord, type StoredRecord, viewOf } from "../../base/record.js";
import type { EventVectors } from "./vectors.js";

export interface EventVisitor {
  event(row: Row): void;
  /** An event that cannot be read. The row's `values` mean nothing. */
  fault(row: Row, rejection: Rejection): void;
  /** A function of the library's user made no event of what `record` holds, or of a part of it. */
  dropped?(record: SourceRecord): void;
}

export interface DecodeContext {
  readonly clock: Clock;
  /** Only a query will read the rows, so a text in them may be a `TextSpan`. */
  readonly leavesTextInPlace?: boolean;
  /** For each path, whether a number may be needed of it. Without this, of every one. */
  readonly needsNumber?: readonly NumberNeed[];
  /** The places among the paths of those whose values are wanted with their types too. See `typedSlot`. */
  readonly typed?: readonly number[];
  /** A query takes each event's measurement or all its tags, which no other format has. */
  readonly needsLineProtocol?: boolean;
  /** Only the times of a file's events are wanted, so a row with a fault elsewhere may pass for an event. */
  readonly skims?: boolean;
  /** Told when the schema registry cannot be used, and with `undefined` once it is back. */
  readonly problem: (problem: { message: string; remedy: string } | undefined) => void;
}

/** Turns records into rows for one list of paths. */
export interface Decoder {
  /** Fetches what `decode` will need for this batch, such as schemas. It waits out an outage. */
  prepare?(batch: RecordBatch, signal: AbortSignal): Promise<void>;
  /** Tells `visitor` of each event in a record that is no tombstone. The same bytes always give the same events. */
  decode(record: SourceRecord, visitor: EventVisitor): void;
  /** Decodes the first of the records at once, as far as they are usual. It is valid until any decoder's next such call. */
  decodeAll?(records: RecordList): EventVectors | undefined;
  /** Takes the place of `decode` for what `Row.bytes` gave, where that may be in a form of the decoder's own. */
  decodeStored?(record: SourceRecord, visitor: EventVisitor): void;
}

/**
 * Whether a number may be needed of a path. With "and text", it is also read as text. "for some" is like that, where
 * a job's queries differ in whether or how they read it: a fault that lies in such a path alone leaves the event to the
 * other queries, and the path's slot holds the `Rejection`.
 */
export type NumberNeed = boolean | "and text" | "for some";

/** Where a row has a value as it was written, if its own slot has it respelt as a number. It is after the key's slot. */
export function spellingSlot(pathCount: number, slot: number): number {
  return pathCount + 1 + slot;
}

/** Where a row has `true` if any path's slot holds a `Rejection`, so that no query need look at each. */
export function faultSlot(pathCount: number): number {
  return spellingSlot(pathCount, pathCount);
}

/** Decodes an event that was cut out of its record, and gives it back its place in that record. */
export function decodeStored(decoder: Decoder, record: StoredRecord, index: number, visitor: EventVisitor): void {
  const placed = (row: Row): Row => rowAt(row.record, index + row.index, row.values, () => row.bytes());
  const placing: EventVisitor = {
    event: (row) => visitor.event(placed(row)),
    fault: (row, rejection) => visitor.fault(placed(row), rejection),
    dropped: (whole) => visitor.dropped?.(whole),
  };
  if (decoder.decodeStored) decoder.decodeStored(viewOf(record), placing);
  else decoder.decode(viewOf(record), placing);
}
