import { systemClock, unlessAborted } from "../../../base/clock.js";
import { comparePartitions, type Delivery, type PartitionId, type Position } from "../../../base/record.js";
import { isWeirTopic } from "../../../config/topic-names.js";
import { Codecs } from "../../../formats/compression/codecs.js";
import type { PartitionSpan, Source } from "../../../runtime/ports/ports.js";
import { END, FIRST, listOffsets } from "../group/offsets.js";
import { type Cluster, leaderOf } from "../protocol/cluster.js";
import { Code, throwIfRefused } from "../protocol/faults.js";
import type { Link } from "../protocol/link.js";
import type { Topic } from "../protocol/metadata.js";
import { type Address, addressName } from "../protocol/socket.js";
import { Prefetcher } from "./prefetcher.js";

/** One poll stops adding batches once it holds this many bytes of records, decompressed. */
const POLL_BYTES = 4 * 1024 * 1024;
/** A transaction with dead letters that stays open for this long is worth a word. */
const OPEN_TRANSACTION_MS = 3000;

type Identified = PartitionId & Pick<PartitionSpan, "identity">;

export class KafkaSource implements Source {
  readonly #cluster: Cluster;
  readonly #names: readonly string[];
  readonly #patterns: readonly RegExp[];
  readonly #deadLetterTopic: string;
  readonly #wake: () => void;
  readonly #prefetcher: Prefetcher;
  readonly #codecs = new Codecs();
  /** While the dead letters end at an open transaction: when to say so, and `Infinity` once it is said. */
  #warnAtMs: number | undefined;

  constructor(cluster: Cluster, topics: readonly (string | RegExp)[], deadLetterTopic: string, wake: () => void) {
    this.#cluster = cluster;
    this.#names = [...new Set(topics.filter((topic) => typeof topic === "string"))];
    this.#patterns = topics.filter((topic) => topic instanceof RegExp);
    this.#deadLetterTopic = deadLetterTopic;
    this.#wake = wake;
    this.#prefetcher = new Prefetcher(cluster, wake);
  }

  listPartitions(signal: AbortSignal): Promise<PartitionSpan[]> {
    return this.#askLeaders(signal, async (link, partitions) => {
      const first = await listOffsets(link, partitions, FIRST);
      const end = await listOffsets(link, partitions, END);
      return partitions.map((id) => ({ ...id, firstOffset: first(id), endOffset: Math.max(first(id), end(id)) }));
    });
  }

  offsetsAt(timeMs: number, signal: AbortSignal): Promise<Position[]> {
    return this.#askLeaders(signal, async (link, partitions) => {
      // The end is taken first, so that a record which arrives between the two answers is not passed over.
      const end = await listOffsets(link, partitions, END);
      const found = await listOffsets(link, partitions, Math.max(Math.ceil(timeMs), 0));
      return partitions.map((id) => {
        return { topic: id.topic, partition: id.partition, offset: found(id) < 0 ? end(id) : found(id) };
      });
    });
  }

  async poll(wanted: readonly Position[], signal: AbortSignal): Promise<Delivery[]> {
    signal.throwIfAborted();
    this.#codecs.recycle();
    const deliveries: Delivery[] = [];
    let budgetBytes = POLL_BYTES;
    const slots = this.#prefetcher.want(wanted);
    for (const slot of slots) {
      const { backlog, loaded } = slot;
      if (backlog === undefined || (loaded && budgetBytes <= 0)) continue;
      const { delivery, bytes } = await backlog.take(slot.offset, budgetBytes, this.#codecs);
      deliveries.push(delivery);
      budgetBytes -= bytes;
      if (slot.topic === this.#deadLetterTopic && slot.partition === 0) this.#explainWait(slot.offset, delivery);
      slot.offset = delivery.nextOffset;
      if (slot.backlog === backlog && backlog.spent) [slot.backlog, slot.loaded] = [undefined, false];
    }
    this.#prefetcher.advance();
    if (slots.some((slot) => slot.backlog !== undefined)) this.#wake();
    // The next fetch must be on the wire before the caller starts to decode, or the two would not overlap.
    if (budgetBytes < POLL_BYTES) await unlessAborted(systemClock.yieldToEventLoop(), signal);
    return deliveries;
  }

  close(): Promise<void> {
    this.#cluster.close();
    return Promise.resolve();
  }

  /** An audit or a repair needs every dead letter, also those behind the transaction of a job that was killed. */
  #explainWait(offset: number, { topic, nextOffset, endOffset, askedAtMs }: Delivery): void {
    const isHeld = nextOffset === offset && offset < endOffset;
    this.#warnAtMs = isHeld ? (this.#warnAtMs ?? askedAtMs + OPEN_TRANSACTION_MS) : undefined;
    if (this.#warnAtMs === undefined || askedAtMs < this.#warnAtMs) return;
    this.#warnAtMs = Infinity;
    const remedy = "If its job was killed, starting that job ends it at once; Kafka ends it within 15 minutes.";
    this.#cluster.log.warn({ topic, offset }, `Waiting for an open transaction on ${topic}. ${remedy}`);
  }

  async #findTopics(): Promise<Topic[]> {
    // Named topics are asked for by name: a list of all would silently leave out those that an ACL hides.
    const named = this.#names.length > 0 ? (await this.#cluster.metadata(this.#names)).topics : [];
    const all = this.#patterns.length > 0 ? (await this.#cluster.metadata(null)).topics : [];
    const topics = [...named, ...all.filter((topic) => this.#matches(topic))].filter(
      (topic) => topic.errorCode !== Code.unknownTopic,
    );
    for (const topic of topics) throwIfRefused(topic.errorCode, `topic ${topic.name}`);
    this.#prefetcher.pin(topics);
    return topics;
  }

  #matches({ name, internal }: Topic): boolean {
    if (internal || name.startsWith("__") || isWeirTopic(name) || name === this.#deadLetterTopic) return false;
    return !this.#names.includes(name) && this.#patterns.some((pattern) => name.search(pattern) >= 0);
  }

  /** Asks each leader about its share of the partitions that there are now. */
  #askLeaders<T extends PartitionId>(
    signal: AbortSignal,
    ask: (link: Link, partitions: readonly Identified[]) => Promise<T[]>,
  ): Promise<T[]> {
    const topics = [...this.#names, ...this.#patterns].join(", ");
    const purpose = { doing: `list the partitions of ${topics}`, needs: `Read on ${topics}` };
    return this.#cluster.ask(purpose, signal, async () => {
      const shares = new Map<string, { leader: Address; partitions: Identified[] }>();
      for (const topic of await this.#findTopics()) {
        for (const partition of topic.leaders.keys()) {
          const leader = leaderOf(topic, partition);
          const share = shares.get(addressName(leader)) ?? { leader, partitions: [] };
          shares.set(addressName(leader), share);
          share.partitions.push({
            topic: topic.name,
            partition,
            ...(topic.id !== undefined && { identity: topic.id }),
          });
        }
      }
      const answers = [...shares.values()].map(async (share) =>
        ask(await this.#cluster.link(share.leader), share.partitions),
      );
      return (await Promise.all(answers)).flat().sort(comparePartitions);
    });
  }
}
