/** What other topics or partitions do to a job's state. */
import { ConfigError } from "../../base/errors.js";
import { partitionName, partitionOf } from "../../base/record.js";
import { type PartitionState, toStoredTime } from "../../engine/state/state.js";
import { type QueryCheckpoint, definitionIn } from "../checkpoint/checkpoint.js";
import { firstOpenMs } from "../checkpoint/open-windows.js";
import type { PartitionSpan } from "../ports/ports.js";

/** Those of a topic that is new to the job count from its first open window on. The closed ones stay as they are. */
export function countingFromOpenWindows(partitions: readonly PartitionState[], job: QueryCheckpoint): PartitionState[] {
  const known = new Map(job.core.partitions.map(({ topic, wholeFromMs }) => [topic, wholeFromMs]));
  const openFromMs = toStoredTime(firstOpenMs(job.core.closedMs, definitionIn(job))) ?? undefined;
  return partitions.map((it) => ({ ...it, wholeFromMs: known.has(it.topic) ? known.get(it.topic) : openFromMs }));
}

/** The state with the partitions of those topics among `spans` that it has none of. */
export function withAddedTopics(job: QueryCheckpoint, spans: readonly PartitionSpan[]): QueryCheckpoint {
  const known = new Set(job.core.partitions.map(({ topic }) => topic));
  const added = spans.filter(({ topic }) => !known.has(topic)).map(atFirstRecord);
  return {
    ...job,
    core: { ...job.core, partitions: [...job.core.partitions, ...countingFromOpenWindows(added, job)] },
  };
}

/** Adds the partitions that the job has found since the savepoint, so that their records are known to be read again. */
export function withLaterPartitions(
  saved: QueryCheckpoint,
  job: QueryCheckpoint,
  spans: readonly PartitionSpan[],
): QueryCheckpoint {
  const later = new Set(job.core.partitions.map(partitionName));
  for (const partition of saved.core.partitions) later.delete(partitionName(partition));
  const added = spans.filter((span) => later.has(partitionName(span))).map(atFirstRecord);
  return { ...saved, core: { ...saved.core, partitions: [...saved.core.partitions, ...added] } };
}

function atFirstRecord({ topic, partition, identity, firstOffset }: PartitionSpan): PartitionState {
  return { topic, partition, identity, nextOffset: firstOffset, watermarkMs: null };
}

export function isStream({ endOffset, identity }: PartitionSpan): boolean {
  return endOffset === Infinity && identity === undefined;
}

/** Throws where the open windows hold events that a rebuild would not read again. */
export function refuseUnreadTopics({ windows }: QueryCheckpoint, spans: readonly PartitionSpan[]): void {
  const read = new Map(spans.map((span) => [span.topic, span]));
  const seen = windows.flatMap(({ extents }) => extents.map(({ extent: [name] }) => partitionOf(name).topic));
  for (const topic of new Set(seen)) {
    const span = read.get(topic);
    if (span !== undefined && !isStream(span)) continue;
    const [why, remedy] = span
      ? ["is a stream", "Write them first, with the old settings and --close-windows."]
      : ["the job no longer reads", "Change the input in a deploy of its own, and the rest once they have closed."];
    const message = `cannot be rebuild: the open windows hold events of ${topic}, which ${why}, and would lose them. ${remedy}`;
    throw new ConfigError([{ setting: "ON_JOB_CHANGE", message }]);
  }
}
