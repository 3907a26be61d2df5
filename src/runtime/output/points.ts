import type { Clock } from "../../base/clock.js";
import { Rejection } from "../../base/event.js";
import { textBytes } from "../../base/size.js";
import { type DeadLetter, pointLetter, type PointSource } from "../../engine/ledger/dead-letter.js";
import type { ClosedWindow } from "../../engine/query-engine.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import type { PointCounts } from "../checkpoint/checkpoint.js";

/** What a buffered point takes beyond its text: the text's header, and its places in the lists of buffer and checkpoint. */
const POINT_BYTES = 128;
/** The heap grows to this many times what it holds before it is collected. */
const HEAP_GROWTH = 1.25;
/** About 10,000 short points. */
const STEP_BYTES = 2 * 1024 * 1024;

export function pointBytes(line: string): number {
  return POINT_BYTES + Math.ceil(HEAP_GROWTH * textBytes(line));
}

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

/** A closed window in line protocol. `attemptsOf` says how often a point has been tried before. `onStep` hears what the points take so far. */
export async function pointsOf(
  window: ClosedWindow,
  source: PointSource,
  clock: Clock,
  attemptsOf: (line: string) => number = () => 0,
  onStep?: (bytes: number) => void,
): Promise<Points> {
  const lines = new PointLines();
  const deadLetters: DeadLetter[] = [];
  let [nonFiniteFields, bytes, stepEndBytes] = [0, 0, STEP_BYTES];
  for (const point of window.query.points(window)) {
    const { line } = point;
    nonFiniteFields += point.nonFinite;
    if (point.hasFields) lines.push(line, point.timeMs);
    else deadLetters.push(pointLetter(line, NO_FIELDS, clock.now(), attemptsOf(line) + 1, source));
    if ((bytes += pointBytes(line)) < stepEndBytes) continue;
    stepEndBytes = bytes + STEP_BYTES;
    onStep?.(bytes);
    await clock.yieldToEventLoop();
  }
  const points = lines.length + deadLetters.length;
  const counts = { points, written: 0, refused: deadLetters.length, retries: 0, nonFiniteFields };
  return { lines, deadLetters, counts };
}
