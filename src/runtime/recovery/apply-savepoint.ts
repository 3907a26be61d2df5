/** Puts a savepoint's state onto a job, so that no point that the job has written changes. */
import { partitionName } from "../../base/record.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import { rewind } from "../../engine/rewind.js";
import { fromStoredTime, toStoredTime, type WaitingState } from "../../engine/state/state.js";
import { isSameWindowing } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { type Checkpoint, definitionIn } from "../checkpoint/checkpoint.js";
import { cutoversIn } from "../checkpoint/definition-versions.js";
import { windowEndOf } from "../checkpoint/offset-metadata.js";
import type { PartitionSpan } from "../ports/ports.js";
import { type RecoveredState, rereading, shutLike } from "./recovered-state.js";
import {
  changesFrom,
  clearOfWrittenMs,
  firstOpenMs,
  placedFrom,
  placesAlike,
  readsTimeAlike,
  rebuild,
  versionsWith,
  withoutOpenRepairs,
} from "./redefine.js";

/** The state as one of this group, whose replay and dead-letter topics may be others than it had. */
export function inGroup(state: Checkpoint, groupId: string | undefined): Checkpoint {
  const { control } = state;
  if ((control.groupId ?? groupId) === groupId) return { ...state, control: { ...control, groupId } };
  const moved = {
    ...state,
    control: { groupId, inboxOffset: 0, repairs: control.repairs, restored: control.restored },
  };
  if (followsFromInput(state)) return moved;
  const tracedFromMs = toStoredTime(pastWindowsMs(state));
  return { ...moved, core: { ...state.core, tracedFromMs }, lineage: [] };
}

/** The earliest start of a window that the job has not begun. */
export function pastWindowsMs(state: Checkpoint): number {
  const lastOpenMs = state.windows.at(-1)?.startMs ?? -Infinity;
  return Math.max(firstOpenMs(state.core.closedMs, definitionIn(state)), lastOpenMs + 1);
}

/** Whether the windows can be computed again with no record of what was replayed, and of what was left out. */
function followsFromInput({ core: { ledger, deadLetters }, eras }: Checkpoint): boolean {
  const { late = 0, decode = 0, time = 0, type = 0, future = 0, limit = 0, enrich = 0 } = deadLetters;
  // Under one definition these are rejected whenever they are read.
  const repeatable = decode + time + type;
  if (future + limit + enrich > 0 || (repeatable > 0 && eras.length > 1)) return false;
  // A replay takes its event out of the ledger, and leaves the count of dead letters as it was.
  return ledger.rejected === repeatable && (late === 0 || ledger.late === late);
}

/** Adds the partitions that the job has found since the savepoint, so that their records are known to be read again. */
export function withLaterPartitions(saved: Checkpoint, job: Checkpoint, spans: readonly PartitionSpan[]): Checkpoint {
  const later = new Set(job.core.partitions.map(partitionName));
  for (const partition of saved.core.partitions) later.delete(partitionName(partition));
  const added = spans
    .filter((span) => later.has(partitionName(span)))
    .map(({ topic, partition, identity, firstOffset: nextOffset }) => ({
      ...{ topic, partition, identity, nextOffset },
      watermarkMs: null,
    }));
  return { ...saved, core: { ...saved.core, partitions: [...saved.core.partitions, ...added] } };
}

export function applySavepoint(
  savepoint: Checkpoint,
  recoveredState: RecoveredState,
  groupId: string | undefined,
): Checkpoint {
  const saved = inGroup(savepoint, groupId);
  const job = inGroup(recoveredState.state, groupId);
  const definition = definitionIn(saved);
  const assigner = assignerOf(definition);
  const isWhole = recoveredState.kind === "checkpoint" || recoveredState.kind === "offsets";
  const [savedMs, jobMs] = [fromStoredTime(saved.core.closedMs), fromStoredTime(job.core.closedMs)];
  const state = jobMs > savedMs ? closedLike(saved, job) : saved;
  // Where no window of the savepoint is of use any more, the job knows a shorter way back.
  const isSpent = state.windows.length === 0 || changesFrom(job, definition).length > 0;
  if (isWhole && jobMs > savedMs && isSpent) return rebuild(job, definition);

  const isOwn = isWhole && savepoint.control.groupId === groupId;
  // The job has judged the savepoint's events anew by other times, so only it knows which are dead letters now.
  const isRetimed = cutoversIn(job.eras).length > 0 && !readsTimeAlike(definitionIn(job), definition);
  if (isOwn && jobMs === savedMs && isRetimed && job.control.beforeReset?.closedMs !== job.core.closedMs) {
    return rebuild(job, definition);
  }

  const known = rereading(state.core.partitions, job);
  const isShut =
    isOwn && recoveredState.kind === "checkpoint" && jobMs >= savedMs && placesAlike(definitionIn(job), definition);
  const partitions = isShut ? shutLike(known, job) : known;
  const reread = { ...state, core: { ...state.core, partitions } };
  const replaying = { ...reread, waiting: [...reread.waiting, ...replaysMissingFrom(reread, job)] };
  const isItsPast = isOwn && jobMs >= savedMs;
  const applied = isItsPast ? withHistoryOf(job, replaying) : replaying;

  const lines = [...job.lines, ...saved.lines.filter((line) => windowEndOf(line, assigner) > jobMs)];
  const { counts, deadLetters } = isWhole ? job : saved;
  const commanded = isWhole ? job : saved;
  const isAlike = isSameWindowing(definitionIn(commanded), definition);
  const { voidUntilMs, keptReplays, dependencies } = (isItsPast ? job : saved).control;
  return {
    ...applied,
    ...{ lines, deadLetters },
    counts: { ...counts, points: counts.written + counts.refused + lines.length },
    // Without a job's own state, the commands since the savepoint are carried out again.
    control: {
      ...(isAlike ? commanded.control : withoutOpenRepairs(commanded)),
      restored: job.control.restored,
      ...{ voidUntilMs, keptReplays, dependencies },
      beforeReset: undefined,
    },
  };
}

/** The savepoint without the windows that the job has closed since. */
function closedLike(saved: Checkpoint, job: Checkpoint): Checkpoint {
  const { closedMs } = job.core;
  const [definition, before] = [definitionIn(saved), definitionIn(job)];
  const assigner = assignerOf(definition);
  const wholeFromMs = Math.max(
    fromStoredTime(saved.core.wholeFromMs),
    isSameWindowing(before, definition) ? -Infinity : clearOfWrittenMs(closedMs, before, definition),
  );
  const fromMs = Math.max(firstOpenMs(closedMs, definition), wholeFromMs);
  const tracedFromMs = Math.max(fromMs, fromStoredTime(saved.core.tracedFromMs));
  const stillOpen = (events: readonly WaitingState[]): WaitingState[] =>
    events.flatMap((event) => placedFrom([event], Math.max(fromMs, event.firstStartMs), assigner));
  return {
    ...saved,
    core: { ...saved.core, closedMs, wholeFromMs: toStoredTime(wholeFromMs), rereadFromMs: fromMs, tracedFromMs },
    windows: saved.windows.filter((window) => window.startMs >= fromMs),
    waiting: stillOpen(saved.waiting),
    replayed: stillOpen(saved.replayed),
    lineage: [],
  };
}

/** The events that the job's open windows have taken by replay since. The input cannot give them again. */
function replaysMissingFrom(state: Checkpoint, job: Checkpoint): WaitingState[] {
  const idOf = (event: WaitingState): string => eventId(event.record, event.index);
  const held = new Set([...state.replayed, ...state.waiting].map(idOf));
  const assigner = assignerOf(definitionIn(state));
  const wholeFromMs = fromStoredTime(state.core.wholeFromMs);
  const openFromMs = Math.max(firstOpenMs(state.core.closedMs, definitionIn(state)), wholeFromMs);
  // The closed windows have those that were placed. One that still waits for its look-up has yet to repair them.
  const replays = [
    ...placedFrom(job.replayed, openFromMs, assigner),
    ...placedFrom(job.waiting, wholeFromMs, assigner),
  ];
  return replays.filter((event) => event.replay !== undefined && !held.has(idOf(event)));
}

/** The state with the job's ledger, traces and eras, which reach further than the savepoint's. */
function withHistoryOf(job: Checkpoint, state: Checkpoint): Checkpoint {
  const definition = definitionIn(state);
  const ledger = { ...rewind(job, assignerOf(definitionIn(job))).core.ledger };
  for (const { aggregated, filtered } of [...state.windows, { aggregated: state.replayed.length, filtered: 0 }]) {
    ledger.events += aggregated + filtered;
    ledger.aggregated += aggregated;
    ledger.filtered += filtered;
  }
  const { deadLetters, tracedFromMs, wholeFromMs } = job.core;
  // That ledger has the events from before the first whole window already, so reading them again must not count them.
  const beginsAlike = state.core.wholeFromMs === wholeFromMs && placesAlike(definitionIn(job), definition);
  const assigner = assignerOf(definition);
  const firstWholeMs = beginsAlike
    ? assigner.start(assigner.firstStartingFrom(fromStoredTime(wholeFromMs)))
    : -Infinity;
  const rereadFromMs = toStoredTime(Math.max(fromStoredTime(state.core.rereadFromMs), firstWholeMs));
  return {
    ...state,
    core: { ...state.core, ledger, deadLetters, tracedFromMs, rereadFromMs },
    lineage: job.lineage,
    eras: versionsWith(job, definition, toStoredTime(firstOpenMs(state.core.closedMs, definition))),
  };
}
