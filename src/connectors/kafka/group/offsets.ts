import type { CommittedOffset, GroupState, OffsetStore } from "../../../runtime/ports/ports.js";
import { type PartitionId, partitionName } from "../../../base/record.js";
import type { Cluster } from "../protocol/cluster.js";
import { Code, refusal } from "../protocol/faults.js";
import type { Link } from "../protocol/link.js";

/** What ListOffsets takes in place of a time. */
export const FIRST = -2;
export const END = -1;

function byTopic<T extends PartitionId>(items: readonly T[]): { topic: string; partitions: T[] }[] {
  const topics = new Map<string, T[]>();
  for (const item of items) {
    const partitions = topics.get(item.topic);
    if (partitions === undefined) topics.set(item.topic, [item]);
    else partitions.push(item);
  }
  return [...topics].map(([topic, partitions]) => ({ topic, partitions }));
}

/**
 * Asks a leader where `timestamp` lies in its partitions, and returns a look-up that gives -1 for "past the end".
 * `END` is the last stable offset, or with `uncommitted` the high watermark.
 */
export async function listOffsets(
  link: Link,
  partitions: readonly PartitionId[],
  timestamp: number,
  { uncommitted = false } = {},
): Promise<(id: PartitionId) => number> {
  const topics = byTopic(partitions.map(({ topic, partition }) => ({ topic, partition, timestamp })));
  const { responses } = await link.call((broker) =>
    broker.listOffsets({ isolationLevel: uncommitted ? 0 : 1, topics }),
  );
  const offsets = new Map<string, number>();
  for (const { topic, partitions: answers } of responses) {
    for (const { partition, offset } of answers) offsets.set(partitionName({ topic, partition }), Number(offset));
  }
  return (id) => {
    const offset = offsets.get(partitionName(id));
    if (offset === undefined) throw refusal(Code.unknownTopic);
    return offset;
  };
}

export async function offsetOf(cluster: Cluster, id: PartitionId, at: number, uncommitted = false): Promise<number> {
  return (await listOffsets(await cluster.leader(id), [id], at, { uncommitted }))(id);
}

/** The offsets of a group that has no members, so that anyone may commit them. */
export class GroupOffsets implements OffsetStore {
  readonly #cluster: Cluster;
  readonly #groupId: string;

  constructor(cluster: Cluster, groupId: string) {
    this.#cluster = cluster;
    this.#groupId = groupId;
  }

  async read(partitions: readonly PartitionId[], signal: AbortSignal): Promise<CommittedOffset[]> {
    return partitions.length === 0 ? [] : this.#fetch(partitions, signal);
  }

  async describe(signal: AbortSignal): Promise<GroupState> {
    const request = { groupIds: [this.#groupId] };
    const { groups } = await this.#ask("read", signal, (link) => link.call((broker) => broker.describeGroups(request)));
    return { members: groups[0]?.members.length ?? 0, offsets: await this.#fetch([], signal) };
  }

  /** To Kafka, no partitions mean all of them. */
  async #fetch(partitions: readonly PartitionId[], signal: AbortSignal): Promise<CommittedOffset[]> {
    const request = { groupId: this.#groupId, topics: byTopic(partitions) };
    const { responses } = await this.#ask("read", signal, (link) => link.call((broker) => broker.offsetFetch(request)));
    return responses.flatMap(({ topic, partitions: answers }) =>
      answers
        .map(({ partition, offset, metadata }) => ({
          topic,
          partition,
          offset: Number(offset),
          metadata: metadata ?? "",
        }))
        .filter(({ offset }) => offset >= 0),
    );
  }

  async commit(offsets: readonly CommittedOffset[], signal: AbortSignal): Promise<void> {
    if (offsets.length === 0) return;
    const request = { groupId: this.#groupId, groupGenerationId: -1, memberId: "", topics: byTopic(offsets) };
    await this.#ask("commit", signal, (link) => link.call((broker) => broker.offsetCommit(request)));
  }

  #ask<T>(verb: string, signal: AbortSignal, ask: (link: Link) => Promise<T>): Promise<T> {
    const purpose = {
      doing: `${verb} the offsets of group ${this.#groupId}`,
      needs: `Read on group ${this.#groupId} and on the input topics`,
    };
    return this.#cluster.ask(purpose, signal, async () => ask(await this.#cluster.coordinator("group", this.#groupId)));
  }
}
