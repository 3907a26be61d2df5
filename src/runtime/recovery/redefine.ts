/** What happens when the settings define another job than the stored one. */
import { ConfigError, type ConfigFault } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import type { Cutover } from "../../engine/cutovers.js";
import { floorsOf, rewind } from "../../engine/rewind.js";
import { fromStoredTime, type PartitionState, toStoredTime, type WaitingState } from "../../engine/state/state.js";
import { isSameWindowing, type WindowAssigner, type Windowing } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { completed, type Definition, inputMeaning } from "../../query/definition.js";
import { compileQuery } from "../../query/query.js";
import {
  type Checkpoint,
  type CheckpointHeader,
  definitionIn,
  type DefinitionVersion,
  type Repair,
} from "../checkpoint/checkpoint.js";
import { cutoversIn, holding, MAX_VERSIONS } from "../checkpoint/definition-versions.js";
import type { Beginning } from "../source/start.js";
import { cutoverOf } from "./cutover.js";
import { refuseUnreadTopics, withAddedTopics } from "./topics.js";

/** A job forgets the cutovers before its last so many. */
const MAX_CUTOVERS = 32;

function meaningOf(definition: Definition): Record<string, string> {
  const { input, topics } = definition;
  return {
    ...compileQuery(definition).meaning,
    ...(input && inputMeaning(input)),
    ...(topics && { KAFKA_TOPICS: topics.join() }),
  };
}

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
  const before = meaningOf(completed(definitionIn(stored), definition));
  // A job that reads a file may have topics in its settings, and they mean nothing to it.
  const after = meaningOf(stored.control.groupId === undefined ? { ...definition, topics: undefined } : definition);
  // Tumbling windows slide by their size, so that is one change and not two.
  const bothTumble = [before, after].every((it) => it.WINDOW_SLIDE === it.WINDOW_SIZE);
  return Object.entries(after)
    .filter(([setting, meaning]) => meaning !== before[setting] && !(bothTumble && setting === "WINDOW_SLIDE"))
    .map(([setting, meaning]) => ({
      setting,
      message:
        `is ${meaning || "unset"}, but the job's checkpoint was made with ${before[setting] || "none"}. ` +
        "Put it back, set ON_JOB_CHANGE=rebuild to change the job from its open windows on, or use another KAFKA_GROUP_ID.",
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

export function wasReshaped(job: CheckpointHeader): boolean {
  return job.eras.some((version) => !isSameWindowing(version.definition, definitionIn(job)));
}

/** The `tracedFromMs` for when `wholeFromMs` moves on, so that no audit judges the windows before the job's start. */
export function tracedSinceStart(job: CheckpointHeader): number | null {
  const { tracedFromMs, wholeFromMs } = job.core;
  if (wasReshaped(job)) return tracedFromMs;
  return toStoredTime(Math.max(fromStoredTime(tracedFromMs), fromStoredTime(wholeFromMs)));
}

/** The start of the first window that is not closed. */
export function firstOpenMs(closedMs: number | null, windowing: Windowing): number {
  const assigner = assignerOf(windowing);
  return assigner.start(assigner.firstEndingAfter(fromStoredTime(closedMs)));
}

/** From when on windows of another shape may start, so that none takes the time of a point that was written. */
export function clearOfWrittenMs(closedMs: number | null, before: Windowing, after: Windowing): number {
  const [old, assigner] = [assignerOf(before), assignerOf(after)];
  const lastStampMs = old.stamp(old.firstEndingAfter(fromStoredTime(closedMs)) - 1);
  return assigner.start(assigner.firstStampedFrom(lastStampMs + 1) - 1) + 1;
}

/** Leaves these events the windows that start at or after `fromMs`, and drops those that have none. */
export function placedFrom(events: readonly WaitingState[], fromMs: number, assigner: WindowAssigner): WaitingState[] {
  return events.flatMap((event) => {
    const first = Math.max(assigner.firstEndingAfter(event.timeMs), assigner.firstStartingFrom(fromMs));
    return first > assigner.lastStartingBy(event.timeMs) ? [] : [{ ...event, firstStartMs: assigner.start(first) }];
  });
}

/** The replayed events, for the open windows alone. The closed ones have them, and must not be repaired again. */
function replayedIntoOpen(checkpoint: Checkpoint): WaitingState[] {
  const { core, replayed } = checkpoint;
  const definition = definitionIn(checkpoint);
  const fromMs = Math.max(firstOpenMs(core.closedMs, definition), fromStoredTime(core.wholeFromMs));
  return placedFrom(replayed, fromMs, assignerOf(definition));
}

export function ofClosedWindows(
  repairs: readonly Repair[],
  eras: readonly DefinitionVersion[],
  closedMs: number,
): Repair[] {
  const { fromMs, definition } = eras.at(-1) as DefinitionVersion;
  const openFromMs = Math.max(fromStoredTime(fromMs), firstOpenMs(toStoredTime(closedMs), definition));
  return repairs.filter(({ startMs }) => startMs < openFromMs);
}

/** The job's commands, for when its open windows are built again. Those get their replayed events without a repair. */
export function withoutOpenRepairs({ control, eras, core }: CheckpointHeader): CheckpointHeader["control"] {
  return { ...control, repairs: ofClosedWindows(control.repairs, eras, fromStoredTime(core.closedMs)) };
}

/** The eras, with `definition` in force from the window that starts at `fromMs`. */
export function versionsWith(
  stored: CheckpointHeader,
  definition: Definition,
  fromMs: number | null,
  cutover?: Cutover,
): readonly DefinitionVersion[] {
  if (changesFrom(stored, definition).length === 0) return stored.eras;
  const earlier = stored.eras.filter((version) => fromStoredTime(version.fromMs) < fromStoredTime(fromMs));
  const cutovers = [...cutoversIn(stored.eras), ...(cutover ? [cutover] : [])].slice(-MAX_CUTOVERS);
  return holding([...earlier, { fromMs, definition }].slice(-MAX_VERSIONS), cutovers);
}

/** Whether the settings give each record the same time under both. */
export function readsTimeAlike(a: Definition, b: Definition): boolean {
  const timeOf = (definition: Definition): string =>
    JSON.stringify([compileQuery(definition).meaning.TIME_FIELD, definition.input && inputMeaning(definition.input)]);
  return timeOf(completed(a, b)) === timeOf(completed(b, a));
}

/** Whether each event surely falls in the same windows. A program's functions can change without a trace. */
export function placesAlike(a: Definition, b: Definition): boolean {
  return readsTimeAlike(a, b) && isSameWindowing(a, b) && a.functions === undefined && b.functions === undefined;
}

/**
 * Winds the job back so that its open windows are read again under the new definition. `readUntil` says how far
 * partitions have been accounted for, where that is not how far they have been read.
 */
export function rebuild(
  checkpoint: Checkpoint,
  definition: Definition,
  readUntil: Readonly<Record<string, number>> = {},
): Checkpoint {
  const before = completed(definitionIn(checkpoint), definition);
  const rewound = rewind({ ...checkpoint, replayed: replayedIntoOpen(checkpoint) }, assignerOf(before));
  const { closedMs, rereadFromMs } = rewound.core;
  const hasSameTimes = readsTimeAlike(before, definition);
  const movesEvents = !hasSameTimes || !isSameWindowing(before, definition);
  // A state that was never stored is known from the group's offsets alone, and those do not say what its windows held.
  const isKnown = checkpoint.sequence > 0 && before.functions === definition.functions;
  const cutover = movesEvents && isKnown ? cutoverOf(checkpoint, before, rereadFromMs, readUntil) : undefined;
  const eras = versionsWith(checkpoint, definition, rereadFromMs, cutover);
  const rebuilt = { ...checkpoint, ...rewound, eras, control: withoutOpenRepairs(checkpoint) };
  const keepsFloors = placesAlike(before, definition);
  const partitions = rewound.core.partitions.map((partition, at) => ({
    ...partition,
    floors: keepsFloors
      ? floorsOf(checkpoint.core.partitions[at] as PartitionState, checkpoint, assignerOf(before))
      : undefined,
    // What a cutover lets through is in no count, so it is judged as if it were read for the first time.
    ...(cutover && { rereadUntil: undefined }),
    ...(!hasSameTimes && { watermarkMs: null, moved: undefined }),
  }));
  const core = { ...rewound.core, partitions };
  if (isSameWindowing(before, definition)) return { ...rebuilt, core };
  // Windows of the new shape that reach back into what is done cannot be whole.
  const wholeFromMs = Math.max(fromStoredTime(rereadFromMs), clearOfWrittenMs(closedMs, before, definition));
  return {
    ...rebuilt,
    core: { ...core, wholeFromMs: toStoredTime(wholeFromMs), tracedFromMs: tracedSinceStart(checkpoint) },
    waiting: placedFrom(rewound.waiting, wholeFromMs, assignerOf(definition)),
  };
}

/** Whether the change has the open windows read again. They need not be for other topics alone. */
export function needsRebuild(changes: readonly ConfigFault[]): boolean {
  return changes.some(({ setting }) => setting !== "KAFKA_TOPICS");
}

/** The checkpoint itself where it has the job's definition, and otherwise changed, if the settings allow that. */
export async function underDefinition(
  job: Beginning,
  checkpoint: Checkpoint,
  signal: AbortSignal,
): Promise<Checkpoint> {
  const { reading, settings, source } = job;
  const { definition } = job.pipeline.query;
  const changes = changesFrom(checkpoint, definition);
  if (changes.length === 0) return checkpoint;
  if (settings.onJobChange === "fail") refuseChanges(checkpoint, definition);
  const spans = await source.listPartitions(signal);
  const fromMs = toStoredTime(firstOpenMs(checkpoint.core.closedMs, definitionIn(checkpoint)));
  const rereads = needsRebuild(changes);
  if (rereads) refuseUnreadTopics(checkpoint, spans);
  const next = rereads
    ? rebuild(checkpoint, definition)
    : { ...checkpoint, eras: versionsWith(checkpoint, definition, fromMs) };
  const changed = changes.map((fault) => fault.setting);
  const sinceMs = rereads ? next.core.rereadFromMs : fromMs;
  const windows = sinceMs === null ? "all windows" : `the windows from ${formatTime(sinceMs)} on`;
  const effect = rereads ? "are read again" : "take the events of these topics";
  reading.report({ kind: "notice", message: `${changed.join(", ")} changed: ${windows} ${effect}.` });
  return changed.includes("KAFKA_TOPICS") ? withAddedTopics(next, spans) : next;
}
