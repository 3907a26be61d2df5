/** The windows of a query as its user knows them. Those that take the events may be panes, or an inner query's. */
import { outerContext } from "./outer-query.js";
import type { StageContext } from "./stage.js";

function writerOf(context: StageContext): StageContext {
  const { nested } = context.query;
  return nested ? outerContext({ ...context, query: nested.inner }, nested.outer) : context;
}

/** The start of the first window or session that is written, where the events' windows are whole from `fromMs`. */
export function firstWrittenMs(context: StageContext): number {
  const { fromMs, query } = writerOf(context);
  return fromMs + (query.definition.sessionGapMs ?? 0);
}

/** The first window whose points wait for this one of the events' windows. */
export function writtenAfter(context: StageContext, window: number): { startMs: number; endMs: number } {
  const { assigner } = writerOf(context);
  const number = assigner.firstEndingAfter(context.assigner.end(window) - 1);
  return { startMs: assigner.start(number), endMs: assigner.end(number) };
}

/** No point is given before the closed time has reached this. */
export function nextWrittenEndMs(context: StageContext, closedMs: number): number {
  const { assigner } = writerOf(context);
  return assigner.end(assigner.firstEndingAfter(closedMs));
}
