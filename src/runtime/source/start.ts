import { batchOf, partitionName, type Position, type StoredRecord } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import { arrivalOf } from "../../engine/input/arrival.js";
import { type EngineState, toStoredTime } from "../../engine/state/state.js";
import { decodeStored } from "../../formats/decoder/decoder.js";
import { mapInTurn, type Some } from "../../query/plan/definition.js";
import type { PartitionSpan, Source } from "../ports/ports.js";
import type { Reading, World } from "../ports/world.js";
import type { Pipeline } from "./pipeline.js";
import { spansOf } from "./routing.js";
import { type Range, scan, scanBatches } from "./scan.js";

/** How many records beside a start in mid-stream are read to learn from when on no event is missing. */
const EDGE_RECORDS = 10;
/** And how many where none of those has a time, as after an aborted transaction. */
export const WIDE_EDGE_RECORDS = 1000;

export interface Beginning {
  readonly reading: Reading & Pick<World, "offsets">;
  readonly settings: Settings;
  readonly source: Source;
  readonly pipeline: Pipeline;
}

/**
 * Offsets are those at the time `timeMs`, or else where another reader stopped. A partition that has none is read from
 * its first record.
 */
export type StartPoint = "earliest" | "latest" | { readonly offsets: readonly Position[]; readonly timeMs?: number };

/** Offsets to read from, and from when on they give whole windows. */
export type Start = Pick<EngineState, "partitions" | "wholeFromMs">;

export async function startPointOf(
  job: Beginning,
  from: Settings["kafkaStartFrom"],
  spans: readonly PartitionSpan[],
  signal: AbortSignal,
): Promise<StartPoint> {
  if (typeof from === "number") return { offsets: await offsetsStampedFrom(job, from, spans, signal), timeMs: from };
  if (from !== "committed") return from;
  const { offsets } = job.reading;
  return offsets ? { offsets: await offsets.read(spans, signal) } : "earliest";
}

/** It leaves out a partition in which the record before that offset has no true stamp, since any may have come later. */
async function offsetsStampedFrom(
  { reading, source }: Beginning,
  timeMs: number,
  spans: readonly PartitionSpan[],
  signal: AbortSignal,
): Promise<Position[]> {
  const own = new Set(spans.map(partitionName));
  const stamped = (await source.offsetsAt(timeMs, signal)).filter((it) => own.has(partitionName(it)));
  const offsets = new Map(stamped.map((it) => [partitionName(it), it.offset]));
  if (spans.every((span) => (offsets.get(partitionName(span)) ?? 0) <= span.firstOffset)) return stamped;
  const before: Range = (span) => {
    const offset = offsets.get(partitionName(span)) ?? 0;
    return [offset - WIDE_EDGE_RECORDS, offset];
  };
  const lastStampsMs = new Map<string, number>();
  for await (const records of scanBatches((wake) => reading.source(wake), reading.clock, signal, before)) {
    for (const record of records) lastStampsMs.set(partitionName(record), record.timestampMs);
  }
  const isTrue = (stampMs = timeMs): boolean => arrivalOf(stampMs, Infinity) === stampMs;
  return stamped.filter((it) => isTrue(lastStampsMs.get(partitionName(it))));
}

/** For the partitions whose stamps tell: an offset before which any event from `fromMs` on is a `future` one. */
export async function offsetsOfEventsFrom(
  job: Beginning,
  fromMs: number,
  spans: readonly PartitionSpan[],
  signal: AbortSignal,
): Promise<Position[]> {
  const stampedFromMs = fromMs - job.settings.maxFutureMs - job.settings.windowGraceMs - 1;
  return stampedFromMs > 0 ? offsetsStampedFrom(job, stampedFromMs, spans, signal) : [];
}

/** Without those near a partition's head. So few records may hold no event for `findStart` to go by. */
export function farFromHead(offsets: readonly Position[], spans: readonly PartitionSpan[]): Position[] {
  const firsts = new Map(spans.map((it) => [partitionName(it), it.firstOffset]));
  return offsets.filter((it) => it.offset > (firsts.get(partitionName(it)) ?? Infinity) + EDGE_RECORDS);
}

/** Where each query of a new job begins. Those that share a partition begin at one offset of it. */
export async function findStarts(
  job: Beginning,
  from: Settings["kafkaStartFrom"],
  signal: AbortSignal,
): Promise<Some<Start>> {
  const spans = await job.source.listPartitions(signal);
  // Asked once for all, since the answer may be a partition's end, which moves.
  const point = await startPointOf(job, from, spans, signal);
  const byFrom = new Map<string | undefined, Start>();
  return mapInTurn(job.pipeline.queries, async ({ definition }) => {
    const start = byFrom.get(definition.from) ?? (await findStart(job, point, signal, spansOf(definition, spans)));
    byFrom.set(definition.from, start);
    return start;
  });
}

/** Where a new query begins to read these partitions. */
export async function findStart(
  job: Beginning,
  from: StartPoint,
  signal: AbortSignal,
  spans: readonly PartitionSpan[],
): Promise<Start> {
  const offsets = new Map(spans.map((it) => [partitionName(it), from === "latest" ? it.endOffset : it.firstOffset]));
  const given = typeof from === "object" ? from : undefined;
  for (const position of given?.offsets ?? []) offsets.set(partitionName(position), position.offset);
  const skipsAll = from === "latest" && spans.some((span) => span.endOffset > 0);
  const wholeFromMs = skipsAll ? job.reading.clock.now() : (given?.timeMs ?? -Infinity);
  const offsetIn = (span: PartitionSpan): number => offsets.get(partitionName(span)) as number;
  const expired = spans.filter((span) => hasLostHead(span) && offsetIn(span) === span.firstOffset);
  const partitions = spans.map(({ topic, partition, identity }) => {
    const nextOffset = offsets.get(partitionName({ topic, partition })) as number;
    return { topic, partition, identity, nextOffset, watermarkMs: null };
  });
  if (job.settings.partialWindows === "write") return { partitions, wholeFromMs: null };
  const heads = await eventTimes(job, expired, ({ firstOffset }) => [firstOffset, firstOffset + EDGE_RECORDS], signal);
  const cut = given && given.timeMs === undefined ? spans.filter((span) => offsetIn(span) > span.firstOffset) : [];
  const tailsOf = (some: readonly PartitionSpan[], records: number): Promise<number[][]> =>
    eventTimes(job, some, (span) => [offsetIn(span) - records, offsetIn(span)], signal, job.settings.maxFutureMs);
  const near = await tailsOf(cut, EDGE_RECORDS);
  const blank = cut.filter((_, at) => near[at]?.length === 0);
  const tails = [...near.filter((times) => times.length > 0), ...(await tailsOf(blank, WIDE_EDGE_RECORDS))];
  // An event that is not read may be up to the grace younger than a later record's. With none to go by, it is of today.
  const edgeMs = Math.max(
    ...heads.map(([firstMs = -Infinity]) => firstMs),
    ...tails.map((times) => (times.length > 0 ? times.reduce((a, b) => Math.max(a, b)) : job.reading.clock.now())),
  );
  return { partitions, wholeFromMs: toStoredTime(Math.max(wholeFromMs, edgeMs + job.settings.windowGraceMs + 1)) };
}

function hasLostHead({ firstOffset, endOffset }: PartitionSpan): boolean {
  return firstOffset > 0 && firstOffset < endOffset && Number.isFinite(endOffset);
}

/** For each of these partitions, the times of the events in the range, in the records' order, had they not come late. */
export async function eventTimes(
  { reading, settings, pipeline }: Beginning,
  spans: readonly PartitionSpan[],
  range: Range,
  signal: AbortSignal,
  maxFutureMs = Infinity,
): Promise<number[][]> {
  if (spans.length === 0) return [];
  const times = new Map(spans.map((span): [string, number[]] => [partitionName(span), []]));
  const look = (record: StoredRecord): void =>
    decodeStored(pipeline.decoder, record, 0, {
      event(row) {
        const timeMs = pipeline.timeOf(row);
        const arrivalMs = arrivalOf(record.timestampMs, reading.clock.now());
        if (typeof timeMs !== "number" || timeMs > arrivalMs + maxFutureMs) return;
        times.get(partitionName(record))?.push(Math.min(timeMs + settings.allowedLatenessMs, arrivalMs));
      },
      fault: () => undefined,
    });
  const wanted: Range = (span) => (times.has(partitionName(span)) ? range(span) : [0, 0]);
  for await (const record of scan((wake) => reading.source(wake), reading.clock, signal, wanted)) {
    if (record.value === null) continue;
    await pipeline.decoder.prepare?.(batchOf([record]), signal);
    look(record);
  }
  return [...times.values()];
}
