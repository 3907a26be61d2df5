/** What an engine tells of itself. */
import { partitionName } from "../../base/record.js";
import type { Engine } from "../../engine/engine.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import { firstWrittenMs, writtenAfter } from "../../engine/results/written-windows.js";
import type { EventLedger, PointLedger } from "../../engine/state/ledger.js";
import { toStoredTime } from "../../engine/state/state.js";
import type { Partition } from "../../engine/watermarks/partition.js";
import { hasNoWindow } from "../../query/plan/definition.js";
import type { NextWindow, PartitionStatus, QueryStatus, QueryWindows, TaskStatus } from "./status.js";

export function countsOf(
  events: EventLedger,
  letters: TaskStatus["deadLetters"],
  points: PointLedger,
): Pick<TaskStatus, "ledger" | "deadLetters"> {
  return {
    ledger: { ...events, ...points },
    deadLetters: { ...letters, ...(points.refused > 0 && { sink: points.refused }) },
  };
}

export function queryStatus(
  engine: QueryEngine,
  points: PointLedger,
  pendingRepairs: number,
  nowMs: number,
): QueryStatus {
  const { name, watermarks, outcomes } = engine;
  return {
    ...{ name, topics: [...new Set(watermarks.all.map(({ topic }) => topic))] },
    ...queryWindows(engine, nowMs),
    ...countsOf(outcomes.ledger, outcomes.letterCounts, points),
    pendingRepairs,
  };
}

/** Each partition as it stands in the query that has read least of it. */
export function partitionStatuses(engine: Engine, nowMs: number): PartitionStatus[] {
  const wanted = new Set(engine.wanted(nowMs).map(partitionName));
  const least = new Map<string, PartitionStatus>();
  for (const { watermarks } of engine.queries) {
    const stateOf = (partition: Partition): PartitionStatus["state"] => {
      if (partition.presence !== "present") return partition.presence;
      if (!wanted.has(partition.name)) return "ahead";
      if (watermarks.isIdle(partition, nowMs)) return "idle";
      return partition.isCaughtUp(nowMs) ? "active" : "behind";
    };
    for (const it of watermarks.all) {
      const { topic, partition, nextOffset, endOffset } = it;
      const other = least.get(it.name);
      if (other && other.state !== "gone" && (other.nextOffset <= nextOffset || it.presence === "gone")) continue;
      const lag = Number.isFinite(endOffset) ? Math.max(0, endOffset - nextOffset) : null;
      const watermarkMs = toStoredTime(it.watermarkMs);
      const times = { movedAtMs: it.movedAtMs, idleAtMs: toStoredTime(watermarks.idleAtMs(it, nowMs)) };
      least.set(it.name, { topic, partition, nextOffset, lag, watermarkMs, ...times, state: stateOf(it) });
    }
  }
  return [...least.values()];
}

/** Among the windows that take the events. */
export function nextToClose({
  operator,
  chain,
  passed,
  closedMs,
}: QueryEngine): { number: number; held: number } | undefined {
  const passedMs = Math.max(closedMs, passed.throughMs);
  const owed = { number: operator.assigner.firstEndingAfter(passedMs), held: 0 };
  const first = operator.windows.all.find(({ hasData, number }) => hasData && number >= owed.number);
  return Math.max(chain.owesUntilMs, passed.owedMs) > passedMs && first?.number !== owed.number ? owed : first;
}

function queryWindows(engine: QueryEngine, nowMs: number): QueryWindows {
  const { windows, assigner } = engine.operator;
  const open = windows.all.filter((window) => window.hasData);
  // While the stages owe points, a window with no event gives some too.
  const isOwed =
    engine.chain.owesUntilMs > engine.closedMs && open[0]?.number !== assigner.firstEndingAfter(engine.closedMs);
  const passedMs = Math.max(engine.closedMs, engine.passed.throughMs);
  const next = nextToClose(engine);
  const ofStages = engine.chain.stages.reduce((sum, stage) => sum + (stage.groups ?? 0), 0);
  return {
    ...(hasNoWindow(engine.query.definition) && { hasNoWindow: true }),
    closedThroughMs: toStoredTime(passedMs),
    ...((engine.isRevising || passedMs > engine.closedMs) && { finalThroughMs: toStoredTime(engine.closedMs) }),
    writesFromMs: toStoredTime(firstWrittenMs({ ...engine.chain.context, fromMs: engine.writesFromMs })),
    openWindows: open.length + Number(isOwed),
    groups: open.reduce((sum, window) => sum + windows.groupsIn(window), ofStages),
    nextWindow: next === undefined ? null : nextWindow(engine, next.number, next.held, nowMs),
  };
}

function nextWindow(
  { watermarks, chain }: QueryEngine,
  number: number,
  pendingLookups: number,
  nowMs: number,
): NextWindow {
  const { startMs, endMs } = writtenAfter(chain.context, number);
  const slowest = watermarks.slowest(nowMs);
  const holder = slowest !== undefined && slowest.watermarkMs < endMs ? slowest : undefined;
  const driftedAtMs = nowMs + endMs - watermarks.driftedMs(nowMs);
  const idleAtMs = holder === undefined ? nowMs : watermarks.idleAtMs(holder, nowMs);
  return {
    startMs,
    endMs,
    heldBy: holder?.name ?? null,
    pendingLookups,
    dueAtMs: watermarks.allEnded ? null : toStoredTime(Math.max(driftedAtMs, idleAtMs)),
  };
}
