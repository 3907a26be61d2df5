/** Every aggregate. A new one is a file with its `Column`, and a line here. */
import { ApproxDistinctColumn } from "./approx-distinct.js";
import { type Choice, ChosenValueColumn } from "./chosen-value.js";
import type { Column, SlidingColumn, Storage, Variant } from "./column.js";
import { COUNTER, rateNamed } from "./counter.js";
import { DistinctColumn } from "./distinct.js";
import { ExactPercentileColumn } from "./exact-percentiles.js";
import { FirstLastColumn } from "./first-last.js";
import { HELD_VALUE, heldNamed } from "./held-value.js";
import { CountColumn, ExtremeColumn, deviationNamed, meanNamed, StddevColumn, SumColumn } from "./moments.js";
import { PercentileColumn, percentileNamed } from "./percentiles.js";
import { SlidingApproxDistinct } from "./sliding-approx-distinct.js";
import { SlidingDistinct } from "./sliding-distinct.js";
import { SlidingExactPercentiles } from "./sliding-exact-percentiles.js";
import { SlidingPercentiles } from "./sliding-percentiles.js";
import { SlidingTimelines } from "./sliding-timelines.js";
import type { TimeAggregate } from "./time-reading.js";
import { TimelineColumn } from "./timeline-column.js";
import { TimeSpanColumn } from "./time-span.js";

export interface AggregateKind {
  /** Names the kind, and the format of its parts, in stored chunks. Never changed and never used again. */
  readonly code: number;
  /** What it needs of its input. A `value` is of any type, and comes in an input's key, as `value-bytes.ts` writes it. */
  readonly takes: "presence" | "number" | "key" | "value";
  /** Its second argument: an expression that ranks the events, or a constant that is its statistic. */
  readonly second?: "by" | "percent";
  /** The key of the kind that takes its place where the input is text or a boolean. */
  readonly ofAnyType?: string;
  /** Whether a field that is this aggregate alone is written as an integer. */
  readonly isInteger?: boolean;
  /** Whether its result has the type of its input, be that text or a boolean. */
  readonly keepsType?: boolean;
  /** Set where it reads a series' values in the order of their times, and goes on from those of earlier windows. */
  readonly overTime?: TimeAggregate;
  /** The names to suggest for it, where its key is not the only one. */
  readonly names?: readonly string[];
  /** Reads a name, in lower case, that asks the column for another statistic. */
  readonly variantNamed?: (name: string) => Variant | undefined;
  readonly create: (storage: Storage) => Column;
  /** For a state that is too large to be merged anew for each sliding window. */
  readonly createSliding?: (firstWindow: number) => SlidingColumn;
}

function choosing(choice: Choice): Pick<AggregateKind, "takes" | "keepsType" | "create"> {
  return { takes: "value", keepsType: true, create: (storage) => new ChosenValueColumn(storage, choice) };
}

function readOverTime(overTime: TimeAggregate): Pick<AggregateKind, "takes" | "overTime" | "create" | "createSliding"> {
  const createSliding = (): SlidingColumn => new SlidingTimelines();
  return { takes: "number", overTime, create: (storage) => new TimelineColumn(storage), createSliding };
}

/** A key orders the columns in stored chunks, so it is never changed. */
const KINDS = {
  count: { code: 1, takes: "presence", isInteger: true, create: () => new CountColumn() },
  sum: {
    code: 2,
    takes: "number",
    names: ["sum", "mean", "avg"],
    variantNamed: meanNamed,
    create: () => new SumColumn(),
  },
  min: { code: 3, takes: "number", ofAnyType: "min_value", create: () => new ExtremeColumn("min") },
  // A field takes `spread` apart, into `max` less `min`.
  max: {
    code: 4,
    takes: "number",
    names: ["max", "spread"],
    ofAnyType: "max_value",
    create: () => new ExtremeColumn("max"),
  },
  stddev: {
    code: 5,
    takes: "number",
    names: ["stddev", "stddev_pop", "variance"],
    variantNamed: deviationNamed,
    create: () => new StddevColumn(),
  },
  first: { code: 6, takes: "number", ofAnyType: "first_value", create: () => new FirstLastColumn("first") },
  last: { code: 7, takes: "number", ofAnyType: "last_value", create: () => new FirstLastColumn("last") },
  count_distinct: {
    code: 8,
    takes: "key",
    isInteger: true,
    create: (storage) => new DistinctColumn(storage),
    createSliding: (firstWindow) => new SlidingDistinct(firstWindow),
  },
  approx_distinct: {
    code: 9,
    takes: "key",
    isInteger: true,
    create: (storage) => new ApproxDistinctColumn(storage),
    createSliding: (firstWindow) => new SlidingApproxDistinct(firstWindow),
  },
  percentile: {
    code: 10,
    takes: "number",
    names: ["median", "p95"],
    variantNamed: percentileNamed,
    create: (storage) => new PercentileColumn(storage),
    createSliding: (firstWindow) => new SlidingPercentiles(firstWindow),
  },
  duration: { code: 30, takes: "presence", create: () => new TimeSpanColumn() },
  first_value: { code: 11, ...choosing("first"), names: [] },
  last_value: { code: 12, ...choosing("last"), names: [] },
  min_value: { code: 13, ...choosing("least"), names: [] },
  max_value: { code: 14, ...choosing("greatest"), names: [] },
  arg_min: { code: 15, ...choosing("least"), second: "by" },
  arg_max: { code: 16, ...choosing("greatest"), second: "by" },
  exact_percentile: {
    code: 17,
    takes: "number",
    second: "percent",
    names: ["percentile"],
    create: (storage) => new ExactPercentileColumn(storage),
    createSliding: () => new SlidingExactPercentiles(),
  },
  counter: { code: 20, ...readOverTime(COUNTER), names: ["increase", "rate"], variantNamed: rateNamed },
  held: { code: 21, ...readOverTime(HELD_VALUE), names: ["integral", "time_mean"], variantNamed: heldNamed },
} as const satisfies Record<string, AggregateKind>;

export type ColumnKind = keyof typeof KINDS;

export const AGGREGATE_KINDS: Readonly<Record<ColumnKind, AggregateKind>> = KINDS;

export const AGGREGATE_NAMES = Object.entries(AGGREGATE_KINDS).flatMap(([key, { names = [key] }]) => names);

/** An aggregate as a query calls it. Those of one `column` and one input share their state. */
export interface AggregateFunction extends Variant {
  readonly column: ColumnKind;
}

/** The aggregate that a name in lower case stands for, if any. */
export function aggregateNamed(name: string): AggregateFunction | undefined {
  for (const column of Object.keys(KINDS) as ColumnKind[]) {
    const { names = [column], variantNamed } = AGGREGATE_KINDS[column];
    const variant = variantNamed?.(name) ?? (names.includes(name) ? { name } : undefined);
    if (variant !== undefined) return { ...variant, column };
  }
  return undefined;
}

/** The same aggregate, for an input that is text or a boolean. One that needs numbers stays as it is. */
export function ofAnyType(called: AggregateFunction): AggregateFunction {
  const column = AGGREGATE_KINDS[called.column].ofAnyType as ColumnKind | undefined;
  return column === undefined || called.name !== called.column ? called : { ...called, column };
}

/** Whether its inputs are keys, and not numbers. */
export function takesKeys(kind: ColumnKind): boolean {
  return ["key", "value"].includes(AGGREGATE_KINDS[kind].takes);
}
