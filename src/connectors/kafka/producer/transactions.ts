import type { NewRecord } from "../../../runtime/dead-letters/headers.js";
import { formatSpan } from "../../../base/format.js";
import { type PartitionId, partitionName } from "../../../base/record.js";
import type { Broker } from "../protocol/broker.js";
import type { Cluster } from "../protocol/cluster.js";
import { Code, FENCED, hasCode, KafkaFault } from "../protocol/faults.js";
import { produce } from "./produce.js";
import type { Send } from "./send.js";

/**
 * The first that the broker allows is used; by default it allows 15 minutes. A checkpoint's dead letters and shuffle
 * records must commit in that time. A dead owner's open transaction holds up readers until the next owner fences, or at most this long.
 */
const TIMEOUTS_MS = [900_000, 600_000, 300_000, 120_000, 60_000];
const SEQUENCE_WRAP = 2 ** 31;

/**
 * One epoch of a transactional id. A request is repeated only where the broker said "not now"; after any error the
 * producer must be dropped, and the next one's `fence` settles what it left open.
 */
export class TransactionalProducer {
  readonly #cluster: Cluster;
  readonly #transactionalId: string;
  readonly #sequences = new Map<string, number>();
  /** The partitions of the open transaction. */
  readonly #enlisted = new Set<string>();
  #epoch = { producerId: "-1", producerEpoch: -1 };
  #timeoutMs = Infinity;
  #begunAtMs = 0;

  constructor(cluster: Cluster, transactionalId: string) {
    this.#cluster = cluster;
    this.#transactionalId = transactionalId;
  }

  /** 0 between transactions. */
  get openForMs(): number {
    return this.#enlisted.size === 0 ? 0 : Date.now() - this.#begunAtMs;
  }

  /** Shuts out every earlier producer of this id, and returns once its last transaction has ended. */
  async fence(signal: AbortSignal): Promise<void> {
    for (const transactionTimeout of TIMEOUTS_MS) {
      const request = { transactionalId: this.#transactionalId, transactionTimeout };
      try {
        const { producerId, producerEpoch } = await this.#ask("take over", "", signal, (broker) =>
          broker.initProducerId(request),
        );
        this.#epoch = { producerId, producerEpoch };
        this.#timeoutMs = transactionTimeout;
        return;
      } catch (error) {
        // The broker refuses a time-out before it fences anybody.
        if (!hasCode(error, Code.invalidTransactionTimeout) || transactionTimeout === TIMEOUTS_MS.at(-1)) throw error;
      }
    }
  }

  /** Adds one batch to the open transaction, or begins one with it. Returns the offset of its first record. */
  async send(to: PartitionId, records: Send | readonly NewRecord[], signal: AbortSignal): Promise<number> {
    const producer = { transactionalId: this.#transactionalId, ...this.#epoch };
    const name = partitionName(to);
    if (this.#enlisted.size === 0) this.#begunAtMs = Date.now();
    if (!this.#enlisted.has(name)) {
      const request = { ...producer, topics: [{ topic: to.topic, partitions: [to.partition] }] };
      await this.#inTime(
        this.#ask("write as", ` and on topic ${to.topic}`, signal, (broker) => broker.addPartitionsToTxn(request)),
      );
      this.#enlisted.add(name);
    }
    const sequence = this.#sequences.get(name) ?? 0;
    this.#sequences.set(name, (sequence + records.length) % SEQUENCE_WRAP);
    const stamp = { ...producer, producerId: BigInt(producer.producerId), sequence };
    return this.#inTime(produce(this.#cluster, to, records, stamp, signal));
  }

  async commit(signal: AbortSignal): Promise<void> {
    const request = { transactionalId: this.#transactionalId, ...this.#epoch, transactionResult: true };
    await this.#inTime(this.#ask("commit as", "", signal, (broker) => broker.endTxn(request)));
    this.#enlisted.clear();
  }

  /** A broker answers a transaction that has timed out as it answers a fenced producer, so the clock tells which it was. */
  async #inTime<T>(step: Promise<T>): Promise<T> {
    try {
      return await step;
    } catch (error) {
      if (!hasCode(error, ...FENCED) || Date.now() - this.#begunAtMs < this.#timeoutMs) throw error;
      const message =
        `Could not commit a checkpoint: its transaction timed out after ${formatSpan(this.#timeoutMs)}. Raise this ` +
        "user's produce quota, or send fewer dead letters and shuffle records at once with a lower MAX_BUFFERED_POINTS or fewer SHARDS. " +
        "Weir uses up to 15 min of the brokers' transaction.max.timeout.ms.";
      throw new KafkaFault("lasting", message, { code: error.code, cause: error });
    }
  }

  #ask<T>(verb: string, alsoNeeds: string, signal: AbortSignal, ask: (broker: Broker) => Promise<T>): Promise<T> {
    const id = this.#transactionalId;
    const purpose = { doing: `${verb} transactional id ${id}`, needs: `Write on transactional id ${id}${alsoNeeds}` };
    const attempt = async (): Promise<T> => {
      const link = await this.#cluster.coordinator("transaction", id);
      // Connecting may take long, and a replica that has lost its task meanwhile must not fence the new owner.
      signal.throwIfAborted();
      return link.call(ask);
    };
    return this.#cluster.ask(purpose, signal, attempt, { once: true });
  }
}
