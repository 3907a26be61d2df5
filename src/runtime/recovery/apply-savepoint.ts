/** Puts a savepoint's state of one query onto the job's, so that no point that the job has written changes. */
import { fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import { isSameWindowing } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { type Checkpoint, definitionIn, mapQueries, type QueryCheckpoint } from "../checkpoint/checkpoint.js";
import { cutoversIn } from "../checkpoint/definition-versions.js";
import { firstOpenMs, firstUnopenedMs } from "../checkpoint/open-windows.js";
import { hasOwnTimes } from "../../query/plan/stages.js";
import { changesFrom, readsTimeAlike } from "../checkpoint/definition-changes.js";
import { windBack, withoutOpenRepairs } from "./wind-back.js";
import { hasNoWindow } from "../../query/plan/definition.js";

/** The state as one of this group, whose replay and dead-letter topics may be others than it had. */
export function inGroup(state: QueryCheckpoint, groupId: string | undefined): QueryCheckpoint {
  const { control } = state;
  if ((control.groupId ?? groupId) === groupId) return { ...state, control: { ...control, groupId } };
  const moved = {
    ...state,
    control: { groupId, inboxOffset: 0, repairs: control.repairs, restored: control.restored },
  };
  if (followsFromInput(state)) return moved;
  const tracedFromMs = toStoredTime(firstUnopenedMs(state));
  return { ...moved, core: { ...state.core, tracedFromMs }, lineage: [] };
}

export function jobInGroup(job: Checkpoint, groupId: string | undefined): Checkpoint {
  return mapQueries(job, (query) => inGroup(query, groupId));
}

/** Whether the windows can be computed again with no record of what was replayed, and of what was left out. */
function followsFromInput({ core: { ledger, deadLetters }, eras }: QueryCheckpoint): boolean {
  const { late = 0, decode = 0, time = 0, type = 0, future = 0, limit = 0, enrich = 0 } = deadLetters;
  // Under one definition these are rejected whenever they are read.
  const repeatable = decode + time + type;
  if (future + limit + enrich > 0 || (repeatable > 0 && eras.length > 1)) return false;
  // A replay takes its event out of the ledger, and leaves the count of dead letters as it was.
  return ledger.rejected === repeatable && (late === 0 || ledger.late === late);
}

/** Both are in the job's group. `isIntact`: the job has its own state. `isOwn`: it also took the savepoint. */
export function applySavepoint(
  saved: QueryCheckpoint,
  job: QueryCheckpoint,
  { isIntact, isOwn }: { readonly isIntact: boolean; readonly isOwn: boolean },
): QueryCheckpoint {
  const definition = definitionIn(saved);
  const [savedMs, jobMs] = [fromStoredTime(saved.core.closedMs), fromStoredTime(job.core.closedMs)];
  const isOwnPast = isOwn && jobMs >= savedMs;
  if (isIntact && isOwn && hasNoWindow(definition)) return windBack(job, definition);

  // Where no window of the savepoint is of use any more, the job knows a shorter way back.
  const openFromMs = firstOpenMs(job.core.closedMs, definition);
  const isOutdated = saved.windows.every((it) => it.startMs < openFromMs) || changesFrom(job, definition).length > 0;
  if (isIntact && jobMs > savedMs && isOutdated) return windBack(job, definition);
  // The job has judged the savepoint's events anew by other times, so only it knows which are dead letters now.
  const isRetimed = cutoversIn(job.eras).length > 0 && !readsTimeAlike(definitionIn(job), definition);
  if (isOwnPast && isRetimed && job.control.beforeReset?.closedMs !== job.core.closedMs)
    return windBack(job, definition);

  const assigner = assignerOf(definition);
  // A session's time does not tell when it was given.
  const isUnwritten = (timeMs: number): boolean =>
    hasOwnTimes(definition) ? savedMs > jobMs : assigner.end(assigner.firstStampedFrom(timeMs)) > jobMs;
  const savedLines = saved.lines.mapTexts((line, timeMs) => (isUnwritten(timeMs) ? line : undefined));
  const lines = isOwnPast ? job.lines : PointLines.concat([job.lines, savedLines]);
  // Without a job's own state, the commands since the savepoint are carried out again.
  const latest = isIntact ? job : saved;
  const { counts } = latest;
  const { voidUntilMs, keptReplays, dependencies } = (isOwnPast ? job : saved).control;
  return {
    ...windBack(job, definition, { savepoint: saved, isOwnPast }),
    lines,
    counts: { ...counts, points: counts.written + counts.refused + lines.length },
    control: {
      ...(isSameWindowing(definitionIn(latest), definition) ? latest.control : withoutOpenRepairs(latest)),
      ...{ voidUntilMs, keptReplays, dependencies },
      beforeReset: undefined,
    },
  };
}
