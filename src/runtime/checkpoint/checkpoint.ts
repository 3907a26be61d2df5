/** What a checkpoint holds. These shapes are stored: a field may be added as optional, and never changed. */
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import type { Checkpointing, TaskStatus } from "../status/status.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import type { Definition } from "../../query/definition.js";
import type { ShardState } from "./shard-state.js";
import type { Cutover } from "../../engine/cutovers.js";
import { type EngineSnapshot, type EngineState, emptySnapshot } from "../../engine/state/state.js";

/** A definition, and the start of the first window for which it held. */
export interface DefinitionVersion {
  readonly fromMs: number | null;
  readonly definition: Definition;
  /** The job's own when it left this version, which wrote no window that starts earlier. */
  readonly wholeFromMs?: number;
  /** The last version has all the job's. Each bears on the windows from its own `fromMs` on. */
  readonly cutovers?: readonly Cutover[];
}

export interface Repair {
  readonly startMs: number;
  /** Where its points go, if not over the first ones. */
  readonly measurement?: string;
}

/** The windows that start in `[fromMs, untilMs)` can be computed again only while a topic holds certain records. */
export interface Dependency {
  readonly on: "letters" | "replays";
  /** Names the oldest of those records. Without it, the topic must still begin at offset 0. */
  readonly oldest?: string;
  /** The digest of a definition that rejects those events by itself, and so needs no letters of them. */
  readonly unlessUnder?: string;
  readonly fromMs: number | null;
  readonly untilMs: number;
}

/** What operators have asked of the job. */
export interface ControlState {
  /** The next offset to read in the replay topic. */
  readonly inboxOffset: number;
  readonly repairs: readonly Repair[];
  /** How many repairs of a window have been made, and how many given up. */
  readonly repairCounts?: { readonly done: number; readonly abandoned: number };
  /** The offset of the last command to stop. It stops every replica that was running when it was given. */
  readonly stopOffset?: number;
  /** Values set on the running job. They hold for as long as the settings are those that they replaced. */
  readonly checkpointing?: { readonly set: Checkpointing; readonly over: Checkpointing };
  /** The group whose replay and dead-letter topics go with this state. A job that reads a file has none. */
  readonly groupId?: string;
  /** The savepoints that have been applied, oldest first. An id is the savepoint's checksum. */
  readonly restored?: readonly { readonly name: string; readonly id: string }[];
  /** Left by a reset that judges every event anew: the dead letters up to this time no longer count. */
  readonly voidUntilMs?: number;
  /** Left by that reset too: the replays at these offsets stand for their events, and earlier ones do not count. */
  readonly keptReplays?: { readonly fromOffset: number; readonly toOffset: number; readonly arePlaced: boolean };
  readonly dependencies?: readonly Dependency[];
  /** Left by a reset: what was closed then, and how far the partitions in which it skips records had been read. */
  readonly beforeReset?: { readonly closedMs: number | null; readonly readUntil: Readonly<Record<string, number>> };
  /** The job's `SHARDS`, where that is not 1. */
  readonly shards?: number;
  /** Left by shards that had read past `inboxOffset`. Each list has one offset for each shard of its time. */
  readonly replayedUntil?: readonly (readonly number[])[];
}

export interface PointCounts {
  readonly points: number;
  readonly written: number;
  readonly refused: number;
  readonly retries: number;
  /** Fields left out of their points for being NaN or infinite. */
  readonly nonFiniteFields: number;
}

export interface CheckpointHeader {
  readonly sequence: number;
  readonly takenAtMs: number;
  /** Checkpoints were turned off: this one holds no windows, and the group's offsets say where the job stands. */
  readonly retired: boolean;
  /** Oldest first; the last is in force. */
  readonly eras: readonly DefinitionVersion[];
  readonly core: EngineState;
  readonly counts: PointCounts;
  readonly control: ControlState;
  /** How the task saw itself, for `weir status`. No restore reads it. */
  readonly status?: TaskStatus;
  /** Set in the checkpoint of one shard among several. Only the sum of their counts has a meaning. */
  readonly shard?: ShardState;
}

export interface Checkpoint extends CheckpointHeader, EngineSnapshot {
  /** The sink's buffer: staged, waiting and in flight. */
  readonly lines: PointLines;
  /** Dead letters that are not published in the checkpoint's own transaction. */
  readonly deadLetters: readonly DeadLetter[];
}

/** The state of a job that has done nothing yet. */
export function emptyCheckpoint(definition: Definition): Checkpoint {
  return {
    ...emptySnapshot(),
    sequence: 0,
    takenAtMs: 0,
    retired: false,
    eras: [{ fromMs: null, definition }],
    counts: { points: 0, written: 0, refused: 0, retries: 0, nonFiniteFields: 0 },
    control: { inboxOffset: 0, repairs: [] },
    lines: new PointLines(),
    deadLetters: [],
  };
}

export function definitionIn({ eras }: Pick<CheckpointHeader, "eras">): Definition {
  return (eras.at(-1) as DefinitionVersion).definition;
}
