import { TaskError } from "../../../base/errors.js";
import type { Cluster } from "../protocol/cluster.js";
import { KafkaFault } from "../protocol/faults.js";

/** Deletes the old records of one of the job's own topics, in the background. What fails, the next trim makes good. */
export class Trimmer {
  readonly #cluster: Cluster;
  readonly #topic: string;
  readonly #onTrim: Cluster["onTrim"];
  /** By partition. */
  readonly #wanted = new Map<number, number>();
  #running: Promise<void> | undefined;
  #hasWarned = false;

  constructor(cluster: Cluster, topic: string, onTrim = cluster.onTrim) {
    this.#onTrim = onTrim;
    this.#cluster = cluster;
    this.#topic = topic;
  }

  trim(partition: number, offset: number): void {
    this.#wanted.set(partition, offset);
    this.#running ??= this.#run();
  }

  async settled(): Promise<void> {
    await this.#running;
  }

  async #run(): Promise<void> {
    // A map's iterator also gives the entries that are added meanwhile.
    for (const [partition, offset] of this.#wanted) {
      this.#wanted.delete(partition);
      await this.#delete(partition, offset);
    }
    this.#running = undefined;
  }

  async #delete(partition: number, offset: number): Promise<void> {
    const topic = this.#topic;
    const { closed, log } = this.#cluster;
    const purpose = { doing: `trim topic ${topic}`, needs: `Delete on topic ${topic}` };
    const request = { topics: [{ topic, partitions: [{ partition, offset }] }] };
    try {
      await this.#cluster.ask(purpose, closed, async () => {
        const link = await this.#cluster.leader({ topic, partition }, "slow");
        return link.call((broker) => broker.deleteRecords(request));
      });
      this.#hasWarned = false;
      this.#onTrim?.(topic);
    } catch (error) {
      if (!(error instanceof TaskError)) throw error;
      if (closed.aborted) return;
      // An outage has an alert of its own.
      if (!(error instanceof KafkaFault && error.mayPass)) this.#onTrim?.(topic, error.message);
      if (this.#hasWarned) return;
      this.#hasWarned = true;
      log.warn({ topic }, `${error.message} The job goes on, but the topic grows until it is trimmed.`);
    }
  }
}
