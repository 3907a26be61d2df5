import { Rejection, type Row, rowAt, type Value } from "../../base/event.js";
import { type Delivery, type SourceRecord, type StoredRecord, storeRecord, viewOf } from "../../base/record.js";
import { type Decoder, decodeStored } from "../../formats/decoder/decoder.js";
import type { SampleList } from "../../query/aggregates/sample-list.js";
import type { Query } from "../../query/query.js";
import { Cutovers } from "./cutovers.js";
import type { DuplicateFilter } from "../duplicates/filter.js";
import { eventId, RejectedEvents } from "../ledger/dead-letter.js";
import type { Outcomes } from "../ledger/outcomes.js";
import type { Assignment, Replay, WaitingState } from "../state/state.js";
import type { Partition } from "../watermarks/partition.js";
import { type WatermarkRules, Watermarks } from "../watermarks/watermarks.js";
import { MOVED_TO_CLOSED, unlessFuture } from "../windows/lateness.js";
import { fillAnswer, keptEventBytes, type Lookups, splitWhere, type WaitingEvent } from "../operator/lookups.js";
import type {
  BatchedEvents,
  BatchTerms,
  EventTimes,
  KeptEvents,
  Operator,
  RepairObstacle,
  TimedEvent,
} from "../operator/operator.js";

/** What all of a job's queries read their events with. */
export interface EventReading {
  readonly decoder: Decoder;
  /** Reads `TIME_FIELD`. */
  readonly timeOf: (row: Row) => number | Rejection;
  readonly lookups?: Lookups;
  /** Has each event judged before the next one is decoded. */
  readonly isUnbatched?: boolean;
}

export interface InputOptions extends EventReading {
  readonly query: Query;
}

export interface InputRules extends WatermarkRules {
  readonly maxFutureMs: number;
}

/** One delivery of sparse events could open any number of windows, so it is taken in parts that open this many. */
const NEW_WINDOWS_MAX = 256;

/** One query's side of the input: how far it has read, its watermarks, and its events that wait for a look-up. */
export class QueryInput {
  readonly query: Query;
  readonly watermarks: Watermarks;
  readonly cutovers = new Cutovers();
  readonly outcomes: Outcomes;
  /** The events that are dead letters already, and must not count when they are read again after a rewind. */
  readonly rejected = new RejectedEvents();
  /** A query with `DEDUPLICATE_BY` must be given this before it is given a record. */
  duplicates: DuplicateFilter | undefined;
  /** The events that wait for a look-up, and how many of those are replays. */
  readonly waiting = new Set<WaitingEvent>();
  waitingReplays = 0;
  waitingBytes = 0;
  /** The partition of the delivery that is being taken. */
  partition!: Partition;
  /** From this offset of it on, every event is the query's to judge. */
  plainFrom = 0;
  /** Hears of an event that waited in a snapshot, and that its restore has judged at once, as by a known answer. */
  onSettled: ((id: string) => void) | undefined;

  readonly #options: InputOptions;
  readonly #lookups: Lookups | undefined;
  readonly #graceMs: number;
  readonly #maxFutureMs: number;
  readonly #operator: Operator;
  readonly #event = {} as TimedEvent;
  /** The unread events for which a replay from before a reset stands, and for each partition where they end. */
  readonly #replaced = { ids: new Set<string>(), until: new Map<string, number>() };
  #siftUntil = 0;
  /** From this offset on, only its time says whether an event is on time. */
  #newFrom = 0;
  #openMax = 0;

  constructor(options: InputOptions, rules: InputRules, operator: Operator, outcomes: Outcomes) {
    this.query = options.query;
    this.watermarks = new Watermarks(rules);
    this.outcomes = outcomes;
    this.#options = options;
    this.#lookups = options.lookups;
    this.#graceMs = rules.windowGraceMs;
    this.#maxFutureMs = rules.maxFutureMs;
    this.#operator = operator;
  }

  /** Whether the delivery has opened so many windows that those which are due should close first. */
  get isFull(): boolean {
    return this.#operator.openWindows >= this.#openMax;
  }

  get takesBatches(): boolean {
    return this.#operator.takesBatches === true;
  }

  /** Passes over this event when its record is read. */
  skip(partition: string, offset: number, id: string): void {
    const { ids, until } = this.#replaced;
    ids.add(id);
    until.set(partition, Math.max(offset + 1, until.get(partition) ?? 0));
  }

  begin(partition: Partition, { earliestMs }: Delivery, nowMs: number): void {
    this.partition = partition;
    this.outcomes.nowMs = nowMs;
    if (earliestMs !== undefined) partition.raiseTo(Math.min(earliestMs, nowMs) - this.#graceMs);
    this.#openMax = this.#operator.openWindows + NEW_WINDOWS_MAX;
    this.#siftUntil = this.cutovers.readUntil(partition.name);
    this.plainFrom = Math.max(partition.nextOffset, this.#siftUntil, this.#replaced.until.get(partition.name) ?? 0);
    this.#newFrom = partition.floors.length > 0 ? Infinity : Math.max(this.plainFrom, partition.rereadUntil);
  }

  /** For a record before `plainFrom`: says by their indexes which of its events are the query's to judge. */
  sift(record: SourceRecord): (index: number) => boolean {
    if (record.offset < this.partition.nextOffset) return () => false;
    const wasHeld = this.cutovers.sift(this.partition.name, record);
    return (index) => wasHeld(index) && !this.#replaced.ids.has(eventId(record, index));
  }

  /** The short way of a query with no window, for an event that is new and on time. Says whether it has judged it. */
  admitOnTime(row: Row, times: EventTimes): boolean {
    const { partition } = this;
    const { offset } = row.record;
    const isOnTime = offset >= this.#newFrom && times.timeMs >= partition.cutoffMs;
    if (
      !isOnTime ||
      this.query.faultIn(row) !== undefined ||
      this.#operator.addOnTime?.(row, times, partition) !== true
    )
      return false;
    if (times.shownMs > partition.watermarkMs) this.#show(times.shownMs, offset);
    return true;
  }

  /** `shownMs` is where the event moves the watermark. */
  admit(row: Row, timeMs: number | Rejection, shownMs: number): void {
    const fault = this.query.faultIn(row);
    if (fault !== undefined) return this.fault(row, fault);
    const { partition } = this;
    const { offset } = row.record;
    this.outcomes.last = undefined;
    const isReread = offset < partition.rereadUntil;
    const isCarried = offset < this.#siftUntil;
    const countedFromMs = isReread || isCarried ? this.rejected.countedFromMs(row) : undefined;
    if (typeof timeMs !== "number") {
      if (!isReread && countedFromMs === undefined) this.#operator.refuse(row, timeMs);
      return;
    }

    if (partition.floors.length > 0) partition.passFloors(offset, row.index);
    const event = this.#event;
    event.cutoffMs = partition.cutoffMs;
    this.#show(shownMs, offset);
    if (countedFromMs === Infinity) return;

    event.row = row;
    event.timeMs = timeMs;
    event.partition = partition;
    event.isReread = isReread;
    event.isCarried = isCarried;
    event.countedFromMs = countedFromMs;
    const assignment = this.#operator.assign(event);
    if (assignment !== undefined) this.#lookUp(row, assignment);
  }

  batchTerms(): BatchTerms {
    const { partition } = this;
    const terms = this.#operator.batchTerms(partition);
    return { ...terms, fromMs: partition.floors.length > 0 ? Infinity : Math.max(terms.fromMs, partition.cutoffMs) };
  }

  admitAll(events: BatchedEvents, samples: SampleList, kept: KeptEvents): void {
    this.#operator.addAll(events, this.partition, samples, kept);
    this.#show(events.shownMs, events.shownByOffset);
  }

  /** An event that cannot be decoded. */
  fault(row: Row, rejection: Rejection): void {
    const { offset } = row.record;
    this.outcomes.last = undefined;
    if (offset < this.#siftUntil && this.rejected.has(eventId(row.record, row.index))) return;
    if (offset >= this.partition.rereadUntil) this.outcomes.reject(row, rejection);
  }

  /** A record, or a part of one, that is no event. */
  drop({ offset }: SourceRecord): void {
    const { nextOffset, rereadUntil } = this.partition;
    this.outcomes.last = undefined;
    if (offset >= Math.max(nextOffset, rereadUntil, this.#siftUntil)) this.outcomes.count("filtered");
  }

  /** Takes a corrected dead letter back in. It moves no watermark. */
  replay(record: StoredRecord, index: number, replay: Replay, obstacle: RepairObstacle): void {
    if (record.value === null) return this.outcomes.count("filtered");
    this.#decodeStored(record, index, replay, (row) => this.#admitReplay(row, replay, obstacle));
  }

  awaitsReplay(id: string): boolean {
    if (this.waitingReplays === 0) return false;
    return [...this.waiting].some(({ replay, record, index }) => replay !== undefined && eventId(record, index) === id);
  }

  /** Takes in the events that waited when a snapshot was taken. */
  restore(waiting: readonly WaitingState[]): void {
    // A rebuild may have changed what a replayed event was judged by.
    const { beforeLookup } = splitWhere(this.#options);
    for (const { record, index, isFiltered: _, ...assignment } of waiting) {
      const { replay } = assignment;
      const { size } = this.waiting;
      this.outcomes.last = undefined;
      this.#decodeStored(record, index, replay, (row) => {
        if (replay !== undefined && this.query.ids) this.duplicates?.noteReplay?.(row, assignment.timeMs);
        if (replay === undefined || (this.#hasTimes(row, assignment) && beforeLookup(row) === true))
          this.#lookUp(row, assignment);
        else this.#admitReplay(row, replay, () => MOVED_TO_CLOSED);
      });
      if (this.waiting.size === size) this.onSettled?.(eventId(record, index));
    }
  }

  resume(event: WaitingEvent, answer: Value | Rejection, tries: number): void {
    this.waiting.delete(event);
    this.waitingBytes -= event.sizeBytes;
    this.outcomes.last = undefined;
    this.outcomes.uncount("pending");
    this.#hold(event, -1);
    this.#addWith(answer, event.row, event, tries);
  }

  #show(shownMs: number, offset: number): void {
    const { partition } = this;
    if (shownMs <= partition.watermarkMs) return;
    partition.raiseTo(shownMs);
    partition.movedByOffset = offset;
    partition.movedAtMs = this.outcomes.nowMs;
  }

  #hasTimes(row: Row, { timeMs, earliestMs = timeMs }: Assignment): boolean {
    const timesMs = this.query.rowTimes?.(row, "all") ?? [timeMs];
    return this.#options.timeOf(row) === timeMs && Math.min(...timesMs) === earliestMs;
  }

  #admitReplay(row: Row, replay: Replay, obstacle: RepairObstacle): void {
    // It arrives now: an event that was too early the first time may be right today.
    const timeMs = unlessFuture(this.#options.timeOf(row), this.outcomes.nowMs, this.#maxFutureMs);
    const assignment = this.#operator.assignReplay(row, timeMs, replay, obstacle);
    if (assignment !== undefined) this.#lookUp(row, assignment);
  }

  /** Adds the event to its windows, now or once its look-up is answered. */
  #lookUp(row: Row, assignment: Assignment): void {
    if (this.#lookups === undefined) return this.#operator.add(row, assignment);
    const answer = this.#lookups.known(row);
    if (answer !== undefined) return this.#addWith(answer, row, assignment, 1);
    const record = storeRecord(row.record, row.bytes());
    const kept = rowAt(viewOf(record), row.index, [...row.values]);
    const event = {
      ...assignment,
      record,
      index: row.index,
      row: kept,
      sizeBytes: keptEventBytes(record, kept.values),
    };
    this.waiting.add(event);
    this.waitingBytes += event.sizeBytes;
    this.outcomes.count("pending");
    this.#hold(event, 1);
    this.#lookups.ask(event);
  }

  /** A replayed event holds nothing open: should its window close meanwhile, the window is repaired. */
  #hold(assignment: Assignment, change: 1 | -1): void {
    if (assignment.replay === undefined) this.#operator.hold(assignment, change);
    else this.waitingReplays += change;
  }

  #addWith(answer: Value | Rejection, row: Row, assignment: Assignment, tries: number): void {
    if (answer instanceof Rejection) return this.#operator.fail(row, assignment, answer, tries);
    fillAnswer(row, answer, this.query, this.#lookups as Lookups);
    this.#operator.add(row, assignment);
  }

  #decodeStored(record: StoredRecord, index: number, replay: Replay | undefined, event: (row: Row) => void): void {
    decodeStored(this.#options.decoder, record, index, {
      event,
      fault: (row, why) => this.outcomes.reject(row, why, replay),
      dropped: () => this.outcomes.count("filtered"),
    });
  }
}
