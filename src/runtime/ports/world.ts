import type { Clock } from "../../base/clock.js";
import type { DecodeContext, Decoder } from "../../formats/decoder/decoder.js";
import type { Path } from "../../base/event.js";
import type { InputDefinition } from "../../query/plan/definition.js";
import type { PointTransport } from "../sink/transport.js";
import type { JobEvent } from "../status/events.js";
import type { PointStore } from "./point-store.js";
import type {
  CheckpointStore,
  DeadLetterWriter,
  Election,
  OffsetStore,
  Shuffle,
  Source,
  StoredCheckpoint,
} from "./ports.js";
import type { SchemaRegistry } from "../../formats/schemas/registry.js";
import type { LookupPlan } from "../enrich/lookup.js";
import type { MemoryBudget } from "../memory/budget.js";

/** What it takes to read the input and make events of it. */
export interface Reading {
  readonly clock: Clock;
  source(wake: () => void): Source;
  /** `input` takes the place of those settings, for records that were read under another definition. */
  openDecoder(paths: readonly Path[], context: DecodeContext & { readonly input?: InputDefinition }): Promise<Decoder>;
  /** Where the schemas of keys are, whatever the format of the values. */
  readonly openRegistry?: (context: DecodeContext) => SchemaRegistry;
  readonly lookup?: LookupPlan;
  /** That of the whole process. Without one there is no limit. */
  readonly memory?: MemoryBudget;
  report(event: JobEvent): void;
}

/** The job's own topics, read back. Only a Kafka job has them. */
export interface Journal {
  /** The name that its dead letters carry. */
  readonly job: string;
  /** The replay topic, through which operators reach the job's owner. */
  commands(wake: () => void): Source;
  deadLetters(wake: () => void): Source;
  isCompacted(topic: string, signal: AbortSignal): Promise<boolean>;
}

/** Why a savepoint is taken that nobody asked for by name. */
export type Occasion = "scheduled" | "stop" | "before-change" | "before-restore" | "before-reset";

/** Copies of checkpoints, kept apart from the job. Storage that fails is a `TaskError`. */
export interface SavepointStore {
  get(name: string, signal: AbortSignal): Promise<Buffer | undefined>;
  /** Stores a checkpoint's bytes under a name of its own making, and gives that name. */
  keep(bytes: Buffer, occasion: Occasion, signal: AbortSignal): Promise<string>;
}

/** Where checkpoints are kept: each task's apart. A job with one shard has task 0 alone. */
export interface Checkpoints {
  open(task: number): CheckpointStore;
  /** The last checkpoint, with no fence. */
  peek(task: number, signal: AbortSignal): Promise<StoredCheckpoint | undefined>;
}

/** All the ports of one replica. */
export interface World extends Reading {
  /** What tells a person which process this is. */
  readonly process?: string;
  readonly transport: PointTransport;
  readonly pointStore: PointStore;
  readonly deadLetters: DeadLetterWriter;
  /** Absent for a file or a stream with no `CHECKPOINT_DIR`. */
  readonly checkpoints?: Checkpoints;
  /** Absent with no `SAVEPOINT_URL`. */
  readonly savepoints?: SavepointStore;
  readonly offsets?: OffsetStore;
  readonly election?: Election;
  readonly journal?: Journal;
  readonly shuffle?: Shuffle;
}
