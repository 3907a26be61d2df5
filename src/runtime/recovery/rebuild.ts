import { formatTime } from "../../base/format.js";
import { toStoredTime } from "../../engine/state/state.js";
import { type Checkpoint, definitionIn } from "../checkpoint/checkpoint.js";
import { firstOpenMs } from "../checkpoint/open-windows.js";
import type { Beginning } from "../source/start.js";
import { changesFrom, needsRebuild, refuseChanges } from "./redefine.js";
import { refuseUnreadTopics, withAddedTopics } from "./topics.js";
import { versionsWith, windBack } from "./wind-back.js";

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
    ? windBack(checkpoint, definition)
    : { ...checkpoint, eras: versionsWith(checkpoint, definition, fromMs) };
  const changed = changes.map((fault) => fault.setting);
  const sinceMs = rereads ? next.core.rereadFromMs : fromMs;
  const windows = sinceMs === null ? "all windows" : `the windows from ${formatTime(sinceMs)} on`;
  const effect = rereads ? "are read again" : "take the events of these topics";
  reading.report({ kind: "notice", message: `${changed.join(", ")} changed: ${windows} ${effect}.` });
  return changed.includes("KAFKA_TOPICS") ? withAddedTopics(next, spans) : next;
}
