/** The last points that this process wrote of a few series of each query, for the page's charts. */
import { seriesIn } from "../../../formats/line-protocol/encode.js";
import type { LineRun } from "../../../formats/line-protocol/line-run.js";
import type { PointLines } from "../../../formats/line-protocol/point-lines.js";
import { MINUTE_MS } from "../../../formats/time/calendar.js";
import { type Definition, hasNoWindow, nameOf, outerOf } from "../../../query/plan/definition.js";
import { MAX_QUERIES } from "../../../query/sql/statement.js";
import { KeptSeries, type ResultSeries } from "./kept-series.js";

const SERIES_PER_QUERY_MAX = 5;
/** In all, so that a job with the most queries has one for each. */
const SERIES_MAX = MAX_QUERIES;
const SERIES_CHARS_MAX = 1024;
/** A series gives its place to another once it has missed this many windows or, with no window, minutes. */
const MISSED_MAX = 5;

/** Of a query with no window, a series keeps the last point of each second. */
const SECOND_MS = 1000;
/** Of its lines, so many are looked at between two calls of `read`, and then one in a prime number. */
const ALL_LINES_MAX = 2000;
const SAMPLE_EVERY = 61;

export interface Results {
  readonly series: readonly ResultSeries[];
  /** Whether the query has written others. */
  readonly hasMore: boolean;
}

export class LatestResults {
  readonly #queries: ReadonlyMap<string | undefined, QueryResults>;

  constructor(definitions: readonly Definition[]) {
    const seriesMax = Math.min(SERIES_PER_QUERY_MAX, Math.floor(SERIES_MAX / definitions.length));
    this.#queries = new Map(definitions.map((it) => [nameOf(it), new QueryResults(outerOf(it), seriesMax)]));
  }

  /** This is on the write path, so it only notes lines. `read` makes numbers of them. */
  add({ runs }: PointLines, queries: readonly { readonly name: string | undefined }[]): void {
    for (const run of runs) this.#queries.get(queries[run.owner]?.name)?.add(run);
  }

  /** Lets go of the lines, which may be long. Call it every few seconds. */
  read(): void {
    for (const results of this.#queries.values()) results.read();
  }

  of(query: string): Results {
    const { series = [], hasMore = false } = this.#queries.get(query) ?? {};
    return { series: series.map((it) => it.read()), hasMore };
  }
}

class QueryResults {
  readonly series: KeptSeries[] = [];
  hasMore = false;
  readonly #seriesMax: number;
  readonly #hasNoWindow: boolean;
  readonly #patienceMs: number;
  /** No series gives way to a point before this time. */
  #fullUntilMs = -Infinity;
  #lines = 0;
  #nextId = 0;

  constructor(definition: Definition, seriesMax: number) {
    this.#seriesMax = seriesMax;
    this.#hasNoWindow = hasNoWindow(definition);
    this.#patienceMs =
      MISSED_MAX * (this.#hasNoWindow ? MINUTE_MS : (definition.sessionGapMs ?? definition.windowSlideMs));
  }

  add(run: LineRun): void {
    for (let at = 0; at < run.length; at++) {
      if (this.#hasNoWindow && ++this.#lines > ALL_LINES_MAX && this.#lines % SAMPLE_EVERY !== 0) continue;
      this.#addLine(run, at);
    }
  }

  #addLine(run: LineRun, at: number): void {
    const timeMs = run.timeAt(at);
    // A replayed point may have lost its time to its user's correction.
    if (Number.isNaN(timeMs)) return;
    for (const series of this.series) if (run.startsWith(at, series.prefix)) return series.add(run.textAt(at), timeMs);
    if (timeMs < this.#fullUntilMs) return;
    const line = run.textAt(at);
    const key = seriesIn(line);
    const place = key.length > SERIES_CHARS_MAX ? undefined : this.#placeAt(timeMs);
    if (place !== this.series.length) this.hasMore = true;
    if (place !== undefined)
      (this.series[place] = new KeptSeries(this.#nextId++, key, this.#hasNoWindow ? SECOND_MS : 1)).add(line, timeMs);
  }

  read(): void {
    this.#lines = 0;
    for (const series of this.series) series.read();
  }

  #placeAt(timeMs: number): number | undefined {
    if (this.series.length < this.#seriesMax) return this.series.length;
    const stalest = this.series.reduce((a, b) => (b.lastMs < a.lastMs ? b : a));
    this.#fullUntilMs = stalest.lastMs + this.#patienceMs + 1;
    return timeMs < this.#fullUntilMs ? undefined : this.series.indexOf(stalest);
  }
}
