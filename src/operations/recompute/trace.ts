/** Where the events of some windows lie, by today's definition. */
import { Notifier } from "../../base/clock.js";
import type { Rejection, Row } from "../../base/event.js";
import { type Delivery, partitionName, type Position } from "../../base/record.js";
import { arrivalOf } from "../../engine/front-end.js";
import { holds } from "../../engine/state/lineage.js";
import { fromStoredTime, type OffsetRange, type WindowLineage } from "../../engine/state/state.js";
import { startsBetween, windowsAt } from "../../engine/windows/assigner.js";
import { unlessFuture } from "../../engine/windows/lateness.js";
import { firstWholeFrom, lastCounting } from "../../engine/windows/periods.js";
import type { EventVisitor } from "../../formats/decoder/decoder.js";
import type { Definition } from "../../query/plan/definition.js";
import { cutoversIn, layOut, versionAt, type VersionWindows } from "../../runtime/checkpoint/definition-versions.js";
import type { PartitionSpan } from "../../runtime/ports/ports.js";
import { placesAlike } from "../../runtime/recovery/redefine.js";
import { TICK_MS } from "../../runtime/source/driver.js";
import type { Pipeline } from "../../runtime/source/pipeline.js";
import { EDGE_RECORDS, findStart } from "../../runtime/source/start.js";
import { planAudit } from "../audit/plan.js";
import { withBeginning } from "./expiry.js";
import { openTimes, type QueryPast } from "./history.js";
import { UnplacedEvents } from "./unplaced.js";

/** The windows numbered `[first, end)`. */
export interface WindowNumbers {
  readonly first: number;
  readonly end: number;
}

/** Traces one span after another, each beginning later than the last. */
export class Tracer {
  /** How many records it has had to read. */
  records = 0;
  readonly #past: QueryPast;
  readonly #known: ReadonlyMap<number, readonly OffsetRange[]>;
  /** By partition name: no earlier record bears on the next span. */
  readonly #nextOffsets = new Map<string, number>();
  /** By partition name, how far it has looked for late events. */
  readonly #searches = new Map<string, LateSearch>();
  readonly #latenessMs: number | undefined;
  readonly #range: WindowNumbers | undefined;
  #unplaced: UnplacedEvents | undefined;

  /** It counts the events that the windows of `range` lack because of their times. */
  constructor(past: QueryPast, latenessMs?: number, range?: WindowNumbers) {
    this.#latenessMs = latenessMs;
    this.#range = range;
    this.#past = past;
    this.#known = new Map(past.checkpoint.lineage);
  }

  /** Has every window, the empty ones too. The next span begins with the window `next`. */
  async trace(span: WindowNumbers, next: number): Promise<WindowLineage[]> {
    const { assigner } = this.#past;
    const starts = startsBetween(assigner, assigner.start(span.first), assigner.start(span.end));
    const known = starts.map((startMs): WindowLineage => [startMs, this.#known.get(startMs) ?? []]);
    if (this.#latenessMs === undefined && this.#serves(known, span)) return known;
    if (this.#range !== undefined) this.#unplaced ??= await UnplacedEvents.open(this.#past);
    const partitions = await this.#read(span, next, await this.#starts(assigner.start(span.first)));
    return starts.map((startMs, at) => [
      startMs,
      partitions.flatMap(({ ranges }) => ranges.slice(at, at + 1).filter(Boolean)),
    ]);
  }

  /** Reads on as far as the query has, since a late event may lie anywhere after its window. */
  async unplaced(): Promise<UnplacedEvents | undefined> {
    const [events, range] = [this.#unplaced, this.#range];
    if (events !== undefined && range !== undefined) await this.#read({ first: range.end, end: range.end }, range.end);
    return events;
  }

  /**
   * Whether the job has made just these windows, of just the events that today's definition puts in them, and has
   * accounted for the late ones. It has not for those that another WHERE has dropped.
   */
  #serves(lineage: readonly WindowLineage[], { first, end }: WindowNumbers): boolean {
    const { checkpoint, spans, assigner, definition } = this.#past;
    const inputOf = ({ topics, from }: Definition): string => JSON.stringify([topics, from]);
    const { stretches } = planAudit(checkpoint, spans, { fromMs: assigner.start(first), toMs: assigner.start(end) });
    const alike = stretches
      .filter((it) => placesAlike(it.definition, definition) && inputOf(it.definition) === inputOf(definition))
      .filter((it) => (it.definition.where ?? definition.where) === definition.where)
      .filter((it) => !versionAt(checkpoint.eras, it.assigner.start(it.first))?.recomputed?.hasNewEvents);
    const isSifted = cutoversIn(checkpoint.eras)
      .flatMap(({ partitions }) => partitions)
      .some(({ name, readUntil }) =>
        lineage.some(([, ranges]) => ranges.some((it) => it[0] === name && it[1] < readUntil)),
      );
    return !isSifted && alike.reduce((sum, it) => sum + it.end - it.first, 0) === end - first;
  }

  /** With no `starts` it only looks for late events. */
  async #read(span: WindowNumbers, next: number, starts?: ReadonlyMap<string, number>): Promise<PartitionTrace[]> {
    const past = this.#past;
    const { reading, signal } = past;
    const notifier = new Notifier(reading.clock);
    const pipeline = await openTimes(past);
    const source = reading.source(notifier.notify);
    const terms = {
      past,
      pipeline,
      span,
      nextMs: past.assigner.start(next),
      known: this.#known,
      layout: layOut(past.checkpoint.eras),
      latenessMs: this.#latenessMs ?? 0,
      unplaced: this.#unplaced && this.#range && { events: this.#unplaced, range: this.#range },
    };
    const all = new Map(
      past.spans.map((it) => {
        const name = partitionName(it);
        const offset = starts ? (starts.get(name) ?? 0) : Infinity;
        const search = this.#searches.get(name) ?? { offset, reachedMs: -Infinity };
        if (terms.unplaced) this.#searches.set(name, search);
        return [name, new PartitionTrace(it, Math.min(offset, search.offset), search, terms)];
      }),
    );
    try {
      for (let wanted; (wanted = [...all.values()].flatMap((it) => it.wanted ?? [])).length > 0;) {
        const deliveries = await source.poll(wanted, signal);
        for (const delivery of deliveries) {
          await pipeline.decoder.prepare?.(delivery.records, signal);
          this.records += (all.get(partitionName(delivery)) as PartitionTrace).take(delivery);
        }
        await (deliveries.length > 0 ? reading.clock.yieldToEventLoop() : notifier.wait(TICK_MS, signal));
      }
    } finally {
      pipeline.close();
      await source.close();
    }
    for (const [name, partition] of all) this.#nextOffsets.set(name, partition.nextSpanOffset);
    return [...all.values()];
  }

  /** By partition name, offsets before which no event has this time or a later one. */
  #starts(fromMs: number): Promise<Map<string, number>> {
    const { spans, settings, signal } = this.#past;
    const firsts = new Map(spans.map((it) => [partitionName(it), it.firstOffset]));
    return withBeginning(this.#past, async (job) => {
      // A record that is stamped earlier can have no event of those windows but a `future` one.
      const stampedFromMs = fromMs - settings.maxFutureMs - settings.windowGraceMs - 1;
      const stamped = stampedFromMs > 0 ? await job.source.offsetsAt(stampedFromMs, signal) : [];
      const offsets = stamped.filter((it) => it.offset > (firsts.get(partitionName(it)) ?? Infinity) + EDGE_RECORDS);
      const skipping = spans.filter((span) => offsets.some((it) => partitionName(it) === partitionName(span)));
      // This looks at the events before those offsets, in case the records' stamps say nothing.
      const { wholeFromMs } = await findStart(job, { offsets }, signal, skipping);
      const starts = new Map(this.#nextOffsets);
      for (const it of fromStoredTime(wholeFromMs) <= fromMs ? offsets : []) {
        starts.set(partitionName(it), Math.max(it.offset, starts.get(partitionName(it)) ?? 0));
      }
      return starts;
    });
  }
}

/** The records before `offset` have been looked at, and have brought their partition to this event time. */
interface LateSearch {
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
class PartitionTrace implements EventVisitor {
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

  /** Says how many records it has read. */
  take(delivery: Delivery): number {
    const { pipeline, past } = this.#terms;
    const record = delivery.records();
    let records = 0;
    this.#nowMs = past.reading.clock.now();
    for (; record.next(); records++) if (record.valueStart >= 0) pipeline.decoder.decode(record, this);
    this.#offset = delivery.nextOffset;
    this.#search.offset = Math.max(this.#search.offset, this.#offset);
    return records;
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
