/** A session or an outer window that was open at a change is written by a later definition, among the earlier one's points. */
import { HaltError } from "../../base/errors.js";
import type { Definition } from "../../query/plan/definition.js";
import { compileQuery } from "../../query/query.js";
import { hasOwnTimes } from "./ownership.js";
import { type Recomputation, stageSourceOf } from "./recompute.js";
import { type StageSpan, stageSpans } from "./stage-spans.js";
import { StagedWindows } from "./staged-windows.js";

export interface LaterPoints {
  /** The definitions that may have written there. */
  readonly definitions: readonly Definition[];
  /** The series and time of each point that those give now. */
  readonly keys: ReadonlySet<string>;
}

/** By each of these windows' starts, unless they cannot be computed. `named` gives a definition the points' measurement. */
export async function findLaterPoints(
  job: Recomputation,
  starts: readonly number[],
  named: (definition: Definition) => Definition,
  signal: AbortSignal,
): Promise<Map<number, LaterPoints>> {
  const spans = stageSpans(job.versions, job.closed);
  const found = new Map<number, LaterPoints>();
  for (const [at, { fromMs, toMs }] of spans.entries()) {
    const own = starts.filter((startMs) => startMs >= fromMs && startMs < toMs);
    const later = own.length === 0 ? undefined : sequelsOf(spans, at)?.filter((it) => hasOwnTimes(it.definition));
    if (later === undefined) continue;
    const keys = new Set<string>();
    try {
      for (const span of later) {
        const { definition } = span;
        const [source, query] = [stageSourceOf({ ...job, definition }, signal), compileQuery(named(definition))];
        const staged = new StagedWindows(source, compileQuery(definition), own, false);
        for await (const window of staged.windowsBefore(span))
          for (const { series, timeMs } of query.points(window)) keys.add(`${series} ${timeMs}`);
      }
    } catch (error) {
      if (error instanceof HaltError) continue;
      throw error;
    }
    const points = { definitions: later.map(({ definition }) => definition), keys };
    for (const startMs of own) found.set(startMs, points);
  }
  return found;
}

/** The spans that take over what this one still owes, one from another. Unknown where a recompute is among them. */
function sequelsOf(spans: readonly StageSpan[], at: number): StageSpan[] | undefined {
  const last = spans.findIndex(({ sequel }, place) => place >= at && sequel !== "redefined");
  const run = spans.slice(at, last + 1);
  return last < 0 || run.some(({ isRecomputed }) => isRecomputed) ? undefined : run.slice(1);
}
