/**
 * Reads LZ4 frames into a buffer that the caller reuses. A native library allocates one for each batch, which in the
 * benchmark takes more CPU in all, and 30 MB more memory. The batch's own checksum has been checked, so the frame's are
 * passed over. Bad data is a RangeError.
 */
import { kernels, memory, reserve } from "../simd/simd.js";

const MAGIC = 0x184d2204;
const RATIO_MAX = 255;

export const LZ4_BLOCK_BYTES_MAX = 4 * 1024 * 1024;
/** How far back a match may reach. */
const HISTORY_BYTES = 64 * 1024;

// Each block is copied in, expanded just after the output that came before it, and copied out.
const INPUT = reserve(LZ4_BLOCK_BYTES_MAX);
const OUTPUT = reserve(HISTORY_BYTES + LZ4_BLOCK_BYTES_MAX);

interface Block {
  readonly start: number;
  readonly end: number;
  readonly isStored: boolean;
}

export interface Lz4Frame {
  readonly bytes: Buffer;
  readonly blocks: readonly Block[];
  /** How far back a match may reach into earlier blocks. Kafka's producers write blocks that stand alone. */
  readonly historyBytes: number;
  /** The most that it can hold. Producers fill every block but the last, so this is high by at most one block. */
  readonly bound: number;
}

export function lz4Frame(bytes: Buffer): Lz4Frame {
  const flags = bytes.readUInt8(4);
  if (bytes.readUInt32LE(0) !== MAGIC || flags >> 6 !== 1) throw new RangeError("it does not begin as a frame does");
  const blockBytes = 2 ** (8 + 2 * ((bytes.readUInt8(5) >> 4) & 7));
  const [blockChecksum, statedSize, frameChecksum, dictionary] = [flags & 0x10, flags & 8, flags & 4, flags & 1];
  const blocks: Block[] = [];
  let at = 7 + (statedSize ? 8 : 0) + (dictionary ? 4 : 0);
  let bound = 0;
  for (let header = bytes.readInt32LE(at); header !== 0; header = bytes.readInt32LE(at)) {
    const length = header & 0x7fffffff;
    blocks.push({ start: at + 4, end: at + 4 + length, isStored: header < 0 });
    bound += header < 0 ? length : Math.min(blockBytes, length * RATIO_MAX);
    at += 4 + length + (blockChecksum ? 4 : 0);
  }
  if (at + (frameChecksum ? 8 : 4) !== bytes.length) throw new RangeError("the frame does not end with the batch");
  return { bytes, blocks, bound, historyBytes: flags & 0x20 ? 0 : HISTORY_BYTES };
}

/** `output` has room for the frame's bound. Gives the part of it that was filled. */
export function lz4Expand({ bytes, blocks, bound, historyBytes }: Lz4Frame, output: Buffer): Buffer {
  let filled = 0;
  for (const { start, end, isStored } of blocks) {
    if (end - start > (isStored ? bound - filled : LZ4_BLOCK_BYTES_MAX)) {
      throw new RangeError("a block is larger than the frame allows");
    }
    if (isStored) {
      filled += bytes.copy(output, filled, start, end);
      continue;
    }
    const out = OUTPUT + output.copy(memory, OUTPUT, Math.max(0, filled - historyBytes), filled);
    const room = Math.min(LZ4_BLOCK_BYTES_MAX, bound - filled);
    const outEnd = kernels.expandLz4(INPUT, INPUT + bytes.copy(memory, INPUT, start, end), OUTPUT, out, out + room);
    if (outEnd === 0) throw new RangeError("a run or a match reaches past its block");
    filled += memory.copy(output, filled, out, outEnd);
  }
  return output.subarray(0, filled);
}
