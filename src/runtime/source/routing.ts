/** Which shard, and which query, reads what. Stored state depends on these, so no release may change them. */
import { hashBytes } from "../../query/aggregates/key.js";
import type { Share } from "../../query/aggregates/table.js";
import { type Definition, nameOf, readsTopic } from "../../query/plan/definition.js";
import type { PartitionSpan } from "../ports/ports.js";
import type { PartitionId } from "../../base/record.js";

const TOPIC_SEED = 0x546f7069;

/** The share of the one task of a job without shards. */
export const WHOLE_JOB: Share = { index: 0, count: 1 };

/** The partition of the shuffle topic that carries the shards' heartbeats. */
export const HEARTBEAT_PARTITION = 0;

/** The partition of the shuffle topic that a shard merges. */
export function partitionOfMerger(shard: number): number {
  return shard + 1;
}

/** A topic's partitions are dealt out in turn. Its name picks who begins, so that small topics spread too. */
export function readerOf({ topic, partition }: PartitionId, shards: number): number {
  const name = Buffer.from(topic);
  return ((hashBytes(name, 0, name.length, TOPIC_SEED) >>> 0) + partition) % shards;
}

export function isReaderOf(partition: PartitionId, { index, count }: Share): boolean {
  return readerOf(partition, count) === index;
}

/** The shard that merges all the series of a query that has stages, and runs those. */
export function stageShardOf(definition: Definition, shards: number): number {
  const name = Buffer.from(nameOf(definition));
  return (hashBytes(name, 0, name.length, TOPIC_SEED) >>> 0) % shards;
}

/** A file or a stream, which has no known end, takes the place of whatever topics the settings and the queries name. */
export function standsForTopics({ endOffset }: PartitionSpan): boolean {
  return endOffset === Infinity;
}

/** Those of the job's partitions that a query reads. */
export function spansOf(definition: Definition, spans: readonly PartitionSpan[]): readonly PartitionSpan[] {
  return spans.filter((span) => standsForTopics(span) || readsTopic(definition, span.topic));
}

/** The shard that carries out the replay of a dead letter. A point has no origin. */
export function replayerOf(origin: PartitionId | undefined, shards: number): number {
  return origin === undefined ? 0 : readerOf(origin, shards);
}
