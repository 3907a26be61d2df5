import assert from "node:assert/strict";
import { pick, Rejection } from "../../base/event.js";
import { parseLine } from "../../formats/line-protocol/decode.js";
import { seriesIn } from "../../formats/line-protocol/encode.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import type { Fields, Point } from "./points.js";

/** What a query with no window has in the place of a window's groups: finished lines, in their events' order. */
export class PointTable {
  readonly lines = new PointLines();

  get size(): number {
    return this.lines.length;
  }

  /** For those who show or compare them. A job sends the lines as they are. */
  *points(): Generator<Point, void> {
    for (const { text, timeMs } of this.lines) yield pointIn(text, timeMs);
  }

  release(): void {}
}

export function pointIn(line: string, timeMs: number): Point {
  const event = parseLine(line);
  assert(!(event instanceof Rejection), "a query has made a line that is no line protocol");
  const exact = Object.entries(pick(event, ["fields"]) as Record<string, Fields[string] | bigint>);
  return {
    ...{ line, timeMs, series: seriesIn(line), hasFields: true, nonFinite: 0 },
    measurement: pick(event, ["measurement"]) as string,
    tags: { ...(pick(event, ["tags"]) as Record<string, string>) },
    fields: Object.fromEntries(exact.map(([name, value]) => [name, typeof value === "bigint" ? Number(value) : value])),
    values: exact.map(([, value]) => value),
  };
}
