/** The state of a job that forgets its open windows and starts again from another place. */
import { partitionName } from "../../base/record.js";
import { emptySnapshot, toStoredTime } from "../../engine/state/state.js";
import type { Definition } from "../../query/definition.js";
import { type Checkpoint, emptyCheckpoint } from "../checkpoint/checkpoint.js";
import { firstUnopenedMs } from "../checkpoint/open-windows.js";
import type { RecoveredState } from "./recovered-state.js";
import { skippedBy, type Start, windBack } from "./wind-back.js";

/** The closed time stays. What the job has read before is not counted, or dead-lettered, a second time. */
export function startAgain({ state }: RecoveredState, start: Start, definition: Definition): Checkpoint {
  return windBack(state, definition, { start });
}

/** Every event is judged anew, as it was last replayed if it was, and every window is written, as by a new job. */
export function startAnew(
  { kind, state: job }: RecoveredState,
  start: Start,
  definition: Definition,
  { nowMs, commandsEnd }: { readonly nowMs: number; readonly commandsEnd: number },
): Checkpoint {
  // In a topic that was made anew, the offsets of the old replays are those of other events.
  const identities = new Map(start.partitions.map((it) => [partitionName(it), it.identity]));
  const isRemade = job.core.partitions.some(
    (it) => it.identity !== undefined && (identities.get(partitionName(it)) ?? it.identity) !== it.identity,
  );
  // Without such a bound, a repair would take a window from before the new start for one that had no events.
  const seesAll = !isRemade && start.partitions.every(({ nextOffset }) => nextOffset === 0);
  const tracedFromMs = seesAll ? null : (start.wholeFromMs ?? toStoredTime(firstUnopenedMs(job)));
  const fromOffset = isRemade ? commandsEnd : Math.min(job.control.keptReplays?.fromOffset ?? 0, commandsEnd);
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
      keptReplays: commandsEnd > 0 ? { fromOffset, toOffset: commandsEnd, arePlaced: false } : undefined,
      dependencies: [],
      beforeReset: { closedMs: null, readUntil: skippedBy(start, job) },
    },
  };
}
