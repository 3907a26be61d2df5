/** The status of one shard, and of a job from those of its shards. */
import { comparePartitions, partitionName } from "../../base/record.js";
import { writtenAfter } from "../../engine/results/written-windows.js";
import { fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import { endOfWindowAt, firstOpenAt } from "../../engine/windows/assigner.js";
import { type MemoryUsage, usedOf } from "../memory/budget.js";
import { countsOf, nextToClose } from "../status/engine-status.js";
import {
  finalMsOf,
  lagOf,
  type NextWindow,
  type PartitionStatus,
  type Problem,
  problemKey,
  type QueryStatus,
  type ShardView,
  type TaskStatus,
  windowsOf,
} from "../status/status.js";
import { joinRecent, joinSymptoms } from "../status/symptoms.js";
import type { QueryShard } from "./query-shard.js";
import { sumOf, sumOfEvents, sumOfPoints } from "../checkpoint/sums.js";

/** A failover takes less than this. */
export const SILENCE_MS_MAX = 15_000;

/** For each shard, the newest of what several tasks know of it. */
export function newestViews(all: readonly (readonly ShardView[])[]): readonly ShardView[] {
  return all.reduce((best, views) =>
    views.map((view, at) => (view.atMs > (best[at] as ShardView).atMs ? view : (best[at] as ShardView))),
  );
}

/** A window stays open until it is merged. Once this reader has passed it, it is due as far as this shard goes. */
export function withUnmerged(
  reader: QueryStatus,
  { merger, sender: { lead }, engine }: QueryShard,
  nowMs: number,
): QueryStatus {
  const { assigner } = engine.operator;
  const starts = new Set([...merger.parts.map(({ startMs }) => startMs), ...lead.map(([startMs]) => startMs)]);
  // The stages stand behind the merger, so they may owe points for a window that this reader has closed.
  const owedMs = engine.chain.stepEndMs(merger.closedMs);
  if (owedMs < Infinity && owedMs <= engine.closedMs) starts.add(firstOpenAt(assigner, owedMs - 1));
  const firstReadMs = assigner.start(nextToClose(engine)?.number ?? Infinity);
  // No window passes in a merger until its readers have all that they had before a split.
  const passedMs = Math.max(merger.closedMs, merger.passedMs > -Infinity ? merger.passedMs : engine.passed.throughMs);
  const earlier = [...starts].filter((startMs) => startMs < firstReadMs && endOfWindowAt(assigner, startMs) > passedMs);
  for (const { all } of [engine.operator.windows, merger.early.windows]) {
    for (const { number, hasData } of all) if (hasData) starts.add(assigner.start(number));
  }
  const startMs = earlier.reduce((a, b) => Math.min(a, b), Infinity);
  const unmerged = {
    ...writtenAfter(engine.chain.context, assigner.firstStartingFrom(startMs)),
    heldBy: null,
    pendingLookups: 0,
    dueAtMs: nowMs,
  };
  return {
    ...reader,
    closedThroughMs: toStoredTime(passedMs),
    ...(reader.finalThroughMs !== undefined && { finalThroughMs: toStoredTime(merger.closedMs) }),
    openWindows: engine.isRevising ? Math.max(starts.size, reader.openWindows) : reader.openWindows + earlier.length,
    nextWindow: earlier.length > 0 ? unmerged : reader.nextWindow,
  };
}

/** At least one of the views has a status. */
export function jobStatus(views: readonly ShardView[], nowMs: number): TaskStatus {
  const all = views.flatMap(({ status }) => status ?? []);
  const sum = (countOf: (status: TaskStatus) => number): number => all.reduce((sum, it) => sum + countOf(it), 0);
  const { queries: names, checkpointing } = all[0] as TaskStatus;
  const partitions = all.flatMap((status) => status.partitions).sort(comparePartitions);
  const byName = views.map(({ status }) => status && new Map(status.queries.map((query) => [query.name, query])));
  const isAnySilent = views.some(({ silentForMs }) => silentForMs !== null);
  const queries = names.map(({ name }) =>
    queryOf(
      byName.map((it) => it?.get(name)),
      partitions,
      isAnySilent,
    ),
  );
  return {
    ...{ ...windowsOf(queries), checkpointing, partitions, queries },
    ...summedCounts(all),
    retries: sum((status) => status.retries),
    nonFiniteFields: sum((status) => status.nonFiniteFields),
    duplicates: all[0]?.duplicates === undefined ? undefined : sum((status) => status.duplicates ?? 0),
    paused: all.some((status) => status.paused),
    memory: fullest(all.flatMap(({ memory }) => memory ?? [])),
    pendingRepairs: Math.max(...all.map((status) => status.pendingRepairs)),
    problems: problemsOf(views, nowMs),
    symptoms: joinSymptoms(all),
    shuffleLag: sum((status) => status.shuffleLag ?? 0),
    shards: views.map(({ status, silentForMs, checkpoint }, shard) => ({
      ...{ shard, silentForMs, ...(checkpoint && { checkpoint }) },
      ...{ process: status?.process, timetable: status?.timetable },
      partitions: status?.partitions.map(partitionName) ?? [],
      lag: status ? lagOf(status) : 0,
      shuffleLag: status?.shuffleLag ?? 0,
      isMergerBehind: status?.isMergerBehind === true && status.shuffleLag !== 0,
      closedThroughMs: status?.closedThroughMs ?? null,
      buffered: status?.ledger.buffered ?? 0,
    })),
  };
}

/** One query's, from each shard's, where that is known. */
function queryOf(
  shards: readonly (QueryStatus | undefined)[],
  partitions: readonly PartitionStatus[],
  isAnySilent: boolean,
): QueryStatus {
  const all = shards.filter((it) => it !== undefined);
  const { name, writesFromMs, hasNoWindow } = all[0] as QueryStatus;
  const [firstFinalMs] = all.map(finalMsOf);
  const topics = [...new Set(all.flatMap((it) => it.topics))];
  const own = partitions.filter(({ topic }) => topics.includes(topic));
  const sizes = all.flatMap(({ memoryBytes }) => memoryBytes ?? []);
  return {
    ...{ name, topics, writesFromMs, ...(hasNoWindow && { hasNoWindow }) },
    closedThroughMs: toStoredTime(Math.min(...shards.map((it) => fromStoredTime(it?.closedThroughMs ?? null)))),
    ...(all.some((it) => it.finalThroughMs !== undefined) && { finalThroughMs: windowsOf(all).finalThroughMs }),
    // Where one shard has merged further than another, a window is on its way to that one.
    openWindows: Math.max(...all.map((it) => it.openWindows || Number(finalMsOf(it) !== firstFinalMs))),
    groups: all.reduce((sum, it) => sum + it.groups, 0),
    nextWindow: nextWindowOf(all, own, isAnySilent),
    ...summedCounts(all),
    pendingRepairs: Math.max(...all.map((it) => it.pendingRepairs)),
    memoryBytes: sizes.length > 0 ? sizes.reduce((a, b) => a + b) : undefined,
    recent: joinRecent(all.flatMap(({ recent }) => recent ?? [])),
  };
}

function fullest(all: readonly MemoryUsage[]): MemoryUsage | undefined {
  return all.toSorted((a, b) => usedOf(b) / b.limit - usedOf(a) / a.limit)[0];
}

function summedCounts(
  all: readonly Pick<TaskStatus, "ledger" | "deadLetters">[],
): Pick<TaskStatus, "ledger" | "deadLetters"> {
  const ledgers = all.map(({ ledger: { points, written, refused, buffered, ...events } }) => {
    return { events, points: { points, written, refused, buffered } };
  });
  const { sink: _, ...letters } = sumOf(all.map((status) => status.deadLetters));
  return countsOf(sumOfEvents(ledgers.map((it) => it.events)), letters, sumOfPoints(ledgers.map((it) => it.points)));
}

/** The oldest of each kind. */
function problemsOf(views: readonly ShardView[], nowMs: number): Problem[] {
  const all = views.flatMap(({ status, silentForMs }, shard): readonly Problem[] => {
    if (silentForMs === null || silentForMs < SILENCE_MS_MAX) return status?.problems ?? [];
    return [{ about: "shard", sinceMs: nowMs - silentForMs, message: `nothing has come from shard ${shard}` }];
  });
  const byAge = all.sort((a, b) => a.sinceMs - b.sinceMs);
  return byAge.filter((it, at) => byAge.findIndex((other) => problemKey(other) === problemKey(it)) === at);
}

function nextWindowOf(
  shards: readonly QueryStatus[],
  partitions: readonly PartitionStatus[],
  isAnySilent: boolean,
): NextWindow | null {
  const windows = shards.flatMap((it) => it.nextWindow ?? []).sort((a, b) => a.startMs - b.startMs);
  const [first] = windows;
  if (first === undefined) return null;
  const same = windows.filter(({ startMs }) => startMs === first.startMs);
  const [holder] = partitions
    .filter(({ state }) => state !== "idle" && state !== "ended" && state !== "gone")
    .filter(({ watermarkMs }) => fromStoredTime(watermarkMs) < first.endMs)
    .sort((a, b) => (a.watermarkMs ?? Number.MIN_SAFE_INTEGER) - (b.watermarkMs ?? Number.MIN_SAFE_INTEGER));
  const heldBy = holder === undefined ? null : partitionName(holder);
  // The window waits for the last of the shards that have its holder, or that have none.
  const dueTimes = same.filter((it) => it.heldBy === heldBy).map((it) => it.dueAtMs ?? Infinity);
  return {
    ...first,
    heldBy,
    pendingLookups: same.reduce((sum, it) => sum + it.pendingLookups, 0),
    dueAtMs: isAnySilent ? null : toStoredTime(Math.max(...dueTimes)),
  };
}
