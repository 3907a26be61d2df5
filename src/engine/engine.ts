import assert from "node:assert/strict";
import { eventId, RejectedEvents } from "./ledger/dead-letter.js";
import type { Decoder, EventVisitor } from "../formats/decoder/decoder.js";
import { Rejection, type Row } from "../base/event.js";
import type { Delivery } from "../runtime/ports/ports.js";
import type { Position, StoredRecord } from "../base/record.js";
import { type ClosedWindow, closedWindow, type Core, type CoreOptions, decodeStored, type Rest } from "./core.js";
import { Cutovers } from "./cutovers.js";
import type { WatermarkSummary } from "./watermarks/summary.js";
import type { Partition } from "./watermarks/partition.js";
import { futureEvent, lateEvent, MOVED_TO_CLOSED, movedEvent, NOT_MISSED, partlyLateEvent } from "./windows/lateness.js";
import { type CoreSnapshot, fromStoredTime, type Missed, type Replay, toStoredTime } from "./state/state.js";
import { Tally } from "./windows/operator.js";
import { Lineage } from "./state/lineage.js";
import { type WatermarkRules, Watermarks } from "./watermarks/watermarks.js";
import { hasData, type Window } from "./windows/open-windows.js";

export interface TimeRules extends WatermarkRules {
  readonly maxFutureMs: number;
  readonly lateEvents: "dlq" | "drop";
}

/** A record stamped before 1980 was stamped in seconds, or by a clock that was never set. */
const EARLIEST_ARRIVAL_MS = Date.UTC(1980, 0, 1);

/** One delivery of sparse events could open any number of windows, so it is taken in parts that open this many. */
const NEW_WINDOWS_MAX = 256;

/** Reading goes on this far in event time, or two windows, past a window that waits for a look-up. */
const PAST_HELD_MS = 3_600_000;

export function arrivalOf(timestampMs: number, nowMs: number): number {
  return timestampMs < EARLIEST_ARRIVAL_MS || timestampMs > nowMs ? nowMs : timestampMs;
}

/** The core of a job: it decides, by event time, which windows take an event and when a window closes. */
export class Engine implements Core {
  readonly tally: Tally;
  readonly watermarks: Watermarks;
  readonly lineage: Lineage;
  readonly cutovers: Cutovers;
  /** No window that ends later is closed. */
  horizonMs = Infinity;
  /** The events that are dead letters already, and must not count when they are read again after a rewind. */
  readonly rejected = new RejectedEvents();
  /** Sees each event that could be decoded. */
  onEvent: ((row: Row) => void) | undefined;
  readonly #rules: TimeRules;
  readonly #decoder: Decoder;
  readonly #readTime: CoreOptions["timeOf"];
  readonly #wholeFromMs: number;
  readonly #firstWhole: number;
  readonly #rereadFromMs: number;
  #closedMs = -Infinity;
  #finished = false;

  /** Takes on the snapshot's times and counts. Its windows follow in `restore`. */
  constructor(options: CoreOptions, rules: TimeRules, { core, lineage }: CoreSnapshot, nowMs: number) {
    this.tally = new Tally(options);
    this.watermarks = new Watermarks(rules);
    this.lineage = new Lineage(lineage, core.tracedFromMs);
    this.cutovers = options.cutovers ?? new Cutovers();
    this.#rules = rules;
    this.#decoder = options.decoder;
    this.#readTime = options.timeOf;
    this.#wholeFromMs = fromStoredTime(core.wholeFromMs);
    this.#firstWhole = this.tally.assigner.firstStartingFrom(this.#wholeFromMs);
    this.#rereadFromMs = fromStoredTime(core.rereadFromMs);
    this.#closeThrough(fromStoredTime(core.closedMs));
    for (const partition of core.partitions) this.watermarks.add(partition, nowMs);
    // Waiting events are counted again as `restore` places them.
    Object.assign(this.tally.ledger, core.ledger, { events: core.ledger.events - core.ledger.pending, pending: 0 });
    Object.assign(this.tally.letterCounts, core.deadLetters);
    this.tally.nowMs = nowMs;
  }

  /** Fills the windows again, yielding after each small step. */
  *restore({ windows, waiting, replayed }: CoreSnapshot): Generator<void, void> {
    const { tally } = this;
    tally.replayed = [...replayed];
    for (const state of windows) {
      const window = tally.windows.at(tally.assigner.firstStartingFrom(state.startMs));
      for (const chunk of window.restore(state)) yield window.table.absorb(chunk);
    }
    for (const { record, index, timeMs, firstStartMs, replay, missed } of waiting) {
      const first = tally.assigner.firstStartingFrom(firstStartMs);
      decodeStored(this.#decoder, record, index, {
        event: (row) => {
          if (replay === undefined || this.#readTime(row) === timeMs) {
            return tally.place(row, timeMs, first, tally.lastFor(timeMs, replay), replay, missed);
          }
          this.#admitReplay(row, replay, () => MOVED_TO_CLOSED);
        },
        fault: (row, rejection) => tally.reject(row, rejection, replay),
        dropped: () => tally.count("filtered"),
      });
    }
  }

  /** The state as it is now. Its windows are encoded lazily: take nothing in until they have been. */
  snapshot(): CoreSnapshot {
    const { tally } = this;
    return {
      core: {
        closedMs: toStoredTime(this.#closedMs),
        wholeFromMs: toStoredTime(this.#wholeFromMs),
        rereadFromMs: toStoredTime(this.#rereadFromMs),
        tracedFromMs: toStoredTime(this.lineage.fromMs),
        partitions: this.watermarks.all.map((partition) => partition.state()),
        ledger: { ...tally.ledger },
        deadLetters: { ...tally.letterCounts },
      },
      windows: tally.windows.all.map((window) => window.state(tally.assigner)),
      waiting: [...tally.waiting],
      replayed: tally.replayed,
      lineage: this.lineage.all,
    };
  }

  get closedMs(): number {
    return this.#closedMs;
  }

  /** The start of the first window that is seen whole. */
  get writesFromMs(): number {
    return this.tally.assigner.start(this.#firstWhole);
  }

  get finished(): boolean {
    return this.#finished;
  }

  readable(nowMs: number): Partition[] {
    const { assigner, windows } = this.tally;
    const oldest = windows.all[0];
    if (oldest === undefined) return this.watermarks.readable(nowMs, Infinity);
    const limitMs = oldest.held > 0 ? assigner.end(oldest.number) + Math.max(2 * assigner.sizeMs, PAST_HELD_MS) : Infinity;
    return this.watermarks.readable(nowMs, assigner.start(oldest.number)).filter((it) => it.watermarkMs <= limitMs);
  }

  wanted(nowMs: number): Position[] {
    return this.readable(nowMs).map(({ topic, partition, nextOffset }) => ({ topic, partition, offset: nextOffset }));
  }

  take(delivery: Delivery, nowMs: number): Rest | undefined {
    const partition = this.watermarks.get(delivery);
    assert(partition !== undefined && delivery.nextOffset >= partition.nextOffset, "a delivery was not asked for");
    const { tally } = this;
    tally.nowMs = nowMs;
    const { earliestMs } = delivery;
    if (earliestMs !== undefined) {
      partition.watermarkMs = Math.max(partition.watermarkMs, Math.min(earliestMs, nowMs) - this.#rules.windowGraceMs);
    }
    const siftUntil = this.cutovers.readUntil(partition.name);
    const visitor: EventVisitor = {
      event: (row) => this.#admit(row, partition, earliestMs === undefined, row.record.offset < siftUntil),
      fault: (row, rejection) => {
        const { offset } = row.record;
        if (offset < siftUntil && this.rejected.has(eventId(row.record, row.index))) return;
        if (offset >= partition.rereadUntil) tally.reject(row, rejection);
      },
      dropped: ({ offset }) => {
        if (offset >= partition.rereadUntil) tally.count("filtered");
      },
    };
    const open = tally.windows.all;
    const openMax = open.length + NEW_WINDOWS_MAX;
    for (const record = delivery.records(); record.next();) {
      if (record.offset < siftUntil) {
        if (record.valueStart >= 0) this.#decoder.decode(record, this.cutovers.sift(partition.name, record, visitor));
      } else if (record.valueStart >= 0) this.#decoder.decode(record, visitor);
      else if (record.offset >= partition.rereadUntil) tally.count("filtered");
      if (open.length < openMax) continue;
      partition.nextOffset = record.offset + 1;
      return { delivery: { ...delivery, records: () => record }, offset: partition.nextOffset };
    }
    partition.reached(delivery.nextOffset, delivery.endOffset, delivery.askedAtMs);
    if (delivery.final === true) partition.presence = "ended";
    return undefined;
  }

  /**
   * Takes a corrected dead letter back in. It moves no watermark and is never late, unless `obstacle` names a reason
   * why one of its closed windows cannot be repaired.
   */
  replay(record: StoredRecord, index: number, replay: Replay, obstacle: (startMs: number) => string | undefined): void {
    const { tally } = this;
    if (record.value === null) return tally.count("filtered");
    decodeStored(this.#decoder, record, index, {
      event: (row) => this.#admitReplay(row, replay, obstacle),
      fault: (row, why) => tally.reject(row, why, replay),
      dropped: () => tally.count("filtered"),
    });
  }

  /** Gives up repairing the windows so far, because records of this partition that they hold are gone. */
  untrace(partition: string): void {
    const { assigner, windows } = this.tally;
    this.cutovers.forget(partition);
    const last = windows.all.findLast((window) => window.hasSeen(partition));
    this.lineage.forgetBefore(last === undefined ? assigner.start(this.tally.firstOpen) : assigner.start(last.number) + 1);
  }

  nextClosed(nowMs: number): ClosedWindow | undefined {
    for (let window; (window = this.nextPassed(nowMs));) {
      this.lineage.add(this.tally.assigner.start(window.number), window.extents());
      if (window.table.size > 0) return closedWindow(this.tally.assigner, window.number, window.table);
    }
    return undefined;
  }

  /** Gives up the oldest window whose time has come, as it is. In a shard it is a part of the job's window. */
  nextPassed(nowMs: number): Window | undefined {
    const { assigner, windows } = this.tally;
    this.watermarks.observe(nowMs);
    const reachedMs = Math.min(this.#reachedMs(nowMs), this.horizonMs);
    const oldest = windows.all[0];
    this.#finished = false;
    if (oldest === undefined || assigner.end(oldest.number) > reachedMs) {
      this.#closeThrough(assigner.end(assigner.firstEndingAfter(reachedMs) - 1));
      this.#finished = this.watermarks.allEnded && this.tally.waiting.size === 0;
      return undefined;
    }
    if (oldest.held > 0) return undefined;
    windows.removeOldest();
    this.#closeThrough(assigner.end(oldest.number));
    return oldest;
  }

  /** What other shards need to know of this one. */
  front(nowMs: number): WatermarkSummary {
    const front = this.watermarks.front(nowMs);
    // A partition that was idle may stand before the closed time, but it holds nobody back from what is closed here.
    const slowestMs = Math.max(front.slowestMs, this.#closedMs);
    return { ...front, slowestMs, closedMs: this.#closedMs, dataEndMs: this.#dataEndMs() };
  }

  /**
   * How far event time has come. Where no partition here speaks for it, those of other shards do, and where none does
   * it stops at the last window that has data.
   */
  #reachedMs(nowMs: number): number {
    const { watermarks } = this;
    const { elsewhere } = watermarks;
    const slowestMs = watermarks.slowest(nowMs)?.watermarkMs ?? elsewhere.slowestMs;
    if (slowestMs < Infinity) return slowestMs;
    const driftedMs = watermarks.allEnded ? Infinity : watermarks.driftedMs(nowMs);
    return Math.max(elsewhere.closedMs, Math.min(Math.max(this.#dataEndMs(), elsewhere.dataEndMs), driftedMs));
  }

  #dataEndMs(): number {
    const last = this.tally.windows.all.findLast(hasData);
    return last === undefined ? -Infinity : this.tally.assigner.end(last.number);
  }

  #closeThrough(endMs: number): void {
    if (endMs <= this.#closedMs) return;
    const { tally } = this;
    this.#closedMs = endMs;
    tally.firstOpen = tally.assigner.firstEndingAfter(endMs);
    const firstKept = Math.min(tally.firstOpen, tally.firstUnmerged);
    tally.replayed = tally.replayed.filter(({ timeMs }) => tally.assigner.lastStartingBy(timeMs) >= firstKept);
  }

  #timeOf(row: Row, arrivalMs: number): number | Rejection {
    const timeMs = this.#readTime(row);
    if (typeof timeMs === "number" && timeMs > arrivalMs + this.#rules.maxFutureMs) {
      return futureEvent(timeMs, arrivalMs);
    }
    return timeMs;
  }

  #admitReplay(row: Row, replay: Replay, obstacle: (startMs: number) => string | undefined): void {
    const { tally } = this;
    const { assigner } = tally;
    const kept = tally.keeps(row);
    if (kept === false) return tally.count("filtered");
    // It arrives now: an event that was too early the first time may be right today.
    const timeMs = kept === true ? this.#timeOf(row, tally.nowMs) : kept;
    if (timeMs instanceof Rejection) return tally.reject(row, timeMs, replay);
    const first = Math.max(assigner.firstEndingAfter(timeMs), this.#firstWhole);
    const last = tally.lastFor(timeMs, replay);
    if (first > assigner.lastStartingBy(timeMs)) return tally.count("partial");
    if (first > last) return tally.reject(row, NOT_MISSED, replay);
    const refusal = first < tally.firstOpen ? obstacle(assigner.start(first)) : undefined;
    if (refusal !== undefined) return tally.reject(row, new Rejection("late", refusal), replay);
    tally.place(row, timeMs, first, last, replay);
  }

  /** `isCarried` says that a cutover has taken the event out of the windows that were open. */
  #admit(row: Row, partition: Partition, movesWatermark: boolean, isCarried: boolean): void {
    const { tally } = this;
    const { assigner } = tally;
    const { offset, timestampMs } = row.record;
    this.onEvent?.(row);
    const isReread = offset < partition.rereadUntil;
    const countedFromMs = isReread || isCarried ? this.rejected.get(eventId(row.record, row.index)) : undefined;
    const kept = tally.keeps(row);
    const arrivalMs = arrivalOf(timestampMs, tally.nowMs);
    const timeMs = this.#timeOf(row, arrivalMs);
    if (typeof timeMs !== "number") {
      if (isReread || countedFromMs !== undefined) return;
      return kept === false ? tally.count("filtered") : tally.reject(row, timeMs);
    }

    if (partition.floors.length > 0) partition.passFloors(offset, row.index);
    const beforeMs = partition.watermarkMs;
    const shownMs = Math.min(timeMs, arrivalMs) - this.#rules.windowGraceMs;
    if (shownMs > beforeMs && movesWatermark) {
      partition.watermarkMs = shownMs;
      partition.movedByOffset = offset;
      partition.movedAtMs = tally.nowMs;
    }
    if (isReread && timeMs < this.#rereadFromMs) return;
    if (countedFromMs === Infinity) return;

    const last = assigner.lastStartingBy(timeMs);
    const { wholeFromMs } = partition;
    const firstWhole = Math.max(
      this.#firstWhole,
      wholeFromMs === undefined ? -Infinity : assigner.firstStartingFrom(wholeFromMs),
    );
    let earliest = Math.max(assigner.firstEndingAfter(timeMs), firstWhole);
    // The windows that were closed at the cutover are the old definition's, and have not missed it.
    if (isCarried) earliest = Math.max(earliest, assigner.firstStartingFrom(this.#rereadFromMs));
    const unpassed = beforeMs > timeMs ? Math.max(earliest, assigner.firstEndingAfter(beforeMs)) : earliest;
    let first = Math.max(unpassed, tally.firstOpen);
    if (countedFromMs !== undefined) first = Math.max(first, assigner.firstStartingFrom(countedFromMs));
    if (first > last) {
      if (countedFromMs !== undefined) return;
      if (last < firstWhole) tally.count(kept === false ? "filtered" : "partial");
      else if (isReread) return;
      else if (kept === false) tally.count("filtered");
      else if (this.#rules.lateEvents === "drop") tally.count("late");
      else if (isCarried && timeMs < this.#rereadFromMs) tally.reject(row, movedEvent(timeMs));
      else tally.reject(row, lateEvent(timeMs, assigner.end(last), partition, this.#rules.windowGraceMs));
      return;
    }

    for (let number = first; number <= last; number++) {
      tally.windows.at(number).saw(partition.name, offset, row.index, beforeMs);
    }
    // Windows that have closed since an event was first read did not miss it.
    const isMissed = isReread ? unpassed > earliest : first > earliest;
    if (countedFromMs !== undefined) {
      if (kept === true) tally.place(row, timeMs, first, last, undefined, { isCounted: true });
    } else if (kept === true) {
      const missed = isMissed ? this.#missed(timeMs, isReread ? unpassed : first, partition, isReread) : undefined;
      tally.place(row, timeMs, first, last, undefined, missed);
    } else if (kept === false) tally.filter(last);
    else tally.reject(row, kept);
  }

  /** `first` is the first window for which the event was in time. */
  #missed(timeMs: number, first: number, partition: Partition, isReread: boolean): Missed {
    if (this.#rules.lateEvents === "drop") return { isCounted: isReread };
    const { assigner } = this.tally;
    const endMs = assigner.end(Math.max(assigner.firstEndingAfter(timeMs), this.#firstWhole));
    const { message } = partlyLateEvent(
      lateEvent(timeMs, endMs, partition, this.#rules.windowGraceMs),
      assigner.start(first),
    );
    return { message, countedFromMs: assigner.start(first) };
  }
}
