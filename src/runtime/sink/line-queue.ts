import type { Clock } from "../../base/clock.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { Bisection } from "./batches.js";

interface Batching {
  readonly batchSize: number;
  readonly batchFreqMs: number;
}

/** Lines that wait or are in flight, in order, and when to send them. */
export class LineQueue {
  /** How many lines it has ever been given. */
  given = 0;
  readonly #clock: Clock;
  readonly #batching: Batching;
  readonly #onDue: () => void;
  #lines = new PointLines();
  #walk = new Bisection();
  /** How many lines at the head go without waiting for a full batch. */
  #overdue = 0;
  #cancelWait: (() => void) | undefined;

  constructor(clock: Clock, batching: Batching, onDue: () => void) {
    this.#clock = clock;
    this.#batching = batching;
    this.#onDue = onDue;
  }

  get size(): number {
    return this.#lines.length - this.#walk.from;
  }

  get due(): boolean {
    return this.#walk.busy || this.#overdue > 0 || this.size >= this.#batching.batchSize;
  }

  /** Oldest first. */
  lines(): PointLines {
    return this.#lines.slice(this.#walk.from);
  }

  add(lines: PointLines): void {
    this.given += lines.length;
    // A list that grows line by line leaves twice its size behind as garbage.
    if (lines.length < this.#lines.length / 8) this.#lines.append(lines);
    else this.#lines = PointLines.concat([this.#lines, lines]);
    this.#cancelWait ??= this.#clock.after(this.#batching.batchFreqMs, () => this.flush());
  }

  flush(): void {
    this.close();
    this.#overdue = this.size;
    this.#onDue();
  }

  next(batchSize: number): PointLines {
    return this.#walk.next(this.#lines, batchSize);
  }

  /** The lines of `next` were turned down together. */
  halve(): void {
    this.#walk.halve();
  }

  /** The lines of `next` are written, refused or parked. */
  remove(): void {
    const before = this.size;
    const { from } = this.#walk;
    this.#walk.advance();
    // Their places stay for a while, but their memory must not.
    this.#lines.texts.fill("", from, this.#walk.from);
    this.#overdue = Math.max(0, this.#overdue - (before - this.size));
    if (this.size === 0) this.close();
    // Copying only once half is spent keeps the cost for each line constant.
    if (!this.#walk.busy && this.#walk.from >= this.size) {
      this.#lines = this.lines();
      this.#walk = new Bisection();
    }
  }

  close(): void {
    this.#cancelWait?.();
    this.#cancelWait = undefined;
  }
}
