import { pushTo } from "../base/lists.js";
import { partitionOf, type Position } from "../base/record.js";
import { type ClosedWindow, closedWindow } from "./closed-window.js";
import type { EventPlace } from "./operator/operator.js";
import { QueryEngine, type QueryOptions, type TimeRules } from "./query-engine.js";
import { holds, wasDropped } from "./state/lineage.js";
import { emptySnapshot, type OffsetRange, type WindowLineage } from "./state/state.js";
import { assignerOf } from "./windows/kinds.js";
import { PassThroughOperator } from "./windows/pass-through.js";
import { lastCounting, periodStartAt } from "./windows/periods.js";

type Wanted = Map<number, ReadonlyMap<string, OffsetRange>>;

interface Asked {
  /** In order. */
  readonly lineage: readonly WindowLineage[];
  /** The windows between those had no events but replayed ones, and are given if they have any. */
  readonly givesBetween?: boolean;
  /** Of `cumulate`: the steps of the period before those. They tell a late event from one that they have. */
  readonly earlier?: readonly WindowLineage[];
}

/** The lineage says which events count, so no rule of time has a say. */
export const NO_RULES: TimeRules = {
  ...{ windowGraceMs: 0, idleTimeoutMs: Infinity, maxSkewMs: Infinity },
  ...{ maxFutureMs: Infinity, lateEvents: "drop" },
};

/** A query's engine, wound back to compute closed windows again from the offsets that their lineage names. */
export class RewoundEngine extends QueryEngine {
  /** The windows still to do, oldest first, each with its offsets by partition. */
  readonly #wanted: Wanted;
  /** For each partition, the ranges still to read. The one that starts first is last. */
  readonly #unread = new Map<string, OffsetRange[]>();

  readonly #isBetween: (window: number) => boolean;

  constructor(options: QueryOptions, { lineage, givesBetween = false, earlier = [] }: Asked, nowMs: number) {
    const assigner = assignerOf(options.query.definition);
    const wanted: Wanted = new Map(
      lineage.map(([startMs, ranges]) => [
        assigner.firstStartingFrom(startMs),
        new Map(ranges.map((it) => [it[0], it])),
      ]),
    );
    const lastWanted = assigner.firstStartingFrom(lineage.at(-1)?.[0] ?? -Infinity);
    const firstWanted = assigner.firstStartingFrom(lineage[0]?.[0] ?? Infinity);
    const isBetween = (number: number): boolean => givesBetween && number >= firstWanted && number <= lastWanted;
    const firstTaking: QueryOptions["firstTaking"] = (event, first, last) =>
      event && assigner.periods
        ? firstHolding(wanted, event, first, Math.min(lastCounting(assigner, event.timeMs), lastWanted))
        : firstTakingIn(wanted, isBetween, event, first, last);
    const fromMs = lineage[0]?.[0] ?? null;
    const snapshot =
      assigner.periods && fromMs !== null
        ? { ...emptySnapshot({ wholeFromMs: periodStartAt(assigner, fromMs), rereadFromMs: fromMs }), lineage: earlier }
        : emptySnapshot({ wholeFromMs: fromMs });
    super({ ...options, firstTaking }, NO_RULES, snapshot, nowMs);
    this.#wanted = wanted;
    this.#isBetween = isBetween;
    for (const range of lineage.flatMap(([, ranges]) => ranges).sort((a, b) => b[1] - a[1]))
      pushTo(this.#unread, range[0], range);
    for (const [name, ranges] of this.#unread) {
      const rereadUntil = ranges.reduce((until, [, , lastOffset]) => Math.max(until, lastOffset + 1), 0);
      const nextOffset = (ranges.at(-1) as OffsetRange)[1];
      this.watermarks.add({ ...partitionOf(name), nextOffset, rereadUntil, watermarkMs: null }, nowMs);
    }
  }

  override get finished(): boolean {
    return this.#wanted.size === 0;
  }

  /** Only what the oldest window still lacks is read, which keeps as few windows open as the job itself had. */
  override wanted(): Position[] {
    const [ranges] = this.#wanted.values();
    return this.watermarks.all.flatMap(({ topic, partition, name, nextOffset }) => {
      const unread = this.#unread.get(name) ?? [];
      while ((unread.at(-1)?.[2] ?? Infinity) < nextOffset) unread.pop();
      const offset = Math.max(nextOffset, unread.at(-1)?.[1] ?? Infinity);
      return offset <= (ranges?.get(name)?.[2] ?? -1) ? [{ topic, partition, offset }] : [];
    });
  }

  /** A minute's points wait until it has them all. */
  override takePoints(): ClosedWindow[] {
    return [];
  }

  /** Gives every window that was asked for, the empty ones too. */
  override *nextClosed(): Generator<void, ClosedWindow | undefined> {
    const { operator } = this;
    const [number] = this.#wanted.keys();
    if (number === undefined || this.wanted().length > 0 || this.input.waitingReplays > 0) return undefined;
    if (operator instanceof PassThroughOperator) {
      if (this.input.waiting.size > 0) return undefined;
      this.#wanted.delete(number);
      return closedWindow(this.query, operator.assigner, number, operator.take(number));
    }
    // There will be no snapshot to need them.
    operator.replayed = [];
    operator.windows.at(number);
    for (let passed; (passed = operator.advance(operator.assigner.end(number)));) {
      const closed = yield* this.merge(passed);
      if (this.#wanted.delete(passed.window.number) || this.#isBetween(passed.window.number)) return closed;
      closed.table.release();
    }
    return undefined;
  }
}

/** A window that had an event is followed by no window of that event which did not. */
function firstTakingIn(
  wanted: Wanted,
  isBetween: (window: number) => boolean,
  event: EventPlace | undefined,
  first: number,
  last: number,
): number {
  for (let number = first; number <= last; number++) {
    const ranges = wanted.get(number);
    if (ranges === undefined && !isBetween(number)) continue;
    if (event === undefined) return first;
    const range = ranges?.get(event.partition.name);
    if (range && holds(range, event.row) && !wasDropped(range, event.row, event.timeMs)) return first;
    first = number + 1;
  }
  return Infinity;
}

/** The step of `cumulate` that took an event: none of those that it had missed took any later one. */
function firstHolding(wanted: Wanted, { partition, row }: EventPlace, first: number, last: number): number {
  for (let number = first; number <= last; number++) {
    if (holds(wanted.get(number)?.get(partition.name), row)) return number;
  }
  return Infinity;
}
