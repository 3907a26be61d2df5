import { gzipSync } from "node:zlib";
import * as zstd from "@bokuweb/zstd-wasm";
import fc from "fast-check";
import { compressFrameSync } from "lz4-napi";
import { compressSync } from "snappy";
import { describe, expect, it } from "vitest";
import { HaltError } from "../../../src/base/errors.js";
import { FetchedBatches } from "../../../src/connectors/kafka/consumer/fetched-batches.js";
import { Codecs } from "../../../src/formats/compression/codecs.js";
import type { AbortedTransaction } from "../../../src/connectors/kafka/protocol/fetch.js";
import { inSends } from "../../../src/connectors/kafka/producer/produce.js";
import { TextHeader } from "../../../src/runtime/dead-letters/headers.js";
import { headerTexts, type StoredRecord, storeRecord } from "../../../src/base/record.js";

type Entry = Omit<StoredRecord, "topic" | "partition">;

function varint(value: number) {
  const bytes = [];
  let rest = value < 0 ? BigInt(-value) * 2n - 1n : BigInt(value) * 2n;
  for (; rest > 127n; rest /= 128n) bytes.push(Number(rest % 128n) + 128);
  return Buffer.from([...bytes, Number(rest)]);
}

const field = (bytes: Buffer | null) => (bytes ? Buffer.concat([varint(bytes.length), bytes]) : varint(-1));

function crc32c(bytes: Buffer) {
  let crc = ~0;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  return ~crc >>> 0;
}

function batch(base: number, last: number, entries: Entry[], options: BatchOptions = {}) {
  const { attributes = 0, producer = -1n, pack = (bytes: Buffer) => bytes } = options;
  const firstTime = entries[0]?.timestampMs ?? -1;
  const records = entries.map(({ offset, timestampMs, key, value, headers }) => {
    const start = [varint(0), varint(timestampMs - firstTime), varint(offset - base), field(key), field(value)];
    const rest = headers.flatMap((header) => [field(Buffer.from(header.key)), field(header.value)]);
    return field(Buffer.concat([...start, varint(headers.length), ...rest]));
  });
  const bytes = Buffer.concat([Buffer.alloc(61), pack(Buffer.concat(records))]);
  bytes.writeBigInt64BE(BigInt(base), 0);
  bytes.writeInt32BE(bytes.length - 12, 8);
  bytes.writeInt8(2, 16);
  bytes.writeInt16BE(attributes, 21);
  bytes.writeInt32BE(last - base, 23);
  bytes.writeBigInt64BE(BigInt(firstTime), 27);
  bytes.writeBigInt64BE(producer, 43);
  bytes.writeInt32BE(entries.length, 57);
  bytes.writeUInt32BE(crc32c(bytes.subarray(21)), 17);
  return bytes;
}

interface BatchOptions {
  attributes?: number;
  producer?: bigint;
  pack?: (records: Buffer) => Uint8Array;
}

const entry = (offset: number, key: Buffer | null = null): Entry => {
  return { offset, timestampMs: 5, key, value: Buffer.from(`value ${offset}`), headers: [] };
};

async function read(bytes: Buffer, from = 0, aborted: AbortedTransaction[] = [], budgetBytes = Infinity) {
  const backlog = new FetchedBatches({ topic: "t", partition: 3, errorCode: 0, highWatermark: 0, aborted, bytes }, 0);
  const entries: Entry[] = [];
  let nextOffset = from;
  do {
    const { delivery } = await backlog.take(nextOffset, budgetBytes, new Codecs());
    for (const cursor = delivery.records(); cursor.next();) {
      const { topic, partition, ...rest } = storeRecord(cursor);
      expect(headerTexts(cursor)).toEqual(rest.headers.flatMap(({ key, value }) => [key, String(value ?? "")]));
      entries.push(rest);
    }
    nextOffset = delivery.nextOffset;
  } while (!backlog.spent);
  return { entries, nextOffset };
}

it("walks any records, with gaps and empty batches, from any offset and cut off anywhere", async () => {
  const bytes = fc.option(fc.uint8Array({ maxLength: 200, size: "max" }).map((array) => Buffer.from(array)));
  const headers = fc.array(fc.record({ key: fc.string({ unit: "grapheme" }), value: bytes }), { maxLength: 2 });
  const record = fc.record({ timestampMs: fc.integer({ min: -1, max: 2 ** 50 }), key: bytes, value: bytes, headers });
  const log = fc.array(fc.array(fc.option(record, { freq: 2 }), { minLength: 1, maxLength: 5 }), { maxLength: 5 });
  const base = 2 ** 40;
  await fc.assert(
    fc.asyncProperty(
      log,
      fc.nat(12),
      fc.nat(500),
      fc.integer({ min: 1, max: 900 }),
      async (slots, skip, cut, budget) => {
        let offset = base;
        const batches = slots.map((inBatch) => {
          const first = offset;
          const entries = inBatch.flatMap((each, index) => (each ? { ...each, offset: first + index } : []));
          offset += inBatch.length;
          return { entries, next: offset, bytes: batch(first, offset - 1, entries) };
        });
        const all = Buffer.concat(batches.map((each) => each.bytes));
        const sent = all.subarray(0, Math.max(all.length - cut, 0));
        let length = 0;
        const whole = batches.filter((each) => (length += each.bytes.length) <= sent.length);
        expect(await read(sent, base + skip, [], budget)).toEqual({
          entries: whole.flatMap((each) => each.entries).filter((each) => each.offset >= base + skip),
          nextOffset: Math.max(base + skip, whole.at(-1)?.next ?? 0),
        });
      },
    ),
  );
});

it("reads headers as text that are like those before them, or nearly", async () => {
  const text = fc.constantFrom("", "a", "b", "abcd", "abce", "abcde", "abcdf", "é");
  const headers = fc.array(fc.record({ key: text, value: text.map((it) => Buffer.from(it)) }), { maxLength: 3 });
  const property = fc.asyncProperty(fc.array(headers, { minLength: 10 }), async (all) => {
    const entries = all.map((headers, offset) => ({ ...entry(offset), headers }));
    expect((await read(batch(0, all.length - 1, entries))).entries).toEqual(entries);
  });
  await fc.assert(property);
});

it("encodes any records, of any size, in sends that keep to their limit", () => {
  const length = fc.oneof(fc.nat(70), fc.integer({ min: 8100, max: 8250 }));
  const bytes = fc.option(length.map((count) => Buffer.alloc(count, "\xff\0a", "latin1")));
  const text = fc.tuple(fc.constantFrom("a", "é", "\u0100", "😀"), fc.nat(70)).map(([it, times]) => it.repeat(times));
  const header = fc.oneof(
    fc.record({ key: text, value: bytes }),
    fc.tuple(text, text).map(([key, value]) => new TextHeader(key, value)),
  );
  const record = fc.record({ key: bytes, value: bytes, headers: fc.array(header, { maxLength: 2 }) });
  const records = fc.array(record, { maxLength: 100, size: "max" });
  const property = fc.property(records, fc.constantFrom(500, 20_000, 1e6), (all, bytesMax) => {
    const left = [...all];
    for (const send of inSends(all, bytesMax)) {
      const entries = left.splice(0, send.length).map((it, offset) => ({ ...it, offset, timestampMs: 0 }));
      expect(send.batch.subarray(61).equals(batch(0, 0, entries).subarray(61))).toBe(true);
      if (send.length > 1) expect(send.batch.length - 61).toBeLessThanOrEqual(bytesMax);
    }
    expect(left).toEqual([]);
  });
  fc.assert(property, { numRuns: 40 });
});

it("delivers just the committed records, however transactions overlap", async () => {
  const step = fc.tuple(
    fc.constantFrom(1n, 2n ** 60n, 2n ** 60n + 1n),
    fc.constantFrom("send", "send", "commit", "abort"),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 40, size: "max" }), fc.nat(10), async (steps, from) => {
      const ends = [...new Set(steps.map(([producer]) => producer))].map((producer) => [producer, "abort"] as const);
      const open = new Map<bigint, number[]>();
      const committed: number[] = [];
      const aborted: AbortedTransaction[] = [];
      const log = [...steps, ...ends].map(([producer, action], offset) => {
        const sent = open.get(producer) ?? [];
        if (action === "send") {
          open.set(producer, [...sent, offset]);
          return batch(offset, offset, [entry(offset, Buffer.alloc(4))], { attributes: 0x10, producer });
        }
        open.delete(producer);
        if (action === "commit") committed.push(...sent);
        else if (sent.length > 0 && offset >= from) aborted.push({ producerId: producer, firstOffset: sent[0]! });
        const key = Buffer.from([0, 0, 0, action === "commit" ? 1 : 0]);
        return batch(offset, offset, [entry(offset, key)], { attributes: 0x30, producer });
      });
      const { entries } = await read(Buffer.concat(log.slice(from)), from, aborted);
      const expected = committed.filter((offset) => offset >= from).sort((a, b) => a - b);
      expect(entries.map(({ offset }) => offset)).toEqual(expected);
    }),
    { numRuns: 300 },
  );
});

const flipped = (bytes: Buffer, at: number) =>
  Buffer.from(bytes.map((byte, index) => (index === at ? byte ^ 3 : byte)));
const sound = batch(7, 8, [entry(7), entry(8)]);

it.each([
  ["its checksum is wrong", flipped(sound, 70)],
  ["Kafka before 0.11", flipped(sound, 16)],
  ["its length is corrupt", Buffer.from(sound).fill(255, 8, 12)],
  ["number 6, is unknown", batch(7, 8, [entry(7)], { attributes: 6 })],
  ["its records are malformed", batch(7, 8, [entry(7), entry(8)], { pack: (bytes) => bytes.subarray(0, -3) })],
  ["its records are malformed", batch(7, 8, [entry(7)], { pack: (bytes) => Buffer.concat([bytes, bytes]) })],
  ["its records are malformed", batch(7, 8, [entry(7)], { pack: (bytes) => bytes.fill(255) })],
])("halts at a batch of which it must say: %s", async (problem, bytes) => {
  await expect(read(bytes)).rejects.toThrow(HaltError);
  await expect(read(bytes)).rejects.toThrow(new RegExp(`topic t, partition 3, .*offsets 7 to .*${problem}.*To go on`));
});

function xerial(bytes: Buffer) {
  const parts: Buffer[] = [Buffer.from("82534e41505059000000000100000001", "hex")];
  for (let at = 0; at < bytes.length; at += 32_768) {
    const block = compressSync(bytes.subarray(at, at + 32_768));
    parts.push(Buffer.from(block.length.toString(16).padStart(8, "0"), "hex"), block);
  }
  return Buffer.concat(parts);
}

/** Drops the size from a frame's header, as a streaming compressor does, and names a window of 128 MiB. */
function unsized(frame: Uint8Array) {
  const singleSegment = (frame[4]! & 0x20) !== 0;
  const blocksAt = (singleSegment ? 5 : 6) + [Number(singleSegment), 2, 4, 8][frame[4]! >> 6]!;
  return Buffer.concat([frame.subarray(0, 4), Buffer.from([0, 17 << 3]), frame.subarray(blocksAt)]);
}

await new Codecs().load(4);

describe.each<[string, number, (bytes: Buffer) => Uint8Array]>([
  ["gzip", 1, (bytes) => gzipSync(bytes, { level: 1 })],
  ["snappy", 2, (bytes) => compressSync(bytes)],
  ["xerial snappy", 2, xerial],
  ["lz4", 3, (bytes) => compressFrameSync(bytes)],
  ["zstd", 4, (bytes) => zstd.compress(bytes, 1)],
  ["zstd of no stated size", 4, (bytes) => unsized(zstd.compress(bytes, 1))],
])("%s", (_, attributes, pack) => {
  it.each([10, 1000, 5_000_000])("is read at %i bytes", async (length) => {
    const value = Buffer.alloc(length, "text");
    const { entries } = await read(batch(0, 0, [{ ...entry(0), value }], { attributes, pack }));
    expect(entries.map((each) => value.equals(each.value!))).toEqual([true]);
  });

  it("is refused past the limit", async () => {
    const bytes = batch(0, 0, [entry(0)], { attributes, pack: () => pack(Buffer.alloc(70 << 20)) });
    await expect(read(bytes)).rejects.toThrow("more than the limit of 64 MiB");
  });

  it("is refused when cut short", async () => {
    const bytes = batch(0, 0, [entry(0)], { attributes, pack: (records) => pack(records).subarray(0, -5) });
    await expect(read(bytes)).rejects.toThrow(/its \w+ data is corrupt/);
  });
});
