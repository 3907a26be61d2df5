import type { Clock } from "../../base/clock.js";
import { Rejection } from "../../base/event.js";
import { type DeadLetter, pointLetter, type PointSource } from "../../engine/ledger/dead-letter.js";
import type { ClosedWindow } from "../../engine/query-engine.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import type { PointCounts } from "../checkpoint/checkpoint.js";

const POINTS_PER_STEP = 10_000;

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

/** A closed window in line protocol. `attemptsOf` says how often a point has been tried before. */
export async function pointsOf(
  window: ClosedWindow,
  source: PointSource,
  clock: Clock,
  attemptsOf: (line: string) => number = () => 0,
): Promise<Points> {
  const lines = new PointLines();
  const deadLetters: DeadLetter[] = [];
  let nonFiniteFields = 0;
  for (const point of window.query.points(window)) {
    const { line } = point;
    nonFiniteFields += point.nonFinite;
    if (point.hasFields) lines.push(line, point.timeMs);
    else deadLetters.push(pointLetter(line, NO_FIELDS, clock.now(), attemptsOf(line) + 1, source));
    if ((lines.length + deadLetters.length) % POINTS_PER_STEP === 0) await clock.yieldToEventLoop();
  }
  const points = lines.length + deadLetters.length;
  const counts = { points, written: 0, refused: deadLetters.length, retries: 0, nonFiniteFields };
  return { lines, deadLetters, counts };
}
