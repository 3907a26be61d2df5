/**
 * A session or an outer window takes events far from its point's time. Where the points on one side of an edge are one
 * definition's and those on the other side another's, the events near it may be in the points of both, or of neither.
 */
import { assignerOf } from "../../engine/windows/kinds.js";
import { type Definition, outerOf } from "../../query/plan/definition.js";
import { hasOwnTimes } from "../../query/plan/stages.js";
import { changesFrom } from "../../runtime/checkpoint/definition-changes.js";
import type { TimeRange } from "../audit/plan.js";

/** These have no say in which events make a session. */
const OF_RESULTS = ["AGGREGATES", "HAVING", "ORDER_BY", "FILL", "STALE_AFTER", "TAGS"];

/** The windows that start before `startMs` are on one side, and the points with a time before `stampMs`. */
export interface RangeEdge {
  readonly startMs: number;
  readonly stampMs: number;
}

/** Where an edge parts one definition's events. */
interface Parting {
  /** The points after it have the events from `fromMs` on, and those before it the events until `toMs`. */
  readonly fromMs: number;
  readonly toMs: number;
  /** An event since then may be in a session that takes others to the wrong side. */
  readonly sessionsFromMs: number;
}

/** The times at which an event could count twice or not at all, if there are any. */
export function timesCutBy(edge: RangeEdge, a: Definition, b: Definition): TimeRange | undefined {
  if (!hasOwnTimes(a) && !hasOwnTimes(b)) return undefined;
  const [one, other] = [partingOf(a, edge), partingOf(b, edge)];
  const toMs = Math.max(one.fromMs, other.fromMs);
  if (toMs <= Math.min(one.toMs, other.toMs) && !differInSessions(a, b)) return undefined;
  return { fromMs: Math.min(one.sessionsFromMs, other.sessionsFromMs), toMs };
}

/** Whether either has sessions, of events or of rows, that the other may lack. */
export function differInSessions(a: Definition, b: Definition): boolean {
  const hasRowSessions = (a.outer?.sessionGapMs ?? b.outer?.sessionGapMs) !== undefined;
  if (!hasRowSessions && (a.sessionGapMs ?? b.sessionGapMs) === undefined) return false;
  const rowsOf = ({ outer: it }: Definition): string =>
    JSON.stringify(it && (hasRowSessions ? [it.sessionGapMs, it.where, it.groupBy] : []));
  const harmless = ["OUTER_QUERY", ...(hasRowSessions ? [] : OF_RESULTS)];
  const changes = changesFrom({ eras: [{ fromMs: null, definition: a }], control: { groupId: "" } }, b);
  return rowsOf(a) !== rowsOf(b) || changes.some(({ setting }) => !harmless.includes(setting));
}

function partingOf(definition: Definition, { startMs, stampMs }: RangeEdge): Parting {
  const last = outerOf(definition);
  const [inner, outer] = [assignerOf(definition), assignerOf(last)];
  const next = last === definition ? outer.firstStartingFrom(startMs) : outer.firstStampedFrom(stampMs);
  const [fromMs, toMs] =
    last.sessionGapMs === undefined ? [outer.start(next), outer.end(next - 1)] : [stampMs, stampMs];
  const sessionsFromMs = fromMs - (last.sessionGapMs ?? 0);
  if (last === definition) return { fromMs, toMs, sessionsFromMs };
  // So far these are the times of rows: a session's last event plus the gap, or a window's last instant.
  const gapMs = definition.sessionGapMs;
  if (gapMs !== undefined) return { fromMs, toMs, sessionsFromMs: sessionsFromMs - gapMs };
  return {
    fromMs: inner.start(inner.firstEndingAfter(fromMs)),
    toMs: inner.end(inner.firstEndingAfter(toMs) - 1),
    sessionsFromMs: inner.start(inner.firstEndingAfter(sessionsFromMs)),
  };
}
