import type { Row } from "../../base/event.js";
import { fromStoredTime, type OffsetRange, type WindowLineage, type WindowState } from "./state.js";

/** The most offset ranges that are kept: at 5 minutes a window, a month of 6 partitions or half a week of 48. */
const MAX_LINEAGE_RANGES = 50_000;
/** The most of all a job's queries together, since every checkpoint holds them. */
const MAX_JOB_RANGES = 500_000;
/** What one takes on the heap. A window's entry takes about as much. */
const RANGE_BYTES = 100;

/** A floor takes about as much as a range, and counts as one. */
function weightOf(ranges: readonly OffsetRange[]): number {
  return ranges.reduce((sum, [, , , , dropped]) => sum + 1 + (dropped?.length ?? 0), 0);
}

/** Remembers where the events of recent closed windows came from, for repairs and audits. */
export class Lineage {
  #lineage: WindowLineage[];
  #rangeCount: number;
  /** Every closed window that starts at or after this time has its lineage here, or had no events. */
  fromMs: number;
  readonly #keptFromMs: (startMs: number) => number;

  /** `keptFromMs` says which windows stay, whatever their number, once the one that starts then has closed. */
  constructor(lineage: readonly WindowLineage[], fromMs: number | null, keptFromMs = (_startMs: number) => Infinity) {
    this.#keptFromMs = keptFromMs;
    this.#lineage = [...lineage];
    this.#rangeCount = lineage.reduce((sum, [, ranges]) => sum + weightOf(ranges), 0);
    this.fromMs = fromStoredTime(fromMs);
  }

  get all(): readonly WindowLineage[] {
    return this.#lineage;
  }

  get rangeCount(): number {
    return this.#rangeCount;
  }

  get sizeBytes(): number {
    return RANGE_BYTES * (this.#rangeCount + this.#lineage.length);
  }

  add(startMs: number, ranges: readonly OffsetRange[]): void {
    if (ranges.length === 0 || startMs < this.fromMs) return;
    this.#lineage.push([startMs, ranges]);
    this.#rangeCount += weightOf(ranges);
    if (this.#rangeCount > MAX_LINEAGE_RANGES && this.#oldestTenthMs < this.#keptFromMs(startMs)) this.forgetOldest();
  }

  /** For a query with no window, whose minutes get more events at any time. */
  widen(startMs: number, ranges: readonly OffsetRange[]): void {
    if (ranges.length === 0 || startMs < this.fromMs) return;
    const at = this.#lineage.findLastIndex(([otherMs]) => otherMs <= startMs);
    const before = this.#lineage[at]?.[0] === startMs ? this.#lineage[at][1] : undefined;
    const all = new Map(before?.map((range) => [range[0], range]));
    for (const range of ranges) {
      const [name, first, last, index] = range;
      const other = all.get(name) ?? range;
      const [, , lastOffset, lastIndex] = last > other[2] || (last === other[2] && index > other[3]) ? range : other;
      all.set(name, [name, Math.min(first, other[1]), lastOffset, lastIndex]);
    }
    this.#lineage.splice(before ? at : at + 1, before ? 1 : 0, [startMs, [...all.values()]]);
    this.#rangeCount += all.size - (before?.length ?? 0);
    if (this.#rangeCount > MAX_LINEAGE_RANGES) this.forgetOldest();
  }

  forgetAll(): void {
    this.forgetBefore((this.#lineage.at(-1)?.[0] ?? -Infinity) + 1);
  }

  /** Dropping a tenth at a time keeps the cost of a window constant. */
  forgetOldest(): void {
    this.forgetBefore(this.#oldestTenthMs + 1);
  }

  /** The start of the last window among them. */
  get #oldestTenthMs(): number {
    return this.#lineage[Math.floor(this.#lineage.length / 10)]?.[0] ?? -Infinity;
  }

  forgetBefore(startMs: number): void {
    if (startMs <= this.fromMs) return;
    this.fromMs = startMs;
    this.#lineage = this.#lineage.filter(([otherMs]) => otherMs >= startMs);
    this.#rangeCount = this.#lineage.reduce((sum, [, ranges]) => sum + weightOf(ranges), 0);
  }

  /** Forgets the windows up to the last one that has lost a record, given each partition's first offset now. */
  forgetExpired(firstOffsets: ReadonlyMap<string, number>): void {
    const lost = this.#lineage.findLast(([, ranges]) =>
      ranges.some(([partition, firstOffset]) => firstOffset < (firstOffsets.get(partition) ?? 0)),
    );
    if (lost !== undefined) this.forgetBefore(lost[0] + 1);
  }
}

/** Brings the lineages of a job's queries within the job's bound, at the cost of the longest. */
export function trimLineages(all: readonly Lineage[]): void {
  for (let excess = all.reduce((sum, it) => sum + it.rangeCount, -MAX_JOB_RANGES); excess > 0;) {
    const longest = all.reduce((a, b) => (b.rangeCount > a.rangeCount ? b : a));
    const before = longest.rangeCount;
    longest.forgetOldest();
    if (longest.rangeCount === before) return;
    excess -= before - longest.rangeCount;
  }
}

/** Whether a query's lineage may have forgotten windows for want of room. `all` are those of its job. */
export function isNearlyFull(own: readonly WindowLineage[], all: readonly (readonly WindowLineage[])[]): boolean {
  const countOf = (lineage: readonly WindowLineage[]): number => new Lineage(lineage, null).rangeCount;
  const total = all.reduce((sum, it) => sum + countOf(it), 0);
  return countOf(own) > 0.8 * MAX_LINEAGE_RANGES || total > 0.8 * MAX_JOB_RANGES;
}

/** Where the events of an open window have come from so far. */
export function lineageOf({ startMs, extents }: WindowState): WindowLineage {
  return [startMs, extents.map(({ extent }) => extent)];
}

/** For each partition, the range that ends last among those of the windows that start before this time. */
export function lastRangesBefore(lineage: readonly WindowLineage[], beforeMs: number): OffsetRange[] {
  const last = new Map<string, OffsetRange>();
  for (const [startMs, ranges] of lineage) {
    for (const range of startMs < beforeMs ? ranges : []) {
      const [, , offset, index] = last.get(range[0]) ?? range;
      if (range[2] > offset || (range[2] === offset && range[3] >= index)) last.set(range[0], range);
    }
  }
  return [...last.values()];
}

export function holds(range: OffsetRange | undefined, { record: { offset }, index }: Row): boolean {
  if (range === undefined) return false;
  const [, firstOffset, lastOffset, lastIndex] = range;
  return offset >= firstOffset && (offset < lastOffset || (offset === lastOffset && index <= lastIndex));
}

/** For an event that the range holds. */
export function wasDropped([, , , , dropped]: OffsetRange, { record, index }: Row, timeMs: number): boolean {
  const floor = dropped?.findLast(([offset, at]) => record.offset > offset || (record.offset === offset && index > at));
  return floor !== undefined && timeMs < floor[2];
}
