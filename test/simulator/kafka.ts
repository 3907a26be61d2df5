import assert from "node:assert/strict";
import { toRecord } from "../../src/dead-letters/headers.js";
import type { DeadLetter } from "../../src/dead-letters/letter.js";
import { TaskError } from "../../src/errors.js";
import type { CheckpointStore, CommittedOffset, StoredCheckpoint } from "../../src/job/ports.js";
import type { World } from "../../src/job/world.js";
import type { Random } from "../checker/index.js";
import type { Host } from "./host.js";
import { sourceOf, Topic } from "./topic.js";

type KafkaPorts = Pick<World, "source" | "deadLetters" | "checkpoints" | "offsets" | "journal">;

/** The broker's side of a job: its topics, its transactions and its group's offsets. */
export class Kafka {
  readonly input: Topic;
  readonly inbox = new Topic("job-replay");
  readonly deadLetters = new Topic("job-dlq");
  /** Every checkpoint that was committed, oldest first. */
  readonly checkpoints: StoredCheckpoint[] = [];
  /** Who fenced last. */
  fencer: Host | undefined;
  #epoch = 0;
  readonly #offsets = new Map<number, CommittedOffset>();
  readonly #random: Random;
  readonly #transactional: boolean;

  /** Without transactions the store is like the file store: dead letters are published apart from it. */
  constructor(input: Topic, random: Random, transactional: boolean) {
    this.input = input;
    this.#random = random;
    this.#transactional = transactional;
  }

  get checkpoint(): StoredCheckpoint | undefined {
    return this.checkpoints.at(-1);
  }

  portsOf(host: Host): KafkaPorts {
    const reader = (topic: Topic) => (wake: () => void) => sourceOf(topic, host, this.#random, wake);
    return {
      source: reader(this.input),
      journal: {
        job: "job",
        inbox: reader(this.inbox),
        deadLetters: reader(this.deadLetters),
        isCompacted: (_, signal) => host.request("describe", signal, () => false),
      },
      deadLetters: {
        write: (letters, signal) => host.request("publish", signal, () => this.#publish(letters, host)),
        close: async () => undefined,
      },
      checkpoints: {
        open: () => this.#store(host),
        peek: (_, signal) => host.request("peek", signal, () => this.checkpoint),
      },
      offsets: {
        read: (partitions, signal) =>
          host.request("read offsets", signal, () => partitions.flatMap((it) => this.#offsets.get(it.partition) ?? [])),
        // Nothing fences these.
        commit: (offsets, signal) =>
          host.request("commit offsets", signal, () => {
            for (const offset of offsets) this.#offsets.set(offset.partition, offset);
          }),
      },
    };
  }

  #publish(letters: readonly DeadLetter[], host: Host): void {
    for (const letter of letters) this.deadLetters.append(toRecord(letter, Infinity), host.clock.now());
  }

  #store(host: Host): CheckpointStore {
    let epoch = -1;
    let isReady = false;
    const unlessFenced = <T>(serve: () => T) => (epoch === this.#epoch ? serve() : new TaskError("Fenced."));
    return {
      publishesDeadLetters: this.#transactional,
      fenceAndRead: async (signal) => {
        await host.request("fence", signal, () => {
          epoch = ++this.#epoch;
          this.fencer = host;
        });
        const last = await host.request("read checkpoint", signal, () => unlessFenced(() => this.checkpoint));
        isReady = true;
        return last;
      },
      commit: async (checkpoint, letters, signal) => {
        assert(isReady, "a store commits only after its fence, one at a time, and never after an error");
        assert(this.#transactional || letters.length === 0, "this store cannot publish dead letters");
        isReady = false;
        await host.request(`commit checkpoint ${checkpoint.sequence} (${digestOf(checkpoint)})`, signal, () =>
          unlessFenced(() => {
            this.checkpoints.push(checkpoint);
            this.#publish(letters, host);
          }),
        );
        isReady = true;
      },
      close: async () => void (isReady = false),
    };
  }
}

/** The end of its checksum, which makes a trace differ where a single stored bit does. */
function digestOf({ bytes }: StoredCheckpoint): string {
  return bytes.toString("hex", bytes.length - 4);
}
