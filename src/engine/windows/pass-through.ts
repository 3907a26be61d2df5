import assert from "node:assert/strict";
import { Rejection, type Row } from "../../base/event.js";
import { partitionName } from "../../base/record.js";
import type { LineBuffer } from "../../formats/line-protocol/line-buffer.js";
import { PointTable } from "../../query/points/point-table.js";
import type { Query } from "../../query/query.js";
import type { Outcomes } from "../ledger/outcomes.js";
import { type SplitWhere, splitWhere } from "../operator/lookups.js";
import type { BatchedEvents, BatchTerms, EventTimes, Operator, TimedEvent } from "../operator/operator.js";
import type { Assignment, EngineSnapshot, Replay, WaitingState } from "../state/state.js";
import type { Partition } from "../watermarks/partition.js";
import { MINUTES } from "./minutes.js";
import { OffsetRanges } from "./offset-ranges.js";
import { OpenWindows } from "./open-windows.js";
import type { OperatorOptions, WindowOperator } from "./operator.js";

/** What a line takes beyond its bytes. */
const LINE_BYTES = 64;

/** The points that lie in one minute, and where their events came from. */
export interface Minute {
  readonly number: number;
  readonly table: PointTable;
  readonly ranges: OffsetRanges;
  bytes: number;
}

/**
 * Makes the point of each event at once, for a query with no window. It stores nothing, so whoever gives it events takes
 * the points before a snapshot. To the rest of the job it is a query that has opened no window and closed none.
 */
export class PassThroughOperator implements Operator<never> {
  readonly assigner = MINUTES;
  readonly windows: OpenWindows;
  /** A batch has only events that `WHERE` drops. */
  readonly takesBatches: boolean;
  readonly openWindows = 0;
  readonly closedMs = -Infinity;
  readonly firstOpen = -Infinity;
  readonly firstWhole = -Infinity;
  replayed: WaitingState[] = [];
  repairs: WindowOperator["repairs"] = [];
  readonly #query: Query;
  readonly #outcomes: Outcomes;
  readonly #filter: SplitWhere;
  readonly #firstTaking: OperatorOptions["firstTaking"];
  readonly #isPlain: boolean;
  readonly #minutes = new Map<number, Minute>();
  #recent: Minute | undefined;
  /** Where points are computed again: a number for each partition, which its lines have as their owner. */
  readonly #sources = new Map<string, number>();

  constructor(options: OperatorOptions, outcomes: Outcomes) {
    const { query } = options;
    this.#query = query;
    this.#outcomes = outcomes;
    this.#filter = splitWhere(options);
    this.#firstTaking = options.firstTaking;
    this.#isPlain = options.firstTaking === undefined && options.lookups === undefined;
    this.takesBatches = this.#isPlain && !query.hasRows && query.meaning.WHERE !== "";
    this.windows = new OpenWindows(MINUTES, () => query.newTable(options), options);
  }

  get sizeBytes(): number {
    return [...this.#minutes.values()].reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /** Gives up all the points that it has made. */
  takeAll(): Minute[] {
    const all = [...this.#minutes.values()];
    this.#minutes.clear();
    this.#recent = undefined;
    return all;
  }

  take(number: number): PointTable {
    const { table } = this.#minuteAt(number);
    this.#minutes.delete(number);
    this.#recent = undefined;
    return table;
  }

  assign({ row, timeMs, isReread }: TimedEvent): Assignment | undefined {
    // The job has counted what it reads again. A recomputation wants just that, and no look-up for what follows.
    if (isReread !== (this.#firstTaking !== undefined)) return undefined;
    return this.#passes(this.#filter.beforeLookup(row), row) ? assignmentAt(timeMs) : undefined;
  }

  addOnTime(row: Row, { timeMs }: EventTimes, partition: Partition): boolean {
    if (this.#isPlain) this.#add(row, timeMs, partition.name);
    return this.#isPlain;
  }

  batchTerms(): BatchTerms {
    return { fromMs: -Infinity, room: Infinity, spanMs: Infinity };
  }

  addAll({ size }: BatchedEvents): void {
    this.#outcomes.countPlain(0, size);
  }

  assignReplay(row: Row, timeMs: number | Rejection, replay: Replay): Assignment | undefined {
    if (!this.#passes(this.#filter.beforeLookup(row), row, replay)) return undefined;
    if (timeMs instanceof Rejection) return void this.#outcomes.reject(row, timeMs, replay);
    return { ...assignmentAt(timeMs), replay };
  }

  refuse(row: Row, why: Rejection): void {
    if (this.#filter.beforeLookup(row) === false) this.#outcomes.count("filtered");
    else this.#outcomes.reject(row, why);
  }

  hold(): void {}

  add(row: Row, { timeMs, replay }: Assignment): void {
    this.#add(row, timeMs, partitionName(row.record), replay);
  }

  fail(row: Row, { replay }: Assignment, why: Rejection, tries: number): void {
    this.#outcomes.reject(row, why, replay, tries);
  }

  advance(): undefined {
    return undefined;
  }

  snapshot(): Pick<EngineSnapshot, "windows" | "replayed"> {
    assert(this.#minutes.size === 0, "a snapshot would pass points that nobody has taken");
    return { windows: [], replayed: [] };
  }

  *restore(): Generator<void, void> {}

  /** Accounts for an event of which `WHERE` is not true. */
  #passes(verdict: boolean | Rejection, row: Row, replay?: Replay): boolean {
    if (verdict === false) this.#outcomes.count("filtered");
    else if (verdict !== true) this.#outcomes.reject(row, verdict, replay);
    return verdict === true;
  }

  /** All of `WHERE` is judged here, since the query may have changed while the event waited for its look-up. */
  #add(row: Row, timeMs: number, partition: string, replay?: Replay): void {
    if (!this.#passes(this.#query.keeps(row), row, replay)) return;
    const made = this.#query.lines(row, timeMs);
    if (made instanceof Rejection) return this.#outcomes.reject(row, made, replay);
    for (let line = 0; line < made.count; line++) this.#keep(made, line, row, replay ? undefined : partition);
    this.#outcomes.count(made.count > 0 ? "aggregated" : "filtered");
  }

  /** A replayed event is of no partition. */
  #keep(made: LineBuffer, line: number, row: Row, partition: string | undefined): void {
    const timeMs = made.timeOf(line);
    const number = MINUTES.lastStartingBy(timeMs);
    let source = 0;
    if (this.#firstTaking !== undefined) {
      const event = partition === undefined ? undefined : { row, timeMs, partition: { name: partition } };
      if (this.#firstTaking(event, number, number) !== number) return;
      source = this.#sourceOf(partition ?? `${partitionName(row.record)}:${row.record.offset}:${row.index}`);
    }
    const minute = this.#recent?.number === number ? this.#recent : this.#minuteAt(number);
    const start = made.startOf(line);
    const end = made.startOf(line + 1);
    minute.table.lines.pushBytes(made.view, start, end, Math.floor(timeMs), source);
    minute.bytes += LINE_BYTES + end - start;
    if (partition !== undefined) minute.ranges.extend(partition, row.record.offset, row.index, -Infinity);
  }

  #sourceOf(name: string): number {
    if (!this.#sources.has(name)) this.#sources.set(name, this.#sources.size);
    return this.#sources.get(name) as number;
  }

  #minuteAt(number: number): Minute {
    const minute = this.#minutes.get(number) ?? {
      number,
      table: new PointTable(),
      ranges: new OffsetRanges(),
      bytes: 0,
    };
    this.#minutes.set(number, minute);
    return (this.#recent = minute);
  }
}

function assignmentAt(timeMs: number): Assignment {
  return { timeMs, firstStartMs: MINUTES.start(MINUTES.lastStartingBy(timeMs)) };
}
