/** How far a query lets its partitions run ahead of its oldest open window, which bounds how many are open. */
import type { Query } from "../query/query.js";
import type { StageChain } from "./results/stage-chain.js";
import type { Demand } from "./watermarks/alignment.js";
import type { Partition } from "./watermarks/partition.js";
import type { Watermarks } from "./watermarks/watermarks.js";
import type { WindowOperator } from "./windows/operator.js";

/** Reading goes on this far in event time, or two windows, past a window that waits for a look-up. */
const PAST_HELD_MS = 3_600_000;

/** A query lets a topic come this many windows ahead of another, so that the queries of that topic alone can go on. */
const LEAD_WINDOWS_MAX = 256;

interface ReadingQuery {
  readonly query: Query;
  readonly operator: Pick<WindowOperator, "assigner" | "windows">;
  readonly watermarks: Watermarks;
  readonly chain: StageChain;
  readonly readsAhead: boolean;
}

export function readablePartitions(reading: ReadingQuery, nowMs: number): Partition[] {
  const { query, operator, watermarks, chain, readsAhead } = reading;
  const { assigner, windows } = operator;
  const [oldest] = windows.all;
  const { deduplicate } = query.definition;
  // With no window to hold it back, a partition that is far ahead would fill the memory with its ids.
  const leadMs = deduplicate === undefined || readsAhead ? Infinity : deduplicate.withinMs / 4;
  if (oldest === undefined) return watermarks.within(leadMs, nowMs);
  const { latenessMs } = watermarks;
  const heldMs = oldest.held > 0 || !chain.takesWindows ? assigner.end(oldest.number) + latenessMs : Infinity;
  const limitMs = Math.min(heldMs + Math.max(2 * assigner.longestMs, PAST_HELD_MS), alignedMs(reading, nowMs));
  const oldestMs = assigner.start(oldest.number) + latenessMs;
  return watermarks.readable(nowMs, oldestMs).filter((it) => it.watermarkMs <= limitMs);
}

/** What one of several queries asks of the partitions that they share. */
export function demandOf(reading: ReadingQuery, nowMs: number): Demand {
  const { watermarks, operator } = reading;
  const leadMs = operator.assigner.end((operator.windows.all[0]?.number ?? Infinity) + LEAD_WINDOWS_MAX);
  const limitMs = Math.min(leadMs + watermarks.latenessMs, alignedMs(reading, nowMs));
  const readable = new Set(readablePartitions(reading, nowMs));
  return { watermarks, readable, slowest: watermarks.slowest(nowMs), limitMs };
}

/** How far a partition may come with no window opened that the slowest one would not open. */
function alignedMs({ operator, watermarks, readsAhead }: ReadingQuery, nowMs: number): number {
  const { assigner, windows } = operator;
  const [oldest] = windows.all;
  const slowest = readsAhead ? undefined : watermarks.slowest(nowMs);
  if (oldest === undefined || slowest === undefined) return Infinity;
  const { watermarkMs } = slowest;
  return Math.max(watermarkMs, assigner.end(Math.max(oldest.number, assigner.firstEndingAfter(watermarkMs))) - 1);
}
