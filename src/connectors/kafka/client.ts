import type { NewRecord } from "../../runtime/dead-letters/headers.js";
import type {
  CheckpointStore,
  DeadLetterWriter,
  Election,
  OffsetStore,
  Shuffle,
  Source,
  StoredCheckpoint,
} from "../../runtime/ports/ports.js";
import { CheckpointReader } from "./state/checkpoint-reader.js";
import { KafkaCheckpointStore } from "./state/checkpoint-store.js";
import { Cluster } from "./protocol/cluster.js";
import { KafkaElection } from "./group/election.js";
import { checkpointTopic, electionGroup, replayTopic, shuffleTopic } from "../../config/topic-names.js";
import { GroupOffsets } from "./group/offsets.js";
import type { KafkaOptions } from "./protocol/options.js";
import { KafkaSetup } from "./admin/setup.js";
import { KafkaShuffle } from "./state/shuffle.js";
import { KafkaSource } from "./consumer/source.js";
import { compacts, readConfigs } from "./admin/topics.js";
import { Trimmer } from "./state/trimmer.js";
import { append, KafkaDeadLetterWriter } from "./state/writers.js";

export type { KafkaOptions };

/** One job's way to Kafka. Nothing connects until it is used. */
export class KafkaClient {
  readonly #options: KafkaOptions;
  readonly #clusters = new Set<Cluster>();
  /** For the calls that have no `close` of their own. */
  readonly #shared: Cluster;
  #closed = false;

  constructor(options: KafkaOptions) {
    this.#options = options;
    this.#shared = this.#newCluster();
  }

  /**
   * A named topic that does not exist is absent from the result. A pattern is matched at each look-up, and never matches
   * an internal topic or one that a Weir job writes. Once a topic has been made anew, only a new source reads it.
   */
  source(topics: readonly (string | RegExp)[], wake: () => void): Source {
    return new KafkaSource(this.#newCluster(), topics, this.#options.deadLetterTopic, wake);
  }

  checkpointStore(task: number): CheckpointStore {
    return new KafkaCheckpointStore(this.#newCluster(), this.#options, task);
  }

  /** The last committed checkpoint. It fences nobody, and writes and makes nothing. */
  peekCheckpoint(task: number, signal: AbortSignal): Promise<StoredCheckpoint | undefined> {
    const id = { topic: checkpointTopic(this.#options.groupId), partition: task };
    return new CheckpointReader(this.#shared, id, signal).peek();
  }

  shuffle(): Shuffle {
    const { groupId } = this.#options;
    return new KafkaShuffle(this.#shared, groupId, (wake) => this.source([shuffleTopic(groupId)], wake));
  }

  deadLetterWriter(): DeadLetterWriter {
    return new KafkaDeadLetterWriter(this.#newCluster(), this.#options);
  }

  offsets(): OffsetStore {
    return new GroupOffsets(this.#shared, this.#options.groupId);
  }

  setup(): KafkaSetup {
    return new KafkaSetup(this.#shared);
  }

  election(tasks: number): Election {
    return new KafkaElection(this.#newCluster(), electionGroup(this.#options.groupId), tasks);
  }

  /** How many replicas are in the election group now. */
  owners(signal: AbortSignal): Promise<number> {
    const groupId = electionGroup(this.#options.groupId);
    const purpose = { doing: `count the members of group ${groupId}`, needs: `Describe on group ${groupId}` };
    return this.#shared.ask(purpose, signal, async () => {
      const link = await this.#shared.coordinator("group", groupId);
      const { groups } = await link.call((broker) => broker.describeGroups({ groupIds: [groupId] }));
      return groups[0]?.members.length ?? 0;
    });
  }

  /**
   * Writes to partition 0, making the topic if it is missing, and returns the offset after the last record. After a
   * lost answer, some records may be there twice.
   */
  append(topic: string, records: readonly NewRecord[], signal: AbortSignal): Promise<number> {
    return append(this.#shared, topic, records, signal);
  }

  /** The topic grows slowly, so where Kafka refuses, that is worth a warning and no alert. */
  replayTrimmer(): Trimmer {
    return new Trimmer(this.#shared, replayTopic(this.#options.groupId), () => undefined);
  }

  async isCompacted(topic: string, signal: AbortSignal): Promise<boolean> {
    return compacts(await readConfigs(this.#shared, topic, signal));
  }

  /** Drops every connection at once, those of the ports too. Calls that are under way fail with a `TaskError`. */
  close(): Promise<void> {
    this.#closed = true;
    for (const cluster of this.#clusters) cluster.close();
    return Promise.resolve();
  }

  #newCluster(): Cluster {
    const cluster = new Cluster(this.#options);
    this.#clusters.add(cluster);
    cluster.closed.addEventListener("abort", () => this.#clusters.delete(cluster));
    if (this.#closed) cluster.close();
    return cluster;
  }
}
