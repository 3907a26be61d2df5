/** Where the events of some windows lie, by today's definition. */
import { Notifier } from "../../base/clock.js";
import { partitionName } from "../../base/record.js";
import { fromStoredTime, type OffsetRange, type WindowLineage } from "../../engine/state/state.js";
import { startsBetween } from "../../engine/windows/assigner.js";
import type { Definition } from "../../query/plan/definition.js";
import { cutoversIn, layOut, versionAt } from "../../runtime/checkpoint/definition-versions.js";
import { placesAlike } from "../../runtime/checkpoint/definition-changes.js";
import { TICK_MS } from "../../runtime/source/driver.js";
import { farFromHead, findStart, offsetsOfEventsFrom } from "../../runtime/source/start.js";
import { planAudit, type WindowNumbers } from "../audit/plan.js";
import { withBeginning } from "./expiry.js";
import { openTimes, type QueryPast } from "./history.js";
import { type LateSearch, PartitionTrace } from "./partition-trace.js";
import { UnplacedEvents } from "./unplaced.js";

/** Traces one span after another, each beginning later than the last. */
export class Tracer {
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
          (all.get(partitionName(delivery)) as PartitionTrace).take(delivery);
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
    const { spans, signal } = this.#past;
    return withBeginning(this.#past, async (job) => {
      const offsets = farFromHead(await offsetsOfEventsFrom(job, fromMs, spans, signal), spans);
      const skipping = spans.filter((span) => offsets.some((it) => partitionName(it) === partitionName(span)));
      // This looks at the events before those offsets, in case the records' stamps are behind them.
      const { wholeFromMs } = await findStart(job, { offsets }, signal, skipping);
      const starts = new Map(this.#nextOffsets);
      for (const it of fromStoredTime(wholeFromMs) <= fromMs ? offsets : []) {
        starts.set(partitionName(it), Math.max(it.offset, starts.get(partitionName(it)) ?? 0));
      }
      return starts;
    });
  }
}
