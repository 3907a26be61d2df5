import type { Reason, Rejection, Row } from "../../base/event.js";
import { storeRecord } from "../../base/record.js";
import type { Replay } from "../state/state.js";
import { type DeadLetter, eventLetter } from "./dead-letter.js";
import { countPlain, emptyEventLedger, type EventLedger, type Outcome } from "../state/ledger.js";

/** The letter that a query has just made. Another that refuses the event for the same reason has no need of its own. */
export interface LastLetter {
  letter: DeadLetter | undefined;
}

function isOf({ origin }: DeadLetter, { record, index }: Row): boolean {
  const { topic, partition, offset } = record;
  return (
    origin?.offset === offset && origin.index === index && origin.partition === partition && origin.topic === topic
  );
}

/** Records what one query makes of each event: in the ledger and, where it cannot be used, as a dead letter. */
export class Outcomes {
  /** The name of the query that judges the events. */
  readonly query: string;
  readonly ledger: EventLedger = emptyEventLedger();
  readonly letterCounts: Partial<Record<Reason, number>> = {};
  /** The new dead letters, until the caller takes them. */
  readonly letters: DeadLetter[] = [];
  /** That of the event which was counted last. */
  last: Outcome | undefined;
  /** The time that new letters get. */
  nowMs = 0;
  /** Called after each rejection for a reason other than lateness. */
  onRejected: (() => void) | undefined;
  /** Shared among the queries whose letters are joined. */
  shared: LastLetter | undefined;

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
    const attempts = tries + (replay?.attempts ?? 0);
    // The replays of one event may differ in their bytes.
    const shared = replay === undefined ? this.shared : undefined;
    let letter = shared?.letter;
    const isAlike = letter?.reason === rejection.reason && letter.path === rejection.path;
    if (letter === undefined || !isAlike || letter.attempts !== attempts || !isOf(letter, row)) {
      letter = eventLetter(storeRecord(row.record, row.bytes()), row.index, rejection, this.nowMs, attempts);
      if (shared !== undefined) shared.letter = letter;
    }
    this.letters.push(countedFromMs === undefined ? letter : { ...letter, countedFromMs });
    this.letterCounts[rejection.reason] = (this.letterCounts[rejection.reason] ?? 0) + 1;
    this.count(rejection.reason === "late" ? "late" : "rejected");
    if (rejection.reason !== "late" && replay === undefined) this.onRejected?.();
  }
}
