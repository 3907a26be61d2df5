import type { ChunkReader } from "./chunk.js";
import { SERIES_BYTES, type SlidingColumn, type Statistic, type Usage } from "./column.js";
import { nearestRank } from "./exact-percentiles.js";

/** A run that grows to this many values is cut in two. */
const RUN_VALUES_MAX = 512;
/** What a value and a part that will run out are taken to cost, with the spare room of their arrays. */
const [VALUE_BYTES, PART_BYTES] = [14, 64];

/** Numbers in order, in short runs, so that one comes or goes at little cost however many there are. */
class SortedValues {
  size = 0;
  /** Only a lone one may be empty. */
  readonly #runs: number[][] = [[]];
  /** For each run but the last, a value that is at least its own and at most those of the next. */
  readonly #bounds: number[] = [];

  add(value: number): void {
    const place = firstFrom(this.#bounds, value);
    const run = this.#runs[place] as number[];
    run.splice(firstFrom(run, value), 0, value);
    this.size++;
    if (run.length < RUN_VALUES_MAX) return;
    this.#runs.splice(place + 1, 0, run.splice(RUN_VALUES_MAX / 2));
    this.#bounds.splice(place, 0, run.at(-1) as number);
  }

  /** It must have the value. */
  remove(value: number): void {
    let place = firstFrom(this.#bounds, value);
    if (((this.#runs[place] as number[]).at(-1) as number) < value) place++;
    const run = this.#runs[place] as number[];
    run.splice(firstFrom(run, value), 1);
    this.size--;
    if (run.length > 0 || this.size === 0) return;
    this.#runs.splice(place, 1);
    this.#bounds.splice(Math.min(place, this.#bounds.length - 1), 1);
  }

  /** From 1. */
  atRank(rank: number): number {
    let place = 0;
    for (; rank > (this.#runs[place] as number[]).length; place++) rank -= (this.#runs[place] as number[]).length;
    return (this.#runs[place] as number[])[rank - 1] as number;
  }
}

/** The place of the first value that is not less. */
function firstFrom(sorted: readonly number[], value: number): number {
  let low = 0;
  for (let high = sorted.length; low < high;) {
    const middle = (low + high) >>> 1;
    if ((sorted[middle] as number) < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Exact percentiles in sliding windows. A series keeps its values in order, and gives up those of a part that runs out. */
export class SlidingExactPercentiles implements SlidingColumn {
  readonly #series = new Map<string, SortedValues>();
  /** The one that runs out first is last. Its values stay in its chunk. */
  readonly #leaving: { readonly values: SortedValues; readonly chunk: ChunkReader; readonly at: number }[] = [];
  #entries = 0;

  get usage(): Usage {
    return { entries: this.#entries, bytes: 8 * this.#entries };
  }

  get sizeBytes(): number {
    return VALUE_BYTES * this.#entries + PART_BYTES * this.#leaving.length + 4 * SERIES_BYTES * this.#series.size;
  }

  mergePart(series: string, chunk: ChunkReader): void {
    const values = this.#series.get(series) ?? new SortedValues();
    this.#series.set(series, values);
    chunk.count(); // A part of a whole table has no position.
    if (chunk.lastWindow !== Infinity) this.#leaving.push({ values, chunk, at: chunk.at });
    for (let left = chunk.count(); left > 0; left--, this.#entries++) values.add(chunk.float());
  }

  slideTo(window: number): void {
    for (let top = this.#leaving.at(-1); top && top.chunk.lastWindow < window; top = this.#leaving.at(-1)) {
      const { values, chunk, at } = top;
      chunk.at = at;
      for (let left = chunk.count(); left > 0; left--, this.#entries--) values.remove(chunk.float());
      this.#leaving.pop();
    }
  }

  value(series: string, percent: Statistic): number | null {
    const values = this.#series.get(series);
    return values === undefined || values.size === 0 ? null : values.atRank(nearestRank(Number(percent), values.size));
  }

  release(): void {
    this.#series.clear();
    this.#leaving.length = 0;
  }
}
