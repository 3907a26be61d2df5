/**
 * Windows that `weir recompute` has made. The checkpoint says only which they are. Their lineage, which may be far longer
 * than the job's own, stays in the commands of the replay topic, and that keeps those for longer than the input lasts.
 */
import { HaltError, MemoryError } from "../../base/errors.js";
import { formatSize } from "../../base/format.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import { hasStages } from "../../query/plan/stages.js";
import { partitionName } from "../../base/record.js";
import { Lineage } from "../../engine/state/lineage.js";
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
/** For the job's own stages, which do with as many of the latest runs as fit. */
export const OPEN_WINDOWS: AskedWindows = { fromMs: Number.MAX_SAFE_INTEGER, toMs: Infinity };

/** What may be loaded at once: a share of MAX_MEMORY, and no more than fits into Node's heap. */
const [LOADED_SHARE, LOADED_BYTES_MAX] = [1 / 4, 2 ** 30];

export interface LineageScope {
  readonly reading: Reading;
  readonly journal: Journal;
  /** One who keeps the lineages of several queries gives them all the same count. */
  readonly loaded?: { bytes: number };
}

/** What one run has traced: the windows whose records Kafka has, and the start of the last other one. */
interface Run {
  readonly held: Map<number, WindowLineage>;
  expiredMs: number;
  bytes: number;
}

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
  const { fromMs, toMs, definition, run, adopts, hasNewEvents, onlyAdds, measurement, replaced } = command;
  const version = {
    fromMs,
    definition,
    recomputed: { run, adopts, hasNewEvents, onlyAdds, measurement },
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
 * start in `asked`: it has the lineage of no run that cannot bear on them. Beyond the bound, the oldest of the runs
 * that only stages reach back to are taken to have expired.
 */
export async function withRecomputes<Query extends Pick<QueryState, "eras" | "lineage">>(
  query: Query,
  { reading, journal, loaded = { bytes: 0 } }: LineageScope,
  signal: AbortSignal,
  asked: AskedWindows = ALL_WINDOWS,
): Promise<Query & Pick<QueryCheckpoint, "recomputedLineage" | "failedLookups">> {
  const { eras } = query;
  if (eras.every(({ recomputed }) => recomputed === undefined)) return query;
  const spans = await listPartitionsOnce((wake) => reading.source(wake), signal);
  const lineage = new Map(query.lineage.filter(([startMs]) => versionAt(eras, startMs)?.recomputed === undefined));
  /** By version: the start of the first window that was found, and the last window that has expired. */
  const [foundMs, expired] = [new Map<DefinitionVersion, number>(), new Map<DefinitionVersion, WindowLineage>()];
  const runs = new Map(
    runsBearingOn(asked, eras).map((run): [string, Run] => [run, { held: new Map(), expiredMs: -Infinity, bytes: 0 }]),
  );
  const failedLookups = new Map(Array.from(runs.keys(), (run) => [run, new Set<string>()]));
  const [most, spare] = [mostBytes(reading), runsBefore(asked, eras).filter((name) => runs.has(name))];
  const forget = (name: string): void => {
    const { held, bytes } = runs.get(name) as Run;
    for (const startMs of held.keys()) if (versionAt(eras, startMs)?.recomputed?.run === name) lineage.delete(startMs);
    for (const [at, it] of eras.entries()) if (it.recomputed?.run === name) foundMs.set(it, endOf(eras, at));
    loaded.bytes -= bytes;
    runs.delete(name);
  };
  for await (const command of commandsBefore(Infinity, journal, reading.clock, signal)) {
    if (command.kind !== "lineage") continue;
    for (const id of command.failedLookups ?? []) failedLookups.get(command.run)?.add(id);
    const [isHeld, run, kept] = [heldIn(spans, command), runs.get(command.run), [] as WindowLineage[]];
    for (const window of command.lineage) {
      const [startMs, ranges] = window;
      const hasExpired = !ranges.every(isHeld);
      if (run !== undefined && hasExpired) run.expiredMs = Math.max(run.expiredMs, startMs);
      if (run !== undefined && !hasExpired) kept.push(window);
      const version = versionAt(eras, startMs);
      if (version?.recomputed?.run !== command.run) continue;
      if (run !== undefined && !hasExpired) lineage.set(startMs, ranges);
      if (!foundMs.has(version)) foundMs.set(version, startMs);
      if (hasExpired && startMs > (expired.get(version)?.[0] ?? -Infinity)) expired.set(version, window);
    }
    if (run === undefined) continue;
    for (const window of kept) run.held.set(window[0], window);
    const { sizeBytes } = new Lineage(kept, null);
    run.bytes += sizeBytes;
    for (loaded.bytes += sizeBytes; loaded.bytes > most;) forget(spare.shift() ?? refuseBeyond(most));
  }
  // They tell up to when the query has lost records.
  for (const [version, window] of expired) if (runs.has(version.recomputed?.run ?? "")) lineage.set(...window);
  const traced = eras.map((version, at) => {
    if (version.recomputed === undefined) return version;
    const firstMs = foundMs.get(version) ?? fromStoredTime(eras[at + 1]?.fromMs ?? null);
    const expiredMs = expired.get(version)?.[0] ?? -Infinity;
    const wholeFromMs = Math.max(firstMs, expiredMs + 1, version.wholeFromMs ?? -Infinity);
    return wholeFromMs > fromStoredTime(version.fromMs) ? { ...version, wholeFromMs } : version;
  });
  const recomputedLineage = new Map(Array.from(runs, ([name, run]) => [name, afterLastExpired(run)]));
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
    const isNear = fromStoredTime(version.fromMs) < toMs + reachMs && endOf(eras, at) >= fromMs - reachMs;
    return isNear && version.recomputed ? version.recomputed.run : [];
  });
}

/** Oldest first, those that bear on the asked windows through stages alone, if at all. */
function runsBefore({ fromMs }: AskedWindows, eras: readonly DefinitionVersion[]): string[] {
  const reachMs = Math.max(...eras.map(({ definition: it }) => assignerOf(it).longestMs + duplicatesReachMs(it)));
  const endsMs = new Map(eras.flatMap(({ recomputed }, at) => (recomputed ? [[recomputed.run, endOf(eras, at)]] : [])));
  return [...endsMs].flatMap(([run, endMs]) => (endMs < fromMs - reachMs ? run : []));
}

function endOf(eras: readonly DefinitionVersion[], at: number): number {
  return eras[at + 1]?.fromMs ?? Infinity;
}

function afterLastExpired({ held, expiredMs }: Run): WindowLineage[] {
  return [...held.values()].filter(([startMs]) => startMs > expiredMs).sort((a, b) => a[0] - b[0]);
}

function mostBytes({ memory }: Reading): number {
  return Math.min(LOADED_SHARE * (memory?.limitBytes ?? Infinity), LOADED_BYTES_MAX);
}

function refuseBeyond(most: number): never {
  const what = `The offsets of the recomputed windows take more than ${formatSize(most)}, so they cannot be loaded.`;
  if (most < LOADED_BYTES_MAX) throw new MemoryError(`${what} Raise MAX_MEMORY, of which they may take a quarter.`);
  throw new HaltError(`${what} They take less once their oldest records have expired.`);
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
