import { Arena, offsetOf } from "./arena.js";
import { growIntegers, NO_INTEGERS } from "./cells.js";
import { SERIES_BYTES, type SlidingColumn, type Usage } from "./column.js";
import { KeySets } from "./key-sets.js";
import { storedSize } from "./key.js";
import { Pages } from "./pages.js";
import type { ChunkReader } from "./chunk.js";

/** Beside each value: the last window that has it, counted from 1 at the first window. */
const LAST_WINDOW_BYTES = 4;
/** Stands there for Infinity. */
const FOR_GOOD = 2 ** 31 - 1;
/** Half-way between what a window may hold and what an arena can. */
const BLOATED_FROM_BYTES = 1.5 * 2 ** 30;

/** Counts distinct values in sliding windows. It keeps each value once, with the last window that has it. */
export class SlidingDistinct implements SlidingColumn {
  readonly #firstWindow: number;
  readonly #pages = new Pages();
  readonly #arena = new Arena(this.#pages);
  readonly #storage = { arena: this.#arena, entries: 0, otherBytes: 0 };
  readonly #values = new KeySets(this.#storage, LAST_WINDOW_BYTES);
  readonly #groups = new Map<string, number>();
  /** For each group, its values in the present window. */
  #counts = NO_INTEGERS;
  /** By last window, and then by group: how many values leave after it. */
  readonly #leaving = new Map<number, Int32Array>();
  #present = 1;
  #seriesBytes = 0;

  constructor(firstWindow: number) {
    this.#firstWindow = firstWindow;
  }

  get sizeBytes(): number {
    const countBytes = this.#counts.byteLength * (this.#leaving.size + 4);
    return this.#pages.sizeBytes + this.#storage.otherBytes + this.#seriesBytes + countBytes;
  }

  get usage(): Usage {
    const entries = this.#counts.reduce((sum, count) => sum + count, 0);
    return { entries, bytes: entries === 0 ? 0 : (this.#arena.sizeBytes * entries) / this.#storage.entries };
  }

  get isBloated(): boolean {
    const { sizeBytes } = this.#arena;
    return sizeBytes >= BLOATED_FROM_BYTES && this.usage.bytes < 0.75 * sizeBytes;
  }

  mergePart(series: string, chunk: ChunkReader): void {
    const group = this.#groupOf(series);
    const last = Math.min(chunk.lastWindow - this.#firstWindow + 1, FOR_GOOD);
    const leaving = this.#leaving.get(last) ?? new Int32Array(this.#counts.length);
    this.#leaving.set(last, leaving);
    for (const end = chunk.count() + chunk.at; chunk.at < end;) {
      const key = chunk.key();
      const address = this.#values.add(group, key);
      const view = this.#arena.view(address);
      const at = offsetOf(address) + storedSize(key);
      const before = view.getInt32(at, true);
      if (before >= last) continue;
      if (before < this.#present) (this.#counts[group] as number)++;
      else ((this.#leaving.get(before) as Int32Array)[group] as number)--;
      (leaving[group] as number)++;
      view.setInt32(at, last, true);
    }
  }

  slideTo(window: number): void {
    for (; this.#present <= window - this.#firstWindow; this.#present++) {
      this.#leaving.get(this.#present)?.forEach((count, group) => ((this.#counts[group] as number) -= count));
      this.#leaving.delete(this.#present);
    }
  }

  value(series: string): number {
    return this.#counts[this.#groups.get(series) ?? -1] ?? 0;
  }

  /** Tells `visit` where each value of the series in the present window lies, and its last window. */
  forEach(series: string, visit: (page: Buffer, start: number, lastWindow: number) => void): void {
    this.#values.forEach(this.#groupOf(series), (page, start, end) => {
      const last = page.readInt32LE(end);
      if (last >= this.#present) visit(page, start, last === FOR_GOOD ? Infinity : last + this.#firstWindow - 1);
    });
  }

  release(): void {
    this.#pages.giveBackAll();
  }

  #groupOf(series: string): number {
    const known = this.#groups.get(series);
    if (known !== undefined) return known;
    const group = this.#groups.size;
    if (group === this.#counts.length) this.#grow(Math.max(2, 2 * group));
    this.#groups.set(series, group);
    this.#seriesBytes += SERIES_BYTES + series.length;
    return group;
  }

  #grow(capacity: number): void {
    this.#values.grow(capacity);
    this.#counts = growIntegers(this.#counts, capacity);
    for (const [last, counts] of this.#leaving) this.#leaving.set(last, growIntegers(counts, capacity));
  }
}
