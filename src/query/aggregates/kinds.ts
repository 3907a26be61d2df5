import { ApproxDistinctColumn } from "./approx-distinct.js";
import type { Column, SlidingColumn, Storage } from "./column.js";
import { DistinctColumn } from "./distinct.js";
import { FirstLastColumn } from "./first-last.js";
import { CountColumn, ExtremeColumn, StddevColumn, SumColumn } from "./moments.js";
import { PercentileColumn } from "./percentiles.js";
import { SlidingDistinct } from "./sliding-distinct.js";
import { SlidingPercentiles } from "./sliding-percentiles.js";

export interface Kind {
  /** Names the kind, and the format of its parts, in stored pieces. Never changed and never used again. */
  readonly code: number;
  /** What it needs of its input. */
  readonly takes: "presence" | "number" | "key";
  readonly create: (storage: Storage) => Column;
  /** For a state that is too large to be merged anew for each sliding window. */
  readonly createSliding?: (firstWindow: number) => SlidingColumn;
}

export const COLUMN_KINDS = {
  count: { code: 1, takes: "presence", create: () => new CountColumn() },
  sum: { code: 2, takes: "number", create: () => new SumColumn() },
  min: { code: 3, takes: "number", create: () => new ExtremeColumn("min") },
  max: { code: 4, takes: "number", create: () => new ExtremeColumn("max") },
  stddev: { code: 5, takes: "number", create: () => new StddevColumn() },
  first: { code: 6, takes: "number", create: () => new FirstLastColumn("first") },
  last: { code: 7, takes: "number", create: () => new FirstLastColumn("last") },
  count_distinct: {
    code: 8,
    takes: "key",
    create: (storage) => new DistinctColumn(storage),
    createSliding: (firstWindow) => new SlidingDistinct(firstWindow),
  },
  approx_distinct: { code: 9, takes: "key", create: (storage) => new ApproxDistinctColumn(storage) },
  percentile: {
    code: 10,
    takes: "number",
    create: (storage) => new PercentileColumn(storage),
    createSliding: (firstWindow) => new SlidingPercentiles(firstWindow),
  },
} as const satisfies Record<string, Kind>;

export type ColumnKind = keyof typeof COLUMN_KINDS;
