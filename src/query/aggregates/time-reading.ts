/** What counters and held values have in common: each reads a series' values in order, and carries a little over. */
import type { Column, ColumnValues, Statistic } from "./column.js";
import type { Timeline } from "./timeline.js";

export interface WindowSpan {
  readonly startMs: number;
  readonly endMs: number;
  /** The values before this time are in no later window. */
  readonly nextStartMs: number;
  readonly staleAfterMs: number;
}

/** What a series' earlier windows have left for one aggregate. It never changes. */
export type Carried = readonly (number | bigint)[];

export const NOTHING_CARRIED: Carried = [];

/** Goes through a series' values from a window's start on. */
export interface TimeReading {
  /** Goes on with values that all come after those that it has had. */
  read(values: Timeline): void;
  value(statistic: Statistic, endMs: number): number | bigint | null;
}

export interface TimeAggregate {
  /** Whether it may have a value in a window that has no event. */
  readonly holds: boolean;
  begin(carried: Carried, span: WindowSpan): TimeReading;
  /** What the next window gets, given all the values of this one. */
  carry(carried: Carried, values: Timeline, span: WindowSpan): Carried;
}

/** Whether a window that starts then still knows of one that ended then. */
export function isRemembered(endMs: number, startMs: number, staleAfterMs: number): boolean {
  return startMs - endMs < staleAfterMs;
}

/** Of a column whose kind is read over time. */
export function timelineOf(column: Column, group: number, from = 0): Timeline {
  return column.timeline?.(group, from) as Timeline;
}

/** What stands in for that column when the group's fields are computed. */
export function valuesOf(reading: TimeReading, { endMs }: WindowSpan): ColumnValues {
  return { value: (_, statistic) => reading.value(statistic, endMs) };
}
