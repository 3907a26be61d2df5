import type { Clock } from "../../base/clock.js";
import { backoffMs } from "../../base/backoff.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { Batches } from "./batches.js";
import { keyOfLine } from "../../formats/line-protocol/rewrite.js";

/** How many requests of one round may be turned down before the rest wait for the next round. */
const ROUND_MISSES_MAX = 16;

interface Pace {
  readonly retryFreqMs: number;
  readonly retryMaxMs: number;
}

/**
 * Lines that InfluxDB may take later. They are offered again in batches, in rounds with growing pauses. A round goes
 * on where the last one stopped, so every line has its turn, and requests that succeed are not rationed, so all
 * leave at once when the fault is mended.
 */
export class Parking {
  readonly #clock: Clock;
  readonly #pace: Pace;
  readonly #onDue: () => void;
  /** Lines that this sweep has offered in vain. They are older than those of `#batches`. */
  #kept = new PointLines();
  #batches = new Batches();
  /** How many lines it has of each series and time, and of which it has kept any in this sweep. */
  readonly #counts = new Map<string, number>();
  readonly #keptKeys = new Set<string>();
  #vainRounds = 0;
  #missesLeft = 0;
  #cancelPause: (() => void) | undefined;

  constructor(clock: Clock, pace: Pace, onDue: () => void) {
    this.#clock = clock;
    this.#pace = pace;
    this.#onDue = onDue;
  }

  get size(): number {
    return this.#kept.length + this.#batches.size;
  }

  get due(): boolean {
    return this.#missesLeft > 0;
  }

  /** Oldest first. */
  lines(): PointLines {
    return PointLines.concat([this.#kept, this.#batches.lines()]);
  }

  /** Whether any of these would pass an earlier line of its series and time. `areParked`: they are those of `next`. */
  wouldBePassedBy(lines: PointLines, areParked: boolean): boolean {
    const keys = areParked ? this.#keptKeys : this.#counts;
    return keys.size > 0 && lines.texts.some((line) => keys.has(keyOfLine(line)));
  }

  /** `key` is a series and a time. */
  has(key: string): boolean {
    return this.#counts.has(key);
  }

  /** Takes a lone line. */
  add(line: PointLines): void {
    this.#count(line, 1);
    this.#batches.add(line);
    if (this.size === 1) this.#pause();
  }

  next(batchSize: number): PointLines {
    return this.#batches.next(batchSize);
  }

  /** The lines of `next` were turned down together. */
  halve(): void {
    this.#batches.halve();
    if (--this.#missesLeft === 0) this.#pause();
  }

  /** The lone line of `next` stays parked. */
  keep(line: PointLines): void {
    this.#kept.append(line);
    for (const text of line.texts) this.#keptKeys.add(keyOfLine(text));
    this.#missesLeft--;
    this.#advance();
  }

  /** The lines of `next` are written or refused. */
  remove(): void {
    this.#vainRounds = 0;
    this.#count(this.next(1), -1);
    this.#advance();
  }

  close(): void {
    this.#cancelPause?.();
  }

  #count({ texts }: PointLines, change: 1 | -1): void {
    for (const key of texts.map(keyOfLine)) {
      const count = (this.#counts.get(key) ?? 0) + change;
      if (count === 0) this.#counts.delete(key);
      else this.#counts.set(key, count);
    }
  }

  #advance(): void {
    this.#batches.advance();
    if (this.#batches.size === 0) {
      this.#batches = new Batches(this.#kept);
      this.#kept = new PointLines();
      this.#keptKeys.clear();
      this.#missesLeft = 0;
    }
    if (!this.due && this.size > 0) this.#pause();
  }

  #pause(): void {
    const pauseMs = backoffMs(++this.#vainRounds, this.#pace.retryFreqMs, this.#pace.retryMaxMs, this.#clock);
    this.#cancelPause = this.#clock.after(pauseMs, () => {
      this.#missesLeft = ROUND_MISSES_MAX;
      this.#onDue();
    });
  }
}
