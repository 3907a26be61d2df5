/**
 * The windows of `cumulate` are its steps, and an event is added to just one: its own, or the first open one of its
 * period if its own has passed. It then *joins* that step. A stage adds the steps up.
 */
import type { EventPlace } from "../operator/operator.js";
import { lastRangesBefore } from "../state/lineage.js";
import type { OffsetRange, WindowLineage } from "../state/state.js";
import { isAfter } from "../watermarks/partition.js";
import type { WindowAssigner } from "./assigner.js";

/** The first window that is whole, with the events from this time on. A step needs all its period. */
export function firstWholeFrom(assigner: WindowAssigner, timeMs: number): number {
  const { periods } = assigner;
  return assigner.firstStartingFrom(periods?.start(periods.firstStartingFrom(timeMs)) ?? timeMs);
}

/** The time itself, where there are no periods. */
export function periodStartAt({ periods }: WindowAssigner, timeMs: number): number {
  return periods?.start(periods.lastStartingBy(timeMs)) ?? timeMs;
}

/** The last window whose points an event of this time counts in. */
export function lastCounting(assigner: WindowAssigner, timeMs: number): number {
  const { periods } = assigner;
  return assigner.lastStartingBy(periods === undefined ? timeMs : periods.end(periods.lastStartingBy(timeMs)) - 1);
}

/** For an event that joins the step at `joinsAtMs`: the time by which each of its rows is placed. */
export function placing(assigner: WindowAssigner, joinsAtMs: number): (timeMs: number) => number {
  const fromMs = periodStartAt(assigner, joinsAtMs);
  return (timeMs) => (timeMs >= fromMs && timeMs < joinsAtMs ? joinsAtMs : timeMs);
}

/**
 * Which of the events that are read again the closed steps have. An event joins a step only once its partition can add
 * to no earlier one, so they have none after the last of their lineage, and all before it that have their times.
 */
export class ClosedSteps {
  readonly #last: ReadonlyMap<string, OffsetRange>;

  constructor(lineage: readonly WindowLineage[], firstOpenMs: number) {
    this.#last = new Map(lastRangesBefore(lineage, firstOpenMs).map((range) => [range[0], range]));
  }

  have({ row, partition }: EventPlace): boolean {
    const last = this.#last.get(partition.name);
    return last !== undefined && !isAfter(row.record.offset, row.index, last[2], last[3]);
  }
}
