import { Rejection, type Row } from "../../base/event.js";
import { storeRecord } from "../../base/record.js";
import type { SampleList } from "../../query/aggregates/sample-list.js";
import { expiringAt } from "../../query/aggregates/expiring-keys.js";
import type { Sample, TableLimits } from "../../query/aggregates/table.js";
import { asReplayed } from "../../query/aggregates/time-span.js";
import type { Query } from "../../query/query.js";
import type { Outcomes } from "../ledger/outcomes.js";
import { type SplitWhere, splitWhere, type Lookups } from "../operator/lookups.js";
import type {
  BatchedEvents,
  BatchTerms,
  EventPlace,
  KeptEvents,
  Operator,
  RepairObstacle,
  TimedEvent,
} from "../operator/operator.js";
import { type Assignment, type EngineSnapshot, fromStoredTime, type Missed } from "../state/state.js";
import type { Replay, WaitingState } from "../state/state.js";
import type { Partition } from "../watermarks/partition.js";
import type { WindowAssigner } from "./assigner.js";
import { assignerOf } from "./kinds.js";
import { lateEvent, movedEvent, NOT_MISSED, partlyLateMessage } from "./lateness.js";
import { OpenWindows, type PassedWindow } from "./open-windows.js";
import { ClosedSteps, firstWholeFrom, lastCounting, periodStartAt, placing } from "./periods.js";
import { RowWindows } from "./row-windows.js";
import { beforeWatermark } from "./session-lateness.js";

export interface OperatorOptions extends TableLimits {
  readonly query: Query;
  readonly lookups?: Lookups;
  /** Takes the place of the definition's own. */
  readonly assigner?: WindowAssigner;
  /**
   * Where closed windows are computed again, their lineage takes the place of the watermark. This gives the first of an
   * event's windows that is to have it, or `Infinity`. A replayed event is given as `undefined`.
   */
  readonly firstTaking?: (event: EventPlace | undefined, first: number, last: number) => number;
}

export interface LatenessRules {
  readonly windowGraceMs: number;
  readonly lateEvents: "dlq" | "drop";
}

/** The events of one batch lie this many windows apart at most, which bounds how many it opens. */
const BATCH_WINDOWS_MAX = 64;
const ALREADY_COUNTED: Missed = { isCounted: true };
const DROPPED: Missed = {};

/** Aggregates a query's events in windows of event time. It alone decides which windows take an event. */
export class WindowOperator implements Operator<PassedWindow> {
  readonly query: Query;
  readonly assigner: WindowAssigner;
  readonly windows: OpenWindows;
  readonly takesBatches: boolean;
  /** The end of the last closed window. */
  closedMs = -Infinity;
  /** Windows before this one are closed: they are repaired, never added to. */
  firstOpen = -Infinity;
  /** The first window that is seen whole. */
  readonly firstWhole: number;
  /** The replayed events of open windows. */
  replayed: WaitingState[] = [];
  /** The repairs that replays call for, until the caller takes them. */
  repairs: { readonly startMs: number; readonly measurement?: string }[] = [];
  /** Whether `weir recompute` has made the window that starts then. It may lie before the first whole one. */
  isRecomputed: (startMs: number) => boolean = () => false;
  readonly #rules: LatenessRules;
  readonly #outcomes: Outcomes;
  readonly #filter: SplitWhere;
  readonly #firstTaking: OperatorOptions["firstTaking"];
  readonly #rereadFromMs: number;
  readonly #assignment = {
    timeMs: NaN,
    earliestMs: undefined as number | undefined,
    firstStartMs: NaN,
    joinsAtMs: undefined as number | undefined,
    missed: undefined as Missed | undefined,
    first: NaN,
  };
  /** The windows of the last event, which are also those of any other in `[fromMs, toMs)`. Most events are. */
  readonly #covering = { fromMs: NaN, toMs: NaN, first: 0, last: 0 };
  readonly #hasRowTimes: boolean;
  readonly #hasSessions: boolean;
  /** Set for `cumulate`. */
  readonly #closedSteps: ClosedSteps | undefined;

  constructor(
    options: OperatorOptions,
    rules: LatenessRules,
    { core: state, lineage }: Pick<EngineSnapshot, "core" | "lineage">,
    outcomes: Outcomes,
  ) {
    const { query } = options;
    this.query = query;
    this.assigner = options.assigner ?? assignerOf(query.definition);
    this.windows = new OpenWindows(this.assigner, () => query.newTable(options), options);
    this.firstWhole = this.windows.firstOpen = firstWholeFrom(this.assigner, fromStoredTime(state.wholeFromMs));
    this.#rules = rules;
    this.#outcomes = outcomes;
    this.#filter = splitWhere(options);
    this.#firstTaking = options.firstTaking;
    // Where a window ends within a pane, a batch would change the order of that pane's events.
    const endsWithPane = query.definition.windowSizeMs % query.definition.windowSlideMs === 0;
    // A batch has one sample for each event, which is usable at once, and goes by the watermark.
    this.takesBatches =
      endsWithPane && !query.hasRows && options.lookups === undefined && options.firstTaking === undefined;
    this.#hasRowTimes = query.rowTimes !== undefined;
    this.#hasSessions = query.definition.sessionGapMs !== undefined;
    this.#rereadFromMs = fromStoredTime(state.rereadFromMs);
    this.#closedSteps = this.assigner.periods && new ClosedSteps(lineage, this.#rereadFromMs);
    this.#closeThrough(fromStoredTime(state.closedMs));
  }

  get openWindows(): number {
    return this.windows.all.length;
  }

  assign(event: TimedEvent): Assignment | undefined {
    const { assigner } = this;
    const { row, timeMs, cutoffMs, isReread, countedFromMs } = event;
    const mayJoin = this.#closedSteps !== undefined && !(isReread && this.#closedSteps.have(event));
    if (isReread && timeMs < (mayJoin ? periodStartAt(assigner, this.#rereadFromMs) : this.#rereadFromMs))
      return undefined;
    const covering = this.#covering;
    if (!(timeMs >= covering.fromMs && timeMs < covering.toMs)) this.#cover(timeMs);
    let { last } = covering;
    const rows = this.#hasRowTimes ? this.#windowsOfRows(row, "all") : undefined;
    let earliest = rows?.firstFrom(this.#firstFor(event)) ?? Math.max(covering.first, this.#firstFor(event));
    let unpassed = earliest;
    if (this.#firstTaking !== undefined) unpassed = this.#firstTaking(event, earliest, last);
    else if (cutoffMs > (rows?.earliestMs ?? timeMs))
      unpassed = Math.max(earliest, assigner.firstEndingAfter(cutoffMs));
    let first = Math.max(unpassed, this.firstOpen);
    if (countedFromMs !== undefined) first = Math.max(first, assigner.firstStartingFrom(countedFromMs));
    const joinsAtMs = mayJoin && first > earliest ? this.#joinsAtMs(timeMs, rows, first) : undefined;
    if (joinsAtMs !== undefined) {
      unpassed = first;
      last = Math.max(last, first);
    } else if (rows !== undefined) {
      unpassed = rows.firstFrom(unpassed);
      first = rows.firstFrom(first);
    }
    if (first > last) return void this.#drop(event, earliest, last);

    if (rows !== undefined)
      this.#sawRows(event, joinsAtMs === undefined ? rows : rows.placed(placing(assigner, joinsAtMs)), first);
    else this.windows.saw(event.partition.name, row.record.offset, row.index, cutoffMs, first, last);
    const kept = this.#filter.beforeLookup(row);
    if (kept !== false && this.#hasSessions && timeMs < cutoffMs && this.#isLateInPane(event, last)) return undefined;
    if (kept !== true) return void (countedFromMs === undefined && this.#notKept(row, kept, last));
    // Windows that have closed since an event was first read did not miss it.
    const inTimeFor = isReread ? unpassed : first;
    // A row that `WHERE` drops has missed nothing.
    if (inTimeFor > earliest)
      earliest = this.#windowsOfRows(row, this.#filter.wantedRows)?.firstFrom(earliest) ?? earliest;
    const assignment = this.#assignment;
    assignment.timeMs = timeMs;
    assignment.earliestMs = rows?.earliestMs;
    assignment.firstStartMs = assigner.start(first);
    assignment.joinsAtMs = joinsAtMs;
    assignment.first = first;
    if (countedFromMs !== undefined) assignment.missed = ALREADY_COUNTED;
    else assignment.missed = inTimeFor > earliest ? this.#missed(event, earliest, inTimeFor, rows) : undefined;
    return assignment;
  }

  batchTerms(partition: Partition): BatchTerms {
    const { assigner } = this;
    const fromMs = Math.max(this.closedMs, assigner.end(this.#firstWholeIn({ partition }) - 1));
    return { fromMs, room: this.windows.room(), spanMs: BATCH_WINDOWS_MAX * (assigner.start(1) - assigner.start(0)) };
  }

  addAll(events: BatchedEvents, partition: Partition, samples: SampleList, kept: KeptEvents): void {
    this.#outcomes.countPlain(kept.size, events.size - kept.size);
    const covering = this.#covering;
    for (let timeMs = events.earliestMs; timeMs < Infinity;) {
      this.#cover(timeMs);
      const slice = kept.between(covering.fromMs, covering.toMs);
      const window = this.windows.at(covering.last);
      this.#saw(events, slice.first, partition);
      this.#saw(events, slice.last, partition);
      if (slice.size > 0) this.windows.addAll(samples, slice, covering.first, covering.last);
      window.aggregated += slice.size;
      window.filtered += slice.count - slice.size;
      timeMs = slice.nextMs;
    }
  }

  assignReplay(row: Row, timeMs: number | Rejection, replay: Replay, obstacle: RepairObstacle): Assignment | undefined {
    const { assigner } = this;
    const outcomes = this.#outcomes;
    const kept = this.#filter.beforeLookup(row);
    if (kept === false) return void this.#filterReplay(row, timeMs, replay);
    if (kept !== true) return void outcomes.reject(row, kept, replay);
    if (timeMs instanceof Rejection) return void outcomes.reject(row, timeMs, replay);
    const last = this.#lastFor(timeMs, replay);
    const rows = this.#windowsOfRows(row, this.#filter.wantedRows);
    let first = rows?.firstFrom(this.firstWhole) ?? Math.max(assigner.firstEndingAfter(timeMs), this.firstWhole);
    first = this.#firstTaking?.(undefined, first, last) ?? first;
    if (first > assigner.lastStartingBy(timeMs)) return void outcomes.count("partial");
    if (first > last) return void outcomes.reject(row, NOT_MISSED, replay);
    const refusal = first < this.firstOpen ? obstacle(assigner.start(first)) : undefined;
    if (refusal !== undefined) return void outcomes.reject(row, new Rejection("late", refusal), replay);
    return { timeMs, ...this.#earliestOf(row), firstStartMs: assigner.start(first), replay };
  }

  refuse(row: Row, why: Rejection): void {
    if (this.#filter.beforeLookup(row) === false) this.#outcomes.count("filtered");
    else this.#outcomes.reject(row, why);
  }

  hold({ firstStartMs }: Assignment, change: 1 | -1): void {
    this.windows.at(this.assigner.firstStartingFrom(firstStartMs)).held += change;
  }

  add(row: Row, assignment: Assignment): void {
    const { timeMs, joinsAtMs, replay, missed } = assignment;
    const isFresh = assignment === this.#assignment;
    const first = isFresh ? this.#assignment.first : this.assigner.firstStartingFrom(assignment.firstStartMs);
    const own = isFresh ? this.#covering.last : this.#lastFor(timeMs, replay);
    const last = joinsAtMs === undefined ? own : Math.max(own, first);
    const kept = this.#filter.afterLookup(row);
    if (kept === false) {
      if (replay !== undefined) this.#filterReplay(row, timeMs, replay);
      else if (missed?.isCounted !== true) this.#notKept(row, kept, last);
      return;
    }
    let sample = kept === true ? this.query.measure(row, timeMs) : kept;
    if (replay !== undefined && !(sample instanceof Rejection)) sample = this.#ofReplay(sample, replay);
    const place = joinsAtMs === undefined ? undefined : placing(this.assigner, joinsAtMs);
    const refusal =
      sample instanceof Rejection ? sample : this.windows.add(sample, Math.max(first, this.firstOpen), last, place);
    if (refusal !== undefined) return this.fail(row, assignment, refusal, 1);
    if (missed !== undefined) return this.#countMissed(row, missed, last);
    this.#outcomes.count("aggregated");
    if (replay === undefined) this.windows.at(last).aggregated++;
    else this.#recordReplay(row, timeMs, replay, first, last);
  }

  /** An event that was late for some windows and now fails in the others gets a letter for all, in place of its first. */
  fail(row: Row, { replay, missed }: Assignment, why: Rejection, tries: number): void {
    const isCounted = missed?.isCounted === true;
    if (isCounted && this.#outcomes.ledger.late > 0) this.#outcomes.uncount("late");
    this.#outcomes.reject(row, why, replay, isCounted ? tries + 1 : tries);
  }

  advance(reachedMs: number): PassedWindow | undefined {
    const { assigner, windows } = this;
    const [oldest] = windows.all;
    if (oldest === undefined || assigner.end(oldest.number) > reachedMs) {
      return void this.#closeThrough(assigner.end(assigner.firstEndingAfter(reachedMs) - 1));
    }
    if (oldest.held > 0) return undefined;
    const passed = windows.removeOldest();
    this.#closeThrough(assigner.end(oldest.number));
    return passed;
  }

  snapshot(): Pick<EngineSnapshot, "windows" | "replayed"> {
    return { windows: this.windows.snapshot(), replayed: this.replayed };
  }

  restore({ windows, replayed }: Pick<EngineSnapshot, "windows" | "replayed">): Generator<void, void> {
    this.replayed = [...replayed];
    return this.windows.restore(windows);
  }

  /** Notes an event of a batch in the windows that cover it. */
  #saw({ offsets, indexes, shownBeforeMs }: BatchedEvents, event: number, partition: Partition): void {
    const { first, last } = this.#covering;
    const cutoffMs = Math.max(partition.cutoffMs, (shownBeforeMs[event] as number) - partition.latenessMs);
    this.windows.saw(partition.name, offsets[event] as number, indexes[event] as number, cutoffMs, first, last);
  }

  /** The start of the first step that can take an event, if that is to have it in the place of an earlier one. */
  #joinsAtMs(timeMs: number, rows: RowWindows | undefined, step: number): number | undefined {
    const startMs = this.assigner.start(step);
    const fromMs = periodStartAt(this.assigner, startMs);
    const earliestMs = rows?.earliestFrom(fromMs) ?? timeMs;
    return earliestMs >= fromMs && earliestMs < startMs ? startMs : undefined;
  }

  /** The sample of a replayed event, as the stages need it. */
  #ofReplay(sample: Sample, { countedFromMs }: Replay): Sample | Rejection {
    if (this.#hasSessions) return asReplayed(sample);
    return this.assigner.periods && countedFromMs !== undefined ? expiringAt(countedFromMs, sample) : sample;
  }

  #sawRows({ partition, row, cutoffMs }: TimedEvent, { runs }: RowWindows, from: number): void {
    for (const [first, last] of runs) {
      if (last < from) continue;
      this.windows.saw(partition.name, row.record.offset, row.index, cutoffMs, Math.max(first, from), last);
    }
  }

  /** Nothing unless the event's rows have times of their own. */
  #windowsOfRows(row: Row, which: "all" | "kept"): RowWindows | undefined {
    const { rowTimes } = this.query;
    return rowTimes && new RowWindows(this.assigner, rowTimes(row, which));
  }

  #earliestOf(row: Row): Pick<Assignment, "earliestMs"> | undefined {
    const rows = this.#windowsOfRows(row, "all");
    return rows && { earliestMs: rows.earliestMs };
  }

  #cover(timeMs: number): void {
    const { assigner } = this;
    const first = assigner.firstEndingAfter(timeMs);
    const last = assigner.lastStartingBy(timeMs);
    const covering = this.#covering;
    covering.first = first;
    covering.last = last;
    covering.fromMs = Math.max(assigner.end(first - 1), assigner.start(last));
    covering.toMs = Math.min(assigner.end(first), assigner.start(last + 1));
  }

  #closeThrough(endMs: number): void {
    if (endMs <= this.closedMs) return;
    const { assigner, windows } = this;
    this.closedMs = endMs;
    this.firstOpen = assigner.firstEndingAfter(endMs);
    windows.firstOpen = Math.max(this.firstOpen, this.firstWhole);
    const firstKept = Math.min(this.firstOpen, windows.firstUnmerged);
    this.replayed = this.replayed.filter(({ timeMs }) => assigner.lastStartingBy(timeMs) >= firstKept);
  }

  /** The first window that this partition's events are seen whole in. */
  #firstWholeIn({ partition: { wholeFromMs } }: Pick<TimedEvent, "partition">): number {
    if (wholeFromMs === undefined) return this.firstWhole;
    return Math.max(this.firstWhole, firstWholeFrom(this.assigner, wholeFromMs));
  }

  /** The windows that were closed at a cutover are the old definition's, and have not missed the events that it carries. */
  #firstFor(event: TimedEvent): number {
    const firstWhole = this.#firstWholeIn(event);
    return event.isCarried ? Math.max(firstWhole, this.assigner.firstStartingFrom(this.#rereadFromMs)) : firstWhole;
  }

  #lastFor(timeMs: number, replay: Replay | undefined): number {
    const last = this.assigner.lastStartingBy(timeMs);
    if (replay?.countedFromMs === undefined) return last;
    return Math.min(last, this.assigner.firstStartingFrom(replay.countedFromMs) - 1);
  }

  /** Accounts for an event that no window takes. */
  #drop(event: TimedEvent, earliest: number, last: number): void {
    const { row, timeMs } = event;
    const isPartial = last < this.#firstWholeIn(event) && !this.#missesRecomputed(event, last);
    if (event.countedFromMs !== undefined || (event.isReread && !isPartial)) return;
    const outcomes = this.#outcomes;
    if (this.#filter.beforeLookup(row) === false) outcomes.count("filtered");
    else if (isPartial) outcomes.count("partial");
    else if (this.#rules.lateEvents === "drop") outcomes.count("late");
    else if (event.isCarried && timeMs < this.#rereadFromMs) outcomes.reject(row, movedEvent(timeMs));
    else {
      const rows = this.#windowsOfRows(row, this.#filter.wantedRows);
      outcomes.reject(row, this.#lateFor(event, Math.min(rows?.firstFrom(earliest) ?? earliest, last), rows));
    }
  }

  /** A recompute has the events that came on time, read or not. One that is late must leave a dead letter. */
  #missesRecomputed({ timeMs, cutoffMs, isReread }: TimedEvent, last: number): boolean {
    const { assigner } = this;
    const isLate = !isReread && cutoffMs >= assigner.end(lastCounting(assigner, timeMs));
    return isLate && this.isRecomputed(assigner.start(last));
  }

  /** For an event of a session query that lies before the watermark, in an open pane. Accounts for it if it is late. */
  #isLateInPane(event: TimedEvent, pane: number): boolean {
    const { row, timeMs, cutoffMs, partition } = event;
    if (this.#firstTaking !== undefined || event.countedFromMs !== undefined) return false;
    if (this.#rules.lateEvents === "dlq") {
      this.#outcomes.reject(row, this.#lateFor(event, pane));
      return true;
    }
    const window = this.windows.at(pane);
    // One that cannot be noted counts instead, which is as right: no session of an open pane has been written.
    if (!window.ranges.drop(partition.name, timeMs, cutoffMs)) return false;
    this.#outcomes.count("late");
    window.late++;
    return true;
  }

  /** Accounts for an event that came on time, and of which `WHERE` is false or cannot be told. */
  #notKept(row: Row, verdict: false | Rejection, last: number): void {
    if (verdict !== false) return this.#outcomes.reject(row, verdict);
    this.#outcomes.count("filtered");
    this.windows.at(last).filtered++;
  }

  /** It speaks of the first window that was missed, since a grace must reach that one. */
  #lateFor({ timeMs, partition }: TimedEvent, earliest: number, rows?: RowWindows): Rejection {
    const lateMs = rows?.earliestFrom(this.assigner.start(earliest)) ?? timeMs;
    const endMs = this.assigner.end(earliest);
    const ofSession = this.#hasSessions ? beforeWatermark(lateMs, partition, this.#rules.windowGraceMs) : undefined;
    return (
      ofSession ?? lateEvent(lateMs, endMs, partition, this.#rules.windowGraceMs, this.closedMs, rows && "A row's")
    );
  }

  #missed(event: TimedEvent, earliest: number, inTimeFor: number, rows?: RowWindows): Missed {
    if (this.#rules.lateEvents === "drop") return DROPPED;
    const late = this.#lateFor(event, earliest, rows);
    const countedFromMs = this.assigner.start(inTimeFor);
    return { message: partlyLateMessage(late, countedFromMs), errorClass: late.errorClass, countedFromMs };
  }

  #countMissed(row: Row, { message, errorClass, countedFromMs, isCounted }: Missed, last: number): void {
    if (isCounted === true) return;
    if (message !== undefined) {
      const late = new Rejection("late", message).with({ errorClass });
      return this.#outcomes.reject(row, late, undefined, 1, countedFromMs);
    }
    this.#outcomes.count("late");
    this.windows.at(last).late++;
  }

  /** Accounts for a replayed event that `WHERE` drops. */
  #filterReplay(row: Row, timeMs: number | Rejection, replay: Replay): void {
    this.#outcomes.count(replay.isTaken ? "aggregated" : "filtered");
    if (timeMs instanceof Rejection) return;
    const earliestMs = this.#earliestOf(row)?.earliestMs ?? timeMs;
    const first = Math.max(this.assigner.firstEndingAfter(earliestMs), this.firstWhole);
    const last = this.#lastFor(timeMs, replay);
    if (first <= last)
      this.#keepReplay(row, { timeMs, replay, ...(!replay.isTaken && { isFiltered: true }) }, first, last);
  }

  /** The open windows keep a replayed event, which the input cannot give again. */
  #keepReplay(
    row: Row,
    event: Pick<WaitingState, "timeMs" | "replay" | "isFiltered">,
    first: number,
    last: number,
  ): void {
    const firstOpen = Math.max(first, this.firstOpen);
    if (Math.min(firstOpen, this.windows.firstUnmerged) > last) return;
    const record = storeRecord(row.record, row.bytes());
    const firstStartMs = this.assigner.start(firstOpen);
    this.replayed.push({ record, index: row.index, ...event, ...this.#earliestOf(row), firstStartMs });
  }

  /** Of a replayed event's windows, the closed ones are to be repaired. */
  #recordReplay(row: Row, timeMs: number, replay: Replay, first: number, last: number): void {
    const { assigner } = this;
    const firstOpen = Math.max(first, this.firstOpen);
    this.#keepReplay(row, { timeMs, replay }, first, last);
    const rows = this.#windowsOfRows(row, "kept");
    const from = (number: number): number => rows?.firstFrom(number) ?? number;
    for (let number = from(first); number <= last && number < firstOpen; number = from(number + 1)) {
      this.repairs.push({ startMs: assigner.start(number), measurement: replay.measurement });
    }
  }
}
