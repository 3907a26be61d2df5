/** Which closed windows went through which stages. */
import { partitionName } from "../../base/record.js";
import { Lineage } from "../../engine/state/lineage.js";
import { type EngineState, fromStoredTime, stagesFromMs, type WindowLineage } from "../../engine/state/state.js";
import { hasStages } from "../../query/plan/stages.js";
import { isSameWindowing, type WindowAssigner } from "../../engine/windows/assigner.js";
import type { Definition } from "../../query/plan/definition.js";
import type { DefinitionVersion, QueryCheckpoint } from "../checkpoint/checkpoint.js";
import { isSameDefinition, layOut, type VersionWindows } from "../checkpoint/definition-versions.js";
import type { PartitionSpan } from "../ports/ports.js";
import { hasOwnTimes } from "./ownership.js";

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
  /** Who gives the points that are still owed at that time: the job's own stages, another definition's, or nobody. */
  readonly sequel: "live" | "redefined" | "none";
  readonly isRecomputed: boolean;
}

const staged = new WeakMap<Definition, boolean>();

export function isStaged(definition: Definition): boolean {
  if (!staged.has(definition)) staged.set(definition, hasStages(definition));
  return staged.get(definition) as boolean;
}

/** Oldest first, for every version, whether or not its own definition has stages. */
export function stageSpans(versions: readonly DefinitionVersion[], closed: ClosedWindows): StageSpan[] {
  const { core, lineage } = closed;
  const laid = layOut(versions);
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
      const closedMs = Math.min(fromStoredTime(core.closedMs), assigner.end(assigner.firstStartingFrom(toMs) - 1));
      const own = { definition, assigner, fromMs: startMs, toMs, originMs, tracedFromMs, closedMs, lineage, versions };
      append(spans, { ...own, sequel: "live", isRecomputed: false });
    }
  }
  return spans.map((span, at) => {
    const end = endOfRun(spans, at);
    const { toMs } = spans[end - 1] as StageSpan;
    const { assigner } = span;
    const closedMs = Math.min(fromStoredTime(core.closedMs), assigner.end(assigner.firstStartingFrom(toMs) - 1));
    return { ...span, ...(end > at + 1 && { closedMs }), sequel: sequelOf(span, spans[end]) };
  });
}

/** The first later span that this one's stages do not go on through. A recompute by the same definition cuts no session. */
function endOfRun(spans: readonly StageSpan[], at: number): number {
  const { definition, originMs, toMs, isRecomputed } = spans[at] as StageSpan;
  if (isRecomputed || !hasOwnTimes(definition) || originMs >= toMs) return at + 1;
  const goesOn = (it: StageSpan): boolean =>
    isSameDefinition(it.definition, definition) && (it.isRecomputed || it.originMs === originMs);
  const end = spans.findIndex((it, place) => place > at && !goesOn(it));
  return end < 0 ? spans.length : end;
}

/** A change of the topics alone leaves the stages as they are. */
function append(spans: StageSpan[], span: StageSpan): void {
  const last = spans.at(-1);
  const bare = ({ definition }: StageSpan): Definition => ({ ...definition, topics: undefined, from: undefined });
  const goesOn = last?.isRecomputed === false && last.originMs === span.originMs;
  if (goesOn && isSameDefinition(bare(last), bare(span))) spans[spans.length - 1] = { ...span, fromMs: last.fromMs };
  else spans.push(span);
}

function sequelOf(span: StageSpan, next: StageSpan | undefined): StageSpan["sequel"] {
  if (next === undefined || span.isRecomputed) return span.sequel;
  return isSameWindowing(span.definition, next.definition) && next.originMs < next.fromMs ? "redefined" : "none";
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
    ...{ closedMs: lastEndMs, sequel: "none", isRecomputed: true },
  };
  if (!hasOwnTimes(definition))
    return { ...span, closedMs: Math.min(lastEndMs, assigner.end(assigner.firstStartingFrom(toMs) - 1)) };
  const inForce = all.findLastIndex(({ fromMs }) => fromStoredTime(fromMs) <= nextMs);
  const following = all.slice(Math.max(at, inForce));
  const isKnown = nextMs >= Math.max(fromStoredTime(core.tracedFromMs), fromStoredTime(core.wholeFromMs));
  if (!isKnown || !following.every((it) => isSameWindowing(it.definition, definition)))
    return { ...span, sequel: "redefined" };
  return {
    ...span,
    lineage: [...traced, ...later.filter(([startMs]) => startMs >= nextMs)],
    versions: [
      ...span.versions,
      ...following.map((it) => ({ ...it, fromMs: Math.max(nextMs, fromStoredTime(it.fromMs)) })),
    ],
    closedMs: Math.max(lastEndMs, fromStoredTime(core.closedMs)),
    sequel: "live",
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
