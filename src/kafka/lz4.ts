/**
 * Reads LZ4 frames into a buffer that the caller reuses. A native library allocates one for each batch: in the
 * benchmark that takes as much CPU in all, and 30 MB more memory. The batch's own checksum has been checked, so the frame's are passed over.
 * Bad data is a RangeError.
 */
import { dataViewOf } from "../text-span.js";

const MAGIC = 0x184d2204;
const RATIO_MAX = 255;
const MIN_MATCH = 4;
const LONG = 15;

/** A branch on a run's length costs more than copying 24 bytes, so the output needs this much room beyond its end. */
export const LZ4_SLACK_BYTES = 24;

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

/** `output` has room for the frame's bound and the slack. Gives the part of it that was filled. */
export function lz4Expand({ bytes, blocks, bound }: Lz4Frame, output: Buffer): Buffer {
  const [from, to] = [dataViewOf(bytes), dataViewOf(output)];
  let filled = 0;
  for (const { start, end, isStored } of blocks) {
    filled = isStored
      ? filled + bytes.copy(output, filled, start, end)
      : expandBlock(from, start, end, to, filled, bound);
  }
  if (filled > bound) throw new RangeError("a block is larger than the frame allows");
  return output.subarray(0, filled);
}

/** A block is sequences of: a token with two lengths, bytes to take as they are, and a distance to copy from. */
function expandBlock(from: DataView, at: number, end: number, to: DataView, out: number, outEnd: number): number {
  for (;;) {
    const token = from.getUint8(at++);
    let length = token >> 4;
    if (length === LONG) for (let more = 255; more === 255; length += more) more = from.getUint8(at++);
    if (at + length > end || out + length > outEnd) throw new RangeError("a run reaches past its block");
    if (at + length + 8 <= end) {
      copy8(from, at, to, out);
      for (let done = 8; done < length; done += 8) copy8(from, at + done, to, out + done);
    } else {
      for (let done = 0; done < length; done++) to.setUint8(out + done, from.getUint8(at + done));
    }
    at += length;
    out += length;
    if (at === end) return out;

    const distance = from.getUint16(at, true);
    at += 2;
    length = token & LONG;
    if (length === LONG) for (let more = 255; more === 255; length += more) more = from.getUint8(at++);
    length += MIN_MATCH;
    if (distance === 0 || distance > out || out + length > outEnd)
      throw new RangeError("a match reaches past its frame");
    const source = out - distance;
    if (distance >= 8) {
      copy8(to, source, to, out);
      copy8(to, source + 8, to, out + 8);
      copy8(to, source + 16, to, out + 16);
      for (let done = 24; done < length; done += 8) copy8(to, source + done, to, out + done);
    } else {
      for (let done = 0; done < length; done++) to.setUint8(out + done, to.getUint8(source + done));
    }
    out += length;
  }
}

/** As integers, since a float that is NaN may not keep its bits. */
function copy8(from: DataView, at: number, to: DataView, out: number): void {
  to.setInt32(out, from.getInt32(at, true), true);
  to.setInt32(out + 4, from.getInt32(at + 4, true), true);
}
