import { crc32c } from "@node-rs/crc32";
import { HaltError } from "../../../base/errors.js";
import type { PartitionId } from "../../../base/record.js";
import { BATCH_BYTES_MAX, type Codecs, CodecError } from "../../../formats/compression/codecs.js";
import type { Fetched } from "./fetch.js";
import { readInt64 } from "./wire.js";

/** The layout of a record batch's header, and the bits of its attributes. */
export const Batch = {
  lengthAt: 8,
  lengthEnd: 12,
  magicAt: 16,
  checksumAt: 17,
  attributesAt: 21,
  lastDeltaAt: 23,
  firstTimeAt: 27,
  maxTimeAt: 35,
  producerAt: 43,
  countAt: 57,
  headerBytes: 61,
  magic: 2,
  codecMask: 0x07,
  logAppendTime: 0x08,
  transactional: 0x10,
  control: 0x20,
} as const;

/** One whole batch of a response. It lies in `bytes[start, end)`. */
export interface RawBatch {
  readonly start: number;
  readonly end: number;
  readonly baseOffset: number;
  /** Compaction may have removed the records just before it, or all of them. */
  readonly nextOffset: number;
  readonly kind: "committed" | "aborted" | "control";
}

/** The records of a batch, ready to be walked. They lie in `bytes[start, end)`. */
export interface OpenBatch {
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
  readonly count: number;
  readonly baseOffset: number;
  readonly nextOffset: number;
  readonly baseTimeMs: number;
  /** The broker stamped the batch, and `baseTimeMs` holds for every record. */
  readonly stampedByBroker: boolean;
}

export class UnreadableBatch extends HaltError {
  /** What is wrong and where, without the way out. */
  readonly finding: string;

  constructor(id: PartitionId, batch: Pick<RawBatch, "baseOffset" | "nextOffset">, problem: string, cause?: unknown) {
    const finding = `the batch at offsets ${batch.baseOffset} to ${batch.nextOffset - 1} cannot be read, as ${problem}`;
    super(
      `In topic ${id.topic}, partition ${id.partition}, ${finding}. Mend its producer or the broker's copy. To go on ` +
        `without it, delete the partition's records before offset ${batch.nextOffset} (kafka-delete-records) and ` +
        "set KAFKA_ON_DATA_LOSS=continue.",
      { cause },
    );
    this.finding = finding;
  }
}

/** A fetch that runs out of room may bring only the start of a batch. */
export function holdsWholeBatch({ bytes }: Fetched): boolean {
  return bytes.length >= Batch.lengthEnd && bytes.length >= Batch.lengthEnd + bytes.readInt32BE(Batch.lengthAt);
}

/** A control record's key is a version and a type, of two bytes each. Type 0 is an abort. */
function isAbortMarker(bytes: Buffer, start: number, end: number): boolean {
  let at = start + Batch.headerBytes;
  // The record's length, attributes, time, offset and key length all read as varints.
  for (let fields = 5; fields > 0 && at < end; at++) if (bytes.readInt8(at) >= 0) fields--;
  return at + 4 <= end && bytes.readInt16BE(at + 2) === 0;
}

function checkHeader(fetched: Fetched, start: number, end: number, baseOffset: number): void {
  const { bytes } = fetched;
  const place = { baseOffset, nextOffset: baseOffset + 1 };
  if (end > start + Batch.magicAt && bytes[start + Batch.magicAt] !== Batch.magic) {
    throw new UnreadableBatch(fetched, place, "it is corrupt, or in the format of Kafka before 0.11");
  }
  if (end < start + Batch.headerBytes) throw new UnreadableBatch(fetched, place, "its length is corrupt");
}

/** Finds the whole batches of a response, checks them, and tells which were committed. */
export function splitBatches(fetched: Fetched): RawBatch[] {
  const { bytes } = fetched;
  // Brokers list aborted transactions in the order of their ends. Here the next to begin comes last.
  const upcoming = fetched.aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<bigint>();
  const batches: RawBatch[] = [];
  for (let start = 0, end; start + Batch.lengthEnd <= bytes.length; start = end) {
    end = start + Batch.lengthEnd + bytes.readInt32BE(start + Batch.lengthAt);
    if (end > bytes.length) break;
    const baseOffset = readInt64(bytes, start);
    checkHeader(fetched, start, end, baseOffset);
    const nextOffset = baseOffset + bytes.readInt32BE(start + Batch.lastDeltaAt) + 1;
    if (crc32c(bytes.subarray(start + Batch.attributesAt, end)) !== bytes.readUInt32BE(start + Batch.checksumAt)) {
      throw new UnreadableBatch(fetched, { baseOffset, nextOffset }, "its checksum is wrong");
    }

    const attributes = bytes.readInt16BE(start + Batch.attributesAt);
    let kind: RawBatch["kind"] = attributes & Batch.control ? "control" : "committed";
    if (attributes & Batch.transactional) {
      for (let next = upcoming.at(-1); next !== undefined && next.firstOffset < nextOffset; next = upcoming.at(-1)) {
        aborting.add(next.producerId);
        upcoming.pop();
      }
      const producerId = bytes.readBigInt64BE(start + Batch.producerAt);
      if (kind === "committed" && aborting.has(producerId)) kind = "aborted";
      else if (kind === "control" && isAbortMarker(bytes, start, end)) aborting.delete(producerId);
    }
    batches.push({ start, end, baseOffset, nextOffset, kind });
  }
  return batches;
}

export function codecOf({ bytes }: Fetched, batch: RawBatch): number {
  return bytes.readInt16BE(batch.start + Batch.attributesAt) & Batch.codecMask;
}

/** Decompresses a batch if need be. Its codec must have been loaded. */
export function openBatch(fetched: Fetched, batch: RawBatch, codecs: Codecs): OpenBatch {
  const { baseOffset, nextOffset } = batch;
  const header = fetched.bytes;
  const count = header.readInt32BE(batch.start + Batch.countAt);
  const stampedByBroker = (header.readInt16BE(batch.start + Batch.attributesAt) & Batch.logAppendTime) !== 0;
  const baseTimeMs = readInt64(header, batch.start + (stampedByBroker ? Batch.maxTimeAt : Batch.firstTimeAt));
  const codec = codecOf(fetched, batch);
  let bytes = header;
  let start = batch.start + Batch.headerBytes;
  let end = count === 0 ? start : batch.end;
  if (codec !== 0 && count !== 0) {
    try {
      bytes = codecs.decompress(codec, header.subarray(start, end), BATCH_BYTES_MAX);
    } catch (error) {
      if (error instanceof CodecError) throw new UnreadableBatch(fetched, batch, error.message, error.cause);
      throw error;
    }
    start = 0;
    end = bytes.length;
  }
  return { bytes, start, end, count, baseOffset, nextOffset, baseTimeMs, stampedByBroker };
}
