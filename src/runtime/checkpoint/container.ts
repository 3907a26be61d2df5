/**
 * The bytes of a checkpoint, or of one of its parts. Numbers are big-endian. Every version keeps the magic, the version and the checksum
 * where they are, so that damage is never taken for a newer format.
 *
 *     "WEIR" | version: u16 | sequence: u48 | block ... | SHA-256 of all before it
 *     block   = length: u32 | raw deflate of (section ...)
 *     section = kind: u8 | length: u32 | bytes
 */
import { createHash } from "node:crypto";
import { constants, deflateRawSync, inflateRawSync } from "node:zlib";
import { DamageError, HaltError } from "../../base/errors.js";

/** A shard's checkpoint has a version of its own, so that no release takes it for a whole job's. */
export const FORMAT = { whole: 3, shard: 4 } as const;
/** Versions 3 and 4 have a list of queries where 1 and 2 have one. They may have panes, tables, copies and parts. */
const SHARD_VERSIONS = [2, FORMAT.shard];
export const FORMAT_VERSION = FORMAT.shard;

export function formatOf(shard: object | undefined): number {
  return shard === undefined ? FORMAT.whole : FORMAT.shard;
}

const MAGIC = "WEIR";
const PREFIX_BYTES = 12;
const CHECKSUM_BYTES = 32;
const SECTION_PREFIX_BYTES = 5;

/** A block is a few milliseconds of work, and the event loop has a turn after each. */
const BLOCK_BYTES = 256 * 1024;
/** As is hashing this much, or copying it into fresh memory. */
const STEP_BYTES = 2 * 1024 * 1024;
/** What one of deflate's uncompressed blocks can hold. */
const STORED_BYTES_MAX = 65_535;

export interface Section {
  readonly kind: number;
  readonly bytes: Uint8Array;
  /** It is not worth compressing: for ids, that would cost more than the whole job and save half. */
  readonly isRaw?: boolean;
}

type Sections = Iterable<Section> | AsyncIterable<Section>;
type YieldToEventLoop = () => Promise<void>;

export async function pack(
  { version, sequence }: { readonly version: number; readonly sequence: number },
  sections: Sections,
  yieldToEventLoop: YieldToEventLoop,
): Promise<Buffer> {
  const hash = createHash("sha256");
  const parts: Uint8Array[] = [];
  const put = (bytes: Uint8Array): void => {
    hash.update(bytes);
    parts.push(bytes);
  };
  const prefix = Buffer.alloc(PREFIX_BYTES, MAGIC);
  prefix.writeUInt16BE(version, 4);
  prefix.writeUIntBE(sequence, 6, 6);
  put(prefix);
  for await (const { pieces, isRaw } of blocksOf(sections)) {
    const packed = isRaw ? stored(pieces) : [deflateRawSync(Buffer.concat(pieces), { level: constants.Z_BEST_SPEED })];
    const length = Buffer.alloc(4);
    length.writeUInt32BE(packed.reduce((sum, it) => sum + it.length, 0));
    for (const bytes of [length, ...packed]) put(bytes);
    await yieldToEventLoop();
  }
  parts.push(hash.digest());
  return joined(parts, yieldToEventLoop);
}

/** Deflate with no compression (RFC 1951, 3.2.4). zlib would copy the bytes twice, and leave that much garbage. */
function stored(pieces: readonly Uint8Array[]): Uint8Array[] {
  const headerOf = (length: number, isLast: boolean): Uint8Array =>
    Uint8Array.of(Number(isLast), length, length >> 8, ~length, ~length >> 8);
  const blocks: Uint8Array[] = [];
  for (const piece of pieces) {
    for (let at = 0; at < piece.length; at += STORED_BYTES_MAX) {
      const bytes = piece.subarray(at, at + STORED_BYTES_MAX);
      blocks.push(headerOf(bytes.length, false), bytes);
    }
  }
  return [...blocks, headerOf(0, true)];
}

async function joined(parts: readonly Uint8Array[], yieldToEventLoop: YieldToEventLoop): Promise<Buffer> {
  const whole = Buffer.allocUnsafe(parts.reduce((sum, part) => sum + part.length, 0));
  let [filled, yieldedAt] = [0, 0];
  for (const part of parts) {
    whole.set(part, filled);
    filled += part.length;
    if (filled - yieldedAt < STEP_BYTES) continue;
    yieldedAt = filled;
    await yieldToEventLoop();
  }
  return whole;
}

async function* blocksOf(sections: Sections): AsyncIterable<{ pieces: Uint8Array[]; isRaw: boolean }> {
  let [parts, size, isRaw]: [Uint8Array[], number, boolean] = [[], 0, false];
  for await (const { kind, bytes, isRaw: isNextRaw = false } of sections) {
    if (size >= BLOCK_BYTES || (size > 0 && isNextRaw !== isRaw)) {
      yield { pieces: parts, isRaw };
      [parts, size] = [[], 0];
    }
    const prefix = Buffer.alloc(SECTION_PREFIX_BYTES, kind);
    prefix.writeUInt32BE(bytes.length, 1);
    parts.push(prefix, bytes);
    [size, isRaw] = [size + SECTION_PREFIX_BYTES + bytes.length, isNextRaw];
  }
  if (size > 0) yield { pieces: parts, isRaw };
}

export function damaged(cause: string): DamageError {
  return new DamageError(
    `The checkpoint is damaged: ${cause}. Weir will not guess at its state. ` +
      "Restore a savepoint with RESTORE_FROM, or start again with `weir reset`.",
  );
}

/** By its first bytes alone. Damage shows when it is unpacked. */
export function isOfShard(bytes: Buffer): boolean {
  return bytes.length >= PREFIX_BYTES && SHARD_VERSIONS.includes(bytes.readUInt16BE(4));
}

/** Tells one checkpoint from any other. */
export function checksumOf(bytes: Buffer): string {
  return bytes.subarray(-CHECKSUM_BYTES).toString("hex");
}

/** Checks the bytes whole, then gives their sections. */
export async function* unpack(bytes: Buffer, yieldToEventLoop: YieldToEventLoop): AsyncIterable<Section> {
  const end = bytes.length - CHECKSUM_BYTES;
  if (end < PREFIX_BYTES || bytes.toString("latin1", 0, 4) !== MAGIC) throw damaged("it does not begin as one does");
  const hash = createHash("sha256");
  for (let at = 0; at < end; at += STEP_BYTES) {
    hash.update(bytes.subarray(at, Math.min(at + STEP_BYTES, end)));
    await yieldToEventLoop();
  }
  if (!hash.digest().equals(bytes.subarray(end))) throw damaged("its checksum does not match");
  const version = bytes.readUInt16BE(4);
  if (version > FORMAT_VERSION) {
    throw new HaltError(
      `The checkpoint has format version ${version}, and this Weir reads up to ${FORMAT_VERSION}. ` +
        "Run the newer release that wrote it.",
    );
  }

  for (let at = PREFIX_BYTES; at < end;) {
    const packedEnd = at + 4 + bytes.readUInt32BE(at);
    const block = inflateRawSync(bytes.subarray(at + 4, packedEnd));
    for (let from = 0; from < block.length;) {
      const to = from + SECTION_PREFIX_BYTES + block.readUInt32BE(from + 1);
      yield { kind: block.readUInt8(from), bytes: block.subarray(from + SECTION_PREFIX_BYTES, to) };
      from = to;
    }
    at = packedEnd;
    await yieldToEventLoop();
  }
}
