/** What lies behind a point that is more than one window's events. */
import type { ClosedWindow } from "../../engine/closed-window.js";
import { windowOfPoint } from "../../engine/results/reach.js";
import type { OffsetRange, WindowLineage } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { periodStartAt } from "../../engine/windows/periods.js";
import { type Definition, outerOf } from "../../query/plan/definition.js";
import { compileQuery, type Point } from "../../query/query.js";
import type { SeriesChoice } from "./series-choice.js";

export interface PointExtent {
  readonly startMs: number;
  readonly endMs: number;
  /** Of a query over a query: how many of the inner one's rows count in the point. */
  readonly rows?: number;
}

/** The time of the point that is meant. Only a session's cannot be told from its windows. */
export function pointTimeAt(definition: Definition, atMs: number): number {
  const { sessionGapMs, ...last } = outerOf(definition);
  const assigner = assignerOf(last);
  return definition.outer === undefined || sessionGapMs !== undefined
    ? atMs
    : assigner.stamp(windowOfPoint(assigner, atMs));
}

/** Of one series' points in a window, the last that is no later than `atMs`, or else the first. */
export function pointAt(points: readonly Point[], atMs: number): Point | undefined {
  const sorted = points.toSorted((a, b) => a.timeMs - b.timeMs);
  return sorted.findLast(({ timeMs }) => timeMs <= atMs) ?? sorted[0];
}

/** The time whose events, or rows, make the point. `compute` gives the point's window by another definition. */
export async function extentOf(
  definition: Definition,
  { series, timeMs }: { readonly series: SeriesChoice; readonly timeMs: number },
  compute: (definition: Definition) => AsyncIterable<ClosedWindow>,
): Promise<PointExtent> {
  const last = outerOf(definition);
  const assigner = assignerOf(last);
  const window = windowOfPoint(assigner, timeMs);
  const own = { startMs: periodStartAt(assigner, assigner.start(window)), endMs: assigner.end(window) };
  if (definition.outer === undefined && last.sessionGapMs === undefined) return own;

  const aggregates = last.sessionGapMs === undefined ? "count() as rows" : "count() as rows, duration() as seconds";
  const bare = {
    aggregates,
    having: undefined,
    fill: undefined,
    orderBy: undefined,
    limit: undefined,
    limitBy: undefined,
  };
  const measuring = { ...definition, ...(definition.outer ? { outer: { ...definition.outer, ...bare } } : bare) };
  const query = compileQuery(measuring);
  let fields: Point["fields"] = {};
  for await (const closed of compute(measuring)) {
    for (const point of query.points(closed)) if (point.timeMs === timeMs && series.is(point)) ({ fields } = point);
  }
  const { rows = 0, seconds } = fields;
  const session = seconds !== undefined && { startMs: timeMs, endMs: timeMs + Math.round(1000 * Number(seconds)) + 1 };
  return { ...(session || own), ...(definition.outer && { rows: Number(rows) }) };
}

/** For each partition, the offsets from the first of these windows' events to the last. */
export function offsetsOf(lineage: readonly WindowLineage[]): OffsetRange[] {
  const all = new Map<string, OffsetRange>();
  for (const range of lineage.flatMap(([, ranges]) => ranges)) {
    const [name, first, last] = range;
    const other = all.get(name) ?? range;
    const [, , lastOffset, lastIndex] = last > other[2] ? range : other;
    all.set(name, [name, Math.min(first, other[1]), lastOffset, lastIndex]);
  }
  return [...all.values()];
}
