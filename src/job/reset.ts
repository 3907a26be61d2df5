/** The state of a job that forgets its open windows and starts again from another place. */
import { type Checkpoint, definitionIn, emptyCheckpoint } from "../checkpoint/checkpoint.js";
import type { Definition } from "../query/definition.js";
import { partitionName } from "../record.js";
import { Grid } from "../window/grid.js";
import { type CoreState, emptySnapshot, fromStoredTime, toStoredTime } from "../window/state.js";
import { pastWindowsMs } from "./graft.js";
import { firstOpenMs, placedFrom, rebuild, tracedSinceStart, wasReshaped } from "./redefine.js";
import { readUntil, rereading, type Standing } from "./standing.js";

type Start = Pick<CoreState, "partitions" | "wholeFromMs">;

/** The closed time stays. What the job has read before is not counted, or dead-lettered, a second time. */
export function startAgain({ state: job }: Standing, start: Start, definition: Definition): Checkpoint {
  const { closedMs } = job.core;
  const before = definitionIn(job);
  // Windows that were not seen whole may be now, unless they are skipped lest they cover points of another shape.
  const skippedMs = Math.min(
    fromStoredTime(job.core.wholeFromMs),
    wasReshaped(job) ? Infinity : firstOpenMs(closedMs, before),
  );
  const state = rebuild({ ...job, core: { ...job.core, wholeFromMs: toStoredTime(skippedMs) } }, definition);
  const startMs = fromStoredTime(start.wholeFromMs);
  const cutsInMs = startMs > firstOpenMs(closedMs, definition) ? startMs : -Infinity;
  const wholeFromMs = Math.max(fromStoredTime(state.core.wholeFromMs), cutsInMs);
  const tracedFromMs = cutsInMs === -Infinity ? state.core.tracedFromMs : tracedSinceStart(state);
  const partitions = rereading(start.partitions, job);
  return {
    ...state,
    core: { ...state.core, partitions, tracedFromMs, wholeFromMs: toStoredTime(wholeFromMs) },
    waiting: placedFrom(state.waiting, wholeFromMs, new Grid(definition)),
    control: { ...state.control, beforeReset: { closedMs, readUntil: skippedFrom(job, start) } },
  };
}

/** Every event is judged anew, and every window is written, as by a new job. */
export function startAnew(
  { kind, state: job }: Standing,
  start: Start,
  definition: Definition,
  nowMs: number,
): Checkpoint {
  // A repair or an audit goes by the dead letters and the replays, and the old ones no longer tell what is in a window.
  const hadNoLetters = kind === "checkpoint" && Object.keys(job.core.deadLetters).length === 0;
  const tracedFromMs = toStoredTime(
    Math.max(fromStoredTime(job.core.tracedFromMs), hadNoLetters ? -Infinity : pastWindowsMs(job)),
  );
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
