/** What happens when the settings define another job than the stored one. */
import { type Checkpoint, type CheckpointHeader, definitionIn } from "../checkpoint/checkpoint.js";
import type { Windowing } from "../checkpoint/marks.js";
import { ConfigError, type ConfigFault } from "../errors.js";
import type { Definition } from "../query/definition.js";
import { compileQuery } from "../query/query.js";
import { Grid } from "../window/grid.js";
import { rewind } from "../window/rewind.js";
import { type CoreState, fromStoredTime, toStoredTime } from "../window/state.js";

/** Windows of older definitions than these cannot be repaired or audited. */
const MAX_ERAS = 32;

/** The settings that differ in meaning. */
export function changesFrom(stored: CheckpointHeader, definition: Definition): ConfigFault[] {
  const { functions } = definitionIn(stored);
  if (functions !== definition.functions) {
    const message =
      `the job's checkpoint was made with ${functions ?? "none"}, but this process has ${definition.functions ?? "none"}. ` +
      "Only the job's own program can run it and take in replays. If the change is meant, set onJobChange to rebuild.";
    return [{ setting: "createJob's functions", message }];
  }
  const before = compileQuery(definitionIn(stored)).meaning;
  return Object.entries(compileQuery(definition).meaning)
    .filter(([setting, meaning]) => meaning !== before[setting])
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

/**
 * Fits a state that was wound back to windows of another shape. Those that reach back into what is done cannot be
 * whole, and none may take the time of a point that was written.
 */
export function rewindowed(core: CoreState, before: Windowing, after: Windowing): CoreState {
  const [old, grid] = [new Grid(before), new Grid(after)];
  const isSame = old.sizeMs === grid.sizeMs && old.slideMs === grid.slideMs && old.stamp(0) === grid.stamp(0);
  if (isSame) return core;
  const lastStampMs = old.stamp(old.firstEndingAfter(fromStoredTime(core.closedMs)) - 1);
  const wholeFromMs = Math.max(fromStoredTime(core.rereadFromMs), lastStampMs - grid.stamp(0) + 1);
  return { ...core, wholeFromMs: toStoredTime(wholeFromMs) };
}

/** Winds the job back so that its open windows are read again under the new definition. */
export function rebuild(checkpoint: Checkpoint, definition: Definition): Checkpoint {
  const before = definitionIn(checkpoint);
  const rewound = rewind(checkpoint, new Grid(before));
  const fromMs = rewound.core.rereadFromMs;
  const earlier = checkpoint.eras.filter((era) => fromStoredTime(era.fromMs) < fromStoredTime(fromMs));
  const eras = [...earlier, { fromMs, definition }].slice(-MAX_ERAS);
  return { ...checkpoint, ...rewound, core: rewindowed(rewound.core, before, definition), eras };
}
