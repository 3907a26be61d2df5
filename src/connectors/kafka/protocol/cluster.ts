import { setMaxListeners } from "node:events";
import { sleep, systemClock, unlessAborted } from "../../../base/clock.js";
import type { Log } from "../../../base/log.js";
import type { PartitionId } from "../../../base/record.js";
import { Code, explained, KafkaFault, type Purpose, refusal, throwIfRefused } from "./faults.js";
import { Link } from "./link.js";
import { type Metadata, requestMetadata, type Topic } from "./metadata.js";
import type { KafkaOptions } from "./options.js";
import { type Address, addressName, parseAddress } from "./socket.js";

/** A broker answers one connection's requests in turn, so those that it may hold have connections of their own. */
type Lane = "main" | "slow";

const COORDINATOR_TYPES = { group: 0, transaction: 1 } as const;

/** How long a request is tried again. A new cluster takes a while to make the topics of its coordinators. */
const PATIENCE_MS = { busy: 30_000, unanswered: 8_000, neverReached: 1_500 } as const;
const RETRY_DELAY_MS = { first: 10, max: 500 } as const;

/** Finds the broker that a request belongs to, and keeps the connections. Each port has its own, and closes it. */
export class Cluster {
  readonly log: Log;
  readonly onTrim: KafkaOptions["onTrim"];
  readonly #options: KafkaOptions;
  readonly #seeds: readonly Address[];
  readonly #closing = new AbortController();
  readonly #links = new Map<string, Link>();
  readonly #topics = new Map<string, Topic>();
  readonly #coordinators = new Map<string, Address>();
  #brokers: readonly Address[] = [];
  #lastReached: Address | undefined;

  constructor(options: KafkaOptions) {
    this.log = options.log;
    this.onTrim = options.onTrim;
    this.#options = options;
    this.#seeds = options.brokers.map(parseAddress);
    setMaxListeners(0, this.#closing.signal);
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  /**
   * Runs `attempt`, and runs it again for a short while after faults that may pass. With `once`, an attempt that may
   * have taken effect is not repeated.
   */
  ask<T>(purpose: Purpose, signal: AbortSignal, attempt: () => Promise<T>, { once = false } = {}): Promise<T> {
    const persist = async (): Promise<T> => {
      const startMs = Date.now();
      for (let delayMs: number = RETRY_DELAY_MS.first; ; delayMs = Math.min(delayMs * 2, RETRY_DELAY_MS.max)) {
        signal.throwIfAborted();
        try {
          return await attempt();
        } catch (error) {
          if (!(error instanceof KafkaFault)) throw error;
          this.forgetRoutes();
          if (Date.now() - startMs >= this.#patienceMs(error, once)) throw explained(error, purpose);
        }
        await sleep(systemClock, delayMs, this.closed);
      }
    };
    return unlessAborted(persist(), signal);
  }

  async link(address: Address, lane: Lane = "main"): Promise<Link> {
    this.closed.throwIfAborted();
    const name = addressName(address);
    let link = this.#links.get(`${lane} ${name}`);
    if (link === undefined || link.broken) {
      const advertised = !this.#seeds.some((seed) => addressName(seed) === name);
      link = new Link(address, { advertised, proven: this.#lastReached !== undefined }, this.#options);
      this.#links.set(`${lane} ${name}`, link);
    }
    return link.open();
  }

  /** Fresh metadata of the named topics, or with `null` of all. */
  async metadata(names: readonly string[] | null): Promise<Metadata> {
    const metadata = await this.#askAnyBroker((link) => requestMetadata(link, names));
    this.#brokers = metadata.brokers;
    return metadata;
  }

  /** Fresh metadata of one topic, if it exists. */
  async findTopic(name: string): Promise<Topic | undefined> {
    const [topic] = (await this.metadata([name])).topics;
    if (topic === undefined || topic.errorCode === Code.unknownTopic) return undefined;
    throwIfRefused(topic.errorCode);
    this.#topics.set(name, topic);
    return topic;
  }

  async leader({ topic, partition }: PartitionId, lane?: Lane): Promise<Link> {
    return this.link(leaderOf(this.#topics.get(topic) ?? (await this.findTopic(topic)), partition), lane);
  }

  async controller(): Promise<Link> {
    const { controller, brokers } = await this.metadata([]);
    const address = controller ?? brokers[0];
    if (address === undefined) throw refusal(Code.noLeader);
    return this.link(address);
  }

  async coordinator(type: keyof typeof COORDINATOR_TYPES, id: string, lane?: Lane): Promise<Link> {
    let address = this.#coordinators.get(`${type} ${id}`);
    if (address === undefined) {
      const request = { groupId: id, coordinatorType: COORDINATOR_TYPES[type] };
      const found = await this.#askAnyBroker((link) => link.call((broker) => broker.findGroupCoordinator(request)));
      address = { host: found.coordinator.host, port: found.coordinator.port };
      this.#coordinators.set(`${type} ${id}`, address);
    }
    return this.link(address, lane);
  }

  forgetRoutes(): void {
    this.#topics.clear();
    this.#coordinators.clear();
  }

  close(): void {
    this.#closing.abort(new KafkaFault("lasting", "the connection to Kafka was closed."));
    for (const link of this.#links.values()) link.close();
    this.#links.clear();
  }

  #patienceMs(fault: KafkaFault, once: boolean): number {
    if (fault.kind === "busy") return PATIENCE_MS.busy;
    if (fault.kind !== "unanswered" || once) return 0;
    return this.#lastReached === undefined ? PATIENCE_MS.neverReached : PATIENCE_MS.unanswered;
  }

  /** Tries the brokers in turn, beginning with the one that answered last. */
  async #askAnyBroker<T>(ask: (link: Link) => Promise<T>): Promise<T> {
    const known = [this.#lastReached ?? [], this.#seeds, this.#brokers].flat();
    let firstFault: KafkaFault | undefined;
    for (const address of new Map(known.map((each) => [addressName(each), each])).values()) {
      try {
        const answer = await ask(await this.link(address));
        this.#lastReached = address;
        return answer;
      } catch (error) {
        if (!(error instanceof KafkaFault) || error.kind !== "unanswered") throw error;
        firstFault ??= error;
      }
    }
    throw firstFault ?? new KafkaFault("lasting", "no broker is named. Set KAFKA_BROKERS.");
  }
}

export function leaderOf(topic: Topic | undefined, partition: number): Address {
  if (topic === undefined) throw refusal(Code.unknownTopic);
  throwIfRefused(topic.errorCode);
  const leader = topic.leaders[partition];
  if (leader === undefined) throw refusal(partition < topic.leaders.length ? Code.noLeader : Code.unknownTopic);
  return leader;
}
