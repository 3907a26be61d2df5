/** What a group takes beyond its text: its entry, its list and one run. */
const GROUP_BYTES = 320;

const NO_RUNS: readonly number[] = [];

/** Which overlapping windows have which group. Their panes cannot tell, and `MAX_GROUPS` is each window's. */
export class GroupWindows {
  sizeBytes = 0;
  /** For each group, the first and the last window of each run of them. The runs are in order, and apart. */
  readonly #runs = new Map<string, number[]>();
  #sweepFrom = -Infinity;

  /** The windows from `first` to `last` that do not have the group. */
  lacking(series: string, first: number, last: number): number[] {
    const runs = this.#runs.get(series) ?? NO_RUNS;
    const lacking: number[] = [];
    for (let window = first, at = 0; window <= last; window++) {
      while (at < runs.length && (runs[at + 1] as number) < window) at += 2;
      if (at === runs.length || window < (runs[at] as number)) lacking.push(window);
    }
    return lacking;
  }

  add(series: string, first: number, last: number): void {
    const runs = this.#runs.get(series);
    if (runs === undefined) {
      this.sizeBytes += GROUP_BYTES + series.length;
      return void this.#runs.set(series, [first, last]);
    }
    // The runs in `[from, to)` touch the new one.
    let from = 0;
    while (from < runs.length && (runs[from + 1] as number) < first - 1) from += 2;
    let to = from;
    while (to < runs.length && (runs[to] as number) <= last + 1) to += 2;
    if (to === from) return void runs.splice(from, 0, first, last);
    runs[from] = Math.min(first, runs[from] as number);
    runs[from + 1] = Math.max(last, runs[to - 1] as number);
    if (to > from + 2) runs.splice(from + 2, to - from - 2);
  }

  /** Forgets the windows before `firstOpen`. It looks through the groups again only once `lastOpen` has closed. */
  forgetBefore(firstOpen: number, lastOpen: number): void {
    if (firstOpen < this.#sweepFrom) return;
    this.#sweepFrom = lastOpen + 1;
    this.#runs.forEach((runs, series) => {
      let closed = 0;
      while (closed < runs.length && (runs[closed + 1] as number) < firstOpen) closed += 2;
      if (closed === runs.length && this.#runs.delete(series)) this.sizeBytes -= GROUP_BYTES + series.length;
      else if (closed > 0) runs.splice(0, closed);
    });
  }
}
