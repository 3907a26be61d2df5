import { HaltError } from "../../base/errors.js";
import { formatSize } from "../../base/format.js";
import { recordDataBytes } from "../../base/size.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import type { LineRun } from "../../formats/line-protocol/line-run.js";
import type { PointLines } from "../../formats/line-protocol/point-lines.js";
import { plainLine } from "../../formats/line-protocol/rewrite.js";
import type { MemoryBudget, Meter } from "../memory/budget.js";

/** The most that a point takes beyond its text: its time, its place in its block, and a run to itself. */
const POINT_BYTES = 128;
/** Blocks are not filled to their ends. */
const BLOCK_SLACK = 1.25;
/** What a dead letter costs beyond its value. */
const LETTER_BYTES = 1024;

/** A rewrite's comment is left out, since it may change while the point waits. */
export function pointBytes(line: string): number {
  return POINT_BYTES + BLOCK_SLACK * Buffer.byteLength(plainLine(line));
}

function runBytes(run: LineRun): number {
  if (run.isRewrite) return run.texts.reduce((sum, line) => sum + pointBytes(line), 0);
  return POINT_BYTES * run.length + BLOCK_SLACK * (run.sizeOf() - run.length);
}

function letterBytes(letter: DeadLetter): number {
  const nameBytes = letter.queries?.reduce((sum, name) => sum + name.length, 0) ?? 0;
  return LETTER_BYTES + recordDataBytes(letter) + nameBytes;
}

/** What an output buffer takes of the memory budget. */
export class OutputSize {
  readonly #budget: MemoryBudget;
  readonly #meter: Meter;
  /** What all of it takes, what of that waits for a checkpoint, and what the points of each account take. */
  #allBytes = 0;
  #heldBytes = 0;
  readonly #pointBytes: number[] = [];

  constructor(budget: MemoryBudget) {
    this.#budget = budget;
    this.#meter = budget.meter("output");
  }

  get isOverBudget(): boolean {
    return this.#budget.isOutputFull;
  }

  get isMostlyHeld(): boolean {
    return 2 * this.#heldBytes > this.#allBytes;
  }

  bytesOf(owner: number): number {
    return Math.ceil(this.#pointBytes[owner] ?? 0);
  }

  /** `isHeld`: they wait for a checkpoint. */
  addLines({ runs }: PointLines, owner: number, isHeld: boolean): void {
    const bytes = runs.reduce((sum, run) => sum + runBytes(run), 0);
    if (isHeld) this.#heldBytes += bytes;
    this.#changePoints(owner, bytes);
  }

  releaseLines({ runs }: PointLines): void {
    for (const run of runs) this.#heldBytes -= runBytes(run);
  }

  removeLines({ runs }: PointLines): void {
    for (const run of runs) this.#changePoints(run.owner, -runBytes(run));
  }

  removeLine(line: string, owner: number): void {
    this.#changePoints(owner, -pointBytes(line));
  }

  changeLetters(letters: readonly DeadLetter[], sign: 1 | -1): void {
    const bytes = sign * letters.reduce((sum, letter) => sum + letterBytes(letter), 0);
    this.#heldBytes += bytes;
    this.#meter.report((this.#allBytes += bytes));
  }

  /**
   * The points of a window that is closing take `bytes` so far. They may pass the budget, or it could never close. They
   * cannot pass what the process may have.
   */
  throwIfShort(window: string, bytes: number): void {
    // Only a window that is closing makes the windows smaller. A point that InfluxDB puts off may wait for ever.
    this.#meter.report(this.#allBytes + bytes, true);
    const shortage = this.#budget.shortage();
    if (shortage === undefined) return;
    throw new HaltError(
      `${shortage.what} The points of ${window} take ${formatSize(bytes)} so far. ${shortage.remedy} ` +
        "Or use fewer groups. The last checkpoint is safe, and a start with more memory goes on from it.",
    );
  }

  close(): void {
    this.#meter.close();
  }

  #changePoints(owner: number, bytes: number): void {
    this.#pointBytes[owner] = (this.#pointBytes[owner] ?? 0) + bytes;
    this.#meter.report((this.#allBytes += bytes));
  }
}
