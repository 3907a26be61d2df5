import { PointLines } from "../../formats/line-protocol/point-lines.js";

/** Below the smallest default limit of any InfluxDB (10 MiB). Only a lone line may be longer. */
const REQUEST_BYTES_MAX = 4 * 2 ** 20;

/** How many of these lines the next request takes: `batchSize`, or fewer where it would be too long. */
function batchLength({ runs }: PointLines, batchSize: number): number {
  let [count, room] = [0, REQUEST_BYTES_MAX];
  for (const run of runs) {
    let taken = Math.min(run.length, batchSize - count);
    while (run.sizeOf(taken) > room) taken--;
    count += taken;
    room -= run.sizeOf(taken);
    if (taken < run.length) break;
  }
  return Math.max(count, 1);
}

/** Gives lines in order, one request at a time, and halves a request that was turned down. */
export class Batches {
  readonly #waiting: PointLines;
  /** What is left of the present batch, the nearest part last. */
  readonly #parts: PointLines[] = [];

  constructor(lines = new PointLines()) {
    this.#waiting = lines;
  }

  get size(): number {
    return this.#parts.reduce((sum, { length }) => sum + length, this.#waiting.length);
  }

  /** Whether a batch is begun and not finished. */
  get busy(): boolean {
    return this.#parts.length > 0;
  }

  /** Oldest first. */
  lines(): PointLines {
    return PointLines.concat([...this.#parts.toReversed(), this.#waiting]);
  }

  add(lines: PointLines): void {
    this.#waiting.append(lines);
  }

  /** The lines to send next. The same again until `halve` or `advance` is called. */
  next(batchSize: number): PointLines {
    if (!this.busy) this.#parts.push(this.#waiting.shift(batchLength(this.#waiting, batchSize)));
    return this.#parts.at(-1) as PointLines;
  }

  halve(): void {
    const part = this.advance();
    const [first, second] = part.split(Math.ceil(part.length / 2));
    this.#parts.push(second, first);
  }

  /** Gives up the lines of `next`. */
  advance(): PointLines {
    return this.#parts.pop() as PointLines;
  }
}
