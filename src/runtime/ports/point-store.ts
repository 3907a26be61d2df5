import { HaltError } from "../../base/errors.js";
import type { PointName, Removal } from "../../formats/line-protocol/rewrite.js";
import type { Verdict } from "../sink/transport.js";

/** InfluxDB did not answer, or is overloaded. Asking again may succeed. */
export class OutageError extends HaltError {}

export interface PointWithFields extends PointName {
  readonly fields: Readonly<Record<string, number | string | boolean>>;
}

/** The points of one measurement in `[fromMs, toMs)`. */
export interface PointRange {
  readonly destination: string | undefined;
  readonly measurement: string;
  readonly fromMs: number;
  readonly toMs: number;
}

/** What InfluxDB holds. A fault that passes is an `OutageError`, and any other, such as a missing right, a `HaltError`. */
export interface PointStore {
  /** Leaves out those between two milliseconds, which no window has. */
  points(range: PointRange, signal: AbortSignal): AsyncIterable<PointWithFields>;
  /** Whether a point that is written again takes the place of the first. `undefined` where the server does not tell. */
  lastWriteWins(destination: string | undefined, signal: AbortSignal): Promise<boolean | undefined>;
  /** Why these cannot be deleted without touching anything else. Given none, it says why no point ever can. */
  obstacleToDeleting(
    destination: string | undefined,
    points: readonly PointName[],
    signal: AbortSignal,
  ): Promise<string | undefined>;
  /**
   * Deletes each of these points that has a stale field, once it has seen that nothing else would go with it: no other
   * point, and no field that is neither stale nor kept. Otherwise it refuses. Safe to repeat, and it throws no fault.
   */
  remove(removals: readonly Removal[], signal: AbortSignal, destination: string | undefined): Promise<Verdict>;
  close(): void;
}
