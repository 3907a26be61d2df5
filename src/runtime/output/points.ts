import type { Clock } from "../../base/clock.js";
import { Rejection } from "../../base/event.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import { type DeadLetter, pointLetter, type PointSource } from "../../engine/ledger/dead-letter.js";
import { pointKeyOf, stampOf } from "../../formats/line-protocol/encode.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { removalIn, rewriteOf } from "../../formats/line-protocol/rewrite.js";
import type { Point } from "../../query/query.js";
import type { PointCounts } from "../checkpoint/checkpoint.js";
import { pointBytes } from "./output-size.js";

/** About 10,000 short points. */
const STEP_BYTES = 2 * 1024 * 1024;

const NO_FIELDS = new Rejection(
  "sink",
  "None of the point's fields has a value, so InfluxDB cannot hold it. Add count() to its fields.",
);

export interface Points {
  readonly lines: PointLines;
  /** For the points that no line can carry. */
  readonly deadLetters: readonly DeadLetter[];
  /** What they add to the job's. */
  readonly counts: PointCounts;
}

/** The fields of points that were written before, by their series and time as `pointKeyOf` gives those. */
export type EarlierPoints = ReadonlyMap<string, readonly string[]>;

export interface PointOptions {
  /** With these, the lines are rewrites, and delete what these have and the new points lack. */
  readonly earlier?: EarlierPoints | undefined;
  /** Without `earlier`, the lines up to this time are rewrites that delete nothing. */
  readonly rewritesUntilMs?: number | undefined;
  /** How often a point has been tried before. */
  readonly attemptsOf?: (line: string) => number;
  readonly onPoint?: ((point: Point) => void) | undefined;
  /** Hears what the points take so far. */
  readonly onStep?: (bytes: number) => void;
}

export function fieldsByKey(lines: Iterable<string>): EarlierPoints {
  return new Map(Array.from(lines, (line) => [pointKeyOf(line), removalIn(line).kept]));
}

/** A window's points, and those that they replace if it has had any. */
export function contentOf(window: ClosedWindow): { points: Iterable<Point>; earlier: EarlierPoints | undefined } {
  const { revision, query } = window;
  return {
    points: revision?.points ?? query.points(window),
    earlier: revision?.replaced && fieldsByKey(revision.replaced),
  };
}

/** A closed window in line protocol. */
export function pointsOf(
  window: ClosedWindow,
  source: PointSource,
  clock: Clock,
  options?: PointOptions,
): Promise<Points> {
  const { points, earlier } = contentOf(window);
  return encodePoints(points, source, clock, { ...options, earlier });
}

export async function encodePoints(
  given: Iterable<Point>,
  source: PointSource,
  clock: Clock,
  { earlier, rewritesUntilMs = -Infinity, attemptsOf = () => 0, onPoint, onStep }: PointOptions = {},
): Promise<Points> {
  const unmatched = earlier && new Map(earlier);
  const lines = new PointLines();
  const deadLetters: DeadLetter[] = [];
  let [nonFiniteFields, bytes, stepEndBytes] = [0, 0, STEP_BYTES];
  for (const point of given) {
    const { line } = point;
    nonFiniteFields += point.nonFinite;
    onPoint?.(point);
    if (!point.hasFields)
      deadLetters.push(pointLetter(line, point.refusal ?? NO_FIELDS, clock.now(), attemptsOf(line) + 1, source));
    else if (unmatched) lines.push(rewriteOver(point, line, unmatched), point.timeMs);
    else lines.push(point.timeMs <= rewritesUntilMs ? rewriteOf(line) : line, point.timeMs);
    if ((bytes += pointBytes(line)) < stepEndBytes) continue;
    stepEndBytes = bytes + STEP_BYTES;
    onStep?.(bytes);
    await clock.yieldToEventLoop();
  }
  for (const [key, fields] of unmatched ?? []) if (fields.length > 0) lines.push(rewriteOf(key, fields), stampOf(key));
  const points = lines.length + deadLetters.length;
  const counts = { points, written: 0, refused: deadLetters.length, retries: 0, nonFiniteFields };
  return { lines, deadLetters, counts };
}

function rewriteOver(point: Point, line: string, unmatched: Map<string, readonly string[]>): string {
  const key = unmatched.size > 0 ? pointKeyOf(line) : "";
  const before = unmatched.get(key);
  if (before === undefined) return rewriteOf(line);
  unmatched.delete(key);
  const { fields } = point;
  const stale = before.filter((name) => !Object.hasOwn(fields, name));
  return rewriteOf(line, stale);
}
