/** Adds up the counts of shards and of queries. */
import type { Checkpoint, CheckpointHeader, PointCounts } from "./checkpoint.js";
import type { EventLedger } from "../../engine/state/ledger.js";

export function sumOf<Counts extends object>(all: readonly Counts[]): Counts {
  const sums: Record<string, number> = {};
  for (const counts of all) {
    for (const [name, count] of Object.entries(counts)) sums[name] = (sums[name] ?? 0) + (count as number);
  }
  return sums as Counts;
}

/**
 * A replay takes its dead letter's count back, which another shard may hold. So a shard's count may be below zero. The
 * job's is only where the letter is older than the ledger, and then the replay counts as new.
 */
export function sumOfEvents(all: readonly EventLedger[]): EventLedger {
  const sum = sumOf(all);
  const [late, rejected] = [Math.max(0, sum.late), Math.max(0, sum.rejected)];
  return { ...sum, late, rejected, events: sum.events + (late - sum.late) + (rejected - sum.rejected) };
}

export function sumOfPoints<Counts extends Pick<PointCounts, "points" | "refused">>(all: readonly Counts[]): Counts {
  const sum = sumOf(all);
  const refused = Math.max(0, sum.refused);
  return { ...sum, refused, points: sum.points + refused - sum.refused };
}

/** The events of a job, or of one shard. */
export function eventsIn({ ledger, queries }: CheckpointHeader): EventLedger {
  return ledger?.events ?? queries[0].core.ledger;
}

/** The points of all the queries that the job has had. */
export function pointsIn({ queries, removed }: CheckpointHeader): PointCounts {
  return sumOf([...queries, ...removed].map(({ counts }) => counts));
}

/** How many of those are unwritten. */
export function unwrittenIn({ queries, removed }: Checkpoint): number {
  return [...queries, ...removed].reduce((sum, { lines }) => sum + lines.length, 0);
}
