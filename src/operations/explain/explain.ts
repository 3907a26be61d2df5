/** Where one point comes from. It computes the point's window again, as an audit does, and changes nothing. */
import { HaltError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import { partitionName } from "../../base/record.js";
import { InfluxReader, type StoredPoint } from "../../connectors/influx/reader.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import { type DeadLetter, letterFor, type Origin } from "../../engine/ledger/dead-letter.js";
import type { OffsetRange, WindowLineage } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { type Definition, repairMeasurementFor } from "../../query/plan/definition.js";
import { hasOwnTimes, hasStages } from "../../query/plan/stages.js";
import { compileQuery, type Point, type Query } from "../../query/query.js";
import { nameIn, type QueryCheckpoint } from "../../runtime/checkpoint/checkpoint.js";
import { layOut, type VersionWindows, versionAt } from "../../runtime/checkpoint/definition-versions.js";
import {
  type Recomputation,
  recomputationAsOf,
  recomputeAsOf,
  recomputeEvents,
} from "../../runtime/repair/recompute.js";
import { openPipeline, type Pipeline } from "../../runtime/source/pipeline.js";
import { listPartitionsOnce } from "../../runtime/source/scan.js";
import { differingFields } from "../../runtime/repair/differing-fields.js";
import type { JobView } from "../audit/job-view.js";
import { planAudit } from "../audit/plan.js";
import { repairTemplateOf } from "../control/ask.js";
import { GroupEvents } from "./group-events.js";
import { SeriesChoice } from "./series-choice.js";
import { extentOf, offsetsOf, pointAt, type PointExtent, pointTimeAt } from "./staged-point.js";

const SIMILAR_MAX = 10;

export interface PointQuestion {
  /** The point's time, or any time before that of the next point. */
  readonly atMs: number;
  readonly tags: ReadonlyMap<string, string>;
  readonly listsEvents: boolean;
}

interface PointWindow {
  /** The one that made the window. */
  readonly definition: Definition;
  readonly startMs: number;
  readonly endMs: number;
  readonly timeMs: number;
  readonly offsets: readonly OffsetRange[];
  /** Why InfluxDB need not hold the point yet. */
  readonly unsettled: "unwritten" | "under repair" | undefined;
}

export interface Explanation extends PointWindow {
  readonly series: SeriesChoice;
  /** Null where the events give no point, and where InfluxDB has none. */
  readonly fields: Point["fields"] | null;
  readonly stored: StoredPoint["fields"] | null;
  readonly differing: readonly string[];
  /** A query over a query has the number of its rows in their place. */
  readonly events: GroupEvents | undefined;
  readonly rows?: number;
  /** Where there is no such point: some of the window's series that have the given tags and more, or else any. */
  readonly similar: readonly string[];
}

interface EventScope {
  readonly view: JobView;
  readonly checkpoint: QueryCheckpoint;
  readonly series: SeriesChoice;
  readonly lists: boolean;
}

export async function explain(
  view: JobView,
  checkpoint: QueryCheckpoint,
  question: PointQuestion,
): Promise<Explanation> {
  const window = await windowAt(view, checkpoint, question.atMs);
  const { definition } = window;
  const query = compileQuery(definition);
  const series = new SeriesChoice(query, question.tags);
  const { job, journal, signal } = view;
  const compute = (by: Definition, watch?: Recomputation["watch"]): AsyncIterable<ClosedWindow> =>
    recomputeAsOf(checkpoint, { ...job, journal, watch }, by, [[window.startMs, window.offsets]], signal);
  const scope = { view, checkpoint, series, lists: question.listsEvents };

  // Stages read other windows too, and some of them twice, so their point's events are gone through afterwards.
  const plainEvents = hasStages(definition) ? undefined : await withLetters(scope, window, window.startMs);
  const [own, wider, others]: [Point[], string[], string[]] = [[], [], []];
  let restBy: ClosedWindow["restBy"];
  for await (const closed of compute(definition, plainEvents && ((it) => plainEvents.watching(it)))) {
    restBy = closed.later?.some(({ table }) => table.size > 0) ? "unknown" : closed.restBy;
    for (const point of query.points(closed)) {
      const similar = series.isPartOf(point) ? wider : others;
      if (series.is(point)) own.push(point);
      else if (similar.length < SIMILAR_MAX) similar.push(point.series);
    }
  }
  const point = pointAt(own, question.atMs);
  const fields = point?.hasFields === true ? point.fields : null;
  const timeMs = point?.timeMs ?? window.timeMs;
  const behind = plainEvents
    ? { events: plainEvents }
    : await stagedEvents(scope, window, await extentOf(definition, { series, timeMs }, compute));
  const stored = await storedFields(view, query, series, timeMs);
  if (point === undefined && stored !== null && restBy !== undefined) {
    const why =
      restBy === "live"
        ? "is newer than the job's last checkpoint. Try again in a moment"
        : "was open when the query was changed, so it cannot be explained";
    throw new HaltError(`The point of ${formatTime(timeMs)} ${why}.`);
  }
  const similar = fields !== null ? [] : wider.length > 0 ? wider : others;
  const differing = differingFields(fields ?? {}, stored ?? {});
  return { ...window, ...behind, timeMs, series, fields, stored, differing, similar };
}

/** It has the dead letters that keep events out of the window which starts at `lastStartMs`. */
async function withLetters(
  { view, checkpoint, series, lists }: EventScope,
  { definition, startMs, endMs, offsets }: PointWindow,
  lastStartMs: number,
): Promise<GroupEvents> {
  const isAmongOffsets = (origin: Origin): boolean =>
    offsets.some(
      ([name, first, last]) => name === partitionName(origin) && origin.offset >= first && origin.offset <= last,
    );
  const events = new GroupEvents({ startMs, endMs, isGroup: series.is.bind(series), isAmongOffsets, lists });
  const pipeline = await openPipeline(view.job.reading, view.job.settings, [definition], () => undefined);
  try {
    await events.addLetters(openLetters(view, checkpoint, lastStartMs, events.replayed), pipeline, view.signal);
  } finally {
    pipeline.close();
  }
  return events;
}

/** Which events an outer query's group has cannot be told from them, so it has none, and its rows are counted. */
async function stagedEvents(
  scope: EventScope,
  window: PointWindow,
  extent: PointExtent,
): Promise<PointExtent & Pick<Explanation, "offsets" | "events">> {
  const { view, checkpoint } = scope;
  const { definition } = window;
  const assigner = assignerOf(definition);
  // Of windows that overlap, those that end with the extent or begin with it, and no others.
  const last = assigner.firstEndingAfter(extent.endMs - 1);
  const first = Math.min(last, assigner.lastStartingBy(extent.startMs));
  const [firstMs, lastMs] = [assigner.start(first), assigner.start(last)];
  const ranges = new Map(checkpoint.lineage.filter(([startMs]) => startMs >= firstMs && startMs <= lastMs));
  const lineage = [...new Set([firstMs, ...ranges.keys(), lastMs])].map((it): WindowLineage => [
    it,
    ranges.get(it) ?? [],
  ]);
  const offsets = offsetsOf(lineage);
  if (extent.rows !== undefined) return { ...extent, offsets, events: undefined };
  const events = await withLetters(scope, { ...window, ...extent, offsets }, lastMs);
  const watched = {
    ...view.job,
    journal: view.journal,
    givesBetween: true,
    watch: (it: Pipeline): Query => events.watching(it),
  };
  const windows = recomputeEvents(recomputationAsOf(checkpoint, watched, definition, lineage), view.signal);
  for await (const { table } of windows) table.release();
  return { ...extent, offsets, events };
}

async function windowAt({ job, signal }: JobView, checkpoint: QueryCheckpoint, askedMs: number): Promise<PointWindow> {
  const versionAtPoint = (timeMs: number): VersionWindows =>
    layOut(checkpoint.eras).findLast(
      (it, at) => at === 0 || it.assigner.stamp(it.ownFirst) <= timeMs,
    ) as VersionWindows;
  const atMs = pointTimeAt(versionAtPoint(askedMs).definition, askedMs);
  const { definition, assigner, ownEnd } = versionAtPoint(atMs);
  const number = Math.min(assigner.firstStampedFrom(Math.floor(atMs) + 1), ownEnd) - 1;
  const [startMs, endMs] = [assigner.start(number), assigner.end(number)];
  const spans = await listPartitionsOnce((wake) => job.reading.source(wake), signal);
  const { stretches, unjudged } = planAudit(checkpoint, spans, { fromMs: startMs, toMs: startMs + 1 });
  if (stretches[0] === undefined) {
    const window = `The window from ${formatTime(startMs)} to ${formatTime(endMs)}`;
    if (unjudged[0]?.kind === "open") {
      const { why } = unjudged[0];
      if (why !== undefined) throw new HaltError(`${window} is open, so it cannot be explained yet. ${why}`);
      throw new HaltError(`${window} is open, so it has no points yet. \`weir status\` says what it waits for.`);
    }
    throw new HaltError(`${window} is among those that cannot be computed again. ${unjudged[0]?.why ?? ""}`);
  }
  const offsets = checkpoint.lineage.find(([it]) => it === startMs)?.[1] ?? [];
  const unsettled = stretches[0].unsettled.get(number);
  const timeMs = hasOwnTimes(definition) ? atMs : assigner.stamp(number);
  return { definition, startMs, endMs, timeMs, offsets, unsettled };
}

/** The query's letters that bear on the window which starts then. The ids of those that were replayed go into `replayed`. */
async function* openLetters(
  view: JobView,
  checkpoint: QueryCheckpoint,
  startMs: number,
  replayed: Set<string>,
): AsyncGenerator<DeadLetter, void> {
  const { aliases, control, eras } = checkpoint;
  const sinceMs = (control.voidUntilMs ?? -Infinity) + 1;
  const untilMs = versionAt(eras, startMs)?.ended?.atMs ?? Infinity;
  for await (const { letter, state } of (await view.letters()).all({ query: nameIn(checkpoint), sinceMs })) {
    const own = letterFor(letter, aliases);
    if (own === undefined || startMs >= (own.countedFromMs ?? Infinity)) continue;
    if (state === "replayed") replayed.add(own.id);
    // A later definition may have refused an event that this window has.
    else if (state === "open" && (own.timeMs <= untilMs || own.reason === "late")) yield own;
  }
}

/** A point in REPAIR_MEASUREMENT stands in for the first one. */
async function storedFields(
  view: JobView,
  query: Query,
  series: SeriesChoice,
  timeMs: number,
): Promise<Explanation["stored"]> {
  const { settings } = view.job;
  const repaired = repairMeasurementFor(repairTemplateOf(settings, view) ?? "{measurement}", series);
  const influx = new InfluxReader(influxTargetOf(settings, query.definition.destination));
  try {
    for (const measurement of new Set([repaired, series.measurement])) {
      for await (const { tags, fields } of influx.points(measurement, timeMs, timeMs + 1, view.signal)) {
        if (!series.is({ measurement: series.measurement, tags })) continue;
        const own = Object.entries(fields).filter(([name]) => query.writesField(name));
        if (own.length > 0) return Object.fromEntries(own);
      }
    }
    return null;
  } finally {
    influx.close();
  }
}
