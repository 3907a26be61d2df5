/** Takes a sample of what an engine reads, and tells what its disorder would do to each query. */
import type { Row } from "../../base/event.js";
import type { Settings } from "../../config/settings.js";
import type { Engine } from "../../engine/engine.js";
import type { EventReading } from "../../engine/input/input.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import { type SplitWhere, splitWhere } from "../../engine/operator/lookups.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import { hasNoWindow } from "../../query/plan/definition.js";
import { type Disorder, judgeDisorder } from "./disorder.js";
import { earliestOf, type Lag, type SampledEvent } from "./lags.js";

/** It keeps the first so many events, shared out among the queries that keep different ones. */
const EVENTS_MAX = 100_000;

/** What a sample would do to one query, with the job's grace. */
export interface Lateness {
  readonly name: string;
  readonly events: number;
  readonly disorder: Disorder;
  /** How many would be late with no wrong clock about, and how many of those only since partitions go idle. */
  readonly late: number;
  readonly lateByIdleness: number;
  /** How many of the rest the fast clocks make late in a backlog. */
  readonly lateByAhead: number;
}

/** Queries that keep the same events. */
interface Alike {
  readonly queries: [QueryEngine, ...QueryEngine[]];
  readonly where: SplitWhere;
  readonly events: SampledEvent[];
}

export class DisorderWatch {
  readonly #groups: readonly Alike[];
  readonly #timeOf: EventReading["timeOf"];

  constructor(engine: Engine, { timeOf, lookups }: EventReading) {
    const groups = new Map<string, Alike>();
    for (const each of engine.queries.filter(({ query }) => !hasNoWindow(query.definition))) {
      const { query } = each;
      const key = JSON.stringify([
        query.meaning.FROM,
        query.meaning.UNNEST,
        query.meaning.WHERE,
        query.meaning.WINDOW_ZONE,
      ]);
      if (groups.get(key)?.queries.push(each) !== undefined) continue;
      groups.set(key, { queries: [each], where: splitWhere({ query, lookups }), events: [] });
    }
    this.#groups = [...groups.values()];
    this.#timeOf = timeOf;
  }

  see(row: Row): void {
    let seen: SampledEvent | undefined;
    for (const { queries, where, events } of this.#groups) {
      const [{ query, watermarks }] = queries;
      if (events.length * this.#groups.length >= EVENTS_MAX || watermarks.get(row.record) === undefined) continue;
      if (seen === undefined) {
        query.memo.nextEvent();
        const timeMs = this.#timeOf(row);
        if (typeof timeMs !== "number") return;
        const { topic, partition, timestampMs } = row.record;
        seen = { id: eventId(row.record, row.index), topic, partition, timeMs, timestampMs };
      }
      if (query.faultIn(row) !== undefined) continue;
      if (where.beforeLookup(row) === false) events.push({ ...seen, isFiltered: true });
      else if (query.rowTimes === undefined) events.push(seen);
      else events.push({ ...seen, earliestMs: Math.min(seen.timeMs, ...query.rowTimes(row, where.wantedRows)) });
    }
  }

  /** It has no entry for a query with no window. */
  judge(settings: Settings, nowMs: number): Lateness[] {
    return this.#groups.flatMap(({ queries, events }) => {
      const disorder = judgeDisorder(events, settings, nowMs);
      return queries.map(({ name, query, operator: { assigner } }) => {
        const isLate = ({ event, lagMs, newestMs = Infinity }: Lag): boolean => {
          const window = assigner.firstEndingAfter(earliestOf(event));
          const watermarkMs = earliestOf(event) + lagMs - settings.windowGraceMs - settings.allowedLatenessMs;
          if (query.definition.sessionGapMs !== undefined && newestMs === Infinity) return event.timeMs < watermarkMs;
          return assigner.end(window) <= watermarkMs && assigner.start(window) <= newestMs;
        };
        const late = disorder.lags.filter(isLate);
        const lateAnyway = new Set(late.map(({ event }) => event));
        const byAhead = disorder.ahead?.lags.filter((it) => isLate(it) && !lateAnyway.has(it.event));
        return {
          name,
          events: events.length,
          disorder,
          late: late.length,
          lateByIdleness: late.filter(({ newestMs }) => newestMs !== undefined).length,
          lateByAhead: byAhead?.length ?? 0,
        };
      });
    });
  }
}
