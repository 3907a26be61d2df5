/** From when on Kafka has all that a query's windows are made of. */
import { partitionName } from "../../base/record.js";
import { STRAY_TIME } from "../../engine/windows/lateness.js";
import { fromStoredTime } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { queriesOf } from "../../engine/ledger/dead-letter.js";
import { placesAlike } from "../../runtime/checkpoint/definition-changes.js";
import { concerns, dependenciesIn, lostAmong, recorded } from "../../runtime/repair/dependencies.js";
import type { Range } from "../../runtime/source/scan.js";
import { type Beginning, eventTimes, findStart, WIDE_EDGE_RECORDS } from "../../runtime/source/start.js";
import { recomputableFromMs } from "../../runtime/repair/stage-spans.js";
import { replayedTimes } from "../audit/replayed-times.js";
import { openTimes, type QueryPast } from "./history.js";

export interface Expiry {
  /** The windows that start earlier have lost something. */
  readonly wholeFromMs: number;
  readonly what: string;
}

/** Runs `work` with what it takes to look at the times of a few records. */
export async function withBeginning<T>(past: QueryPast, work: (job: Beginning) => Promise<T>): Promise<T> {
  const { reading, settings } = past;
  const pipeline = await openTimes(past);
  const source = reading.source(() => undefined);
  try {
    return await work({ reading, source, pipeline, settings: { ...settings, partialWindows: "skip" } });
  } finally {
    pipeline.close();
    await source.close();
  }
}

export async function expiryOf(past: QueryPast): Promise<Expiry> {
  const { checkpoint, definition, journal, reading, signal } = past;
  const needed = dependenciesIn(checkpoint).filter((it) => concerns(it, definition, -Infinity, Infinity));
  const lost = await lostAmong(needed, { journal, clock: reading.clock, unpublished: checkpoint.deadLetters }, signal);
  const all = lost.map(({ on, untilMs }) => {
    return { wholeFromMs: untilMs, what: on === "letters" ? "dead letters" : "replays" };
  });
  const records = { wholeFromMs: await recordsFromMs(past), what: "records" };
  return all.reduce((a, b) => (b.wholeFromMs > a.wholeFromMs ? b : a), records);
}

/** The job's lineage tells exactly what it covers. Of other times only the oldest records can tell. */
async function recordsFromMs(past: QueryPast): Promise<number> {
  const { checkpoint, definition, spans, beganMs, isLineageFull } = past;
  const tracedFromMs = recomputableFromMs(checkpoint, spans);
  const forgottenMs = isLineageFull ? fromStoredTime(checkpoint.core.tracedFromMs) : -Infinity;
  const hasLost = tracedFromMs > Math.max(beganMs, forgottenMs);
  if (!hasLost) return Math.min(await afterOldestMs(past), Math.max(beganMs, forgottenMs));
  const others = checkpoint.eras.map((it) => it.definition).filter((it) => !placesAlike(it, definition));
  if (others.length === 0) return tracedFromMs;
  const endMs = tracedFromMs - 1 + Math.max(...others.map((it) => assignerOf(it).longestMs));
  return Math.max(endMs, await afterOldestMs(past));
}

/** No record that has expired had an event on time from then on. */
async function afterOldestMs(past: QueryPast): Promise<number> {
  const { spans, settings, watermarksMs, signal } = past;
  const { wholeFromMs } = await withBeginning(past, (job) => findStart(job, "earliest", signal, spans));
  const emptiedMs = spans
    .filter(({ firstOffset, endOffset }) => firstOffset > 0 && firstOffset === endOffset)
    .map((span) => watermarksMs.get(partitionName(span)) ?? -Infinity);
  const graceMs = settings.windowGraceMs + settings.allowedLatenessMs;
  return Math.max(fromStoredTime(wholeFromMs), Math.max(...emptiedMs) + graceMs + 1);
}

/** The later of `fromMs` and a time before which no window, of any of the query's definitions, has an event. */
export function firstEventMs(past: QueryPast, fromMs: number): Promise<number> {
  const { checkpoint, assigner, spans, settings, signal } = past;
  const startOf = (timeMs: number): number => assigner.start(assigner.firstEndingAfter(timeMs));
  return withBeginning(past, async (job) => {
    const head: Range = ({ firstOffset }) => [firstOffset, firstOffset + WIDE_EDGE_RECORDS];
    const heads = (await eventTimes(withEarliestRows(job), spans, head, signal, settings.maxFutureMs)).map(
      (timesMs, at) => {
        const { firstOffset = 0, endOffset = 0 } = spans[at] ?? {};
        return timesMs[0] ?? (endOffset - firstOffset > WIDE_EDGE_RECORDS ? -Infinity : Infinity);
      },
    );
    const onTimeMs = Math.min(...heads) - settings.windowGraceMs - settings.allowedLatenessMs;
    const writtenMs = checkpoint.lineage.find(([startMs]) => startMs >= fromMs)?.[0] ?? Infinity;
    let firstMs = Math.min(startOf(onTimeMs), writtenMs);
    for await (const timeMs of firstMs > fromMs ? letterTimes(past, job.pipeline) : []) {
      if (timeMs >= fromMs) firstMs = Math.min(firstMs, startOf(timeMs));
    }
    return Math.max(fromMs, firstMs);
  });
}

/** The times of all dead letters and replays, but for those that may be a wrong clock's. */
export async function* letterTimes(past: QueryPast, pipeline: Beginning["pipeline"]): AsyncGenerator<number, void> {
  const { journal, reading, signal } = past;
  for (const on of ["letters", "replays"] as const) {
    for await (const letter of recorded(on, journal, reading.clock, signal)) {
      if (on === "letters" && letter.errorClass === STRAY_TIME) continue;
      yield* await replayedTimes({ kind: "replay", letter }, queriesOf(letter), pipeline, signal);
    }
  }
}

/** Gives an event the time of its earliest row, in the place of its latest. A partition's first has no late rows. */
function withEarliestRows(job: Beginning): Beginning {
  const { pipeline } = job;
  const { rowTimes } = pipeline.queries[0];
  const timeOf: typeof pipeline.timeOf = (row) => {
    const timeMs = pipeline.timeOf(row);
    if (typeof timeMs !== "number" || rowTimes === undefined) return timeMs;
    return rowTimes(row, "all").reduce((a, b) => Math.min(a, b), timeMs);
  };
  return { ...job, pipeline: { ...pipeline, timeOf } };
}
