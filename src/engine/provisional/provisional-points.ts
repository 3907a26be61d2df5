import { seriesIn } from "../../formats/line-protocol/encode.js";
import type { Point } from "../../query/points/points.js";
import { bucketIn, LinesBySeries } from "./lines-by-series.js";

const POINTS_PER_STEP = 5000;

/** The points of a window that are new or have changed. */
export interface Revision {
  readonly points: readonly Point[];
  /** The lines of those that have changed or gone. It is not set for the window's first points. */
  readonly replaced: readonly string[] | undefined;
}

/** The points of a query whose times lie in `[fromMs, toMs)`, as they are now. */
export interface PointSet {
  readonly points: Iterable<Point>;
  readonly fromMs: number;
  readonly toMs: number;
  /** Their windows have closed. */
  readonly isFinal?: boolean;
  /** It leaves out points that have not changed, and none has gone. */
  readonly isPartial?: boolean;
}

/**
 * The points that have been given for windows which are still open. A checkpoint holds them with the buffer, so after any
 * fault or rebuild the difference from today's points is just what InfluxDB still needs.
 */
export class ProvisionalPoints {
  /** Whether a point has been left out for having no field. Only at the close is that a dead letter. */
  hasSkipped = false;
  /** Oldest first. */
  readonly #times: LinesBySeries[] = [];

  /** It looks at every time. */
  get sizeBytes(): number {
    return this.#times.reduce((sum, lines) => sum + lines.sizeBytes, 0);
  }

  get isEmpty(): boolean {
    return this.#times.length === 0;
  }

  get firstTimeMs(): number {
    return this.#times[0]?.timeMs ?? Infinity;
  }

  hasAny(fromMs: number, toMs: number): boolean {
    return this.#placeOf(fromMs) < this.#placeOf(toMs);
  }

  snapshot(): string[] | undefined {
    return this.isEmpty ? undefined : this.#times.flatMap(({ buckets }) => buckets);
  }

  /** It yields after the buckets of each time. */
  *restore(buckets: readonly string[] = []): Generator<void, void> {
    let last: LinesBySeries | undefined;
    for (const text of buckets) {
      const { timeMs, isDoubtful, lines } = bucketIn(text);
      if (last !== undefined && last.timeMs !== timeMs) yield last.flush();
      last = this.#at(timeMs);
      last.isDoubtful ||= isDoubtful === true;
      for (const line of lines) last.replace(seriesIn(line), line);
    }
    last?.flush();
  }

  /** Gives what makes InfluxDB hold these points, and takes that as given. It yields after each small step. */
  *revise({ points, fromMs, toMs, isFinal = false, isPartial = false }: PointSet): Generator<void, Revision> {
    const given = this.#times.slice(this.#placeOf(fromMs), this.#placeOf(toMs));
    /** For each time that has had points, the series that it has now. */
    const kept = new Map(given.map(({ timeMs }) => [timeMs, new Set<string>()]));
    const [changed, replaced]: [Point[], string[]] = [[], []];
    let count = 0;
    for (const point of points) {
      if (++count % POINTS_PER_STEP === 0) yield;
      const { timeMs, hasFields } = point;
      const [lines, line] = [this.#at(timeMs), point.line];
      const series = seriesIn(line);
      const earlier = lines.replace(series, hasFields ? line : undefined);
      kept.get(timeMs)?.add(series);
      if (earlier === line && !lines.isDoubtful) continue;
      if (earlier !== undefined) replaced.push(earlier);
      if (hasFields || isFinal) changed.push(point);
      else this.hasSkipped = true;
    }
    for (const lines of isPartial ? [] : given) {
      for (const [series, earlier] of lines.entries()) {
        if (++count % POINTS_PER_STEP === 0) yield;
        if (kept.get(lines.timeMs)?.has(series) === true) continue;
        lines.replace(series, undefined);
        replaced.push(earlier);
      }
      lines.isDoubtful = false;
    }
    const [from, to] = [this.#placeOf(fromMs), this.#placeOf(toMs)];
    if (isFinal) this.#times.splice(from, to - from);
    else for (const lines of this.#times.slice(from, to)) yield lines.flush();
    return { points: changed, replaced: given.length > 0 ? replaced : undefined };
  }

  #at(timeMs: number): LinesBySeries {
    const place = this.#placeOf(timeMs);
    if (this.#times[place]?.timeMs !== timeMs) this.#times.splice(place, 0, new LinesBySeries(timeMs));
    return this.#times[place] as LinesBySeries;
  }

  #placeOf(timeMs: number): number {
    let [low, high] = [0, this.#times.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#times[middle] as LinesBySeries).timeMs < timeMs) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
