import type { Rejection, Row } from "../../base/event.js";
import { type Delivery, partitionName, type Position } from "../../base/record.js";
import { arrivalOf } from "../../engine/input/arrival.js";
import { holds } from "../../engine/state/lineage.js";
import { fromStoredTime, type OffsetRange } from "../../engine/state/state.js";
import { windowsAt } from "../../engine/windows/assigner.js";
import { unlessFuture } from "../../engine/windows/lateness.js";
import { firstWholeFrom, lastCounting } from "../../engine/windows/periods.js";
import type { EventVisitor } from "../../formats/decoder/decoder.js";
import type { VersionWindows } from "../../runtime/checkpoint/definition-versions.js";
import type { PartitionSpan } from "../../runtime/ports/ports.js";
import type { Pipeline } from "../../runtime/source/pipeline.js";
import type { WindowNumbers } from "../audit/plan.js";
import type { QueryPast } from "./history.js";
import type { UnplacedEvents } from "./unplaced.js";

/** The records before `offset` have been looked at, and have brought their partition to this event time. */
export interface LateSearch {
  offset: number;
  reachedMs: number;
}

interface TraceTerms {
  readonly past: QueryPast;
  readonly pipeline: Pipeline;
  readonly span: WindowNumbers;
  readonly nextMs: number;
  readonly known: ReadonlyMap<number, readonly OffsetRange[]>;
  readonly layout: readonly VersionWindows[];
  readonly latenessMs: number;
  readonly unplaced: { readonly events: UnplacedEvents; readonly range: WindowNumbers } | undefined;
}

/** A window takes an event that comes on time for it, and one that the query has counted under another definition. */
export class PartitionTrace implements EventVisitor {
  /** By the window's place in the span. */
  readonly ranges: [name: string, firstOffset: number, lastOffset: number, lastIndex: number][] = [];
  readonly #terms: TraceTerms;
  readonly #span: PartitionSpan;
  readonly #name: string;
  /** The query has yet to judge the records from here on, and they will be late for the windows that it has closed. */
  readonly #readUntil: number;
  /** No later record has counted in a window of those times. */
  readonly #countedUntil: number;
  readonly #firstWhole: number;
  readonly #search: LateSearch;
  #offset: number;
  #nextSpanOffset = Infinity;
  #reachedMs = -Infinity;
  #nowMs = 0;

  constructor(span: PartitionSpan, offset: number, search: LateSearch, terms: TraceTerms) {
    const { checkpoint, assigner } = terms.past;
    const name = (this.#name = partitionName(span));
    const read = checkpoint.core.partitions.find((it) => partitionName(it) === name);
    const endMs = assigner.end(terms.span.end - 1);
    const counted = checkpoint.lineage.flatMap(([startMs, ranges]) =>
      startMs < endMs ? ranges.filter((it) => it[0] === name) : [],
    );
    this.#terms = terms;
    this.#span = span;
    this.#search = search;
    this.#offset = Math.max(offset, span.firstOffset);
    this.#readUntil = read?.rereadUntil ?? read?.nextOffset ?? 0;
    this.#countedUntil = counted.reduce((until, [, , lastOffset]) => Math.max(until, lastOffset + 1), 0);
    this.#firstWhole = firstWholeFrom(assigner, fromStoredTime(checkpoint.core.wholeFromMs));
  }

  get wanted(): Position | undefined {
    const { past, span } = this.#terms;
    const watermarkMs = this.#reachedMs - this.#lagMs(this.#offset);
    const isPassed =
      span.first === span.end
        ? this.#offset >= this.#readUntil
        : watermarkMs >= past.assigner.end(span.end - 1) && this.#offset >= this.#countedUntil;
    return isPassed || this.#offset >= this.#span.endOffset ? undefined : { ...this.#span, offset: this.#offset };
  }

  get nextSpanOffset(): number {
    return Math.min(this.#nextSpanOffset, this.#offset);
  }

  take(delivery: Delivery): void {
    const { pipeline, past } = this.#terms;
    const record = delivery.records();

    this.#nowMs = past.reading.clock.now();
    while (record.next()) if (record.valueStart >= 0) pipeline.decoder.decode(record, this);
    this.#offset = delivery.nextOffset;
    this.#search.offset = Math.max(this.#search.offset, this.#offset);
  }

  event(row: Row): void {
    const { past, pipeline, nextMs } = this.#terms;
    const arrivalMs = arrivalOf(row.record.timestampMs, this.#nowMs);
    const timeMs = unlessFuture(pipeline.timeOf(row), arrivalMs, past.settings.maxFutureMs);
    if (typeof timeMs !== "number") return this.fault(row, timeMs);
    if (timeMs >= nextMs && row.record.offset < this.#nextSpanOffset) this.#nextSpanOffset = row.record.offset;
    const { rowTimes } = pipeline.queries[0];
    if (rowTimes === undefined) this.#add(row, timeMs);
    else for (const rowMs of rowTimes(row, "all")) this.#add(row, rowMs);
    this.#reachedMs = Math.max(this.#reachedMs, Math.min(timeMs, arrivalMs));
    this.#search.reachedMs = Math.max(this.#search.reachedMs, this.#reachedMs);
  }

  /** With no time to go by, it is the range's if the events before it had not yet passed that. */
  fault(row: Row, rejection: Rejection): void {
    const { past, unplaced } = this.#terms;
    const { reachedMs } = this.#search;
    if (unplaced === undefined || !this.#isSearched(row)) return;
    const isBefore = reachedMs > -Infinity && reachedMs < past.assigner.start(unplaced.range.first);
    if (!isBefore && reachedMs < past.assigner.end(unplaced.range.end - 1)) unplaced.events.addUntimed(row, rejection);
  }

  /** Whether it is read for the first time here, and the job will not give it a dead letter. */
  #isSearched({ record: { offset } }: Row): boolean {
    return offset >= this.#search.offset && offset < this.#readUntil;
  }

  /** How far the watermark is behind. The job will make dead letters of the late events that it has yet to read. */
  #lagMs(offset: number): number {
    const { past, latenessMs } = this.#terms;
    const ownMs = past.settings.windowGraceMs + past.settings.allowedLatenessMs;
    return offset < this.#readUntil ? Math.max(ownMs, latenessMs) : ownMs;
  }

  #add(row: Row, timeMs: number): void {
    const { past, span } = this.#terms;
    const { assigner } = past;
    const { offset } = row.record;
    const own = assigner.firstEndingAfter(timeMs);
    const [endMs, lagMs] = [assigner.end(own), this.#lagMs(offset)];
    if (endMs <= this.#search.reachedMs - lagMs) this.#countLate(row, timeMs, own, lagMs);
    const isLate = endMs <= this.#reachedMs - lagMs && !this.#wasCounted(row, timeMs);
    const taking = isLate ? assigner.firstEndingAfter(this.#reachedMs - lagMs) : own;
    // Just one step of `cumulate` takes an event.
    const last = Math.min(lastCounting(assigner, timeMs), assigner.periods ? taking : Infinity);
    const first = Math.max(span.first, taking);
    const end = Math.min(span.end, last + 1, offset < this.#readUntil ? Infinity : this.#firstWhole);
    for (let at = first - span.first; at < end - span.first; at++) {
      const range = (this.ranges[at] ??= [this.#name, offset, offset, 0]);
      range[2] = offset;
      range[3] = row.index;
    }
  }

  #countLate(row: Row, timeMs: number, own: number, lagMs: number): void {
    const { past, unplaced } = this.#terms;
    const { assigner } = past;
    const { reachedMs } = this.#search;
    if (unplaced === undefined || !this.#isSearched(row)) return;
    const first = Math.max(own, unplaced.range.first);
    const end = Math.min(
      unplaced.range.end,
      lastCounting(assigner, timeMs) + 1,
      assigner.firstEndingAfter(reachedMs - lagMs),
    );
    if (first < end && !this.#wasCounted(row, timeMs))
      unplaced.events.addLate(row, assigner.start(end - 1), reachedMs - assigner.end(first));
  }

  /** Whether every window that the query made of this time had the event. */
  #wasCounted(row: Row, timeMs: number): boolean {
    const { layout, known } = this.#terms;
    const starts = layout.flatMap(({ assigner, ownFirst, ownEnd }) =>
      [...windowsAt(assigner, timeMs)].filter((it) => it >= ownFirst && it < ownEnd).map((it) => assigner.start(it)),
    );
    return (
      starts[0] !== undefined &&
      holds(
        known.get(starts[0])?.find(([name]) => name === this.#name),
        row,
      )
    );
  }
}
