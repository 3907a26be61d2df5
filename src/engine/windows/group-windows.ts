type Run = readonly [first: number, last: number];

/** What a group takes beyond its text: its entry, its list and one run. */
const GROUP_BYTES = 320;

/** Which overlapping windows have which group. Their panes cannot tell, and `MAX_GROUPS` is each window's. */
export class GroupWindows {
  sizeBytes = 0;
  /** For each group, in order and apart from each other. */
  readonly #runs = new Map<string, readonly Run[]>();
  #sweepFrom = -Infinity;

  /** The windows from `first` to `last` that do not have the group. */
  lacking(series: string, first: number, last: number): number[] {
    const lacking: number[] = [];
    let window = first;
    for (const [from, to] of [...(this.#runs.get(series) ?? []), [last + 1, last] as const]) {
      for (; window < from && window <= last; window++) lacking.push(window);
      window = Math.max(window, to + 1);
    }
    return lacking;
  }

  add(series: string, first: number, last: number): void {
    const runs = this.#runs.get(series) ?? [];
    if (runs.length === 0) this.sizeBytes += GROUP_BYTES + series.length;
    const touching = runs.filter(([from, to]) => to >= first - 1 && from <= last + 1);
    const joined: Run = [Math.min(first, touching[0]?.[0] ?? first), Math.max(last, touching.at(-1)?.[1] ?? last)];
    const [before, after] = [runs.filter(([, to]) => to < joined[0]), runs.filter(([from]) => from > joined[1])];
    this.#runs.set(series, [...before, joined, ...after]);
  }

  /** Forgets the windows before `firstOpen`. It looks through the groups again only once `lastOpen` has closed. */
  forgetBefore(firstOpen: number, lastOpen: number): void {
    if (firstOpen < this.#sweepFrom) return;
    this.#sweepFrom = lastOpen + 1;
    for (const [series, runs] of this.#runs) {
      const open = runs.filter(([, to]) => to >= firstOpen);
      if (open.length > 0) this.#runs.set(series, open);
      else if (this.#runs.delete(series)) this.sizeBytes -= GROUP_BYTES + series.length;
    }
  }
}
