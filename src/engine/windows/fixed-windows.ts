import { memoize } from "../../base/memoize.js";
import { MEAN_MONTH_MS } from "../../formats/time/calendar.js";
import type { WindowAssigner, Windowing } from "./assigner.js";
import { type Edges, EvenEdges, MonthEdges } from "./edges.js";
import { LocalEdges } from "./local-edges.js";

/** Tumbling and sliding windows. Window `n` begins at edge `n`, and lasts for as many slides as its size holds. */
export class FixedWindows implements WindowAssigner {
  readonly longestMs: number;
  readonly periods: WindowAssigner | undefined;
  readonly #edges: Edges;
  readonly #slides: number;
  /** What is left of the size after its whole slides. */
  readonly #restMs: number;
  readonly #stampsEnd: boolean;

  static of(windowing: Windowing): FixedWindows {
    return new FixedWindows(windowing);
  }

  private constructor(windowing: Windowing) {
    const { windowSizeMs, windowSlideMs, windowTimestamp, periodMs, periodUnit } = windowing;
    this.#edges = edgesOf(windowing);
    this.#slides = Math.floor(windowSizeMs / windowSlideMs);
    this.#restMs = windowSizeMs % windowSlideMs;
    this.#stampsEnd = windowTimestamp === "end";
    this.longestMs = this.#edges.longestMs(this.#slides) + this.#restMs;
    if (periodMs === undefined) return;
    const period = { windowSizeMs: periodMs, windowSlideMs: periodMs, windowUnit: periodUnit, periodMs: undefined };
    this.periods = new FixedWindows({ ...windowing, ...period });
  }

  start(window: number): number {
    return this.#edges.at(window);
  }

  end(window: number): number {
    return this.#edges.at(window + this.#slides) + this.#restMs;
  }

  stamp(window: number): number {
    return this.#stampsEnd ? this.end(window) : this.start(window);
  }

  firstEndingAfter(timeMs: number): number {
    return this.#edges.lastBy(Math.floor(timeMs) - this.#restMs) - this.#slides + 1;
  }

  firstStartingFrom(timeMs: number): number {
    return this.#edges.lastBy(Math.ceil(timeMs) - 1) + 1;
  }

  firstStampedFrom(timeMs: number): number {
    return this.#stampsEnd ? this.firstEndingAfter(Math.ceil(timeMs) - 1) : this.firstStartingFrom(timeMs);
  }

  lastStartingBy(timeMs: number): number {
    return this.#edges.lastBy(Math.floor(timeMs));
  }

  nestsIn(outer: WindowAssigner): boolean {
    if (!(outer instanceof FixedWindows)) return false;
    return [this, outer].every((it) => it.#slides === 1 && it.#restMs === 0) && this.#edges.includes(outer.#edges);
  }
}

type WallGrid = Pick<Windowing, "windowSlideMs" | "windowUnit" | "windowOffsetMs" | "windowOffsetMonths">;

function wallEdgesOf({ windowSlideMs, windowUnit, windowOffsetMs = 0, windowOffsetMonths = 0 }: WallGrid): Edges {
  return windowUnit === "month"
    ? new MonthEdges(windowSlideMs / MEAN_MONTH_MS, windowOffsetMonths, windowOffsetMs)
    : new EvenEdges(windowSlideMs, windowOffsetMs);
}

/** Making these goes through each change of the zone's clocks, so the last few dozen are shared. */
const localEdgesOf = memoize(4096, (grid: WallGrid, zone: string) => new LocalEdges(wallEdgesOf(grid), zone));

function edgesOf(windowing: Windowing): Edges {
  const { windowSlideMs, windowUnit, windowOffsetMs, windowOffsetMonths, windowZone, sessionGapMs } = windowing;
  const grid = { windowSlideMs, windowUnit, windowOffsetMs, windowOffsetMonths };
  // The panes of sessions show in no result, so any clock will do.
  return windowZone === undefined || sessionGapMs !== undefined ? wallEdgesOf(grid) : localEdgesOf(grid, windowZone);
}
