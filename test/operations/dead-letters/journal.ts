import { batchOf, type StoredRecord } from "../../../src/base/record.js";
import type { Source } from "../../../src/runtime/ports/ports.js";

export const stored = (record: Pick<StoredRecord, "key" | "value" | "headers">, offset: number, timestampMs = 0) => ({
  ...record,
  ...{ topic: "t", partition: 0, offset, timestampMs },
});

export function sourceOf(records: StoredRecord[]): Source {
  const span = { topic: "t", partition: 0, firstOffset: 0, endOffset: records.length };
  return {
    listPartitions: () => Promise.resolve([span]),
    offsetsAt: () => Promise.resolve([]),
    poll: () => Promise.resolve([{ ...span, records: batchOf(records), nextOffset: records.length, askedAtMs: 0 }]),
    close: () => Promise.resolve(),
  };
}

export async function all<T>(items: AsyncIterable<T>) {
  const list: T[] = [];
  for await (const item of items) list.push(item);
  return list;
}
