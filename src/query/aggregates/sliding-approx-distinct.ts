import { MAX_EXACT_VALUES, REGISTERS_FOLLOW } from "./approx-distinct.js";
import type { ChunkReader } from "./chunk.js";
import type { SlidingColumn } from "./column.js";
import { rankOf, registerOf, REGISTERS } from "./hyperloglog.js";
import { SlidingDistinct } from "./sliding-distinct.js";
import { SlidingRegisters } from "./sliding-registers.js";

/** A series that has had too many values to count exactly. */
interface Large {
  readonly registers: SlidingRegisters;
  /** It is sure to have too many up to this window, so fingerprints that last no longer need not be kept. */
  until: number;
}

/** Estimates distinct values in sliding windows. A series is exact in each window in which it has few enough. */
export class SlidingApproxDistinct implements SlidingColumn {
  readonly #fingerprints: SlidingDistinct;
  readonly #large = new Map<string, Large>();
  #window: number;

  constructor(firstWindow: number) {
    this.#fingerprints = new SlidingDistinct(firstWindow);
    this.#window = firstWindow;
  }

  /** A large series has its ranks, its floors, and a stack of about one raise for each register. */
  get sizeBytes(): number {
    return this.#fingerprints.sizeBytes + this.#large.size * 6 * REGISTERS;
  }

  get isBloated(): boolean {
    return this.#fingerprints.isBloated;
  }

  mergePart(series: string, chunk: ChunkReader): void {
    const { at: start, lastWindow } = chunk;
    const length = chunk.count();
    const large = this.#large.get(series);
    if (length === REGISTERS_FOLLOW) return mergeRegisters(large ?? this.#makeLarge(series), chunk);

    if (large !== undefined) {
      for (const end = chunk.at + length; chunk.at < end;) {
        const { bytes, start } = chunk.key();
        large.registers.raise(registerOf(bytes, start), rankOf(bytes, start), lastWindow);
      }
      if (large.registers.filledForGood > MAX_EXACT_VALUES) large.until = Infinity;
      if (lastWindow <= large.until) return;
    }
    chunk.at = start;
    this.#fingerprints.mergePart(series, chunk);
    if (this.#fingerprints.value(series) <= MAX_EXACT_VALUES) return;
    // All the values last as long as a part that leaves. One that stays says nothing of the others.
    const grown = large ?? this.#makeLarge(series);
    if (lastWindow !== Infinity) grown.until = lastWindow;
  }

  slideTo(window: number): void {
    this.#window = window;
    this.#fingerprints.slideTo(window);
    for (const { registers } of this.#large.values()) registers.slideTo(window);
  }

  value(series: string): number {
    const count = this.#fingerprints.value(series);
    const large = this.#large.get(series);
    const isExact = large === undefined || (large.until < this.#window && count <= MAX_EXACT_VALUES);
    return isExact ? count : large.registers.value;
  }

  release(): void {
    this.#fingerprints.release();
  }

  #makeLarge(series: string): Large {
    const raises: [register: number, rank: number, lastWindow: number][] = [];
    this.#fingerprints.forEach(series, (page, start, lastWindow) => {
      raises.push([registerOf(page, start), rankOf(page, start), lastWindow]);
    });
    const large = { registers: new SlidingRegisters(), until: -Infinity };
    // Infinity less itself is NaN, which a sort takes for a tie.
    for (const raise of raises.sort((a, b) => b[2] - a[2])) large.registers.raise(...raise);
    this.#large.set(series, large);
    return large;
  }
}

function mergeRegisters(large: Large, chunk: ChunkReader): void {
  const { lastWindow } = chunk;
  const ranks = chunk.bytes(REGISTERS);
  for (let register = 0; register < ranks.length; register++) {
    if (ranks[register] !== 0) large.registers.raise(register, ranks[register] as number, lastWindow);
  }
  large.until = Math.max(large.until, lastWindow);
}
