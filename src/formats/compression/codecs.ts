/** The libraries do not bound their output, so each format's own framing is read first to learn how large it can get. */
import { LZ4_BLOCK_BYTES_MAX, lz4Expand, lz4Frame } from "./lz4.js";
import { Scratch } from "./scratch.js";

/** The most that one batch may hold once it is decompressed. Producers make batches of about 1 MB at most. */
export const BATCH_BYTES_MAX = 64 * 1024 * 1024;

export class CodecError extends Error {
  override readonly name = "CodecError";
}

type Decompress = (input: Buffer, bytesMax: number, scratch: Scratch) => Buffer;

function tooLarge(bytesMax: number): CodecError {
  return new CodecError(`it decompresses to more than the limit of ${bytesMax / 2 ** 20} MiB`);
}

async function loadGzip(): Promise<Decompress> {
  const { gunzipSync } = await import("node:zlib");
  return (input, bytesMax) => {
    try {
      return gunzipSync(input, { maxOutputLength: bytesMax });
    } catch (error) {
      if (error instanceof RangeError) throw tooLarge(bytesMax);
      throw error;
    }
  };
}

const XERIAL_MAGIC = Buffer.from("\x82SNAPPY\0", "latin1");
const XERIAL_HEADER_BYTES = 16;

/** Java frames its blocks in the way of the xerial library. Other producers send one raw block. */
function snappyBlocks(input: Buffer): Buffer[] {
  if (!input.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) return [input];
  const blocks: Buffer[] = [];
  for (let at = XERIAL_HEADER_BYTES, end; at < input.length; at = end) {
    end = at + 4 + input.readUInt32BE(at);
    blocks.push(input.subarray(at + 4, end));
  }
  return blocks;
}

function snappyLength(block: Buffer): number {
  let length = 0;
  for (let at = 0, byte = 0x80; byte > 0x7f && at < 5; at++) {
    byte = block.readUInt8(at);
    length += (byte & 0x7f) * 128 ** at;
  }
  return length;
}

async function loadSnappy(): Promise<Decompress> {
  const { uncompressSync } = await import("snappy");
  const expand = (block: Buffer): Buffer => uncompressSync(block, { asBuffer: true }) as Buffer;
  return (input, bytesMax) => {
    const blocks = snappyBlocks(input);
    if (blocks.reduce((sum, block) => sum + snappyLength(block), 0) > bytesMax) throw tooLarge(bytesMax);
    const [first] = blocks;
    return first !== undefined && blocks.length === 1 ? expand(first) : Buffer.concat(blocks.map(expand));
  };
}

function expandLz4(input: Buffer, bytesMax: number, scratch: Scratch): Buffer {
  const frame = lz4Frame(input);
  if (frame.bound > bytesMax + LZ4_BLOCK_BYTES_MAX) throw tooLarge(bytesMax);
  return scratch.fill(frame.bound, (room) => lz4Expand(frame, room));
}

const ZSTD_MAGIC = 0xfd2fb528;
const ZSTD_BLOCK_BYTES = 128 * 1024;
const ZSTD_NO_ROOM = /code -70\b/;

/** What a frame says that it holds, or else an upper bound from its blocks. */
function zstdSize(frame: Buffer): { bytes: number; stated: boolean } {
  if (frame.readUInt32LE(0) !== ZSTD_MAGIC) throw new RangeError("it does not begin as a frame does");
  const flags = frame.readUInt8(4);
  const singleSegment = (flags & 0x20) !== 0;
  const sizeBytes = flags >> 6 === 0 ? Number(singleSegment) : 2 ** (flags >> 6);
  let at = (singleSegment ? 5 : 6) + ((1 << (flags & 3)) >> 1);
  if (sizeBytes === 8) return { bytes: Number(frame.readBigUInt64LE(at)), stated: true };
  if (sizeBytes > 0) return { bytes: frame.readUIntLE(at, sizeBytes) + (sizeBytes === 2 ? 256 : 0), stated: true };
  let bytes = 0;
  for (let last = false; !last;) {
    const header = frame.readUIntLE(at, 3);
    const [repeated, compressed, length] = [(header & 6) === 2, (header & 6) === 4, header >> 3];
    bytes += compressed ? ZSTD_BLOCK_BYTES : length;
    at += 3 + (repeated ? 1 : length);
    last = (header & 1) === 1;
  }
  return { bytes, stated: false };
}

async function loadZstd(): Promise<Decompress> {
  const { init, decompress } = await import("@bokuweb/zstd-wasm");
  await init();
  return (input, bytesMax) => {
    const { bytes, stated } = zstdSize(input);
    if (stated && bytes > bytesMax) throw tooLarge(bytesMax);
    try {
      const output = decompress(input, { defaultHeapSize: Math.min(bytes, bytesMax) });
      return Buffer.from(output.buffer, output.byteOffset, output.length);
    } catch (error) {
      if (error instanceof Error && bytes > bytesMax && ZSTD_NO_ROOM.test(error.message)) throw tooLarge(bytesMax);
      throw error;
    }
  };
}

interface Format {
  readonly name: string;
  readonly load: () => Promise<Decompress>;
  /** What it throws for bad data. The libraries throw plain errors. */
  readonly badData: ErrorConstructor;
}

/** By the number that a batch's attributes give. */
const FORMATS = new Map<number, Format>([
  [1, { name: "gzip", load: loadGzip, badData: Error }],
  [2, { name: "snappy", load: loadSnappy, badData: Error }],
  [3, { name: "lz4", load: (): Promise<Decompress> => Promise.resolve(expandLz4), badData: RangeError }],
  [4, { name: "zstd", load: loadZstd, badData: Error }],
]);

const loading = new Map<number, Promise<Decompress>>();

/** Decompresses batches, with each library loaded only once its format is met. */
export class Codecs {
  readonly #loaded = new Map<number, Decompress>();
  readonly #scratch = new Scratch();

  /** Says that what has been decompressed so far is done with. */
  recycle(): void {
    this.#scratch.clear();
  }

  needsLoading(codec: number): boolean {
    return FORMATS.has(codec) && !this.#loaded.has(codec);
  }

  async load(codec: number): Promise<void> {
    const library = loading.get(codec) ?? FORMATS.get(codec)?.load();
    if (library === undefined) return;
    loading.set(codec, library);
    this.#loaded.set(codec, await library);
  }

  decompress(codec: number, input: Buffer, bytesMax: number): Buffer {
    const decompress = this.#loaded.get(codec);
    if (decompress === undefined) throw new CodecError(`its compression, number ${codec}, is unknown`);
    let output: Buffer;
    try {
      output = decompress(input, bytesMax, this.#scratch);
    } catch (error) {
      const { name, badData } = FORMATS.get(codec) as Format;
      if (!(error instanceof badData) || error instanceof CodecError || error instanceof TypeError) throw error;
      throw new CodecError(`its ${name} data is corrupt (${error.message})`, { cause: error });
    }
    if (output.length > bytesMax) throw tooLarge(bytesMax);
    return output;
  }
}
