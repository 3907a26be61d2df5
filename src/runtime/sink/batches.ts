import type { PointLines } from "../../formats/line-protocol/point-lines.js";

/** Below the smallest default limit of any InfluxDB (10 MiB). Only a lone line may be longer. */
const REQUEST_BYTES_MAX = 4 * 2 ** 20;

/** What a line takes in a request, its newline included. */
function lineBytes(line: string): number {
  return Buffer.byteLength(line) + 1;
}

/** Where the request that starts at `from` ends: after `batchSize` lines, or before it would be too long. */
function batchEnd(lines: readonly string[], from: number, batchSize: number): number {
  const limit = Math.min(lines.length, from + batchSize);
  let bytes = 0;
  for (let at = from; at < limit; at++) {
    bytes += lineBytes(lines[at] as string);
    if (bytes > REQUEST_BYTES_MAX && at > from) return at;
  }
  return limit;
}

/** Walks through lines, one request at a time, and halves a request that was turned down. */
export class Bisection {
  #from = 0;
  /** Where each part of the present batch ends, the nearest last. */
  readonly #ends: number[] = [];

  /** The first line that is not dealt with. */
  get from(): number {
    return this.#from;
  }

  /** Whether a batch is begun and not finished. */
  get busy(): boolean {
    return this.#ends.length > 0;
  }

  /** The lines to send next. The same again until `halve` or `advance` is called. */
  next(lines: PointLines, batchSize: number): PointLines {
    if (!this.busy) this.#ends.push(batchEnd(lines.texts, this.#from, batchSize));
    return lines.slice(this.#from, this.#ends.at(-1));
  }

  halve(): void {
    this.#ends.push(Math.ceil((this.#from + (this.#ends.at(-1) as number)) / 2));
  }

  advance(): void {
    this.#from = this.#ends.pop() as number;
  }
}
