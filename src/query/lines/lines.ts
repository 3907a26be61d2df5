import assert from "node:assert/strict";
import { Rejection, type Row } from "../../base/event.js";
import type { LineOf } from "./line-writer.js";

/** The points of one event: the first `count` of these. They are valid until the next event. */
export interface Lines {
  count: number;
  readonly texts: string[];
  readonly timesMs: number[];
}

export function linesOf(lineOf: LineOf | undefined): (row: Row, timeMs: number) => Lines | Rejection {
  if (lineOf === undefined) return () => assert.fail("a query with a window was asked for an event's points");
  const lines: Lines = { count: 0, texts: [""], timesMs: [NaN] };
  return (row, timeMs) => {
    const line = lineOf(row, timeMs);
    if (line instanceof Rejection) return line;
    lines.count = line === undefined ? 0 : 1;
    lines.texts[0] = line ?? "";
    lines.timesMs[0] = timeMs;
    return lines;
  };
}
