import { growFloats, NO_FLOATS } from "./cells.js";
import type { ChunkReader } from "./chunk.js";
import type { Statistic, SlidingColumn } from "./column.js";
import { Histogram } from "./histogram.js";
import { ALL_BITS, BUCKETS_MAX } from "./rounding.js";

// A part's cells: the next part of its series, its last window, its range, where it lies, and two flags.
const [NEXT, LAST_WINDOW, LEAST, GREATEST, CHUNK, AT, IS_SECOND_FORM, IS_ADDED, WIDTH] = [0, 1, 2, 3, 4, 5, 6, 7, 8];
const END = -1;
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
  #parts = NO_FLOATS;
  #end = 0;
  /** For each series, where its list of parts starts. */
  readonly #lists = new Map<string, number>();
  readonly #kept = new Map<string, Histogram>();
  #keptBytes = 0;
  #window: number;
  /** Serves the series for which there is no room. */
  readonly #spare = new Histogram();
  #readLast: { readonly series: string; readonly histogram: Histogram } | undefined;

  constructor(firstWindow: number) {
    this.#window = firstWindow;
  }

  mergePart(series: string, chunk: ChunkReader, lastWindow: number, isSecondForm: boolean): void {
    if (this.#chunks.at(-1) !== chunk) this.#chunks.push(chunk);
    if (this.#end === this.#parts.length) this.#parts = growFloats(this.#parts, Math.max(WIDTH, 2 * this.#end));
    const start = chunk.at;
    const { least, greatest } = part.read(chunk, isSecondForm);
    const next = this.#lists.get(series) ?? END;
    this.#parts.set(
      [next, lastWindow, least, greatest, this.#chunks.length - 1, start, Number(isSecondForm)],
      this.#end,
    );
    this.#lists.set(series, this.#end);
    this.#end += WIDTH;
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
    const kept = this.#kept.get(series);
    const histogram = kept ?? (this.#keptBytes < KEPT_BYTES_MAX ? new Histogram() : this.#spare.clear());
    if (kept !== undefined) this.#keptBytes -= OVERHEAD_BYTES + kept.sizeBytes;
    this.#update(series, histogram, kept === undefined);
    // With so few values left, the bits that were dropped are needed again.
    if (histogram.bits < ALL_BITS && histogram.size <= BUCKETS_MAX) this.#update(series, histogram.clear(), true);
    if (histogram === this.#spare || this.#keptBytes >= KEPT_BYTES_MAX) this.#kept.delete(series);
    else {
      this.#kept.set(series, histogram);
      this.#keptBytes += OVERHEAD_BYTES + histogram.sizeBytes;
    }
    return histogram;
  }

  /** Brings the histogram up to the present window, and drops the parts that have run out from the list. */
  #update(series: string, histogram: Histogram, isEmpty: boolean): void {
    const parts = this.#parts;
    let least = Infinity;
    let greatest = -Infinity;
    for (let at = this.#lists.get(series) ?? END, previous = END; at !== END; at = parts[at + NEXT] as number) {
      const isAdded = !isEmpty && parts[at + IS_ADDED] === 1;
      if ((parts[at + LAST_WINDOW] as number) < this.#window) {
        if (isAdded) histogram.merge(this.#read(at), -1);
        if (previous === END) this.#lists.set(series, parts[at + NEXT] as number);
        else parts[previous + NEXT] = parts[at + NEXT] as number;
        continue;
      }
      if (!isAdded) {
        histogram.merge(this.#read(at));
        if (histogram.size > 2 * 2 ** SPARE_BITS * BUCKETS_MAX) histogram.shrink(SPARE_BITS);
        parts[at + IS_ADDED] = 1;
      }
      least = Math.min(least, parts[at + LEAST] as number);
      greatest = Math.max(greatest, parts[at + GREATEST] as number);
      previous = at;
    }
    histogram.least = least;
    histogram.greatest = greatest;
  }

  #read(at: number): Histogram {
    const chunk = this.#chunks[this.#parts[at + CHUNK] as number] as ChunkReader;
    chunk.at = this.#parts[at + AT] as number;
    return part.read(chunk, this.#parts[at + IS_SECOND_FORM] === 1);
  }
}
