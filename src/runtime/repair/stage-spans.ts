/** Which closed windows went through which stages. */
import { partitionName } from "../../base/record.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import { Lineage } from "../../engine/state/lineage.js";
import { type EngineState, fromStoredTime, stagesFromMs, type WindowLineage } from "../../engine/state/state.js";
import { isSameWindowing, type WindowAssigner } from "../../engine/windows/assigner.js";
import { hasOwnTimes } from "../../query/plan/stages.js";
import type { Definition } from "../../query/plan/definition.js";
import type { DefinitionVersion, QueryCheckpoint } from "../checkpoint/checkpoint.js";
import { placesAlike } from "../checkpoint/definition-changes.js";
import { isSameDefinition, layOut, type VersionWindows } from "../checkpoint/definition-versions.js";
import type { PartitionSpan } from "../ports/ports.js";

/** What a query knows of all its closed windows. */
export interface ClosedWindows extends Pick<QueryCheckpoint, "lineage" | "recomputedLineage" | "failedLookups"> {
  readonly core: Pick<EngineState, "closedMs" | "wholeFromMs" | "tracedFromMs" | "stageStartsMs"> &
    Partial<Pick<EngineState, "partitions">>;
}

/** The windows that start in `[fromMs, toMs)`, which went through one definition's stages with no break. */
export interface StageSpan {
  readonly definition: Definition;
  readonly assigner: WindowAssigner;
  readonly fromMs: number;
  readonly toMs: number;
  /** The stages are as if they had had every window that starts from then on, which may be long before `fromMs`. */
  readonly originMs: number;
  /** The windows that can be read for them: from this start, to this closed time. */
  readonly tracedFromMs: number;
  readonly closedMs: number;
  readonly lineage: readonly WindowLineage[];
  readonly versions: readonly DefinitionVersion[];
  /** The closed time at which the job dropped these stages, which a recompute may have put beyond `toMs`. */
  readonly endedMs: number;
  /** Set where they took over from other stages at this closed time. They then gave what was open in those. */
  readonly tookOverMs?: number;
  /** Who gives the points that are still owed at `closedMs`, unless that is nobody or stages that took over. */
  readonly restBy?: ClosedWindow["restBy"];
  readonly isRecomputed: boolean;
}

/** Oldest first, for every version, whether or not its own definition has stages. */
export function stageSpans(versions: readonly DefinitionVersion[], closed: ClosedWindows): StageSpan[] {
  const { core, lineage } = closed;
  const laid = layOut(versions);
  const jobClosedMs = fromStoredTime(core.closedMs);
  const spans: StageSpan[] = [];
  let tracedFromMs = -Infinity;
  for (const [at, version] of versions.entries()) {
    const { definition, assigner, nextMs } = laid[at] as VersionWindows;
    const [fromMs, before] = [fromStoredTime(version.fromMs), versions[at - 1]];
    const knownFromMs = version.recomputed ? (version.wholeFromMs ?? fromMs) : fromStoredTime(core.tracedFromMs);
    const follows = before !== undefined && isSameWindowing(before.definition, definition) && knownFromMs <= fromMs;
    if (!follows) tracedFromMs = Math.max(fromMs, knownFromMs);
    if (version.recomputed) {
      spans.push(recomputedSpan(versions, at, laid[at] as VersionWindows, closed));
      continue;
    }
    const jobFromMs = fromStoredTime(core.wholeFromMs);
    const wholeFromMs = Math.max(version.wholeFromMs ?? -Infinity, jobFromMs < nextMs ? jobFromMs : -Infinity);
    const writesFromMs = assigner.start(assigner.firstStartingFrom(wholeFromMs));
    const starts = [fromMs, ...(core.stageStartsMs ?? []).filter((it) => it > fromMs && it < nextMs)];
    for (const [place, startMs] of starts.entries()) {
      const toMs = starts[place + 1] ?? nextMs;
      const originMs = stagesFromMs(core, writesFromMs, startMs);
      const closedMs = Math.min(jobClosedMs, closedBefore(assigner, toMs));
      const restartMs = core.stageStartsMs?.find((it) => it > startMs) ?? Infinity;
      const endedMs = Math.min(version.ended?.closedMs ?? Infinity, closedBefore(assigner, restartMs));
      const own = { definition, assigner, fromMs: startMs, toMs, originMs, tracedFromMs, closedMs, lineage, versions };
      append(spans, { ...own, endedMs, isRecomputed: false });
    }
  }
  return spans.map((span, at) => {
    if (span.isRecomputed) return span;
    const { assigner, endedMs } = span;
    const end = endOfRun(spans, at);
    const reachedMs = closedBefore(assigner, (spans[end - 1] as StageSpan).toMs);
    const closedMs = end > at + 1 ? Math.min(jobClosedMs, reachedMs, endedMs) : span.closedMs;
    const isCutShort = spans[end]?.isRecomputed === true && reachedMs < endedMs;
    const restBy = end === spans.length ? "live" : isCutShort ? "unknown" : undefined;
    const before = spans.findLastIndex((it, place) => place < at && !it.isRecomputed);
    if (before < 0 || endOfRun(spans, before) > at) return { ...span, closedMs, restBy };
    const tookOverMs = Math.min(closedBefore(assigner, span.fromMs), (spans[before] as StageSpan).endedMs);
    return { ...span, closedMs, restBy, tookOverMs };
  });
}

/**
 * Up to when the span's points lie. An outer window closes before the sliding inner one that starts with it, so the last
 * ones before a change have their times among the next definition's windows.
 */
export function pointsToMs(spans: readonly StageSpan[], span: StageSpan): number {
  const { definition, assigner, isRecomputed, toMs, closedMs } = span;
  if (isRecomputed || !hasOwnTimes(definition)) return toMs;
  const other = spans.find((it) => it.fromMs >= toMs && !isSameWindowing(it.definition, definition));
  const untilMs = assigner.start(assigner.firstStampedFrom(closedMs));
  return Math.max(toMs, Math.min(untilMs, other?.fromMs ?? Infinity));
}

/** The closed time at which the first open window is the one that starts then. */
export function closedBefore(assigner: WindowAssigner, startMs: number): number {
  return assigner.end(assigner.firstStartingFrom(startMs) - 1);
}

/** The first later span that this one's stages did not go on through. A recompute cuts no session that began before it. */
function endOfRun(spans: readonly StageSpan[], at: number): number {
  const { definition, assigner, originMs, toMs, endedMs } = spans[at] as StageSpan;
  if (!hasOwnTimes(definition) || originMs >= toMs) return at + 1;
  const goesOn = (it: StageSpan): boolean =>
    closedBefore(assigner, it.fromMs) < endedMs &&
    (isSameDefinition(it.definition, definition)
      ? it.isRecomputed || it.originMs === originMs
      : it.isRecomputed && placesAlike(it.definition, definition));
  let end = at + 1;
  while (end < spans.length && goesOn(spans[end] as StageSpan)) end++;
  return end;
}

/** A change of the topics alone leaves the stages as they are. */
function append(spans: StageSpan[], span: StageSpan): void {
  const last = spans.at(-1);
  const bare = ({ definition }: StageSpan): Definition => ({ ...definition, topics: undefined, from: undefined });
  const goesOn = last?.isRecomputed === false && last.originMs === span.originMs;
  if (goesOn && isSameDefinition(bare(last), bare(span))) spans[spans.length - 1] = { ...span, fromMs: last.fromMs };
  else spans.push(span);
}

/**
 * It goes by the windows that its own run has traced, which begin before its range. Points with times of their own may be
 * given after it, so for those it goes on through the job's windows, as far as they have its shape.
 */
function recomputedSpan(
  all: readonly DefinitionVersion[],
  at: number,
  { definition, assigner, nextMs: toMs }: VersionWindows,
  { core, lineage: later, recomputedLineage }: ClosedWindows,
): StageSpan {
  const version = all[at] as DefinitionVersion;
  const traced = recomputedLineage?.get(version.recomputed?.run ?? "") ?? [];
  const untraced = assigner.firstStartingFrom((traced.at(-1)?.[0] ?? -Infinity) + 1);
  const [lastEndMs, nextMs] = [assigner.end(untraced - 1), assigner.start(untraced)];
  const span: StageSpan = {
    ...{ definition, assigner, fromMs: fromStoredTime(version.fromMs), toMs, originMs: -Infinity, lineage: traced },
    ...{ tracedFromMs: traced[0]?.[0] ?? Infinity, versions: [{ ...version, fromMs: null }] },
    ...{ closedMs: lastEndMs, endedMs: Infinity, isRecomputed: true },
  };
  if (!hasOwnTimes(definition)) return { ...span, closedMs: Math.min(lastEndMs, closedBefore(assigner, toMs)) };
  const inForce = all.findLastIndex(({ fromMs }) => fromStoredTime(fromMs) <= nextMs);
  const following = all.slice(Math.max(at, inForce));
  const isKnown = nextMs >= Math.max(fromStoredTime(core.tracedFromMs), fromStoredTime(core.wholeFromMs));
  if (!isKnown || !following.every((it) => isSameWindowing(it.definition, definition)))
    return { ...span, restBy: "unknown" };
  return {
    ...span,
    lineage: [...traced, ...later.filter(([startMs]) => startMs >= nextMs)],
    versions: [
      ...span.versions,
      ...following.map((it) => ({ ...it, fromMs: Math.max(nextMs, fromStoredTime(it.fromMs)) })),
    ],
    closedMs: Math.max(lastEndMs, fromStoredTime(core.closedMs)),
    restBy: "live",
  };
}

/** `spans` are the input's partitions now: a stopped job does not know what has expired since. */
export function recomputableFromMs(
  {
    core,
    lineage,
  }: Pick<ClosedWindows, "lineage"> & { readonly core: Pick<EngineState, "partitions" | "tracedFromMs"> },
  spans: readonly PartitionSpan[],
): number {
  const now = new Map(spans.map((span) => [partitionName(span), span]));
  const firstOffsets = new Map(lineage.flatMap(([, ranges]) => ranges.map(([name]) => [name, Infinity] as const)));
  for (const partition of core.partitions) {
    const span = now.get(partitionName(partition));
    const isSame = span?.identity === partition.identity && (span?.endOffset ?? -1) >= partition.nextOffset;
    if (span !== undefined && isSame) firstOffsets.set(partitionName(span), span.firstOffset);
  }
  const kept = new Lineage(lineage, core.tracedFromMs);
  kept.forgetExpired(firstOffsets);
  return kept.fromMs;
}
