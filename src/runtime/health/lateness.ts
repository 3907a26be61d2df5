import type { Row } from "../../base/event.js";
import { type Lookups, splitWhere } from "../../engine/operator/lookups.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import type { Partition } from "../../engine/watermarks/partition.js";
import type { Watermarks } from "../../engine/watermarks/watermarks.js";
import { graceFor } from "../../engine/windows/graces.js";
import { GRACE_ADVISED_MAX_MS } from "../../engine/windows/lateness.js";
import type { Some } from "../../query/plan/definition.js";
import { LatePartitionWatch } from "./late-partitions.js";
import { filterOf, groupsOf } from "./watcher.js";

const SAMPLES_MAX = 1000;
/** The grace is for this share of the samples, so that one bad clock does not set it. */
const SHARE = 0.9;

/** Measures by how much sampled events are late, for queries that read the same topics. */
export class LatenessSample {
  readonly partitions = new LatePartitionWatch();
  readonly #queries: Some<QueryEngine>;
  readonly #filters: readonly { readonly keeps: (row: Row) => unknown; readonly alike: Some<QueryEngine> }[];
  readonly #graceMs: number;
  /** The grace that each of the latest would have needed. */
  readonly #neededMs: number[] = [];
  #count = 0;
  #countAtLastTake = 0;

  constructor(queries: Some<QueryEngine>, lookups: Lookups | undefined, graceMs: number) {
    this.#queries = queries;
    this.#filters = groupsOf(queries, filterOf).map(([, alike]) => ({
      alike,
      keeps: splitWhere({ query: alike[0].query, lookups }).beforeLookup,
    }));
    this.#graceMs = graceMs;
  }

  sample(row: Row, timeMs: number, nowMs: number): void {
    const { watermarks } = this.#queries[0];
    const partition = partitionIfNew(watermarks, row);
    if (partition === undefined) return;
    const { closedMs, query } = this.#queries.reduce((a, b) => (b.closedMs > a.closedMs ? b : a));
    const { latenessMs } = watermarks;
    let passedMs = partition.cutoffMs;
    if (timeMs < closedMs) {
      // Windows closed without this partition. Event time may have come as far as the next one's end since.
      const newestMs = watermarks.summary(0).newest?.watermarkMs ?? closedMs;
      passedMs = Math.max(
        passedMs,
        closedMs,
        Math.min(newestMs - latenessMs, closedMs + query.definition.windowSlideMs),
      );
      const queries = this.#losing(row, timeMs);
      const behindMs = Math.max(newestMs, closedMs) + this.#graceMs - timeMs;
      if (queries.length > 0)
        this.partitions.late(partition.name, { behindMs, queries, allowsLateness: latenessMs > 0 }, nowMs);
    } else {
      this.partitions.onTime(partition.name);
    }
    if (timeMs < passedMs) this.#neededMs[this.#count++ % SAMPLES_MAX] = passedMs + this.#graceMs + latenessMs - timeMs;
  }

  /** Nothing unless there are new samples. No grace is advised where most have a wrong time. */
  take(): { neededGraceMs: number | undefined } | undefined {
    if (this.#count === this.#countAtLastTake) return undefined;
    this.#countAtLastTake = this.#count;
    const likely = this.#neededMs.filter((it) => it <= GRACE_ADVISED_MAX_MS).sort((a, b) => a - b);
    if (2 * likely.length < this.#neededMs.length) return { neededGraceMs: undefined };
    return { neededGraceMs: graceFor(likely[Math.floor(SHARE * likely.length)] as number) };
  }

  /** The names of the queries that want this event, and have closed its window. */
  #losing(row: Row, timeMs: number): string[] {
    return this.#filters
      .flatMap(({ keeps, alike }) => (keeps(row) === true ? alike : []))
      .flatMap(({ name, closedMs, writesFromMs, watermarks }) => {
        const own = partitionIfNew(watermarks, row);
        if (own === undefined) return [];
        // One from before the query or its topic began is partial.
        return timeMs < closedMs && timeMs >= Math.max(writesFromMs, own.wholeFromMs ?? -Infinity) ? name : [];
      });
  }
}

/** The event's partition, unless the query has read that far before. */
function partitionIfNew(watermarks: Watermarks, { record }: Row): Partition | undefined {
  const partition = watermarks.get(record);
  return partition && record.offset >= Math.max(partition.nextOffset, partition.rereadUntil) ? partition : undefined;
}
