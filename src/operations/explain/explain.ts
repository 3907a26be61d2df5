/** Where one point comes from. It computes the point's window again, as an audit does, and changes nothing. */
import { HaltError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import { partitionName } from "../../base/record.js";
import { InfluxReader, type StoredPoint } from "../../connectors/influx/reader.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import { type DeadLetter, letterFor, type Origin } from "../../engine/ledger/dead-letter.js";
import type { OffsetRange } from "../../engine/state/state.js";
import { type Definition, repairMeasurementFor } from "../../query/definition.js";
import { compileQuery, type Point, type Query } from "../../query/query.js";
import { nameIn, type QueryCheckpoint } from "../../runtime/checkpoint/checkpoint.js";
import { layOut, type VersionWindows } from "../../runtime/checkpoint/definition-versions.js";
import { recomputeAsOf, versionAt } from "../../runtime/repair/recompute.js";
import { openPipeline, type Pipeline } from "../../runtime/source/pipeline.js";
import { listPartitionsOnce } from "../../runtime/source/scan.js";
import { differingFields } from "../../runtime/repair/differing-fields.js";
import type { JobView } from "../audit/job-view.js";
import { planAudit } from "../audit/plan.js";
import { repairTemplateOf } from "../control/ask.js";
import { GroupEvents } from "./group-events.js";
import { SeriesChoice } from "./series-choice.js";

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
  readonly events: GroupEvents;
  /** Where there is no such point: some of the window's series that have the given tags and more, or else any. */
  readonly similar: readonly string[];
}

export async function explain(
  view: JobView,
  checkpoint: QueryCheckpoint,
  question: PointQuestion,
): Promise<Explanation> {
  const window = await windowAt(view, checkpoint, question.atMs);
  const { definition, startMs, endMs, offsets } = window;
  const query = compileQuery(definition);
  const series = new SeriesChoice(query, question.tags);
  const isAmongOffsets = (origin: Origin): boolean =>
    offsets.some(
      ([name, first, last]) => name === partitionName(origin) && origin.offset >= first && origin.offset <= last,
    );
  const isGroup = series.is.bind(series);
  const events = new GroupEvents({ startMs, endMs, isGroup, isAmongOffsets, lists: question.listsEvents });

  const { job, journal, signal } = view;
  const pipeline = await openPipeline(job.reading, job.settings, [definition], () => undefined);
  try {
    await events.addLetters(openLetters(view, checkpoint, startMs, events.replayed), pipeline, signal);
  } finally {
    pipeline.close();
  }

  let fields: Explanation["fields"] = null;
  const [wider, others]: [string[], string[]] = [[], []];
  const watched = { ...job, journal, watch: (it: Pipeline): Query => events.watching(it) };
  for await (const closed of recomputeAsOf(checkpoint, watched, definition, [[startMs, offsets]], signal)) {
    for (const point of query.points(closed)) {
      const similar = series.isPartOf(point) ? wider : others;
      if (series.is(point)) fields = point.hasFields ? point.fields : null;
      else if (similar.length < SIMILAR_MAX) similar.push(point.series);
    }
  }
  const stored = await storedFields(view, query, series, window.timeMs);
  const similar = fields !== null ? [] : wider.length > 0 ? wider : others;
  return { ...window, series, fields, stored, differing: differingFields(fields ?? {}, stored ?? {}), events, similar };
}

async function windowAt({ job, signal }: JobView, checkpoint: QueryCheckpoint, atMs: number): Promise<PointWindow> {
  const { definition, assigner, ownEnd } = layOut(checkpoint.eras).findLast(
    (it, at) => at === 0 || it.assigner.stamp(it.ownFirst) <= atMs,
  ) as VersionWindows;
  const number = Math.min(assigner.firstStampedFrom(Math.floor(atMs) + 1), ownEnd) - 1;
  const [startMs, endMs] = [assigner.start(number), assigner.end(number)];
  const spans = await listPartitionsOnce((wake) => job.reading.source(wake), signal);
  const { stretches, unjudged } = planAudit(checkpoint, spans, { fromMs: startMs, toMs: startMs + 1 });
  if (stretches[0] === undefined) {
    const window = `The window from ${formatTime(startMs)} to ${formatTime(endMs)}`;
    if (unjudged[0]?.kind === "open") {
      throw new HaltError(`${window} is open, so it has no points yet. \`weir status\` says what it waits for.`);
    }
    throw new HaltError(`${window} is among those that cannot be computed again. ${unjudged[0]?.why ?? ""}`);
  }
  const offsets = checkpoint.lineage.find(([it]) => it === startMs)?.[1] ?? [];
  const unsettled = stretches[0].unsettled.get(number);
  return { definition, startMs, endMs, timeMs: assigner.stamp(number), offsets, unsettled };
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
