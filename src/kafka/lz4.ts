/**
 * Reads LZ4 frames into a buffer that the caller reuses. A native library allocates one for each batch, which in the
 * benchmark takes more CPU in all, and 30 MB more memory. The batch's own checksum has been checked, so the frame's are
 * passed over. Bad data is a RangeError.
 */
import { dataViewOf } from "../text-span.js";

const MAGIC = 0x184d2204;
const RATIO_MAX = 255;
const MIN_MATCH = 4;
const LONG = 15;

export const LZ4_BLOCK_BYTES_MAX = 4 * 1024 * 1024;
/** How far back a match may reach. */
const HISTORY_BYTES = 64 * 1024;
/** A branch on a run's length costs more than copying 24 bytes, so a copy may go this far beyond its end. */
const SLACK_BYTES = 24;

/*
 * Each block is copied here, expanded here and copied out:  history | output | slack | input | slack
 * V8 checks a view at every use unless it is a constant, and those checks cost more than the copies. Only the pages that
 * blocks have touched take memory.
 */
const INPUT_AT = HISTORY_BYTES + LZ4_BLOCK_BYTES_MAX + SLACK_BYTES;
const workspace = Buffer.allocUnsafeSlow(INPUT_AT + LZ4_BLOCK_BYTES_MAX + SLACK_BYTES);
const view = dataViewOf(workspace);

interface Block {
  readonly start: number;
  readonly end: number;
  readonly isStored: boolean;
}

export interface Lz4Frame {
  readonly bytes: Buffer;
  readonly blocks: readonly Block[];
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
  return { bytes, blocks, bound };
}

/** `output` has room for the frame's bound. Gives the part of it that was filled. */
export function lz4Expand({ bytes, blocks, bound }: Lz4Frame, output: Buffer): Buffer {
  let filled = 0;
  for (const { start, end, isStored } of blocks) {
    if (end - start > (isStored ? bound - filled : LZ4_BLOCK_BYTES_MAX)) {
      throw new RangeError("a block is larger than the frame allows");
    }
    if (isStored) {
      filled += bytes.copy(output, filled, start, end);
      continue;
    }
    const history = output.copy(workspace, 0, Math.max(0, filled - HISTORY_BYTES), filled);
    const inputEnd = INPUT_AT + bytes.copy(workspace, INPUT_AT, start, end);
    const outputEnd = expandBlock(inputEnd, history, history + Math.min(LZ4_BLOCK_BYTES_MAX, bound - filled));
    filled += workspace.copy(output, filled, history, outputEnd);
  }
  return output.subarray(0, filled);
}

/** A float moves eight bytes at once. A NaN may not keep its bits, so it goes the slow way. */
const copy8 = (from: number, to: number): void => {
  const word = view.getFloat64(from, true);
  if (Number.isNaN(word)) workspace.copyWithin(to, from, from + 8);
  else view.setFloat64(to, word, true);
};

/** A block is sequences of: a token with two lengths, bytes to take as they are, and a distance to copy from. */
function expandBlock(end: number, out: number, outEnd: number): number {
  for (let at = INPUT_AT; ;) {
    const token = view.getUint8(at++);
    let length = token >> 4;
    if (length === LONG) for (let more = 255; more === 255 && at < end; length += more) more = view.getUint8(at++);
    if (at + length > end || out + length > outEnd) throw new RangeError("a run reaches past its block");
    copy8(at, out);
    for (let done = 8; done < length; done += 8) copy8(at + done, out + done);
    at += length;
    out += length;
    if (at === end) return out;

    const distance = view.getUint16(at, true);
    at += 2;
    length = token & LONG;
    if (length === LONG) for (let more = 255; more === 255 && at < end; length += more) more = view.getUint8(at++);
    length += MIN_MATCH;
    if (distance === 0 || distance > out || out + length > outEnd) {
      throw new RangeError("a match reaches past its frame");
    }
    const source = out - distance;
    if (distance >= 8) {
      copy8(source, out);
      copy8(source + 8, out + 8);
      copy8(source + 16, out + 16);
      for (let done = 24; done < length; done += 8) copy8(source + done, out + done);
    } else {
      for (let done = 0; done < length; done++) view.setUint8(out + done, view.getUint8(source + done));
    }
    out += length;
  }
}
