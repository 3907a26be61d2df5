/**
 * Windows that `weir recompute` has made. The checkpoint says only which they are. Their lineage, which may be far longer
 * than the job's own, stays in the commands of the replay topic, and that keeps those for longer than the input lasts.
 */
import { HaltError } from "../../base/errors.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import { hasStages } from "../../query/plan/stages.js";
import { partitionName } from "../../base/record.js";
import { fromStoredTime, type OffsetRange, type WindowLineage } from "../../engine/state/state.js";
import { isSameWindowing } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import type { DefinitionVersion, Dependency, QueryCheckpoint, QueryState } from "../checkpoint/checkpoint.js";
import { versionAt, withRecomputed } from "../checkpoint/definition-versions.js";
import { commandsBefore } from "../commands/command-reader.js";
import type { RecomputeCommand, RecomputeLineage } from "../commands/commands.js";
import type { PartitionSpan } from "../ports/ports.js";
import type { Journal, Reading } from "../ports/world.js";
import { listPartitionsOnce } from "../source/scan.js";
import { reshapedDependencies } from "./dependencies.js";
import { duplicatesReachMs } from "./duplicates.js";
import { describeNoLineage, type QueryRecomputation, type Recomputation, recompute } from "./recompute.js";

/** Those that start in `[fromMs, toMs)`. */
export interface AskedWindows {
  readonly fromMs: number;
  readonly toMs: number;
}

const ALL_WINDOWS: AskedWindows = { fromMs: -Infinity, toMs: Infinity };
export const NO_WINDOWS: AskedWindows = { fromMs: 0, toMs: 0 };

interface QueryHistory {
  readonly versions: readonly DefinitionVersion[];
  readonly dependencies: readonly Dependency[];
}

/** What the command makes of a query's history. `wholeFromMs` is the job's. */
export function underRecompute(
  { versions, dependencies }: QueryHistory,
  command: RecomputeCommand,
  wholeFromMs: number,
): QueryHistory {
  const { fromMs, toMs, definition, run, adopts, hasNewEvents, onlyAdds, replaced } = command;
  const version = {
    fromMs,
    definition,
    recomputed: { run, adopts, hasNewEvents, onlyAdds },
    ...(replaced.length > 0 && { replaced }),
  };
  const reshaped = versions.filter((it) => !isSameWindowing(it.definition, definition));
  const longestMs = Math.max(...[version, ...reshaped].map((it) => assignerOf(it.definition).longestMs));
  return {
    versions: withRecomputed(versions, version, toMs, wholeFromMs),
    dependencies: reshaped.length > 0 ? reshapedDependencies(dependencies, command, longestMs) : dependencies,
  };
}

/**
 * The query with the lineage of its recomputed windows in the place of the job's own. Each such version's `wholeFromMs`
 * is moved past the windows whose records, or whose command, Kafka no longer has. The result serves only the windows that
 * start in `asked`: it has the lineage of no run that cannot bear on them.
 */
export async function withRecomputes<Query extends Pick<QueryState, "eras" | "lineage">>(
  query: Query,
  { reading, journal }: { readonly reading: Reading; readonly journal: Journal },
  signal: AbortSignal,
  asked: AskedWindows = ALL_WINDOWS,
): Promise<Query & Pick<QueryCheckpoint, "recomputedLineage" | "failedLookups">> {
  const { eras } = query;
  if (eras.every(({ recomputed }) => recomputed === undefined)) return query;
  const spans = await listPartitionsOnce((wake) => reading.source(wake), signal);
  const lineage = new Map(query.lineage.filter(([startMs]) => versionAt(eras, startMs)?.recomputed === undefined));
  /** By version: the start of the first window that was found, and the time after that of the last that has expired. */
  const [foundMs, expiredMs] = [new Map<DefinitionVersion, number>(), new Map<DefinitionVersion, number>()];
  const runs = new Map(runsBearingOn(asked, eras).map((run) => [run, new Map<number, WindowLineage | undefined>()]));
  const failedLookups = new Map(Array.from(runs.keys(), (run) => [run, new Set<string>()]));
  for await (const command of commandsBefore(Infinity, journal, reading.clock, signal)) {
    if (command.kind !== "lineage") continue;
    for (const id of command.failedLookups ?? []) failedLookups.get(command.run)?.add(id);
    const isHeld = heldIn(spans, command);
    for (const [startMs, ranges] of command.lineage) {
      runs.get(command.run)?.set(startMs, ranges.every(isHeld) ? [startMs, ranges] : undefined);
      const version = versionAt(eras, startMs);
      if (version?.recomputed?.run !== command.run) continue;
      if (runs.has(command.run)) lineage.set(startMs, ranges);
      if (!foundMs.has(version)) foundMs.set(version, startMs);
      if (!ranges.every(isHeld)) expiredMs.set(version, Math.max(startMs + 1, expiredMs.get(version) ?? -Infinity));
    }
  }
  const traced = eras.map((version, at) => {
    if (version.recomputed === undefined) return version;
    const firstMs = foundMs.get(version) ?? fromStoredTime(eras[at + 1]?.fromMs ?? null);
    const wholeFromMs = Math.max(firstMs, expiredMs.get(version) ?? -Infinity, version.wholeFromMs ?? -Infinity);
    return wholeFromMs > fromStoredTime(version.fromMs) ? { ...version, wholeFromMs } : version;
  });
  const recomputedLineage = new Map(Array.from(runs, ([run, windows]) => [run, afterLastExpired(windows)]));
  return {
    ...query,
    eras: traced,
    lineage: [...lineage].sort((a, b) => a[0] - b[0]),
    recomputedLineage,
    failedLookups,
  };
}

/** How far stages go back depends on what they find there, so any run may bear on a query that has had some. */
function runsBearingOn({ fromMs, toMs }: AskedWindows, eras: readonly DefinitionVersion[]): string[] {
  if (fromMs >= toMs) return [];
  const reachMs = Math.max(
    ...eras.map(({ definition: it }) => (hasStages(it) ? Infinity : assignerOf(it).longestMs + duplicatesReachMs(it))),
  );
  return eras.flatMap((version, at) => {
    const isNear =
      fromStoredTime(version.fromMs) < toMs + reachMs && (eras[at + 1]?.fromMs ?? Infinity) >= fromMs - reachMs;
    return isNear && version.recomputed ? version.recomputed.run : [];
  });
}

function afterLastExpired(byStart: ReadonlyMap<number, WindowLineage | undefined>): WindowLineage[] {
  const all = [...byStart].sort((a, b) => a[0] - b[0]).map(([, window]) => window);
  return all.slice(all.lastIndexOf(undefined) + 1) as WindowLineage[];
}

/** The job's own knowledge of its closed windows, with that of the recomputed ones. */
export async function withRecomputesInJob<Job extends QueryRecomputation>(
  job: Job,
  signal: AbortSignal,
  asked?: AskedWindows,
): Promise<Job> {
  const { eras, ...closed } = await withRecomputes({ ...job.closed, eras: job.versions }, job, signal, asked);
  return { ...job, versions: eras, closed };
}

function heldIn(spans: readonly PartitionSpan[], command: RecomputeLineage): (range: OffsetRange) => boolean {
  const identities = new Map(command.identities);
  const same = spans.filter(({ topic, identity }) => (identities.get(topic) ?? identity) === identity);
  const byName = new Map(same.map((span) => [partitionName(span), span]));
  return ([name, firstOffset, lastOffset]) => {
    const span = byName.get(name);
    return span !== undefined && firstOffset >= span.firstOffset && lastOffset < span.endOffset;
  };
}

/** For the job's owner, whose own lineage says nothing of recomputed windows. */
export async function* recomputeInJob(own: Recomputation, signal: AbortSignal): AsyncGenerator<ClosedWindow, void> {
  const asked = { fromMs: own.lineage[0]?.[0] ?? 0, toMs: (own.lineage.at(-1)?.[0] ?? 0) + 1 };
  const job = await withRecomputesInJob(own, signal, asked);
  const ranges = new Map(job.closed.lineage);
  const lineage = job.lineage.map(([startMs]): WindowLineage => {
    const version = versionAt(job.versions, startMs);
    if (version?.recomputed && startMs < (version.wholeFromMs ?? -Infinity))
      throw new HaltError(describeNoLineage(startMs));
    return [startMs, ranges.get(startMs) ?? []];
  });
  yield* recompute({ ...job, lineage }, signal);
}
