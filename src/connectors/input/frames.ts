import { LF } from "../../formats/text/text.js";
import { RECORD_BYTES_MAX } from "../../formats/decoder/limits.js";
import { HaltError } from "../../base/errors.js";
import type { Header, RecordCursor } from "../../base/record.js";

/** Tells where the records of one format end. */
export interface Splitter {
  /**
   * Adds the records in `bytes` to `frames`, and returns how many bytes it is done with. It sees the rest again, with
   * more behind it. With `isLast`, nothing more will come.
   */
  split(bytes: Buffer, frames: Frames, isLast: boolean): number;
  /** Whether the rest of the present line may hold more records. */
  readonly sharesLines?: boolean;
}

/** The records in one buffer. */
export class Frames {
  bytes: Buffer;
  /** The start, end and offset of each record. */
  readonly places: number[] = [];
  /** The line that the splitter has reached. */
  line: number;
  nextOffset: number;

  constructor(bytes: Buffer, line: number, nextOffset: number) {
    this.bytes = bytes;
    this.line = line;
    this.nextOffset = nextOffset;
  }

  /** A record's offset is its first line. Records that share a line, as in one long array, count on from it. */
  add(start: number, end: number): void {
    const offset = Math.max(this.line, this.nextOffset);
    this.places.push(start, end, offset);
    this.nextOffset = offset + 1;
  }

  /** Counts the lines that end in a stretch of the buffer. */
  pass(start: number, end: number): void {
    for (let at = start; at < end; at++) if (this.bytes[at] === LF) this.line++;
  }
}

/** Up to this size, an unfinished record is looked at again with every chunk; beyond it, when it has doubled. */
const EAGER_BYTES_MAX = 256 * 1024;

/** Cuts text into records. A line that is too long is kept to just past the limit, for the decoder to refuse. */
export async function* frame(
  chunks: AsyncIterable<Buffer>,
  splitter: Splitter,
  name: string,
): AsyncGenerator<Frames, void> {
  let frames = new Frames(Buffer.alloc(0), 1, 1);
  let held: Buffer[] = [];
  let heldBytes = 0;
  let seenBytes = 0;
  let isSkipping = false;
  let holdsOneLine = true;

  function cut(isLast: boolean): Frames {
    const bytes = held.length === 1 ? (held[0] as Buffer) : Buffer.concat(held);
    frames = new Frames(bytes, frames.line, frames.nextOffset);
    let used = splitter.split(bytes, frames, isLast);
    if (bytes.length - used > RECORD_BYTES_MAX) {
      // Where it would end is unknown, and a guess could drop events or make some up.
      if (splitter.sharesLines === true || bytes.includes(LF, used)) {
        throw new HaltError(
          `the event at line ${frames.line} of ${name} is not closed within ${RECORD_BYTES_MAX / 2 ** 20} MiB; ` +
            "write one event to a line, as jq -c does",
        );
      }
      frames.add(used, used + RECORD_BYTES_MAX + 1);
      used = bytes.length;
      isSkipping = true;
    }
    holdsOneLine = !bytes.includes(LF, used);
    held = used < bytes.length ? [bytes.subarray(used)] : [];
    heldBytes = seenBytes = bytes.length - used;
    return frames;
  }

  for await (let chunk of chunks) {
    if (isSkipping) {
      const lineEnd = chunk.indexOf(LF);
      if (lineEnd < 0) continue;
      chunk = chunk.subarray(lineEnd);
      isSkipping = false;
    }
    held.push(chunk);
    heldBytes += chunk.length;
    const mayEnd = seenBytes <= EAGER_BYTES_MAX || heldBytes >= Math.min(2 * seenBytes, RECORD_BYTES_MAX + 1);
    if ((mayEnd || (holdsOneLine && chunk.includes(LF))) && cut(false).places.length > 0) yield frames;
  }
  if (cut(true).places.length > 0) yield frames;
}

const NO_HEADERS: readonly Header[] = [];

/** Walks the records from `fromOffset` on, with `shift` added to each one's offset. */
export class FrameCursor implements RecordCursor {
  readonly topic: string;
  readonly partition = 0;
  offset = -1;
  readonly timestampMs: number;
  readonly bytes: Buffer;
  valueStart = -1;
  valueEnd = 0;
  readonly #places: readonly number[];
  readonly #shift: number;
  #at = 0;

  constructor(topic: string, frames: Frames, fromOffset: number, shift: number, timestampMs: number) {
    this.topic = topic;
    this.timestampMs = timestampMs;
    this.bytes = frames.bytes;
    this.#places = frames.places;
    this.#shift = shift;
    while ((this.#places[this.#at + 2] ?? Infinity) + shift < fromOffset) this.#at += 3;
  }

  next(): boolean {
    if (this.#at === this.#places.length) return false;
    this.valueStart = this.#places[this.#at++] as number;
    this.valueEnd = this.#places[this.#at++] as number;
    this.offset = (this.#places[this.#at++] as number) + this.#shift;
    return true;
  }

  key(): null {
    return null;
  }

  headers(): readonly Header[] {
    return NO_HEADERS;
  }
}
