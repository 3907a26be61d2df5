import { type Path, pick, Rejection, type Row, type Value } from "../../base/event.js";
import type { SourceRecord } from "../../base/record.js";
import type { EventVisitor } from "./decoder.js";

/** The row of a decoder whose events are slices of their record. It numbers the events that it hands on. */
export class SliceRow implements Row {
  readonly values: Value[];
  record!: SourceRecord;
  index = -1;
  readonly #paths: readonly Path[];
  #start = 0;
  #end = 0;

  constructor(paths: readonly Path[]) {
    this.#paths = paths;
    this.values = paths.map(() => null);
  }

  bytes(): Buffer {
    return this.record.bytes.subarray(this.#start, this.#end);
  }

  begin(record: SourceRecord): void {
    // A cursor is the record of many events, and storing a young object in an old one is dear.
    if (this.record !== record) this.record = record;
    this.index = -1;
  }

  /** Moves to the record's next event. */
  advance(start: number, end: number): this {
    this.index++;
    this.#start = start;
    this.#end = end;
    return this;
  }

  /** Moves to the only event of `record`. */
  whole(record: SourceRecord): this {
    this.begin(record);
    return this.advance(record.valueStart, record.valueEnd);
  }

  /** Tells `visitor` of the present event. */
  tell(visitor: EventVisitor, event: Value | Rejection): void {
    if (event instanceof Rejection) return visitor.fault(this, event);
    for (let at = 0; at < this.#paths.length; at++) this.values[at] = pick(event, this.#paths[at] as Path);
    visitor.event(this);
  }
}
