import type { Sample } from "../../query/aggregates/column.js";
import type { WindowAssigner } from "./assigner.js";

/** Rows that follow each other, and the windows that take them. */
export interface RowSpan {
  readonly first: number;
  readonly last: number;
  readonly samples: Sample[];
}

/** Leaves out the rows that have none of the windows from `from` to `to`. */
export function spansOf(
  rows: readonly Sample[],
  assigner: WindowAssigner,
  from: number,
  to: number,
  place?: (timeMs: number) => number,
): RowSpan[] {
  const spans: RowSpan[] = [];
  let span: RowSpan | undefined;
  for (const sample of rows) {
    const { timeMs } = sample;
    if (span === undefined || span.samples[0]?.timeMs !== timeMs) {
      const placedMs = place?.(timeMs) ?? timeMs;
      const first = Math.max(from, assigner.firstEndingAfter(placedMs));
      span = { first, last: Math.min(to, assigner.lastStartingBy(placedMs)), samples: [] };
      if (span.first <= span.last) spans.push(span);
    }
    span.samples.push(sample);
  }
  return spans;
}

/** The windows of an event whose rows have times of their own. They need not lie side by side. */
export class RowWindows {
  /** In order, and apart from each other. */
  readonly runs: [first: number, last: number][] = [];
  readonly earliestMs: number;
  readonly #assigner: WindowAssigner;
  readonly #timesMs: readonly number[];

  constructor(assigner: WindowAssigner, timesMs: readonly number[]) {
    this.#assigner = assigner;
    const sorted = (this.#timesMs = timesMs.toSorted((a, b) => a - b));
    this.earliestMs = sorted[0] ?? Infinity;
    for (const timeMs of sorted) {
      const [first, last] = [assigner.firstEndingAfter(timeMs), assigner.lastStartingBy(timeMs)];
      const run = this.runs.at(-1);
      if (run !== undefined && first <= run[1] + 1) run[1] = last;
      else this.runs.push([first, last]);
    }
  }

  /** Those of the same rows at other times. */
  placed(place: (timeMs: number) => number): RowWindows {
    return new RowWindows(this.#assigner, this.#timesMs.map(place));
  }

  earliestFrom(fromMs: number): number | undefined {
    return this.#timesMs.find((timeMs) => timeMs >= fromMs);
  }

  /** The first of them from this one on, or `Infinity`. */
  firstFrom(number: number): number {
    return Math.max(number, this.runs.find(([, last]) => last >= number)?.[0] ?? Infinity);
  }
}
