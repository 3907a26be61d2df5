import { Rejection } from "../../base/event.js";
import { truncate } from "../../base/format.js";
import type { Point } from "./points.js";

const SHOWN_CHARS_MAX = 300;

/**
 * Stands for an inner query's row that the outer one has not counted. It has the row's tags and time and no field, so it
 * becomes a dead letter that no replay can write.
 */
export function refusedRow(row: Point, why: string): Point {
  const { measurement, tags, series, timeMs } = row;
  const fields = truncate(JSON.stringify(row.fields), SHOWN_CHARS_MAX);
  const message = `The outer query has left out this row of the inner one, with the fields ${fields}: ${why}`;
  return {
    ...{ measurement, tags, series, timeMs, line: `${series} ${timeMs}` },
    ...{ values: [], fields: {}, hasFields: false, nonFinite: 0, refusal: new Rejection("sink", message) },
  };
}
