/** What happens when the settings define another job than the stored one. */
import {
  type Checkpoint,
  type CheckpointHeader,
  definitionIn,
  type Era,
  type Repair,
} from "../checkpoint/checkpoint.js";
import type { Windowing } from "../checkpoint/marks.js";
import type { Settings } from "../config/settings.js";
import { ConfigError, type ConfigFault } from "../errors.js";
import { formatTime } from "../format.js";
import type { Definition } from "../query/definition.js";
import { compileQuery } from "../query/query.js";
import { floorsOf } from "../window/floors.js";
import { Grid } from "../window/grid.js";
import { rewind } from "../window/rewind.js";
import { fromStoredTime, type PartitionState, toStoredTime, type WaitingState } from "../window/state.js";
import { MAX_ERAS } from "./eras.js";
import type { Beginning } from "./start.js";

/** The settings that differ in meaning. */
export function changesFrom(stored: CheckpointHeader, definition: Definition): ConfigFault[] {
  const { functions } = definitionIn(stored);
  if (functions !== definition.functions) {
    const message =
      `the job's checkpoint was made with ${functions ?? "none"}, but this process has ${definition.functions ?? "none"}. ` +
      "Only the job's own program can run it and take in replays. If the change is meant, set onJobChange to rebuild.";
    return [{ setting: "createJob's functions", message }];
  }
  if (JSON.stringify(definitionIn(stored)) === JSON.stringify(definition)) return [];
  const before = compileQuery(definitionIn(stored)).meaning;
  const after = compileQuery(definition).meaning;
  // Tumbling windows slide by their size, so that is one change and not two.
  const bothTumble = [before, after].every((it) => it.WINDOW_SLIDE === it.WINDOW_SIZE);
  return Object.entries(after)
    .filter(([setting, meaning]) => meaning !== before[setting] && !(bothTumble && setting === "WINDOW_SLIDE"))
    .map(([setting, meaning]) => ({
      setting,
      message:
        `is ${meaning || "unset"}, but the job's checkpoint was made with ${before[setting] || "none"}. ` +
        "Put it back, set ON_JOB_CHANGE=rebuild to read the open windows again, or use another KAFKA_GROUP_ID.",
    }));
}

export function refuseChanges(stored: CheckpointHeader, definition: Definition): void {
  const faults = stored.retired ? [] : changesFrom(stored, definition);
  if (faults.length > 0) throw new ConfigError(faults);
}

export function otherShards({ retired, control }: CheckpointHeader, { shards }: Settings): ConfigFault | undefined {
  const before = control.shards ?? 1;
  if (retired || before === shards) return undefined;
  const message =
    `is ${shards}, but the job's checkpoint was made with ${before}. Put it back, or run ` +
    "`weir savepoint create NAME --stop` and start the replicas with the new number and RESTORE_FROM=NAME.";
  return { setting: "SHARDS", message };
}

export function refuseOtherShards(stored: CheckpointHeader, settings: Settings): void {
  const fault = otherShards(stored, settings);
  if (fault !== undefined) throw new ConfigError([fault]);
}

export function isSameWindowing(a: Windowing, b: Windowing): boolean {
  const [one, other] = [new Grid(a), new Grid(b)];
  return one.sizeMs === other.sizeMs && one.slideMs === other.slideMs && one.stamp(0) === other.stamp(0);
}

export function wasReshaped(job: CheckpointHeader): boolean {
  return job.eras.some((era) => !isSameWindowing(era.definition, definitionIn(job)));
}

/** The `tracedFromMs` for when `wholeFromMs` moves on, so that no audit judges the windows before the job's start. */
export function tracedSinceStart(job: CheckpointHeader): number | null {
  const { tracedFromMs, wholeFromMs } = job.core;
  if (wasReshaped(job)) return tracedFromMs;
  return toStoredTime(Math.max(fromStoredTime(tracedFromMs), fromStoredTime(wholeFromMs)));
}

/** The start of the first window that is not closed. */
export function firstOpenMs(closedMs: number | null, windowing: Windowing): number {
  const grid = new Grid(windowing);
  return grid.start(grid.firstEndingAfter(fromStoredTime(closedMs)));
}

/** From when on windows of another shape may start, so that none takes the time of a point that was written. */
export function clearOfWrittenMs(closedMs: number | null, before: Windowing, after: Windowing): number {
  const [old, grid] = [new Grid(before), new Grid(after)];
  const lastStampMs = old.stamp(old.firstEndingAfter(fromStoredTime(closedMs)) - 1);
  return lastStampMs - grid.stamp(0) + 1;
}

/** Leaves these events the windows that start at or after `fromMs`, and drops those that have none. */
export function placedFrom(events: readonly WaitingState[], fromMs: number, grid: Grid): WaitingState[] {
  return events.flatMap((event) => {
    const first = Math.max(grid.firstEndingAfter(event.timeMs), grid.firstStartingFrom(fromMs));
    return first > grid.lastStartingBy(event.timeMs) ? [] : [{ ...event, firstStartMs: grid.start(first) }];
  });
}

/** The replayed events, for the open windows alone. The closed ones have them, and must not be repaired again. */
function replayedIntoOpen(checkpoint: Checkpoint): WaitingState[] {
  const { core, replayed } = checkpoint;
  const definition = definitionIn(checkpoint);
  const fromMs = Math.max(firstOpenMs(core.closedMs, definition), fromStoredTime(core.wholeFromMs));
  return placedFrom(replayed, fromMs, new Grid(definition));
}

export function ofClosedWindows(repairs: readonly Repair[], eras: readonly Era[], closedMs: number): Repair[] {
  const { fromMs, definition } = eras.at(-1) as Era;
  const openFromMs = Math.max(fromStoredTime(fromMs), firstOpenMs(toStoredTime(closedMs), definition));
  return repairs.filter(({ startMs }) => startMs < openFromMs);
}

/** The job's commands, for when its open windows are built again. Those get their replayed events without a repair. */
export function withoutOpenRepairs({ control, eras, core }: CheckpointHeader): CheckpointHeader["control"] {
  return { ...control, repairs: ofClosedWindows(control.repairs, eras, fromStoredTime(core.closedMs)) };
}

/** The eras, with `definition` in force from the window that starts at `fromMs`. */
export function erasWith(stored: CheckpointHeader, definition: Definition, fromMs: number | null): readonly Era[] {
  if (changesFrom(stored, definition).length === 0) return stored.eras;
  const earlier = stored.eras.filter((era) => fromStoredTime(era.fromMs) < fromStoredTime(fromMs));
  return [...earlier, { fromMs, definition }].slice(-MAX_ERAS);
}

/** Whether each event surely falls in the same windows. A program's functions can change without a trace. */
function placesAlike(a: Definition, b: Definition): boolean {
  const hasSameTimes = compileQuery(a).meaning.TIME_FIELD === compileQuery(b).meaning.TIME_FIELD;
  return hasSameTimes && isSameWindowing(a, b) && a.functions === undefined && b.functions === undefined;
}

/** Winds the job back so that its open windows are read again under the new definition. */
export function rebuild(checkpoint: Checkpoint, definition: Definition): Checkpoint {
  const before = definitionIn(checkpoint);
  const rewound = rewind({ ...checkpoint, replayed: replayedIntoOpen(checkpoint) }, new Grid(before));
  const { closedMs, rereadFromMs } = rewound.core;
  const eras = erasWith(checkpoint, definition, rereadFromMs);
  const rebuilt = { ...checkpoint, ...rewound, eras, control: withoutOpenRepairs(checkpoint) };
  const keepsFloors = placesAlike(before, definition);
  const partitions = rewound.core.partitions.map((partition, at) => {
    const passed = checkpoint.core.partitions[at] as PartitionState;
    return { ...partition, floors: keepsFloors ? floorsOf(passed, checkpoint, new Grid(before)) : undefined };
  });
  const core = { ...rewound.core, partitions };
  if (isSameWindowing(before, definition)) return { ...rebuilt, core };
  // Windows of the new shape that reach back into what is done cannot be whole.
  const wholeFromMs = Math.max(fromStoredTime(rereadFromMs), clearOfWrittenMs(closedMs, before, definition));
  return {
    ...rebuilt,
    core: { ...core, wholeFromMs: toStoredTime(wholeFromMs), tracedFromMs: tracedSinceStart(checkpoint) },
    waiting: placedFrom(rewound.waiting, wholeFromMs, new Grid(definition)),
  };
}

/** The checkpoint itself where it has the job's definition, and otherwise rebuilt, if the settings allow that. */
export function underDefinition({ reading, settings, pipeline }: Beginning, checkpoint: Checkpoint): Checkpoint {
  const { definition } = pipeline.query;
  const changed = changesFrom(checkpoint, definition).map((fault) => fault.setting);
  if (changed.length === 0) return checkpoint;
  if (settings.onJobChange === "fail") refuseChanges(checkpoint, definition);
  const rebuilt = rebuild(checkpoint, definition);
  const { rereadFromMs } = rebuilt.core;
  const windows = rereadFromMs === null ? "all windows" : `the windows from ${formatTime(rereadFromMs)} on`;
  reading.report({ kind: "notice", message: `${changed.join(", ")} changed: ${windows} are read again.` });
  return rebuilt;
}
