import { setTimeout as sleep } from "node:timers/promises";
import kafkajs, { type Message, type Producer } from "kafkajs";
import type { InputEvent } from "../checker/index.js";
import { createTopic, KAFKA_API, kafkaClient, onEnd, produce, readTopic } from "../support/index.js";
import type { Where } from "../support/kafka.js";
import type { Match } from "./kafka-tap.js";
import type { EventSource } from "./workload.js";

const FIRST_PARTITIONS = 3;
const TICK_MS = 200;
const EVENTS_PER_PARTITION = 6;
/** A topic that is made anew uses its offsets again. To the checker they go on from a multiple of this. */
const OFFSETS_PER_GENERATION = 1e9;

/** Matches a reply to a fetch that has some of these events in it. */
export const bringsEvents: Match = ({ apiKey }, reply) => apiKey === KAFKA_API.fetch && reply.includes('"kind":"data"');

/** A live, seeded stream of events into a topic of its own, bad and late ones among them. */
export class Traffic {
  partitions = FIRST_PARTITIONS;
  /** When the job went over to a topic that had been made anew. */
  readonly remadeAtMs: number[] = [];
  /** The partitions that get no events for now. */
  silent: readonly number[] = [];
  readonly #known = new Map<string, InputEvent>();
  /** A broker that crashes soon after a deletion brings the records back, when the job has gone on without them. */
  readonly #forgotten = new Set<string>();
  #flowing: { readonly stop: AbortController; readonly done: Promise<void> } | undefined;

  private constructor(
    readonly topic: string,
    private readonly where: Where,
    private readonly source: EventSource,
  ) {}

  static async start(topic: string, where: Where, source: EventSource): Promise<Traffic> {
    await createTopic({ ...where, name: topic, partitions: FIRST_PARTITIONS });
    const traffic = new Traffic(topic, where, source);
    onEnd(() => traffic.pause());
    traffic.resume();
    return traffic;
  }

  /** The event time of this moment. */
  nowMs(): number {
    return this.source.nowMs();
  }

  resume(): void {
    const stop = new AbortController();
    this.#flowing = { stop, done: this.#flow(stop.signal) };
  }

  async pause(): Promise<void> {
    this.#flowing?.stop.abort();
    await this.#flowing?.done;
  }

  /** A few events of this moment for each partition that is not silent. */
  draw(): Message[] {
    return Array.from({ length: this.partitions * EVENTS_PER_PARTITION }, (_, at) => at % this.partitions)
      .filter((partition) => !this.silent.includes(partition))
      .map((partition) => ({ partition, value: this.source.next(partition) }));
  }

  /** Ends the stream with events that close every window and open none. */
  async end(): Promise<void> {
    await this.pause();
    const last = JSON.stringify({ t: Date.now(), kind: "noise" });
    await produce(this.topic, new Array<string>(this.partitions).fill(last), { ...this.where, partition: (at) => at });
  }

  /** All the committed input. It is read back, since only the log knows what became of a write in an outage. */
  async events(): Promise<InputEvent[]> {
    for (const { partition, offset: inLog, timestampMs, text } of await readTopic(this.topic, this.where)) {
      const offset = this.offsetShiftAt(Infinity) + inLog;
      this.#known.set(`${partition} ${offset}`, { topic: this.topic, partition, offset, timestampMs, value: text });
    }
    return [...this.#known].filter(([key]) => !this.#forgotten.has(key)).map(([, event]) => event);
  }

  /** What to add to an offset that the job read at this time. */
  offsetShiftAt(timeMs: number): number {
    return this.remadeAtMs.filter((atMs) => atMs <= timeMs).length * OFFSETS_PER_GENERATION;
  }

  /** Leaves out records that `events` has seen, and that were deleted before the job read them. */
  forget(partition: number, fromOffset: number, toOffset = OFFSETS_PER_GENERATION): void {
    for (const [key, event] of this.#known) {
      const inLog = event.offset - this.offsetShiftAt(Infinity);
      if (event.partition === partition && inLog >= fromOffset && inLog < toOffset) this.#forgotten.add(key);
    }
  }

  async #flow(stop: AbortSignal): Promise<void> {
    let producer: Producer | undefined;
    while (!stop.aborted) {
      try {
        if (producer === undefined) {
          producer = kafkaClient(this.where).producer({ ...PRODUCER, retry: { retries: 0 } });
          await producer.connect();
        }
        await producer.send({ topic: this.topic, messages: this.draw() });
      } catch (error) {
        // Brokers come and go. A new producer finds those that are there.
        if (!(error instanceof kafkajs.KafkaJSError)) throw error;
        await producer?.disconnect();
        producer = undefined;
      }
      await sleep(TICK_MS);
    }
    await producer?.disconnect();
  }
}

export const PRODUCER = { allowAutoTopicCreation: false, createPartitioner: kafkajs.Partitioners.DefaultPartitioner };
