/** The state of a job that forgets its open windows and starts again from another place. */
import { partitionName } from "../../base/record.js";
import { type CoreState, emptySnapshot, fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import type { Definition } from "../../query/definition.js";
import { type Checkpoint, definitionIn, emptyCheckpoint } from "../checkpoint/checkpoint.js";
import { pastWindowsMs } from "./apply-savepoint.js";
import { readUntil, type RecoveredState, rereading, shutLike } from "./recovered-state.js";
import { firstOpenMs, placedFrom, placesAlike, rebuild, tracedSinceStart, wasReshaped } from "./redefine.js";
import { joining } from "./topics.js";

type Start = Pick<CoreState, "partitions" | "wholeFromMs">;

/** The closed time stays. What the job has read before is not counted, or dead-lettered, a second time. */
export function startAgain({ state: job }: RecoveredState, start: Start, definition: Definition): Checkpoint {
  const { closedMs } = job.core;
  const before = definitionIn(job);
  // Windows that were not seen whole may be now, unless they are skipped lest they cover points of another shape.
  const skippedMs = Math.min(
    fromStoredTime(job.core.wholeFromMs),
    wasReshaped(job) ? Infinity : firstOpenMs(closedMs, before),
  );
  const state = rebuild(
    { ...job, core: { ...job.core, wholeFromMs: toStoredTime(skippedMs) } },
    definition,
    readUntil(job),
  );
  const startMs = fromStoredTime(start.wholeFromMs);
  const cutsInMs = startMs > firstOpenMs(closedMs, definition) ? startMs : -Infinity;
  const wholeFromMs = Math.max(fromStoredTime(state.core.wholeFromMs), cutsInMs);
  const tracedFromMs = cutsInMs === -Infinity ? state.core.tracedFromMs : tracedSinceStart(state);
  // A cutover that the rebuild has made tells by itself which records were read before.
  const known = joining(rereading(start.partitions, state), state);
  const partitions = placesAlike(before, definition) ? shutLike(known, job) : known;
  return {
    ...state,
    core: { ...state.core, partitions, tracedFromMs, wholeFromMs: toStoredTime(wholeFromMs) },
    waiting: placedFrom(state.waiting, wholeFromMs, assignerOf(definition)),
    control: { ...state.control, beforeReset: { closedMs, readUntil: skippedFrom(job, start) } },
  };
}

/** Every event is judged anew, as it was last replayed if it was, and every window is written, as by a new job. */
export function startAnew(
  { kind, state: job }: RecoveredState,
  start: Start,
  definition: Definition,
  { nowMs, inboxEnd }: { readonly nowMs: number; readonly inboxEnd: number },
): Checkpoint {
  // In a topic that was made anew, the offsets of the old replays are those of other events.
  const identities = new Map(start.partitions.map((it) => [partitionName(it), it.identity]));
  const isRemade = job.core.partitions.some(
    (it) => it.identity !== undefined && (identities.get(partitionName(it)) ?? it.identity) !== it.identity,
  );
  // Without such a bound, a repair would take a window from before the new start for one that had no events.
  const seesAll = !isRemade && start.partitions.every(({ nextOffset }) => nextOffset === 0);
  const tracedFromMs = seesAll ? null : (start.wholeFromMs ?? toStoredTime(pastWindowsMs(job)));
  const fromOffset = isRemade ? inboxEnd : Math.min(job.control.keptReplays?.fromOffset ?? 0, inboxEnd);
  // The checkpoint's time is by the clock that stamped the letters.
  const voidUntilMs = kind === "checkpoint" ? job.takenAtMs : nowMs;
  return {
    ...emptyCheckpoint(definition),
    ...emptySnapshot({ ...start, tracedFromMs }),
    deadLetters: job.deadLetters,
    control: {
      ...job.control,
      repairs: [],
      voidUntilMs,
      keptReplays: inboxEnd > 0 ? { fromOffset, toOffset: inboxEnd, arePlaced: false } : undefined,
      dependencies: [],
      beforeReset: { closedMs: null, readUntil: skippedFrom(job, start) },
    },
  };
}

/** For each partition in which the new start skips records, the first of them. */
function skippedFrom(job: Checkpoint, start: Start): Record<string, number> {
  const starts = new Map(start.partitions.map((it) => [partitionName(it), it.nextOffset]));
  return Object.fromEntries(
    Object.entries(readUntil(job)).filter(([name, offset]) => offset < (starts.get(name) ?? 0)),
  );
}
