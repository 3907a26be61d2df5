/** Takes a sample of an input's records. */
import { type StoredRecord, storeRecord } from "../../base/record.js";
import { SpreadSample } from "../../base/spread-sample.js";
import type { PartitionSpan } from "../../runtime/ports/ports.js";
import type { Reading } from "../../runtime/ports/world.js";
import { type Range, scan, scanBatches } from "../../runtime/source/scan.js";

export const SAMPLE_RECORDS = 20_000;
const SAMPLE_BYTES_MAX = 64 * 1024 * 1024;
/** Of each partition, to learn how old the oldest events are. */
const HEAD_RECORDS = 10;

export interface RecordSample {
  /** Shared out evenly among the partitions. Of a file they are from all over it, and there are no `oldest`. */
  readonly newest: readonly StoredRecord[];
  readonly oldest: readonly StoredRecord[];
}

type Readable = Pick<Reading, "source" | "clock">;

/** `spans` are the partitions to read. */
export async function takeSample(
  reading: Readable,
  spans: readonly PartitionSpan[],
  recordsMax: number,
  signal: AbortSignal,
): Promise<RecordSample> {
  if (spans.some(({ endOffset }) => endOffset === Infinity)) {
    return { newest: await takeSpread(reading, recordsMax, signal), oldest: [] };
  }
  const read = new Set(spans.map(({ topic }) => topic));
  const share = Math.ceil(recordsMax / Math.max(spans.filter((it) => it.endOffset > it.firstOffset).length, 1));
  const takeOf = (range: Range): Promise<StoredRecord[]> =>
    take(reading, (span) => (read.has(span.topic) ? range(span) : [0, 0]), signal);
  const newest = await takeOf(({ endOffset }) => [endOffset - share, endOffset]);
  const oldest = await takeOf(({ firstOffset }) => [firstOffset, firstOffset + Math.min(HEAD_RECORDS, share)]);
  return { newest, oldest };
}

async function take(reading: Readable, range: Range, signal: AbortSignal): Promise<StoredRecord[]> {
  const records: StoredRecord[] = [];
  let bytes = 0;
  for await (const record of scan((wake) => reading.source(wake), reading.clock, signal, range)) {
    if (record.value === null) continue;
    records.push(record);
    if ((bytes += record.value.length) >= SAMPLE_BYTES_MAX) break;
  }
  return records;
}

/** A file may be sorted by anything, so no one part of it stands for the whole. */
async function takeSpread(reading: Readable, recordsMax: number, signal: AbortSignal): Promise<StoredRecord[]> {
  const sample = new SpreadSample<StoredRecord>(recordsMax, SAMPLE_BYTES_MAX);
  for await (const batch of scanBatches((wake) => reading.source(wake), reading.clock, signal)) {
    for (const record of batch) sample.offer(record.valueEnd - record.valueStart, () => storeRecord(record));
  }
  return sample.items;
}
