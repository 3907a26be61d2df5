import assert from "node:assert/strict";
import { toRecord } from "../../src/runtime/dead-letters/headers.js";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { TaskError } from "../../src/base/errors.js";
import { partitionName } from "../../src/base/record.js";
import type {
  CheckpointLog,
  CheckpointStore,
  CommittedOffset,
  ShuffleBatch,
  StoredCheckpoint,
} from "../../src/runtime/ports/ports.js";
import type { World } from "../../src/runtime/ports/world.js";
import type { Random } from "../checker/index.js";
import { CheckpointPartition, type Committed } from "./checkpoint-partition.js";
import type { Host } from "./host.js";
import { Log, sourceOf, Topic } from "./topic.js";

type KafkaPorts = Pick<World, "source" | "deadLetters" | "checkpoints" | "offsets" | "journal" | "shuffle">;

/** The broker's side of a job: its topics, its transactions and its group's offsets. */
export class Kafka {
  readonly inputs: readonly Topic[];
  readonly inbox = new Topic("job-replay");
  readonly deadLetters = new Topic("job-dlq");
  readonly shuffle = new Topic("job-shuffle");
  readonly checkpointPartitions: CheckpointPartition[] = [];
  /** For how long a committed shuffle batch stays hidden, as behind another shard's open transaction. */
  hiddenMs: () => number = () => 0;
  onCommit: (host: Host, task: number, checkpoint: StoredCheckpoint) => void = () => undefined;
  /** Who fenced last. */
  fencer: Host | undefined;
  /** By task: the last fence, and that of the last commit. */
  readonly #epochs: { fenced: number; committed: number }[] = [];
  readonly #openStores = new Set<{ host: Host; task: number; epoch: number }>();
  readonly #offsets = new Map<string, CommittedOffset>();
  readonly #random: Random;
  readonly #transactional: boolean;
  /** So small that a few events fill several parts, and a base takes several checkpoints. */
  logSizes: { partBytes: number; rewriteBytes: number };

  /** Without transactions the store is like the file store: dead letters are published apart from it. */
  constructor(inputs: readonly Topic[], random: Random, transactional: boolean) {
    this.inputs = inputs;
    this.#random = random;
    this.#transactional = transactional;
    this.logSizes = { partBytes: random.pick([150, 1000, 1e6]), rewriteBytes: random.pick([1, 100, 1e5]) };
    this.shuffle.batchRecords = 30;
  }

  /** The first of the job's topics, and mostly the only one. */
  get input(): Topic {
    return this.inputs[0]!;
  }

  /** For each task, every checkpoint that was committed, oldest first. */
  get checkpoints(): Committed[][] {
    return this.checkpointPartitions.map((it) => it.checkpoints);
  }

  partitionOf(task: number): CheckpointPartition {
    return (this.checkpointPartitions[task] ??= new CheckpointPartition());
  }

  get commandsEnd(): number {
    return this.inbox.logs[0]?.endOffset(Infinity) ?? 0;
  }

  get lastCheckpoints(): StoredCheckpoint[] {
    return this.checkpoints.flatMap((all) => all.at(-1) ?? []);
  }

  /** Whether the host goes on with a task that another has taken over. */
  isZombie(host: Host): boolean {
    return [...this.#openStores].some((it) => it.host === host && it.epoch < this.#epochs[it.task]!.committed);
  }

  portsOf(host: Host): KafkaPorts {
    const reader =
      (...topics: Topic[]) =>
      (wake: () => void) =>
        sourceOf(topics, host, this.#random, wake);
    return {
      source: reader(...this.inputs),
      journal: {
        job: "job",
        commands: reader(this.inbox),
        deadLetters: reader(this.deadLetters),
        isCompacted: (_, signal) => host.request("describe", signal, () => false),
      },
      deadLetters: {
        write: (letters, signal) => host.request("publish", signal, () => this.#publish(letters, host)),
        close: async () => undefined,
      },
      checkpoints: {
        open: (task) => this.#store(host, task),
        peek: (task, signal) =>
          host.request("peek", signal, () =>
            this.checkpointPartitions[task]?.last((read) => host.request("peek parts", signal, read)),
          ),
      },
      shuffle: {
        source: reader(this.shuffle),
        prepare: (shards, signal) =>
          host.request("prepare", signal, () => {
            for (let partition = 0; partition <= shards; partition++) this.shuffle.logs[partition] ??= new Log();
          }),
        post: (batch, signal) => host.request("post", signal, () => this.#ship(batch, host.clock.now())),
        trim: (partition, offset) =>
          void host.clock.after(this.#random.int(1, 200), () => this.shuffle.logs[partition]!.trim(offset)),
      },
      offsets: {
        read: (partitions, signal) =>
          host.request("read offsets", signal, () =>
            partitions.flatMap((it) => this.#offsets.get(partitionName(it)) ?? []),
          ),
        describe: (signal) =>
          host.request("describe group", signal, () => ({ members: 0, offsets: [...this.#offsets.values()] })),
        // Nothing fences these.
        commit: (offsets, signal) =>
          host.request("commit offsets", signal, () => {
            for (const offset of offsets) this.#offsets.set(partitionName(offset), offset);
          }),
      },
    };
  }

  #publish(letters: readonly DeadLetter[], host: Host): void {
    for (const letter of letters) this.deadLetters.append(toRecord(letter, Infinity), host.clock.now());
  }

  #ship({ partition, records }: ShuffleBatch, fromMs: number): void {
    for (const record of records) this.shuffle.append(record, fromMs, partition);
  }

  #store(host: Host, task: number): CheckpointStore {
    const epochs = (this.#epochs[task] ??= { fenced: 0, committed: 0 });
    const partition = this.partitionOf(task);
    const own = { host, task, epoch: -1 };
    let isReady = false;
    const unlessFenced = <T>(serve: () => T) => (own.epoch === epochs.fenced ? serve() : new TaskError("Fenced."));
    const append: CheckpointLog["append"] = async (part, signal) => {
      assert(isReady, "a store takes parts only after its fence, one at a time, and never after an error");
      isReady = false;
      const what = `append to checkpoint ${part.sequence} of ${task} (${digestOf(part)})`;
      await host.request(what, signal, () => unlessFenced(() => partition.append(part.bytes)));
      isReady = true;
    };
    return {
      publishesDeadLetters: this.#transactional,
      log: this.#transactional ? { ...this.logSizes, append } : undefined,
      fenceAndRead: async (signal) => {
        await host.request(`fence ${task}`, signal, () => {
          own.epoch = ++epochs.fenced;
          this.fencer = host;
          partition.fence(this.#random.next() < 0.5);
        });
        this.#openStores.add(own);
        const request = <T>(read: () => T) => host.request("read checkpoint", signal, () => unlessFenced(read));
        const last = await request(() => partition.last(request));
        isReady = true;
        return last;
      },
      commit: async (checkpoint, letters, signal, shuffleBatches = []) => {
        assert(isReady, "a store commits only after its fence, one at a time, and never after an error");
        assert(this.#transactional || letters.length === 0, "this store cannot publish dead letters");
        isReady = false;
        const what = `commit checkpoint ${checkpoint.sequence} of ${task} (${digestOf(checkpoint)})`;
        await host.request(what, signal, () =>
          unlessFenced(() => {
            epochs.committed = own.epoch;
            this.onCommit(host, task, partition.commit(checkpoint));
            this.#publish(letters, host);
            for (const batch of shuffleBatches) this.#ship(batch, host.clock.now() + this.hiddenMs());
          }),
        );
        isReady = true;
        const { neededFrom } = partition;
        host.clock.after(this.#random.int(1, 200), () => {
          partition.firstPart = Math.max(partition.firstPart, neededFrom);
        });
      },
      close: async () => {
        isReady = false;
        this.#openStores.delete(own);
      },
    };
  }
}

/** The end of its checksum, which makes a trace differ where a single stored bit does. */
function digestOf({ bytes }: StoredCheckpoint): string {
  return bytes.toString("hex", bytes.length - 4);
}
