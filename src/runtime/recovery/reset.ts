/** The state of a job that forgets its open windows and starts again from another place. */
import { partitionName } from "../../base/record.js";
import { emptyJobLedger, emptySnapshot, toStoredTime } from "../../engine/state/state.js";
import { type Definition, hasNoWindow, mapSome, type Some } from "../../query/plan/definition.js";
import {
  alone,
  type Checkpoint,
  emptyQuery,
  NO_POINTS,
  type QueryCheckpoint,
  type QueryState,
} from "../checkpoint/checkpoint.js";
import { firstUnopenedMs } from "../checkpoint/open-windows.js";
import { rewritingPoints } from "../revisions/kept-points.js";
import type { Start } from "../source/start.js";
import { inGroup } from "./apply-savepoint.js";
import { matchQueries, withQueries } from "./query-list.js";
import type { RecoveredState } from "./recovered-state.js";
import { skippedBy, windBack } from "./wind-back.js";

export interface ResetOptions {
  /** Both lists have an entry for every query, in one order. */
  readonly starts: Some<Start>;
  readonly definitions: Some<Definition>;
  readonly rewrite: boolean;
  readonly groupId: string | undefined;
  readonly nowMs: number;
  /** The end offset of the replay topic. */
  readonly commandsEnd: number;
}

/** Without `rewrite` the closed windows stay, and no event is counted or dead-lettered a second time. */
export function reset({ kind, state: job }: RecoveredState, options: ResetOptions): Checkpoint {
  const { starts, definitions, rewrite, commandsEnd } = options;
  // The checkpoint's time is by the clock that stamped the letters.
  const voidUntilMs = kind === "checkpoint" ? job.takenAtMs : options.nowMs;
  const matches = matchQueries(job.queries, definitions);
  const queries = mapSome(definitions, (definition, at) => {
    const [state, start] = [alone(job, matches[at] ?? emptyQuery(definition)), starts[at] as Start];
    const begun = isAsNew(state)
      ? rewritingPoints(state, asNewJob(state, definition, start, voidUntilMs, commandsEnd), start)
      : windBack(state, definition, { start });
    const moved = inGroup(begun, options.groupId);
    return kind === "lost" ? afterLostCheckpoint(moved, commandsEnd) : moved;
  });
  const next = withQueries(job, queries);
  return job.queries.every(isAsNew) ? { ...next, ledger: next.ledger && emptyJobLedger(), removed: [] } : next;

  function isAsNew({ core }: QueryState): boolean {
    return rewrite || core.closedMs === null;
  }
}

/** No command is carried out a second time, and the open windows get their replayed events from the replay topic. */
function afterLostCheckpoint(state: QueryCheckpoint, commandsEnd: number): QueryCheckpoint {
  const kept = state.control.keptReplays;
  const all = { fromOffset: kept?.fromOffset ?? 0, toOffset: commandsEnd, arePlaced: false };
  return {
    ...state,
    control: { ...state.control, inboxOffset: commandsEnd, keptReplays: commandsEnd > 0 ? all : kept },
  };
}

/** Every event is judged anew, as it was last replayed if it was, and every window is written. */
function asNewJob(
  job: QueryCheckpoint,
  definition: Definition,
  start: Start,
  voidUntilMs: number,
  commandsEnd: number,
): QueryCheckpoint {
  // In a topic that was made anew, the offsets of the old replays are those of other events.
  const identities = new Map(start.partitions.map((it) => [partitionName(it), it.identity]));
  const isRemade = job.core.partitions.some(
    (it) => it.identity !== undefined && (identities.get(partitionName(it)) ?? it.identity) !== it.identity,
  );
  // Without such a bound, a repair would take a window from before the new start for one that had no events.
  const seesAll = !isRemade && start.partitions.every(({ nextOffset }) => nextOffset === 0);
  const tracedFromMs = seesAll ? null : (start.wholeFromMs ?? toStoredTime(firstUnopenedMs(job)));
  const fromOffset = isRemade ? commandsEnd : Math.min(job.control.keptReplays?.fromOffset ?? 0, commandsEnd);
  return {
    ...job,
    ...emptyQuery(definition),
    ...emptySnapshot({ ...start, tracedFromMs }),
    // The new start may lie after their events.
    ...(hasNoWindow(definition) && { lines: job.lines, counts: { ...NO_POINTS, points: job.lines.length } }),
    control: {
      ...job.control,
      repairs: [],
      voidUntilMs,
      keptReplays: commandsEnd > 0 ? { fromOffset, toOffset: commandsEnd, arePlaced: false } : undefined,
      dependencies: [],
      beforeReset: { closedMs: null, readUntil: skippedBy(start, job) },
    },
  };
}
