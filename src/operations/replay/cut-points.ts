/**
 * A recompute with other windows or times cuts the sessions and outer windows that reach over its edge. No definition can
 * compute their points again, so a replayed event that may belong to one is not recorded.
 */
import { HaltError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import { Reach, windowOfPoint } from "../../engine/results/reach.js";
import { hasOwnTimes } from "../../query/plan/stages.js";
import { compileQuery } from "../../query/query.js";
import { definitionIn } from "../../runtime/checkpoint/checkpoint.js";
import { recomputationAsOf, spansFor, stageSourceOf } from "../../runtime/repair/recompute.js";
import { StageRun, type StageRunParts } from "../../runtime/repair/stage-run.js";
import { closedBefore, type StageSpan, stageSpans } from "../../runtime/repair/stage-spans.js";
import type { Proposal, Scope } from "./undeletable.js";

/** By id, why these must not be recorded. */
export async function refusedAsCut(
  proposals: readonly Proposal[],
  { view, checkpoint, versions, lettersOf }: Scope,
): Promise<Map<string, string>> {
  const refused = new Map<string, string>();
  if (proposals.length === 0 || !stageSpans(versions, checkpoint).some(isCutShort)) return refused;
  const scope = { ...view.job, journal: view.journal, proposed: () => lettersOf(proposals) };
  const job = { ...recomputationAsOf(checkpoint, scope, definitionIn(checkpoint), []), versions };
  const starts = [...new Set(proposals.flatMap(({ repairs }) => repairs))].sort((a, b) => a - b);
  const spans = await spansFor(job, view.signal);
  const cut = new Set<number>();
  for (const span of spans.filter(({ definition }) => hasOwnTimes(definition))) {
    const { definition, fromMs } = span;
    const parts = { ...stageSourceOf({ ...job, definition }, view.signal), query: compileQuery(definition), span };
    const followsCut = spans.some((it) => isCutShort(it) && it.toMs <= fromMs && fromMs < it.endedMs);
    try {
      if (isCutShort(span)) for (const startMs of await owedAtEnd(parts, starts)) cut.add(startMs);
      if (followsCut) for (const startMs of await begunBefore(parts, starts)) cut.add(startMs);
    } catch (error) {
      // Where a repair needs the same windows, the job will meet the same fault, and then gives it up.
      if (!(error instanceof HaltError)) throw error;
    }
  }
  for (const { id, repairs } of proposals) {
    const startMs = repairs.find((it) => cut.has(it));
    if (startMs === undefined) continue;
    refused.set(
      id,
      `at ${formatTime(startMs)} it may belong to a session or an outer window that reaches over the edge of a range ` +
        "which was recomputed with other windows or times; run `weir recompute` from before that began, and replay it then",
    );
  }
  return refused;
}

function isCutShort({ definition, restBy }: StageSpan): boolean {
  return restBy === "unknown" && hasOwnTimes(definition);
}

/** Of these windows' starts, those in which a point has begun that the span's stages still owe at their end. */
async function owedAtEnd(parts: StageRunParts, all: readonly number[]): Promise<number[]> {
  const { assigner, originMs, tracedFromMs, toMs, closedMs } = parts.span;
  const starts = all.filter((it) => it >= Math.max(originMs, tracedFromMs) && it < closedMs);
  if (starts[0] === undefined) return [];
  const run = await StageRun.whole(parts, closedMs, new Reach(parts.query).backFrom(starts[0]));
  if (run.isWithholding) return starts;
  const owedFromMs = assigner.start(windowOfPoint(assigner, run.chain.pendingFromMs(closedMs)));
  return owedFromMs < toMs ? starts.filter((it) => it >= owedFromMs) : [];
}

/** Those of the span in which a point goes on that began before it, and so is not its own. */
async function begunBefore(parts: StageRunParts, all: readonly number[]): Promise<number[]> {
  const { assigner, fromMs, toMs } = parts.span;
  const starts = all.filter((it) => it >= fromMs && it < toMs);
  if (starts.length === 0) return [];
  const run = await StageRun.warm(parts, closedBefore(assigner, fromMs));
  const goesOn = (): boolean => run.isWithholding || run.chain.pendingFromMs(run.closedMs) < fromMs;
  try {
    for (const [at, startMs] of starts.entries()) {
      const untilMs = closedBefore(assigner, startMs);
      while (goesOn() && run.closedMs < untilMs) await run.step(untilMs);
      if (!goesOn()) return starts.slice(0, at);
    }
    return starts;
  } finally {
    await run.close();
  }
}
