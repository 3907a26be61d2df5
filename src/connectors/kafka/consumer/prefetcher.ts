import { sleep, systemClock } from "../../../base/clock.js";
import { isAbort, TaskError } from "../../../base/errors.js";
import { type PartitionId, partitionName, type Position } from "../../../base/record.js";
import { FetchedBatches } from "./fetched-batches.js";
import { holdsWholeBatch } from "../protocol/batches.js";
import { type Cluster, leaderOf } from "../protocol/cluster.js";
import { Code, explained, KafkaFault, refusal } from "../protocol/faults.js";
import { fetchBatches, type Fetched, fetchesById } from "../protocol/fetch.js";
import { giveBack } from "../protocol/frames.js";
import type { Topic } from "../protocol/metadata.js";
import { type Address, addressName } from "../protocol/socket.js";

/** A partition that the caller asks for. A seek or a pause ends it, and whatever was fetched for it is dropped. */
export interface Slot extends PartitionId {
  offset: number;
  backlog: FetchedBatches | undefined;
  /** Whether the backlog holds batches. Until they are taken, nothing more is fetched from their broker. */
  loaded: boolean;
  leader: Address | undefined;
  answeredAtMs: number;
  failingSinceMs: number | undefined;
}

/**
 * All brokers' answers together hold at most this, whatever the number of partitions. Only a single batch that is
 * larger than a broker's share comes on top.
 */
const FETCH_BYTES_TOTAL = 4 * 1024 * 1024;
const FETCH_BYTES_MAX = 2 * 1024 * 1024;
const PARTITION_BYTES_MAX = 1024 * 1024;
const WAIT_MS = { min: 5, max: 500 } as const;
const EMPTY_ANSWER_PAUSE_MS = 400;
/** After a small answer, fetches are at least this far apart, so that a trickle is not fetched record by record. */
const GATHER_MS = 20;
const SMALL_ANSWER_BYTES = 32 * 1024;
const NO_BYTES = Buffer.alloc(0);
const RETRY_DELAY_MS = 200;
const OUTAGE_MS_MAX = 20_000;

/** Keeps one fetch under way at each broker that leads a wanted partition, and follows leaders as they move. */
export class Prefetcher {
  readonly #cluster: Cluster;
  readonly #wake: () => void;
  /** Those that were served longest ago come first, in fetches and in deliveries. */
  readonly #slots = new Map<string, Slot>();
  readonly #topicIds = new Map<string, string | undefined>();
  /** Outlives the slots, so that a partition is resumed without a look at the metadata. */
  readonly #leaders = new Map<string, Address>();
  readonly #busyBrokers = new Set<string>();
  /** The responses that backlogs, or the last poll's deliveries, lie in. */
  readonly #responses = new Set<ArrayBufferLike>();
  #routing = false;
  #changedAtMs = 0;
  #fault: TaskError | undefined;

  constructor(cluster: Cluster, wake: () => void) {
    this.#cluster = cluster;
    this.#wake = wake;
  }

  /** Ties each name to the first topic seen under it: offsets mean nothing in another. */
  pin(topics: readonly Topic[]): void {
    for (const { name, id, errorCode } of topics) {
      if (errorCode === 0 && this.#topicIds.get(name) === undefined) this.#topicIds.set(name, id);
    }
  }

  /** Makes the slots match `wanted` and returns them, or throws the fault that has come up since the last call. */
  want(wanted: readonly Position[]): Slot[] {
    const fault = this.#fault;
    if (fault !== undefined) {
      this.#fault = undefined;
      this.#slots.clear();
      throw fault;
    }
    const positions = new Map(wanted.map((position) => [partitionName(position), position]));
    for (const [name, slot] of this.#slots) {
      if (positions.get(name)?.offset === slot.offset) positions.delete(name);
      else {
        this.#slots.delete(name);
        this.#changedAtMs = Date.now();
      }
    }
    for (const [name, { topic, partition, offset }] of positions) {
      const leader = this.#leaders.get(name);
      const blank = { backlog: undefined, loaded: false, answeredAtMs: 0, failingSinceMs: undefined };
      this.#slots.set(name, { topic, partition, offset, leader, ...blank });
      this.#changedAtMs = Date.now();
    }
    const slots = [...this.#slots.values()];
    for (const memory of this.#responses) {
      if (slots.some(({ backlog }) => backlog?.memory === memory)) continue;
      this.#responses.delete(memory);
      giveBack(memory);
    }
    return slots;
  }

  /** Starts whatever can be started. */
  advance(): void {
    if (this.#cluster.closed.aborted || this.#fault !== undefined) return;
    const brokers = new Map<string, { address: Address; slots: Slot[] }>();
    const lost: Slot[] = [];
    for (const slot of this.#slots.values()) {
      if (slot.leader === undefined) {
        lost.push(slot);
        continue;
      }
      const name = addressName(slot.leader);
      const broker = brokers.get(name) ?? { address: slot.leader, slots: [] };
      brokers.set(name, broker);
      broker.slots.push(slot);
    }
    if (lost.length > 0 && !this.#routing) {
      this.#routing = true;
      void this.#run(
        lost,
        () => this.#route(lost),
        () => (this.#routing = false),
      );
    }
    const bytesMax = Math.min(FETCH_BYTES_MAX, Math.floor(FETCH_BYTES_TOTAL / brokers.size));
    for (const [name, { address, slots }] of brokers) {
      if (this.#busyBrokers.has(name) || slots.some((slot) => slot.loaded)) continue;
      this.#busyBrokers.add(name);
      void this.#run(
        slots,
        () => this.#fetch(address, slots, bytesMax),
        () => this.#busyBrokers.delete(name),
      );
    }
  }

  /** Runs one request for `slots` in the background. `work` returns how long to rest afterwards. */
  async #run(slots: readonly Slot[], work: () => Promise<number>, done: () => void): Promise<void> {
    const startMs = Date.now();
    let restMs = RETRY_DELAY_MS;
    try {
      restMs = await work();
    } catch (error) {
      if (!(error instanceof TaskError)) throw error;
      for (const slot of slots) this.#setBack(slot, error, startMs);
    }
    const { closed } = this.#cluster;
    try {
      if (restMs > 0) await sleep(systemClock, restMs, closed);
    } catch (error) {
      if (!isAbort(error, closed)) throw error;
    }
    done();
    this.advance();
  }

  async #route(slots: readonly Slot[]): Promise<number> {
    const startMs = Date.now();
    if (slots.every((slot) => slot.failingSinceMs !== undefined)) {
      await sleep(systemClock, RETRY_DELAY_MS, this.#cluster.closed);
    }
    const { topics } = await this.#cluster.metadata([...new Set(slots.map((slot) => slot.topic))]);
    this.pin(topics);
    const byName = new Map(topics.map((topic) => [topic.name, topic]));
    for (const slot of slots) {
      const topic = byName.get(slot.topic);
      try {
        if (topic !== undefined) this.#checkIdentity(topic);
        slot.leader = leaderOf(topic, slot.partition);
        this.#leaders.set(partitionName(slot), slot.leader);
      } catch (error) {
        if (!(error instanceof KafkaFault)) throw error;
        this.#setBack(slot, error, startMs);
      }
    }
    return 0;
  }

  async #fetch(address: Address, slots: readonly Slot[], bytesMax: number): Promise<number> {
    const link = await this.#cluster.link(address, "slow");
    const askedAtMs = Date.now();
    // A partition that is resumed must sit out the fetch under way, so waits are short while the caller pauses and seeks.
    const waitMs = Math.round(Math.min(Math.max((askedAtMs - this.#changedAtMs) / 4, WAIT_MS.min), WAIT_MS.max));
    const positions = slots.map(({ topic, partition, offset }) => {
      return { topic, partition, offset, topicId: this.#topicIds.get(topic) };
    });
    const answers = await fetchBatches(link, positions, { waitMs, bytesMax, partitionBytesMax: PARTITION_BYTES_MAX });
    // A broker that names topic ids but fetches by name would serve a new topic's records without a word.
    const unchecked = fetchesById(link) ? [] : answers.filter(holdsWholeBatch).map(({ topic }) => topic);
    const names = [...new Set(unchecked)].filter((name) => this.#topicIds.get(name) !== undefined);
    if (names.length > 0) for (const topic of (await this.#cluster.metadata(names)).topics) this.#checkIdentity(topic);

    const asked = new Map(slots.map((slot) => [partitionName(slot), slot]));
    let bytes = 0;
    for (const fetched of answers) {
      const slot = asked.get(partitionName(fetched));
      if (slot !== undefined && this.#isWanted(slot)) this.#accept(slot, fetched, askedAtMs);
      bytes += fetched.bytes.length;
    }
    if (slots.some((slot) => slot.backlog !== undefined)) this.#wake();
    return bytes < SMALL_ANSWER_BYTES ? askedAtMs + GATHER_MS - Date.now() : 0;
  }

  #accept(slot: Slot, fetched: Fetched, askedAtMs: number): void {
    if (fetched.errorCode !== 0) return this.#setBack(slot, refusal(fetched.errorCode), askedAtMs);
    const nowMs = Date.now();
    const loaded = holdsWholeBatch(fetched);
    slot.failingSinceMs = undefined;
    if (!loaded && nowMs - slot.answeredAtMs < EMPTY_ANSWER_PAUSE_MS) return;
    // An empty view would keep the whole response alive.
    slot.backlog = new FetchedBatches(loaded ? fetched : { ...fetched, bytes: NO_BYTES }, askedAtMs);
    slot.loaded = loaded;
    slot.answeredAtMs = nowMs;
    if (loaded) {
      this.#responses.add(fetched.bytes.buffer);
      this.#slots.delete(partitionName(slot));
      this.#slots.set(partitionName(slot), slot);
    }
  }

  /** Looks for the slot's leader again, or gives up if that cannot help or has gone on too long. */
  #setBack(slot: Slot, error: TaskError, sinceMs: number): void {
    if (this.#cluster.closed.aborted || !this.#isWanted(slot)) return;
    const firstTime = slot.failingSinceMs === undefined;
    slot.leader = undefined;
    this.#leaders.delete(partitionName(slot));
    slot.failingSinceMs ??= sinceMs;
    if (error instanceof KafkaFault) {
      // A leader that has just been deposed may not know the offset yet, so that fault too gets a second look.
      const mayPass = error.mayPass || (firstTime && error.code === Code.offsetOutOfRange);
      if (mayPass && Date.now() - slot.failingSinceMs < OUTAGE_MS_MAX) return;
    }
    const doing = `read topic ${slot.topic}, partition ${slot.partition}, at offset ${slot.offset}`;
    this.#fault ??=
      error instanceof KafkaFault ? explained(error, { doing, needs: `Read on topic ${slot.topic}` }) : error;
    this.#wake();
  }

  #checkIdentity({ name, id }: Topic): void {
    if (id === undefined || id === this.#topicIds.get(name)) return;
    throw new KafkaFault("lasting", `topic ${name} was deleted and made anew, so its old offsets mean nothing.`);
  }

  #isWanted(slot: Slot): boolean {
    return this.#slots.get(partitionName(slot)) === slot;
  }
}
