import type { Rejection, Row } from "../../base/event.js";
import type { RecordBatch, SourceRecord } from "../../base/record.js";

export interface EventVisitor {
  event(row: Row): void;
  /** An event that cannot be read. The row's `values` mean nothing. */
  fault(row: Row, rejection: Rejection): void;
  /** A function of the library's user made no event of what `record` holds, or of a part of it. */
  dropped?(record: SourceRecord): void;
}

/** Turns records into rows for one list of paths. */
export interface Decoder {
  /** Fetches what `decode` will need for this batch, such as schemas. It waits out an outage. */
  prepare?(batch: RecordBatch, signal: AbortSignal): Promise<void>;
  /** Tells `visitor` of each event in a record that is no tombstone. The same bytes always give the same events. */
  decode(record: SourceRecord, visitor: EventVisitor): void;
  /** Takes the place of `decode` for what `Row.bytes` gave, where that may be in a form of the decoder's own. */
  decodeStored?(record: SourceRecord, visitor: EventVisitor): void;
}
