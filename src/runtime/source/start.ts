import { batchOf, partitionName, type Position, type StoredRecord } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import { arrivalOf } from "../../engine/front-end.js";
import { type EngineState, toStoredTime } from "../../engine/state/state.js";
import { decodeStored } from "../../formats/decoder/decoder.js";
import { mapInTurn, type Some } from "../../query/definition.js";
import type { PartitionSpan, Source } from "../ports/ports.js";
import type { Reading, World } from "../ports/world.js";
import type { Pipeline } from "./pipeline.js";
import { spansOf } from "./routing.js";
import { type Range, scan } from "./scan.js";

/** How many records beside a start in mid-stream are read to learn from when on no event is missing. */
export const EDGE_RECORDS = 10;
/** And how many where none of those has a time, as after an aborted transaction. */
const WIDE_EDGE_RECORDS = 1000;

export interface Beginning {
  readonly reading: Reading;
  readonly settings: Settings;
  readonly source: Source;
  readonly pipeline: Pipeline;
}

/** Offsets that are given are where another program stopped. A partition that has none is read from its first record. */
export type StartPoint = "earliest" | "latest" | number | readonly Position[];

/** Offsets to read from, and from when on they give whole windows. */
export type Start = Pick<EngineState, "partitions" | "wholeFromMs">;

export async function startPointOf(
  { reading, settings, source }: Beginning & { readonly reading: Pick<World, "offsets"> },
  signal: AbortSignal,
): Promise<StartPoint> {
  if (settings.kafkaStartFrom !== "committed") return settings.kafkaStartFrom;
  return (await reading.offsets?.read(await source.listPartitions(signal), signal)) ?? "earliest";
}

/** Where each query of a new job begins. Those that share a partition begin at one offset of it. */
export async function findStarts(job: Beginning, from: StartPoint, signal: AbortSignal): Promise<Some<Start>> {
  const spans = await job.source.listPartitions(signal);
  // Asked once for all, since the answer may be a partition's end, which moves.
  const stamped = typeof from === "number" ? await job.source.offsetsAt(from, signal) : undefined;
  const byFrom = new Map<string | undefined, Start>();
  return mapInTurn(job.pipeline.queries, async ({ definition }) => {
    const own = spansOf(definition, spans);
    const start = byFrom.get(definition.from) ?? (await findStart(job, from, signal, own, stamped));
    byFrom.set(definition.from, start);
    return start;
  });
}

/** Where a new query begins to read these partitions. `stamped` has the offsets at the time `from`, if they are known. */
export async function findStart(
  job: Beginning,
  from: StartPoint,
  signal: AbortSignal,
  spans: readonly PartitionSpan[],
  stamped?: readonly Position[],
): Promise<Start> {
  const offsets = new Map(spans.map((it) => [partitionName(it), from === "latest" ? it.endOffset : it.firstOffset]));
  let wholeFromMs = -Infinity;
  if (from === "latest" && spans.some((span) => span.endOffset > 0)) wholeFromMs = job.reading.clock.now();
  if (typeof from === "number") {
    const found = stamped ?? (await job.source.offsetsAt(from, signal));
    for (const position of found) offsets.set(partitionName(position), position.offset);
    wholeFromMs = from;
  }
  if (typeof from === "object") for (const given of from) offsets.set(partitionName(given), given.offset);
  const offsetIn = (span: PartitionSpan): number => offsets.get(partitionName(span)) as number;
  const expired = spans.filter((span) => hasLostHead(span) && offsetIn(span) === span.firstOffset);
  const partitions = spans.map(({ topic, partition, identity }) => {
    const nextOffset = offsets.get(partitionName({ topic, partition })) as number;
    return { topic, partition, identity, nextOffset, watermarkMs: null };
  });
  if (job.settings.partialWindows === "write") return { partitions, wholeFromMs: null };
  const heads = await eventTimes(job, expired, ({ firstOffset }) => [firstOffset, firstOffset + EDGE_RECORDS], signal);
  const cut = typeof from === "object" ? spans.filter((span) => offsetIn(span) > span.firstOffset) : [];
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

/** For each of these partitions, the times of the events in the range, in the records' order. */
async function eventTimes(
  { reading, pipeline }: Beginning,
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
        times.get(partitionName(record))?.push(Math.min(timeMs, arrivalMs));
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
