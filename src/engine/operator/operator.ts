/** What lies between the front end and a query. Nothing here knows records, decoders or the kinds of window. */
import type { Rejection, Row } from "../../base/event.js";
import type { Selection } from "../../query/aggregates/column.js";
import type { EventPlaces, SampleList } from "../../query/aggregates/sample-list.js";
import type { Assignment, EngineSnapshot, Replay } from "../state/state.js";
import type { Partition } from "../watermarks/partition.js";

/** An event of the input, with its time. The front end uses one such object again and again. */
export interface TimedEvent {
  row: Row;
  timeMs: number;
  partition: Partition;
  /** Its partition's cutoff, as the events before it left that. */
  cutoffMs: number;
  /** It is read a second time, after a rewind. */
  isReread: boolean;
  /** A cutover has taken it out of the windows that were open. */
  isCarried: boolean;
  /** Set where it has a dead letter already, which leaves it the windows that start at or after this time. */
  countedFromMs: number | undefined;
}

export type EventPlace = Pick<TimedEvent, "row" | "timeMs"> & { readonly partition: Pick<Partition, "name"> };

/** An event's times. The front end uses one such object again and again: as arguments, each would be allocated. */
export interface EventTimes {
  /** NaN where the event has no usable time. */
  timeMs: number;
  /** Where it moves the watermark. */
  shownMs: number;
}

/** Events of one partition that are on time, in their order. */
export interface BatchedEvents extends EventPlaces {
  readonly size: number;
  /** For each, how far those before it in the batch have moved the watermark. */
  readonly shownBeforeMs: Float64Array;
  readonly earliestMs: number;
  readonly latestMs: number;
  /** Whether none is earlier than the one before it. */
  readonly isInOrder: boolean;
  /** How far they all move it, and the record that does. */
  readonly shownMs: number;
  readonly shownByOffset: number;
}

/** The events of a batch that lie in some span of time. It selects those that `WHERE` keeps. */
export interface TimeSlice extends Selection {
  /** Of all its events, kept or not. */
  readonly count: number;
  readonly first: number;
  readonly last: number;
  /** The time of the earliest event after it, or `Infinity`. */
  readonly nextMs: number;
}

/** Which of a batch's events a query's `WHERE` keeps. */
export interface KeptEvents {
  readonly size: number;
  /** For each event, 1 or 0. */
  readonly flags: Uint8Array;
  /** It is valid until the next call. */
  between(fromMs: number, toMs: number): TimeSlice;
}

/** Which events a query can take with no second look: those from `fromMs` on, up to `room` of them, within `spanMs`. */
export interface BatchTerms {
  readonly fromMs: number;
  readonly room: number;
  readonly spanMs: number;
}

/** Says why the closed window that starts then cannot be repaired, if it cannot. */
export type RepairObstacle = (startMs: number) => string | undefined;

/**
 * One query's state. An event goes in by two steps, as it may have to wait for a look-up in between: it is assigned to
 * its windows, and then added. Whichever step drops an event also accounts for it.
 */
export interface Operator<Passed = unknown> {
  /** How many windows it holds. */
  readonly openWindows: number;
  /** The assignment is valid until the next call. */
  assign(event: TimedEvent): Assignment | undefined;
  /** Does at less cost what `assign` and `add` would for an event that is new and on time, or says that it cannot. */
  addOnTime?(row: Row, times: EventTimes, partition: Partition): boolean;
  readonly takesBatches?: boolean;
  batchTerms(partition: Partition): BatchTerms;
  /** Does for events within those terms what `assign` and `add` would. Those that `WHERE` keeps have a sample. */
  addAll(events: BatchedEvents, partition: Partition, samples: SampleList, kept: KeptEvents): void;
  /** A replayed event is never late, unless there is an `obstacle`. */
  assignReplay(row: Row, timeMs: number | Rejection, replay: Replay, obstacle: RepairObstacle): Assignment | undefined;
  /** An event that has no usable time, which only matters if the query wants it. */
  refuse(row: Row, why: Rejection): void;
  /** Keeps an event's windows open while it waits, or with -1 no longer. */
  hold(assignment: Assignment, change: 1 | -1): void;
  add(row: Row, assignment: Assignment): void;
  /** An event whose look-up has failed. */
  fail(row: Row, assignment: Assignment, why: Rejection, tries: number): void;
  /** Gives up the oldest window that ends by then, unless it is held. What it gives can be merged with other shards'. */
  advance(reachedMs: number): Passed | undefined;
  /** Its windows are encoded lazily: take nothing in until they have been. */
  snapshot(): Pick<EngineSnapshot, "windows" | "replayed">;
  /** Yields after each small step. */
  restore(snapshot: Pick<EngineSnapshot, "windows" | "replayed">): Generator<void, void>;
}
