import type { Settings } from "../config/settings.js";
import { batchOf, partitionName, type StoredRecord } from "../record.js";
import { decodeStored } from "../window/core.js";
import { arrivalOf } from "../window/engine.js";
import { type CoreState, toStoredTime } from "../window/state.js";
import type { Pipeline } from "./pipeline.js";
import type { PartitionSpan, Source } from "./ports.js";
import { scan } from "./scan.js";
import type { Reading } from "./world.js";

/** How many records at the head of a partition are read to learn from when its events are there. */
const HEAD_RECORDS = 10;

export interface Beginning {
  readonly reading: Reading;
  readonly settings: Settings;
  readonly source: Source;
  readonly pipeline: Pipeline;
}

/** Where a new job begins to read, and from when on it sees whole windows. */
export async function findStart(
  job: Beginning,
  from: Settings["kafkaStartFrom"],
  signal: AbortSignal,
): Promise<Pick<CoreState, "partitions" | "wholeFromMs">> {
  const spans = await job.source.survey(signal);
  const offsets = new Map(spans.map((it) => [partitionName(it), from === "latest" ? it.endOffset : it.firstOffset]));
  let wholeFromMs = -Infinity;
  if (from === "latest" && spans.some((span) => span.endOffset > 0)) wholeFromMs = job.reading.clock.now();
  if (typeof from === "number") {
    for (const found of await job.source.offsetsAt(from, signal)) offsets.set(partitionName(found), found.offset);
    wholeFromMs = from;
  }
  const expired = spans.filter((span) => hasLostHead(span) && offsets.get(partitionName(span)) === span.firstOffset);
  const partitions = spans.map(({ topic, partition, identity }) => {
    const nextOffset = offsets.get(partitionName({ topic, partition })) as number;
    return { topic, partition, identity, nextOffset, watermarkMs: null };
  });
  if (job.settings.partialWindows === "write") return { partitions, wholeFromMs: null };
  return { partitions, wholeFromMs: toStoredTime(Math.max(wholeFromMs, await wholeAfter(job, expired, signal))) };
}

function hasLostHead({ firstOffset, endOffset }: PartitionSpan): boolean {
  return firstOffset > 0 && firstOffset < endOffset && Number.isFinite(endOffset);
}

/**
 * From when on windows are whole, given the partitions whose first records have expired. An expired event may be up to
 * the grace younger than the first one that is left.
 */
async function wholeAfter(job: Beginning, expired: readonly PartitionSpan[], signal: AbortSignal): Promise<number> {
  if (expired.length === 0) return -Infinity;
  const { reading, pipeline } = job;
  const unknown = new Set(expired.map(partitionName));
  const head = (span: PartitionSpan): [number, number] =>
    unknown.has(partitionName(span)) ? [span.firstOffset, span.firstOffset + HEAD_RECORDS] : [0, 0];
  let latestMs = -Infinity;
  const look = (record: StoredRecord): void =>
    decodeStored(pipeline.decoder, record, 0, {
      event(row) {
        const timeMs = pipeline.timeOf(row);
        if (typeof timeMs !== "number" || !unknown.delete(partitionName(record))) return;
        latestMs = Math.max(latestMs, Math.min(timeMs, arrivalOf(record.timestampMs, reading.clock.now())));
      },
      fault: () => undefined,
    });
  for await (const record of scan((wake) => reading.source(wake), reading.clock, signal, head)) {
    if (record.value === null) continue;
    await pipeline.decoder.prepare?.(batchOf([record]), signal);
    look(record);
  }
  return latestMs + job.settings.windowGraceMs + 1;
}
