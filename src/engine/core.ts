import type { GroupTable } from "../query/aggregates/table.js";
import type { Decoder, EventVisitor } from "../formats/decoder/decoder.js";
import type { Rejection, Row } from "../base/event.js";
import type { Delivery } from "../runtime/ports/ports.js";
import { type Position, type StoredRecord, viewOf } from "../base/record.js";
import type { Cutovers } from "./cutovers.js";
import type { WindowAssigner } from "./windows/assigner.js";
import { rowAt, type Tally, type TallyOptions } from "./windows/operator.js";

export interface CoreOptions extends TallyOptions {
  readonly decoder: Decoder;
  readonly cutovers?: Cutovers;
  /** Reads `TIME_FIELD`. */
  readonly timeOf: (row: Row) => number | Rejection;
}

export interface ClosedWindow {
  readonly startMs: number;
  readonly endMs: number;
  /** The time of its points. */
  readonly stampMs: number;
  readonly table: GroupTable;
}

/** What is left of a delivery, from `offset` on. Its records can be walked once. */
export interface Rest {
  readonly delivery: Delivery;
  readonly offset: number;
}

/** Records go in and closed windows come out. It does no I/O and sets no timer: time is an argument. */
export interface Core {
  readonly tally: Tally;
  /** Where to read on. A partition that must wait is left out. */
  wanted(nowMs: number): Position[];
  /** Takes a delivery in, or a part of it. The rest should follow once the windows that are due have closed. */
  take(delivery: Delivery, nowMs: number): Rest | undefined;
  /** Closes the oldest window with data whose time has come, if there is one. */
  nextClosed(nowMs: number): ClosedWindow | undefined;
  /** Whether the input has ended and every window that will close has. */
  readonly finished: boolean;
}

export function closedWindow(assigner: WindowAssigner, number: number, table: GroupTable): ClosedWindow {
  return { startMs: assigner.start(number), endMs: assigner.end(number), stampMs: assigner.stamp(number), table };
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
