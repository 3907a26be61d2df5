import assert from "node:assert/strict";
import { Rejection, type Row, rowAt, type Value } from "../base/event.js";
import { type Delivery, type StoredRecord, storeRecord, viewOf } from "../base/record.js";
import { type Decoder, decodeStored, type EventVisitor } from "../formats/decoder/decoder.js";
import type { Query } from "../query/query.js";
import { Cutovers } from "./cutovers.js";
import { eventId, RejectedEvents } from "./ledger/dead-letter.js";
import type { Outcomes } from "./ledger/outcomes.js";
import { fillAnswer, type Lookups, type WaitingEvent } from "./operator/lookups.js";
import type { Operator, RepairObstacle, TimedEvent } from "./operator/operator.js";
import type { Assignment, Replay, WaitingState } from "./state/state.js";
import type { Partition } from "./watermarks/partition.js";
import { type WatermarkRules, Watermarks } from "./watermarks/watermarks.js";
import { futureEvent, MOVED_TO_CLOSED } from "./windows/lateness.js";

export interface FrontEndOptions {
  readonly query: Pick<Query, "paths">;
  readonly decoder: Decoder;
  /** Reads `TIME_FIELD`. */
  readonly timeOf: (row: Row) => number | Rejection;
  readonly lookups?: Lookups;
  readonly cutovers?: Cutovers;
}

export interface FrontEndRules extends WatermarkRules {
  readonly maxFutureMs: number;
}

/** What is left of a delivery, from `offset` on. Its records can be walked once. */
export interface Rest {
  readonly delivery: Delivery;
  readonly offset: number;
}

/** A record stamped before 1980 was stamped in seconds, or by a clock that was never set. */
const EARLIEST_ARRIVAL_MS = Date.UTC(1980, 0, 1);

/** One delivery of sparse events could open any number of windows, so it is taken in parts that open this many. */
const NEW_WINDOWS_MAX = 256;

export function arrivalOf(timestampMs: number, nowMs: number): number {
  return timestampMs < EARLIEST_ARRIVAL_MS || timestampMs > nowMs ? nowMs : timestampMs;
}

/** Reads each record once: it decodes its events, finds their times, moves the watermarks and makes the look-ups. */
export class FrontEnd {
  readonly watermarks: Watermarks;
  readonly cutovers: Cutovers;
  /** The events that are dead letters already, and must not count when they are read again after a rewind. */
  readonly rejected = new RejectedEvents();
  /** The events that wait for a look-up, and how many of those are replays. */
  readonly waiting = new Set<WaitingEvent>();
  waitingReplays = 0;
  /** Sees each event that could be decoded. */
  onEvent: ((row: Row) => void) | undefined;
  readonly #options: FrontEndOptions;
  readonly #lookups: Lookups | undefined;
  readonly #graceMs: number;
  readonly #maxFutureMs: number;
  readonly #operator: Operator;
  readonly #outcomes: Outcomes;
  readonly #event = {} as TimedEvent;

  constructor(options: FrontEndOptions, rules: FrontEndRules, operator: Operator, outcomes: Outcomes) {
    this.watermarks = new Watermarks(rules);
    this.cutovers = options.cutovers ?? new Cutovers();
    this.#options = options;
    this.#lookups = options.lookups;
    this.#graceMs = rules.windowGraceMs;
    this.#maxFutureMs = rules.maxFutureMs;
    this.#operator = operator;
    this.#outcomes = outcomes;
  }

  /** Takes a delivery in, or a part of it. The rest should follow once the windows that are due have closed. */
  take(delivery: Delivery, nowMs: number): Rest | undefined {
    const partition = this.watermarks.get(delivery);
    assert(partition !== undefined && delivery.nextOffset >= partition.nextOffset, "a delivery was not asked for");
    const [operator, outcomes, { decoder }] = [this.#operator, this.#outcomes, this.#options];
    outcomes.nowMs = nowMs;
    const { earliestMs } = delivery;
    if (earliestMs !== undefined) {
      partition.watermarkMs = Math.max(partition.watermarkMs, Math.min(earliestMs, nowMs) - this.#graceMs);
    }
    const siftUntil = this.cutovers.readUntil(partition.name);
    const visitor: EventVisitor = {
      event: (row) => this.#admit(row, partition, earliestMs === undefined, row.record.offset < siftUntil),
      fault: (row, rejection) => {
        const { offset } = row.record;
        if (offset < siftUntil && this.rejected.has(eventId(row.record, row.index))) return;
        if (offset >= partition.rereadUntil) outcomes.reject(row, rejection);
      },
      dropped: ({ offset }) => {
        if (offset >= partition.rereadUntil) outcomes.count("filtered");
      },
    };
    const openMax = operator.openWindows + NEW_WINDOWS_MAX;
    for (const record = delivery.records(); record.next();) {
      if (record.offset < siftUntil) {
        if (record.valueStart >= 0) decoder.decode(record, this.cutovers.sift(partition.name, record, visitor));
      } else if (record.valueStart >= 0) decoder.decode(record, visitor);
      else if (record.offset >= partition.rereadUntil) outcomes.count("filtered");
      if (operator.openWindows < openMax) continue;
      partition.nextOffset = record.offset + 1;
      return { delivery: { ...delivery, records: () => record }, offset: partition.nextOffset };
    }
    partition.reached(delivery.nextOffset, delivery.endOffset, delivery.askedAtMs);
    if (delivery.final === true) partition.presence = "ended";
    return undefined;
  }

  /** Takes a corrected dead letter back in. It moves no watermark. */
  replay(record: StoredRecord, index: number, replay: Replay, obstacle: RepairObstacle): void {
    if (record.value === null) return this.#outcomes.count("filtered");
    this.#decodeStored(record, index, replay, (row) => this.#admitReplay(row, replay, obstacle));
  }

  /** Takes in the events that waited when a snapshot was taken. */
  restore(waiting: readonly WaitingState[]): void {
    for (const { record, index, ...assignment } of waiting) {
      const { replay, timeMs } = assignment;
      this.#decodeStored(record, index, replay, (row) => {
        if (replay === undefined || this.#options.timeOf(row) === timeMs) this.#lookUp(row, assignment);
        else this.#admitReplay(row, replay, () => MOVED_TO_CLOSED);
      });
    }
  }

  resume(event: WaitingEvent, answer: Value | Rejection, tries: number): void {
    this.waiting.delete(event);
    this.#outcomes.uncount("pending");
    this.#hold(event, -1);
    this.#addWith(answer, event.row, event, tries);
  }

  #admit(row: Row, partition: Partition, movesWatermark: boolean, isCarried: boolean): void {
    const { offset, timestampMs } = row.record;
    const { nowMs } = this.#outcomes;
    this.onEvent?.(row);
    const isReread = offset < partition.rereadUntil;
    const countedFromMs = isReread || isCarried ? this.rejected.countedFromMs(row) : undefined;
    const arrivalMs = arrivalOf(timestampMs, nowMs);
    const timeMs = this.#timeOf(row, arrivalMs);
    if (typeof timeMs !== "number") {
      if (!isReread && countedFromMs === undefined) this.#operator.refuse(row, timeMs);
      return;
    }

    if (partition.floors.length > 0) partition.passFloors(offset, row.index);
    const event = this.#event;
    event.watermarkMs = partition.watermarkMs;
    const shownMs = Math.min(timeMs, arrivalMs) - this.#graceMs;
    if (shownMs > partition.watermarkMs && movesWatermark) {
      partition.watermarkMs = shownMs;
      partition.movedByOffset = offset;
      partition.movedAtMs = nowMs;
    }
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

  #admitReplay(row: Row, replay: Replay, obstacle: RepairObstacle): void {
    // It arrives now: an event that was too early the first time may be right today.
    const assignment = this.#operator.assignReplay(row, this.#timeOf(row, this.#outcomes.nowMs), replay, obstacle);
    if (assignment !== undefined) this.#lookUp(row, assignment);
  }

  #timeOf(row: Row, arrivalMs: number): number | Rejection {
    const timeMs = this.#options.timeOf(row);
    return typeof timeMs === "number" && timeMs > arrivalMs + this.#maxFutureMs
      ? futureEvent(timeMs, arrivalMs)
      : timeMs;
  }

  /** Adds the event to its windows, now or once its look-up is answered. */
  #lookUp(row: Row, assignment: Assignment): void {
    if (this.#lookups === undefined) return this.#operator.add(row, assignment);
    const answer = this.#lookups.known(row);
    if (answer !== undefined) return this.#addWith(answer, row, assignment, 1);

    const record = storeRecord(row.record, row.bytes());
    const event = { ...assignment, record, index: row.index, row: rowAt(viewOf(record), row.index, [...row.values]) };
    this.waiting.add(event);
    this.#outcomes.count("pending");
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
    fillAnswer(row, answer, this.#options.query, this.#lookups as Lookups);
    this.#operator.add(row, assignment);
  }

  #decodeStored(record: StoredRecord, index: number, replay: Replay | undefined, event: (row: Row) => void): void {
    decodeStored(this.#options.decoder, record, index, {
      event,
      fault: (row, why) => this.#outcomes.reject(row, why, replay),
      dropped: () => this.#outcomes.count("filtered"),
    });
  }
}
