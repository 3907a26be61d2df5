import type { Clock } from "../../base/clock.js";
import type { PointLines } from "../../formats/line-protocol/point-lines.js";
import { Batches } from "./batches.js";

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
  readonly #batches = new Batches();
  /** How many lines at the head go without waiting for a full batch. */
  #overdue = 0;
  #cancelWait: (() => void) | undefined;

  constructor(clock: Clock, batching: Batching, onDue: () => void) {
    this.#clock = clock;
    this.#batching = batching;
    this.#onDue = onDue;
  }

  get size(): number {
    return this.#batches.size;
  }

  get due(): boolean {
    return this.#batches.busy || this.#overdue > 0 || this.size >= this.#batching.batchSize;
  }

  /** Oldest first. */
  lines(): PointLines {
    return this.#batches.lines();
  }

  add(lines: PointLines): void {
    this.given += lines.length;
    this.#batches.add(lines);
    this.#cancelWait ??= this.#clock.after(this.#batching.batchFreqMs, () => this.flush());
  }

  flush(): void {
    this.close();
    this.#overdue = this.size;
    this.#onDue();
  }

  next(batchSize: number): PointLines {
    return this.#batches.next(batchSize);
  }

  /** The lines of `next` were turned down together. */
  halve(): void {
    this.#batches.halve();
  }

  /** The lines of `next` are written, refused or parked. */
  remove(): void {
    this.#overdue = Math.max(0, this.#overdue - this.#batches.advance().length);
    if (this.size === 0) this.close();
  }

  close(): void {
    this.#cancelWait?.();
    this.#cancelWait = undefined;
  }
}
