/** Where a job stands, by its last checkpoint and its group's offsets. */
import { DamageError, HaltError } from "../../base/errors.js";
import { assignedFrom } from "../../engine/rewind.js";
import { emptySnapshot, fromStoredTime, type PartitionState, toStoredTime } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import type { Definition } from "../../query/definition.js";
import { type Checkpoint, definitionIn, emptyCheckpoint } from "../checkpoint/checkpoint.js";
import { decodeCheckpoint } from "../checkpoint/codec.js";
import {
  type OffsetMetadata,
  offsetMetadataIn,
  type Resume,
  toOffsets,
  writtenByShardsMs,
} from "../checkpoint/offset-metadata.js";
import { firstOpenMs } from "../checkpoint/open-windows.js";
import type { Source, StoredCheckpoint } from "../ports/ports.js";
import type { World } from "../ports/world.js";
import type { Beginning } from "../source/start.js";
import type { FencedCheckpointStore } from "./fenced-store.js";

export interface Recovery extends Beginning {
  readonly reading: World;
  readonly fencedStore: FencedCheckpointStore;
}

export type RecoveredState = { readonly sequence: number; readonly state: Checkpoint } & (
  | { readonly kind: "checkpoint"; readonly bytes: Buffer }
  /** Checkpoints are off, and the state is what the offsets tell. */
  | { readonly kind: "offsets" }
  /** It has not run yet, or it ran with checkpoints off and Kafka has forgotten its offsets. */
  | { readonly kind: "new" }
  /** Its checkpoint is damaged, missing or behind. The state says only how far it had read and written. */
  | { readonly kind: "lost"; readonly fault: HaltError }
);

/** `read` gives the last checkpoint, fenced or not. `definition` stands in where the job's own is not stored. */
export async function findRecoveredState(
  job: { readonly world: Pick<World, "clock" | "offsets">; readonly source: Source; readonly definition: Definition },
  read: () => Promise<StoredCheckpoint | undefined>,
  signal: AbortSignal,
): Promise<RecoveredState> {
  const { world, source, definition } = job;
  let stored: StoredCheckpoint | undefined;
  let checkpoint: Checkpoint | undefined;
  let fault: HaltError | undefined;
  try {
    stored = await read();
    checkpoint = stored && (await decodeCheckpoint(stored.bytes, world.clock));
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    fault = error;
  }
  const commits = offsetMetadataIn((await world.offsets?.read(await source.listPartitions(signal), signal)) ?? []);
  const last = stored?.sequence ?? 0;
  const sequence = commits.reduce((newest, commit) => Math.max(newest, commit.sequence), last);
  const empty = emptyCheckpoint(definition);
  const base: Checkpoint = { ...empty, control: { ...(checkpoint ?? empty).control, repairs: [] } };
  fault ??= faultIfBehind(last, commits);
  if (fault !== undefined) return { kind: "lost", sequence, fault, state: afterLoss(base, commits, definition) };

  const isLive = checkpoint?.retired === false;
  const resumable = commits.filter((commit) => commit.resume !== undefined);
  // Offsets that were committed with checkpoints off, after this checkpoint, replace it once all partitions have them.
  const isReplaced = commits.every((commit) => commit.resume !== undefined && commit.sequence === last);
  if (resumable.length > 0 && (!isLive || isReplaced)) {
    return { kind: "offsets", sequence, state: resumed(base, resumable, checkpoint ?? empty, definition) };
  }
  if (stored && checkpoint && isLive) return { kind: "checkpoint", sequence, state: checkpoint, bytes: stored.bytes };
  if (checkpoint && commits.length > 0 && checkpoint.core.partitions.length > 0) {
    // An earlier owner's delayed commit has overwritten the offsets. The retired checkpoint knows where they stood.
    const overwritten = offsetMetadataIn(toOffsets(last, checkpoint.core, definitionIn(checkpoint)));
    return { kind: "offsets", sequence, state: resumed(base, overwritten, checkpoint, definition) };
  }
  const { closedMs, partitions } = (checkpoint ?? empty).core;
  return {
    kind: "new",
    sequence,
    state: { ...base, ...emptySnapshot({ closedMs, partitions, tracedFromMs: closedMs }) },
  };
}

export function faultIfBehind(sequence: number, commits: readonly OffsetMetadata[]): HaltError | undefined {
  const newest = Math.max(
    0,
    ...commits.filter((commit) => commit.resume === undefined).map((commit) => commit.sequence),
  );
  if (newest <= sequence) return undefined;
  const found = sequence === 0 ? "there is no checkpoint" : `the last checkpoint is ${sequence}`;
  return new HaltError(
    `The group's offsets were committed after checkpoint ${newest}, but ${found}. Going on would count events twice ` +
      "or lose points. Check CHECKPOINT_DIR and the checkpoint topic, restore a savepoint with RESTORE_FROM, " +
      "or start again with `weir reset`.",
  );
}

/** A commit that reached only some partitions leaves two rounds of metadata. The later one says what is written. */
function furthest<T extends Pick<Resume, "closedMs">>(all: readonly T[]): T | undefined {
  const latestMs = Math.max(...all.map((it) => fromStoredTime(it.closedMs)));
  return all.find((it) => fromStoredTime(it.closedMs) === latestMs);
}

function partitionsOf(commits: readonly OffsetMetadata[]): PartitionState[] {
  return commits.map(({ topic, partition, offset, resume }) => ({
    ...{ topic, partition, nextOffset: offset, watermarkMs: null },
    ...resume?.partition,
  }));
}

/** The state of a job without checkpoints, from the metadata of its offsets. */
function resumed(
  base: Checkpoint,
  commits: readonly OffsetMetadata[],
  last: Checkpoint,
  definition: Definition,
): Checkpoint {
  const { closedMs, wholeFromMs, rereadFromMs, windowing } = furthest(
    commits.flatMap((it) => it.resume ?? []),
  ) as Resume;
  const partitions = partitionsOf(commits);
  const replays = [...last.replayed, ...last.waiting.filter((event) => event.replay !== undefined)];
  return {
    ...base,
    ...emptySnapshot({ closedMs, wholeFromMs, rereadFromMs, tracedFromMs: rereadFromMs, partitions }),
    waiting: assignedFrom(replays, fromStoredTime(rereadFromMs), assignerOf(windowing)),
    eras: [{ fromMs: null, definition: { ...definition, ...windowing } }],
  };
}

/** What the metadata of its offsets still tells of a job whose checkpoint is lost. */
function afterLoss(base: Checkpoint, commits: readonly OffsetMetadata[], definition: Definition): Checkpoint {
  const written = furthest(commits.flatMap((commit) => commit.written ?? commit.resume ?? []));
  const windowing = written?.windowing ?? definition;
  const closedMs = toStoredTime(Math.max(fromStoredTime(written?.closedMs ?? null), writtenByShardsMs(commits)));
  const tracedFromMs = toStoredTime(firstOpenMs(closedMs, windowing));
  return {
    ...base,
    ...emptySnapshot({ closedMs, tracedFromMs, partitions: partitionsOf(commits) }),
    eras: [{ fromMs: null, definition: { ...definition, ...windowing } }],
  };
}
