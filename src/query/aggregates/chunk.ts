import { HaltError } from "../../base/errors.js";
import { dataViewOf } from "../../base/text-span.js";
import { Key, storedEnd, storedStart } from "./key.js";
import { grownBytes } from "./pages.js";

/** Below this many bytes a loop copies faster than a call that needs a view. */
const SHORT_COPY_BYTES = 48;

/** Builds chunks. A count is a varint, seven bits to a byte, lowest first; a float is 64 bits, little-endian. */
export class ChunkWriter {
  length = 0;
  #bytes = new Uint8Array(256);
  #view = new DataView(this.#bytes.buffer);
  #reader: ChunkReader | undefined;

  count(value: number): void {
    this.#reserve(8);
    for (; value >= 128; value = Math.floor(value / 128)) this.#bytes[this.length++] = 128 + (value % 128);
    this.#bytes[this.length++] = value;
  }

  float(value: number): void {
    this.#reserve(8);
    this.#view.setFloat64(this.length, value, true);
    this.length += 8;
  }

  bytes(source: Uint8Array, start: number, end: number): void {
    this.#reserve(end - start);
    const target = this.#bytes;
    if (end - start > SHORT_COPY_BYTES) target.set(source.subarray(start, end), this.length);
    else for (let from = start, to = this.length; from < end; from++) target[to++] = source[from] as number;
    this.length += end - start;
  }

  /** Gives a copy of what was written, and starts again. */
  take(): Uint8Array {
    const chunk = this.#bytes.slice(0, this.length);
    this.length = 0;
    return chunk;
  }

  /** Lends what was written, until the next write, and starts again. */
  lend(): ChunkReader {
    this.length = 0;
    const reader = (this.#reader ??= new ChunkReader(this.#bytes));
    reader.at = 0;
    return reader;
  }

  #reserve(length: number): void {
    if (this.length + length <= this.#bytes.length) return;
    const grown = new Uint8Array(Math.max(grownBytes(this.#bytes.length), this.length + length));
    grown.set(this.#bytes);
    this.#bytes = grown;
    this.#reader = undefined;
    this.#view = new DataView(grown.buffer);
  }
}

export function unreadableChunk(why: string): HaltError {
  return new HaltError(`a window's stored state cannot be read: ${why}`);
}

export class ChunkReader {
  at = 0;
  /** These two are as given to `GroupTable.absorb`. */
  readonly origin: number | undefined;
  readonly lastWindow: number;
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  readonly #key = new Key();

  constructor(chunk: Uint8Array, origin?: number, lastWindow = Infinity) {
    this.origin = origin;
    this.lastWindow = lastWindow;
    this.#bytes = chunk;
    this.#view = dataViewOf(chunk);
  }

  get done(): boolean {
    return this.at === this.#bytes.length;
  }

  count(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.#bytes[this.#skip(1)] as number;
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }

  float(): number {
    return this.#view.getFloat64(this.#skip(8), true);
  }

  /** Borrowed from the chunk. */
  bytes(length: number): Uint8Array {
    return this.#bytes.subarray(this.#skip(length), this.at);
  }

  /** A stored key, valid until the next one is read. */
  key(): Key {
    const at = this.#skip(storedEnd(this.#bytes, this.at) - this.at);
    this.#key.set(this.#bytes, storedStart(this.#bytes, at), this.at);
    return this.#key;
  }

  #skip(length: number): number {
    const start = this.at;
    if (!(start + length <= this.#bytes.length)) throw unreadableChunk("it is cut short");
    this.at += length;
    return start;
  }
}
