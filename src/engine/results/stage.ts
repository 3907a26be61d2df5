/** What needs a whole window, or an earlier one, is a stage behind the windows. */
import type { GroupTable } from "../../query/aggregates/table.js";
import type { Point, Query } from "../../query/query.js";
import type { ResultList } from "../../query/points/result-list.js";
import type { WindowAssigner } from "../windows/assigner.js";

/** A closed window on its way through the stages. It is its giver's, and valid only until its taker has returned. */
export interface StageWindow {
  readonly startMs: number;
  readonly endMs: number;
  /** The time of those of its points that have none of their own. */
  readonly stampMs: number;
  /** The first stage gets a `GroupTable`. A result that has been given never changes. */
  readonly table: GroupTable | ResultList;
}

/** The windows that a stage gives, oldest first, and `undefined` after each few milliseconds of work. */
export type StageOutput = Iterable<StageWindow | undefined>;

export interface StageContext {
  readonly query: Query;
  /** That of the query's open windows. */
  readonly assigner: WindowAssigner;
  /**
   * The stage gets every window that starts from then on, and must give no value that lacks earlier events. It is
   * `-Infinity` where there were none.
   */
  readonly fromMs: number;
  /** For a stage that makes groups of its own. */
  readonly maxGroups?: number;
}

/**
 * What a stage gives and holds follows from the windows that it has taken and from the closed time, in whatever steps
 * that has come. It gives a window as soon as the closed time has reached its end. Making a stage costs next to nothing.
 */
export interface Stage {
  readonly sizeBytes: number;
  /** Its open sessions, or the groups of its own open windows. */
  readonly groups?: number;
  /** With no more input, it gives no window that ends later. `-Infinity` where it owes none. */
  readonly owesUntilMs: number;
  /** Nor one that ends earlier than this. Without it, the closed time goes by single windows while any is owed. */
  readonly owesFromMs?: number;
  /** Set where what it owes stands in for missing events, and so stops at the end of a file. */
  readonly stopsWithInput?: boolean;

  /** Set where what it gives for a window follows from that window alone. */
  readonly isStateless?: true;

  /** Set where it has windows of its own: the end of the last that takes rows of the window which ends then. */
  lastEndWith?(endMs: number): number;

  /** The next window that has a group. The closed time has been advanced to just before its end. */
  take(window: StageWindow): StageOutput;
  /** It has had all the windows that end by then. This may be any time, and is never an earlier one than before. */
  advance(closedMs: number): StageOutput;

  /** The rows that it has left out since the last call. They pass no later stage. */
  takeRefused?(): readonly Point[];

  /**
   * How far it reaches back. At this closed time, which is its own unless it is new, any stage that has had the same
   * windows of those that end after the answer holds the same, whatever its `fromMs` and whatever came before. With no
   * state that is `closedMs`. The answer may follow from what it holds. Only those who compute windows again ask.
   */
  dependsFromMs(closedMs: number): number;
  /**
   * Set where something from before `fromMs` may stay in it for ever, as a session that never pauses does, while it gives
   * all else right from a new stage's reach on. It is the last closed time at which it left such a thing out.
   */
  readonly withheldAtMs?: number;
  /** Whether it holds such a thing now. */
  readonly isWithholding?: boolean;
  /** The last closed time at which it reported that such things may have ended unwritten or incomplete, seen or not. */
  readonly skippedAtMs?: number;
  /** Tells it that an earlier stage has withheld rows before this time, and whether it holds more to withhold. */
  lackRowsBefore?(timeMs: number, mayLackMore: boolean): void;
  /** Its points before this time may then be incomplete or missing. */
  readonly lacksUntilMs?: number;
  /** Takes those things over from a stage at the same closed time that began earlier, and that may be left unusable. */
  adopt?(earlier: this): Iterable<void>;
  /** Set where its points have other times than its input's windows: none that it has yet to give has an earlier one. */
  pendingFromMs?(closedMs: number): number;

  /**
   * Its chunks, or `TableChunks` with a table that is not empty. A checkpoint writes only a table's changes, and no
   * chunk that is `===` to one of the last checkpoint's, in the same order. So a chunk must never change.
   * `StateParts` holds several of either.
   */
  snapshot(): Iterable<Uint8Array>;
  /** Into a new stage. A table becomes its own, after `takePlaceOf`. It yields after each small step. */
  restore(chunks: Iterable<Uint8Array>, closedMs: number): Iterable<void>;
}
