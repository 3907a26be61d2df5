/**
 * A session or an outer window that is open at a change of the query is given by the new definition, with a time among
 * the old one's windows.
 */
import { pushTo } from "../../base/lists.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import { Reach, windowOfPoint } from "../../engine/results/reach.js";
import { isSameWindowing } from "../../engine/windows/assigner.js";
import type { Definition } from "../../query/plan/definition.js";
import { hasOwnTimes } from "../../query/plan/stages.js";
import { compileQuery } from "../../query/query.js";
import { StageRun, type StageRunParts, type StageSource } from "./stage-run.js";
import { pointsToMs, type StageSpan } from "./stage-spans.js";
import { StagedWindows } from "./staged-windows.js";

interface Asked {
  readonly definition: Definition;
  /** In order. */
  readonly starts: readonly number[];
  readonly givesBetween: boolean;
  /** It gives nothing for a definition whose stages another shard has. */
  sourceOf(definition: Definition): StageSource | undefined;
}

/** By the windows' starts, what each later definition gave there. It holds no more points than were open at the changes. */
export async function laterPoints(spans: readonly StageSpan[], asked: Asked): Promise<Map<number, ClosedWindow[]>> {
  const byStart = new Map<number, ClosedWindow[]>();
  const isRecomputed = (startMs: number): boolean => spans.findLast((it) => it.fromMs <= startMs)?.isRecomputed ?? true;
  for (const span of spans) {
    const { definition, tookOverMs } = span;
    const source = asked.sourceOf(definition);
    if (tookOverMs === undefined || source === undefined || !isSameWindowing(definition, asked.definition)) continue;
    // No stages can be followed through windows of another shape.
    const other = spans.findLast((it) => it.fromMs < span.fromMs && !isSameWindowing(it.definition, definition));
    const before = asked.starts.filter(
      (it) => it >= (other?.toMs ?? -Infinity) && it < span.fromMs && !isRecomputed(it),
    );
    const [firstMs, lastMs] = [before[0], before.at(-1)];
    if (firstMs === undefined || lastMs === undefined || !hasOwnTimes(definition)) continue;
    const query = compileQuery(definition);
    const fromMs = await firstOwedMs({ ...source, query, span }, tookOverMs, [firstMs, lastMs]);
    if (fromMs > lastMs) continue;
    const starts = before.filter((startMs) => startMs >= fromMs);
    if (asked.givesBetween && fromMs > firstMs) starts.unshift(fromMs);
    const staged = new StagedWindows(source, query, starts, asked.givesBetween);
    for await (const window of staged.windows([{ ...span, fromMs: -Infinity }]))
      pushTo(byStart, window.startMs, window);
  }
  return byStart;
}

/** The reverse: by the windows' starts, what earlier definitions gave there before those windows had closed. */
export async function earlierPoints(spans: readonly StageSpan[], asked: Asked): Promise<Map<number, ClosedWindow[]>> {
  const byStart = new Map<number, ClosedWindow[]>();
  const own = spans.filter((it) => !it.isRecomputed);
  // Stages that have gone on through a recomputed range have several spans, of which the last stands for all.
  for (const span of own.filter((_, at) => own[at + 1]?.tookOverMs !== undefined)) {
    const toMs = pointsToMs(spans, span);
    const isTakenOver = (startMs: number): boolean =>
      (spans.findLast((it) => it.fromMs <= startMs)?.tookOverMs ?? -Infinity) >= span.closedMs;
    const starts = asked.starts.filter((it) => it >= span.toMs && it < toMs && isTakenOver(it));
    const source = asked.sourceOf(span.definition);
    if (starts.length === 0 || source === undefined) continue;
    if (asked.givesBetween) starts.push(Math.min(asked.starts.at(-1) as number, lastStartBefore(span, toMs)));
    const staged = new StagedWindows(source, compileQuery(span.definition), starts, asked.givesBetween);
    for await (const window of staged.windows([{ ...span, toMs, restBy: undefined }]))
      if (window.table.size > 0 && isTakenOver(window.startMs)) pushTo(byStart, window.startMs, window);
  }
  return byStart;
}

function lastStartBefore({ assigner }: StageSpan, timeMs: number): number {
  return assigner.start(assigner.firstStartingFrom(timeMs) - 1);
}

/** The start of the first window that the span's stages had yet to give points of. It is exact only within the bounds. */
export async function firstOwedMs(
  parts: StageRunParts,
  closedMs: number,
  [firstMs, lastMs]: readonly [number, number],
): Promise<number> {
  const { assigner, originMs, fromMs } = parts.span;
  const reach = new Reach(parts.query);
  if (originMs >= fromMs || originMs > lastMs + assigner.longestMs) return Infinity;
  if (!reach.isUnbounded) return assigner.start(reach.firstPending(closedMs));
  const run = await StageRun.whole(parts, closedMs, reach.backFrom(firstMs));
  return run.isWithholding ? firstMs : assigner.start(windowOfPoint(assigner, run.chain.pendingFromMs(closedMs)));
}
