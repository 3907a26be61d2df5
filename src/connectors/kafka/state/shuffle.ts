import { HaltError } from "../../../base/errors.js";
import type { ShuffleBatch, Shuffle, Source } from "../../../runtime/ports/ports.js";
import type { PartitionId } from "../../../base/record.js";
import type { Cluster } from "../protocol/cluster.js";
import { shuffleTopic } from "../../../config/topic-names.js";
import { checkpointPlan, shufflePlan } from "../admin/needs.js";
import { inSends, produce } from "../producer/produce.js";
import type { Send } from "../producer/send.js";
import { ensureTopic, readConfigs, recordBytesMax, refuseIfLossy, type TopicConfigs } from "../admin/topics.js";
import { Trimmer } from "./trimmer.js";

/** Twice the largest chunk of a window, which leaves room for its label. */
const RECORD_BYTES_MIN = 512 * 1024;

/** Gives the most that one batch may hold. */
export function refuseIfUnfitToShuffle(topic: string, configs: TopicConfigs): number {
  refuseIfLossy(topic, configs);
  const bytesMax = recordBytesMax(topic, configs);
  if (bytesMax >= RECORD_BYTES_MIN) return bytesMax;
  throw new HaltError(`Topic ${topic} cannot take the parts of a window. Raise its max.message.bytes to 1000000.`);
}

/** The shuffle topic, as a writer sees it. */
export class ShuffleTopic {
  readonly name: string;
  readonly #cluster: Cluster;
  #bytesMax: number | undefined;

  constructor(cluster: Cluster, groupId: string) {
    this.name = shuffleTopic(groupId);
    this.#cluster = cluster;
  }

  async sendsOf(
    { partition, records }: ShuffleBatch,
    signal: AbortSignal,
  ): Promise<{ to: PartitionId; sends: Iterable<Send> }> {
    const topic = this.name;
    this.#bytesMax ??= refuseIfUnfitToShuffle(topic, await readConfigs(this.#cluster, topic, signal));
    return { to: { topic, partition }, sends: inSends(records, this.#bytesMax) };
  }
}

export class KafkaShuffle implements Shuffle {
  readonly source: (wake: () => void) => Source;
  readonly #cluster: Cluster;
  readonly #groupId: string;
  readonly #topic: ShuffleTopic;
  readonly #trimmer: Trimmer;

  constructor(cluster: Cluster, groupId: string, source: (wake: () => void) => Source) {
    this.source = source;
    this.#cluster = cluster;
    this.#groupId = groupId;
    this.#topic = new ShuffleTopic(cluster, groupId);
    this.#trimmer = new Trimmer(cluster, this.#topic.name);
  }

  async prepare(shards: number, signal: AbortSignal): Promise<void> {
    const { name } = this.#topic;
    await ensureTopic(this.#cluster, checkpointPlan(this.#groupId, shards), signal);
    await ensureTopic(this.#cluster, shufflePlan(this.#groupId, shards), signal);
    refuseIfUnfitToShuffle(name, await readConfigs(this.#cluster, name, signal));
  }

  async post(batch: ShuffleBatch, signal: AbortSignal): Promise<void> {
    const { to, sends } = await this.#topic.sendsOf(batch, signal);
    for (const send of sends) await produce(this.#cluster, to, send, undefined, signal);
  }

  trim(partition: number, offset: number): void {
    this.#trimmer.trim(partition, offset);
  }
}
