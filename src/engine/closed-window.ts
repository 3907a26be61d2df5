import type { GroupTable } from "../query/aggregates/table.js";
import type { Query } from "../query/query.js";
import type { ResultList } from "../query/points/result-list.js";
import type { StageChain } from "./results/stage-chain.js";
import type { Revision } from "./provisional/provisional-points.js";
import type { WindowAssigner } from "./windows/assigner.js";
import type { PointTable } from "../query/points/point-table.js";

/** Of a query with no window it is some points of one minute, of which more may follow. */
export interface ClosedWindow {
  readonly query: Query;
  readonly startMs: number;
  readonly endMs: number;
  /** The time of its points. */
  readonly stampMs: number;
  /** It must be read before the next window is closed. */
  readonly table: GroupTable | PointTable | ResultList;
  /** Where it was computed again: the points of its time that other definitions gave, on either side of a change. */
  readonly later?: readonly ClosedWindow[];
  /** Set where it may have yet more points: the job is still to give them, or it is not known which definition has. */
  readonly restBy?: "live" | "unknown";
  /** With ALLOWED_LATENESS this takes the table's place, and the window may still be open. */
  readonly revision?: Revision;
}

/** A window as its events made it, before any stage. */
export type MergedWindow = ClosedWindow & { readonly table: GroupTable };

export function closedWindow<Table extends ClosedWindow["table"]>(
  query: Query,
  assigner: WindowAssigner,
  number: number,
  table: Table,
): ClosedWindow & { readonly table: Table } {
  const [startMs, endMs, stampMs] = [assigner.start(number), assigner.end(number), assigner.stamp(number)];
  return { query, startMs, endMs, stampMs, table };
}

/** What the stages give now that the closed time has come this far, by the closing of `merged` or of empty windows. */
export function* throughStages(
  chain: StageChain,
  closedMs: number,
  merged: MergedWindow | undefined,
): Generator<void, ClosedWindow | undefined> {
  if (chain.isEmpty) return merged;
  const { query, assigner } = chain.context;
  const number = assigner.firstEndingAfter(closedMs) - 1;
  const times = { startMs: assigner.start(number), endMs: closedMs, stampMs: assigner.stamp(number) };
  return { query, ...times, table: yield* chain.close(times, merged?.table) };
}
