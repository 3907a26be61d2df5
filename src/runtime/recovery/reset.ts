/** The state of a job that forgets its open windows and starts again from another place. */
import { partitionName } from "../../base/record.js";
import { emptySnapshot, toStoredTime } from "../../engine/state/state.js";
import type { Definition } from "../../query/definition.js";
import { type Checkpoint, emptyCheckpoint } from "../checkpoint/checkpoint.js";
import { firstUnopenedMs } from "../checkpoint/open-windows.js";
import { inGroup } from "./apply-savepoint.js";
import type { RecoveredState } from "./recovered-state.js";
import { skippedBy, type Start, windBack } from "./wind-back.js";

export interface ResetOptions {
  readonly start: Start;
  readonly definition: Definition;
  readonly rewrite: boolean;
  readonly groupId: string | undefined;
  readonly nowMs: number;
  /** The end offset of the replay topic. */
  readonly commandsEnd: number;
}

/** Without `rewrite` the closed windows stay, and no event is counted or dead-lettered a second time. */
export function reset(found: RecoveredState, options: ResetOptions): Checkpoint {
  const { start, definition, rewrite, commandsEnd } = options;
  const job = found.state;
  const begun = rewrite || job.core.closedMs === null ? asNewJob(found, options) : windBack(job, definition, { start });
  const state = inGroup(begun, options.groupId);
  return found.kind === "lost" ? afterLostCheckpoint(state, commandsEnd) : state;
}

/** No command is carried out a second time, and the open windows get their replayed events from the replay topic. */
function afterLostCheckpoint(state: Checkpoint, commandsEnd: number): Checkpoint {
  const kept = state.control.keptReplays;
  const all = { fromOffset: kept?.fromOffset ?? 0, toOffset: commandsEnd, arePlaced: false };
  return {
    ...state,
    control: { ...state.control, inboxOffset: commandsEnd, keptReplays: commandsEnd > 0 ? all : kept },
  };
}

/** Every event is judged anew, as it was last replayed if it was, and every window is written. */
function asNewJob({ kind, state: job }: RecoveredState, options: ResetOptions): Checkpoint {
  const { start, definition, nowMs, commandsEnd } = options;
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
