import { growFloats } from "./cells.js";
import type { ChunkReader } from "./chunk.js";
import { SERIES_BYTES, type Statistic, type SlidingColumn } from "./column.js";
import { Histogram } from "./histogram.js";
import { ALL_BITS, BUCKETS_MAX } from "./rounding.js";

// A part's cells: the part below it, the range of it and all below it, where it lies, and its form.
const [BELOW, LEAST, GREATEST, CHUNK, AT, IS_SECOND_FORM, WIDTH] = [0, 1, 2, 3, 4, 5, 6];
/** The bottom of every stack: a part with no values. */
const BOTTOM = 0;
/** The most that is kept from one window to the next, and what a histogram is taken to cost beyond its entries. */
const [KEPT_BYTES_MAX, OVERHEAD_BYTES] = [128 * 1024 * 1024, 1024];
/** With one more bit than is needed, a window whose values thin out need seldom be added up anew. */
const SPARE_BITS = 1;

const part = new Histogram();

/**
 * Percentiles in sliding windows. A series keeps its histogram from window to window: it adds the parts that have come,
 * and takes back those that have run out. The parts stay in their chunks.
 */
export class SlidingPercentiles implements SlidingColumn {
  readonly #chunks: ChunkReader[] = [];
  #parts: Float64Array = Float64Array.of(BOTTOM, Infinity, -Infinity, 0, 0, 0);
  #end = WIDTH;
  /** For each series, the top of its stack of parts that will run out, and of those that will not. */
  readonly #leaving = new Map<string, number>();
  readonly #staying = new Map<string, number>();
  readonly #kept = new Map<string, Histogram>();
  #keptBytes = 0;
  #window: number;
  /** Serves the series for which there is no room. */
  readonly #spare = new Histogram();
  #readLast: { readonly series: string; readonly histogram: Histogram } | undefined;

  constructor(firstWindow: number) {
    this.#window = firstWindow;
  }

  get sizeBytes(): number {
    return this.#parts.byteLength + this.#keptBytes + SERIES_BYTES * (this.#leaving.size + this.#staying.size);
  }

  mergePart(series: string, chunk: ChunkReader, isSecondForm: boolean): void {
    this.#dropRunOut(series);
    if (this.#chunks.at(-1) !== chunk) this.#chunks.push(chunk);
    if (this.#end === this.#parts.length) this.#parts = growFloats(this.#parts, 2 * this.#end);
    const start = chunk.at;
    part.read(chunk, isSecondForm);
    const tops = chunk.lastWindow === Infinity ? this.#staying : this.#leaving;
    const below = tops.get(series) ?? BOTTOM;
    const least = Math.min(part.least, this.#cell(below, LEAST));
    const greatest = Math.max(part.greatest, this.#cell(below, GREATEST));
    this.#parts.set([below, least, greatest, this.#chunks.length - 1, start, Number(isSecondForm)], this.#end);
    tops.set(series, this.#end);
    this.#end += WIDTH;
    this.#changeKept(series, part, 1);
  }

  slideTo(window: number): void {
    this.#window = window;
    this.#readLast = undefined;
  }

  value(series: string, percent: Statistic): number | null {
    if (this.#readLast?.series !== series) this.#readLast = { series, histogram: this.#histogramOf(series) };
    return this.#readLast.histogram.percentile(Number(percent));
  }

  release(): void {
    this.#kept.clear();
  }

  #histogramOf(series: string): Histogram {
    this.#dropRunOut(series);
    const kept = this.#kept.get(series);
    const histogram = kept ?? (this.#keptBytes < KEPT_BYTES_MAX ? new Histogram() : this.#spare);
    if (kept !== undefined) this.#keptBytes -= OVERHEAD_BYTES + kept.sizeBytes;
    const leaving = this.#leaving.get(series) ?? BOTTOM;
    const staying = this.#staying.get(series) ?? BOTTOM;
    // With so few values left, the bits that were dropped are needed again.
    if (kept === undefined || (kept.bits < ALL_BITS && kept.size <= BUCKETS_MAX)) {
      histogram.clear();
      for (const top of [leaving, staying]) {
        for (let at = top; at !== BOTTOM; at = this.#cell(at, BELOW)) change(histogram, this.#read(at), 1);
      }
    }
    histogram.least = Math.min(this.#cell(leaving, LEAST), this.#cell(staying, LEAST));
    histogram.greatest = Math.max(this.#cell(leaving, GREATEST), this.#cell(staying, GREATEST));
    if (histogram === this.#spare || this.#keptBytes >= KEPT_BYTES_MAX) this.#kept.delete(series);
    else {
      this.#kept.set(series, histogram);
      this.#keptBytes += OVERHEAD_BYTES + histogram.sizeBytes;
    }
    return histogram;
  }

  #dropRunOut(series: string): void {
    let top = this.#leaving.get(series) ?? BOTTOM;
    while (top !== BOTTOM && this.#chunkOf(top).lastWindow < this.#window) {
      this.#changeKept(series, this.#read(top), -1);
      this.#leaving.set(series, (top = this.#cell(top, BELOW)));
    }
  }

  #changeKept(series: string, by: Histogram, sign: number): void {
    const kept = this.#kept.get(series);
    if (kept === undefined) return;
    this.#keptBytes -= kept.sizeBytes;
    change(kept, by, sign);
    this.#keptBytes += kept.sizeBytes;
  }

  #read(at: number): Histogram {
    const chunk = this.#chunkOf(at);
    chunk.at = this.#cell(at, AT);
    return part.read(chunk, this.#cell(at, IS_SECOND_FORM) === 1);
  }

  #chunkOf(at: number): ChunkReader {
    return this.#chunks[this.#cell(at, CHUNK)] as ChunkReader;
  }

  #cell(at: number, cell: number): number {
    return this.#parts[at + cell] as number;
  }
}

function change(histogram: Histogram, by: Histogram, sign: number): void {
  histogram.merge(by, sign);
  if (histogram.size > 2 * 2 ** SPARE_BITS * BUCKETS_MAX) histogram.shrink(SPARE_BITS);
}
