import type { Share } from "../../query/aggregates/table.js";
import { type DeadLetter, eventLetter } from "../ledger/dead-letter.js";
import { pick, type Reason, Rejection, type Row, type Value } from "../../base/event.js";
import type { Query } from "../../query/query.js";
import { type SourceRecord, storeRecord, valueOf, viewOf } from "../../base/record.js";
import { WindowAssigner } from "./assigner.js";
import { emptyEventLedger, type EventLedger } from "../ledger/ledger.js";
import type { Missed, Replay, WaitingState } from "../state/state.js";
import { Windows } from "./open-windows.js";

export interface WaitingEvent extends WaitingState {
  readonly row: Row;
}

/** What the core knows of look-ups. Their answers come back through `Tally.resume`. */
export interface Lookups {
  /** The name under which expressions read the answer. */
  readonly as: string;
  /** The answer, if it is at hand. */
  known(row: Row): Value | Rejection | undefined;
  ask(event: WaitingEvent): void;
}

export interface TallyOptions {
  readonly query: Query;
  readonly maxGroups: number;
  readonly lookups?: Lookups;
  /** Keeps the series of this shard alone. */
  readonly share?: Share;
}

/** The same event, standing alone in `record`. Where `values` are given they are its own. */
export function rowAt(record: SourceRecord, index: number, values: Value[], bytes?: () => Buffer): Row {
  return { values, record, index, bytes: bytes ?? ((): Buffer => valueOf(record) ?? Buffer.alloc(0)) };
}

/** Takes events whose windows are settled through look-up, filter and aggregates, and accounts for every one. */
export class Tally {
  readonly query: Query;
  readonly assigner: WindowAssigner;
  readonly windows: Windows;
  readonly ledger: EventLedger = emptyEventLedger();
  readonly letterCounts: Partial<Record<Reason, number>> = {};
  readonly waiting = new Set<WaitingEvent>();
  /** How many of those are replays. */
  waitingReplays = 0;
  /** The replayed events that open windows hold. */
  replayed: WaitingState[] = [];
  /** The dead letters and the repairs that replays call for, until the caller takes them. */
  letters: DeadLetter[] = [];
  repairs: { readonly startMs: number; readonly measurement?: string }[] = [];
  /** Windows before this one are closed: they are repaired, never added to. */
  firstOpen = -Infinity;
  /** In a shard: the windows from this one on may be open in other shards, so their replayed events are kept too. */
  firstUnmerged = Infinity;
  nowMs = 0;
  /** Called after each rejection for a reason other than lateness. */
  onRejected: (() => void) | undefined;
  readonly #lookups: Lookups | undefined;
  readonly #lookupSlots: readonly number[];
  readonly #filtersAfterLookup: boolean;

  constructor({ query, maxGroups, lookups, share }: TallyOptions) {
    this.query = query;
    this.assigner = new WindowAssigner(query.definition);
    this.windows = new Windows(() => query.newTable({ maxGroups, share }));
    this.#lookups = lookups;
    const isLookup = (path: readonly unknown[]): boolean => lookups !== undefined && path[0] === lookups.as;
    this.#lookupSlots = query.paths.flatMap((path, slot) => (isLookup(path) ? [slot] : []));
    this.#filtersAfterLookup = query.pathsOf.where.some(isLookup);
  }

  /** `WHERE`, as far as it can be known before the look-up. */
  keeps(row: Row): boolean | Rejection {
    return this.#filtersAfterLookup || this.query.keeps(row);
  }

  count(outcome: "aggregated" | "filtered" | "late" | "partial"): void {
    this.ledger.events++;
    this.ledger[outcome]++;
  }

  /** Takes back the count of a dead letter whose replay is about to be counted in its place. */
  uncount(outcome: "late" | "rejected"): void {
    this.ledger.events--;
    this.ledger[outcome]--;
  }

  /** Counts an event that came on time for windows up to `last`, and that `WHERE` dropped. */
  filter(last: number, replay?: Replay): void {
    this.count("filtered");
    if (replay === undefined) this.windows.at(last).filtered++;
  }

  reject(row: Row, rejection: Rejection, replay?: Replay, tries = 1, countedFromMs = replay?.countedFromMs): void {
    const record = storeRecord(row.record, row.bytes());
    const letter = eventLetter(record, row.index, rejection, this.nowMs, tries + (replay?.attempts ?? 0));
    this.letters.push(countedFromMs === undefined ? letter : { ...letter, countedFromMs });
    this.letterCounts[rejection.reason] = (this.letterCounts[rejection.reason] ?? 0) + 1;
    this.ledger.events++;
    this.ledger[rejection.reason === "late" ? "late" : "rejected"]++;
    if (rejection.reason !== "late" && replay === undefined) this.onRejected?.();
  }

  /** The last window that takes an event of this time. */
  lastFor(timeMs: number, replay: Replay | undefined): number {
    const { assigner } = this;
    return Math.min(assigner.lastStartingBy(timeMs), assigner.firstStartingFrom(replay?.countedFromMs ?? Infinity) - 1);
  }

  /** Puts an event into the windows from `first` to `last`, now or once its look-up is answered. */
  place(row: Row, timeMs: number, first: number, last: number, replay?: Replay, missed?: Missed): void {
    if (this.#lookups === undefined) return this.#add(row, timeMs, first, last, replay, missed);
    const answer = this.#lookups.known(row);
    if (answer !== undefined) return this.#addWith(answer, row, timeMs, first, last, replay, missed);

    const kept = this.#keep(row, timeMs, first, replay);
    const event = { ...kept, missed, row: rowAt(viewOf(kept.record), row.index, [...row.values]) };
    this.waiting.add(event);
    this.ledger.events++;
    this.ledger.pending++;
    // A replayed event holds nothing open: should its window close meanwhile, the window is repaired.
    if (replay === undefined) this.windows.at(first).held++;
    else this.waitingReplays++;
    this.#lookups.ask(event);
  }

  resume(event: WaitingEvent, answer: Value | Rejection, tries: number): void {
    const first = this.assigner.firstStartingFrom(event.firstStartMs);
    this.waiting.delete(event);
    this.ledger.events--;
    this.ledger.pending--;
    if (event.replay === undefined) this.windows.at(first).held--;
    else this.waitingReplays--;
    const { row, timeMs, replay, missed } = event;
    this.#addWith(answer, row, timeMs, first, this.lastFor(timeMs, replay), replay, missed, tries);
  }

  #keep(row: Row, timeMs: number, first: number, replay: Replay | undefined): WaitingState {
    const record = storeRecord(row.record, row.bytes());
    return { record, index: row.index, timeMs, firstStartMs: this.assigner.start(first), replay };
  }

  #addWith(
    answer: Value | Rejection,
    row: Row,
    timeMs: number,
    first: number,
    last: number,
    replay?: Replay,
    missed?: Missed,
    tries?: number,
  ): void {
    if (answer instanceof Rejection) return this.#fail(row, answer, replay, missed, tries);
    for (const slot of this.#lookupSlots) row.values[slot] = pick(answer, this.query.paths[slot] ?? [], 1);
    const kept = !this.#filtersAfterLookup || this.query.keeps(row);
    if (kept === true) this.#add(row, timeMs, first, last, replay, missed);
    else if (kept !== false) this.#fail(row, kept, replay, missed);
    else if (missed?.isCounted !== true) this.filter(last, replay);
  }

  /** An event that was late for some windows and now fails in the others gets a letter for all, in place of its first. */
  #fail(row: Row, rejection: Rejection, replay: Replay | undefined, missed: Missed | undefined, tries = 1): void {
    if (missed?.isCounted !== true) return this.reject(row, rejection, replay, tries);
    if (this.ledger.late > 0) this.uncount("late");
    this.reject(row, rejection, replay, tries + 1);
  }

  #countMissed(row: Row, { message, countedFromMs, isCounted }: Missed): void {
    if (isCounted === true) return;
    if (message === undefined) this.count("late");
    else this.reject(row, new Rejection("late", message), undefined, 1, countedFromMs);
  }

  #add(row: Row, timeMs: number, first: number, last: number, replay?: Replay, missed?: Missed): void {
    const sample = this.query.measure(row, timeMs);
    if (sample instanceof Rejection) return this.#fail(row, sample, replay, missed);
    const firstOpen = Math.max(first, this.firstOpen);
    for (let number = firstOpen; number <= last; number++) {
      const refusal = this.windows.at(number).table.refuses(sample);
      if (refusal !== undefined) return this.#fail(row, refusal, replay, missed);
    }
    for (let number = firstOpen; number <= last; number++) this.windows.at(number).table.add(sample);
    if (missed !== undefined) return this.#countMissed(row, missed);
    this.ledger.events++;
    this.ledger.aggregated++;
    if (replay === undefined) {
      this.windows.at(last).aggregated++;
      return;
    }
    if (Math.min(firstOpen, this.firstUnmerged) <= last) this.replayed.push(this.#keep(row, timeMs, firstOpen, replay));
    for (let number = first; number <= last && number < firstOpen; number++) {
      this.repairs.push({ startMs: this.assigner.start(number), measurement: replay.measurement });
    }
  }
}
