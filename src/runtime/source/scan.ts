import { Notifier, type Clock } from "../../base/clock.js";
import {
  partitionName,
  type Position,
  type RecordCursor,
  type SourceRecord,
  type StoredRecord,
  storeRecord,
} from "../../base/record.js";
import { TICK_MS } from "./driver.js";
import type { PartitionSpan, Source } from "../ports/ports.js";

/** The part of a partition to read, as offsets `[from, to)`. */
export type Range = (span: PartitionSpan) => readonly [from: number, to: number];

const whole: Range = (span) => [span.firstOffset, span.endOffset];

/** Also waits for the transactions that are open now, which may hide records that were committed after they began. */
export const wholeAndOpen: Range = (span) => [span.firstOffset, Infinity];

/** Lists a source's partitions, and closes it. */
export function listPartitionsOnce(open: (wake: () => void) => Source, signal: AbortSignal): Promise<PartitionSpan[]> {
  const source = open(() => undefined);
  return source.listPartitions(signal).finally(() => source.close());
}

/** Reads the records that a source holds now, each partition in order, and closes the source. */
export async function* scan(
  open: (wake: () => void) => Source,
  clock: Clock,
  signal: AbortSignal,
  range: Range = whole,
): AsyncGenerator<StoredRecord, void> {
  for await (const records of scanBatches(open, clock, signal, range)) {
    for (const record of records) yield storeRecord(record);
  }
}

function* recordsBefore(offset: number, record: RecordCursor): Generator<SourceRecord, void> {
  while (record.next() && record.offset < offset) yield record;
}

/** The same with no copy and no wait for each record. A batch is borrowed until the next is asked for. */
export async function* scanBatches(
  open: (wake: () => void) => Source,
  clock: Clock,
  signal: AbortSignal,
  range: Range = whole,
): AsyncGenerator<Iterable<SourceRecord>, void> {
  const notifier = new Notifier(clock);
  const source = open(notifier.notify);
  try {
    const left = new Map<string, Position & { readonly to: number }>();
    for (const span of await source.listPartitions(signal)) {
      const [from, to] = range(span);
      const part = {
        ...span,
        offset: Math.max(from, span.firstOffset),
        to: range === wholeAndOpen ? to : Math.min(to, span.endOffset),
      };
      if (part.offset < part.to) left.set(partitionName(span), part);
    }
    while (left.size > 0) {
      const deliveries = await source.poll([...left.values()], signal);
      for (const delivery of deliveries) {
        const name = partitionName(delivery);
        const asked = left.get(name) as Position & { readonly to: number };
        const part = range === wholeAndOpen ? { ...asked, to: Math.min(asked.to, delivery.endOffset) } : asked;
        yield recordsBefore(part.to, delivery.records());
        if (delivery.nextOffset >= part.to || delivery.final === true) left.delete(name);
        else left.set(name, { ...part, offset: delivery.nextOffset });
      }
      if (deliveries.length === 0) await notifier.wait(TICK_MS, signal);
    }
  } finally {
    await source.close();
  }
}
