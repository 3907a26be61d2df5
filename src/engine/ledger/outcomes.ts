import type { Reason, Rejection, Row } from "../../base/event.js";
import { storeRecord } from "../../base/record.js";
import type { Replay } from "../state/state.js";
import { type DeadLetter, eventLetter } from "./dead-letter.js";
import { countPlain, emptyEventLedger, type EventLedger, type Outcome } from "../state/ledger.js";

/** Records what one query makes of each event: in the ledger and, where it cannot be used, as a dead letter. */
export class Outcomes {
  /** The name of the query that judges the events. */
  readonly query: string;
  readonly ledger: EventLedger = emptyEventLedger();
  readonly letterCounts: Partial<Record<Reason, number>> = {};
  /** Until the caller takes them. */
  readonly letters: DeadLetter[] = [];
  /** That of the event which was counted last. */
  last: Outcome | undefined;
  /** The time that new letters get. */
  nowMs = 0;
  /** Called after each rejection for a reason other than lateness. */
  onRejected: (() => void) | undefined;

  constructor(query: string) {
    this.query = query;
  }

  count(outcome: Outcome): void {
    this.last = outcome;
    this.ledger.events++;
    this.ledger[outcome]++;
  }

  countPlain(aggregated: number, filtered: number): void {
    countPlain(this.ledger, aggregated, filtered);
  }

  /** Takes back the count of an event that is about to be counted anew. */
  uncount(outcome: Outcome): void {
    this.ledger.events--;
    this.ledger[outcome]--;
  }

  reject(row: Row, rejection: Rejection, replay?: Replay, tries = 1, countedFromMs = replay?.countedFromMs): void {
    const record = storeRecord(row.record, row.bytes());
    const letter = eventLetter(record, row.index, rejection, this.nowMs, tries + (replay?.attempts ?? 0));
    this.letters.push(countedFromMs === undefined ? letter : { ...letter, countedFromMs });
    this.letterCounts[rejection.reason] = (this.letterCounts[rejection.reason] ?? 0) + 1;
    this.count(rejection.reason === "late" ? "late" : "rejected");
    if (rejection.reason !== "late" && replay === undefined) this.onRejected?.();
  }
}
