import type { LinePrecision, LineRun } from "../../formats/line-protocol/line-run.js";
import type { PointLines } from "../../formats/line-protocol/point-lines.js";

/** A body of this size is compressed, so no socket holds it after its request has ended. */
const REUSED_FROM_BYTES = 64 * 1024;
/** As a rule a request has at most 4 MiB. */
const REUSED_BYTES_MAX = 8 * 2 ** 20;

/** Makes the bodies of write requests. Large ones take turns in one buffer, as each new one brings a collection nearer. */
export class RequestBodies {
  #spare: Buffer | undefined;

  /** The body is valid until `use` has settled. */
  async lend<Result>(
    { runs }: PointLines,
    use: (body: Buffer, precision: LinePrecision) => Promise<Result>,
  ): Promise<Result> {
    const precision = runs.some((run) => run.precision === "ns") ? "ns" : "ms";
    const parts = runs.map((run) => bytesIn(precision, run));
    const size = parts.reduce((sum, { length }) => sum + length, 0);
    const isReused = size >= REUSED_FROM_BYTES && size <= REUSED_BYTES_MAX;
    const memory = isReused ? this.#take(size) : Buffer.allocUnsafe(size);
    let filled = 0;
    for (const part of parts) filled += part.copy(memory, filled);
    const result = await use(memory.subarray(0, Math.max(size - 1, 0)), precision);
    if (isReused) this.#spare = memory;
    return result;
  }

  #take(size: number): Buffer {
    const spare = this.#spare;
    this.#spare = undefined;
    // With room for the next ones, which are about as large.
    return spare !== undefined && spare.length >= size ? spare : Buffer.allocUnsafe(Math.ceil(1.25 * size));
  }
}

/** A request has one precision, so beside lines in nanoseconds those in milliseconds get six more digits. */
function bytesIn(precision: LinePrecision, run: LineRun): Buffer {
  return run.precision === precision ? run.bytes : Buffer.from(run.texts.map((line) => `${line}000000\n`).join(""));
}
