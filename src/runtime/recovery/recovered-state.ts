/** Where a job stands, by its last checkpoint and its group's offsets. */
import { DamageError, HaltError } from "../../base/errors.js";
import { partitionName } from "../../base/record.js";
import { floorsOf } from "../../engine/rewind.js";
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
import type { Source, StoredCheckpoint } from "../ports/ports.js";
import type { World } from "../ports/world.js";
import { firstOpenMs, placedFrom } from "./redefine.js";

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
  const marks = offsetMetadataIn((await world.offsets?.read(await source.listPartitions(signal), signal)) ?? []);
  const last = stored?.sequence ?? 0;
  const sequence = marks.reduce((newest, mark) => Math.max(newest, mark.sequence), last);
  const empty = emptyCheckpoint(definition);
  const base: Checkpoint = { ...empty, control: { ...(checkpoint ?? empty).control, repairs: [] } };
  fault ??= faultIfBehind(last, marks);
  if (fault !== undefined) return { kind: "lost", sequence, fault, state: afterLoss(base, marks, definition) };

  const isLive = checkpoint?.retired === false;
  const resumable = marks.filter((mark) => mark.resume !== undefined);
  // Offsets that were committed with checkpoints off, after this checkpoint, replace it once all partitions have them.
  const isReplaced = marks.every((mark) => mark.resume !== undefined && mark.sequence === last);
  if (resumable.length > 0 && (!isLive || isReplaced)) {
    return { kind: "offsets", sequence, state: resumed(base, resumable, checkpoint ?? empty, definition) };
  }
  if (stored && checkpoint && isLive) return { kind: "checkpoint", sequence, state: checkpoint, bytes: stored.bytes };
  if (checkpoint && marks.length > 0 && checkpoint.core.partitions.length > 0) {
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

/** The same partitions, told which of their records the job has read and accounted for before. */
export function rereading(partitions: readonly PartitionState[], job: Checkpoint): PartitionState[] {
  const until = readUntil(job);
  const identities = new Map(job.core.partitions.map((it) => [partitionName(it), it.identity]));
  return partitions.map((partition) => {
    const name = partitionName(partition);
    const isSame = (identities.get(name) ?? partition.identity) === partition.identity;
    const rereadUntil = Math.max(partition.rereadUntil ?? 0, isSame ? (until[name] ?? 0) : 0);
    return rereadUntil > partition.nextOffset ? { ...partition, rereadUntil } : partition;
  });
}

/** By partition. Records that a reset has skipped count as unread until the job has closed another window. */
export function readUntil({ core, control: { beforeReset } }: Checkpoint): Readonly<Record<string, number>> {
  const reached = Object.fromEntries(core.partitions.map((it) => [partitionName(it), it.rereadUntil ?? it.nextOffset]));
  return { ...reached, ...(beforeReset?.closedMs === core.closedMs && beforeReset.readUntil) };
}

export function faultIfBehind(sequence: number, marks: readonly OffsetMetadata[]): HaltError | undefined {
  const newest = Math.max(0, ...marks.filter((mark) => mark.resume === undefined).map((mark) => mark.sequence));
  if (newest <= sequence) return undefined;
  const found = sequence === 0 ? "there is no checkpoint" : `the last checkpoint is ${sequence}`;
  return new HaltError(
    `The group's offsets were committed after checkpoint ${newest}, but ${found}. Going on would count events twice ` +
      "or lose points. Check CHECKPOINT_DIR and the checkpoint topic, restore a savepoint with RESTORE_FROM, " +
      "or start again with `weir reset`.",
  );
}

/** A commit that reached only some partitions leaves two rounds of marks. The later one says what is written. */
function furthest<T extends Pick<Resume, "closedMs">>(all: readonly T[]): T | undefined {
  const latestMs = Math.max(...all.map((it) => fromStoredTime(it.closedMs)));
  return all.find((it) => fromStoredTime(it.closedMs) === latestMs);
}

function partitionsOf(marks: readonly OffsetMetadata[]): PartitionState[] {
  return marks.map(({ topic, partition, offset, resume }) => ({
    ...{ topic, partition, nextOffset: offset, watermarkMs: null },
    ...resume?.partition,
  }));
}

/** The state of a job without checkpoints, from the marks on its offsets. */
function resumed(
  base: Checkpoint,
  marks: readonly OffsetMetadata[],
  last: Checkpoint,
  definition: Definition,
): Checkpoint {
  const { closedMs, wholeFromMs, rereadFromMs, windowing } = furthest(marks.flatMap((it) => it.resume ?? [])) as Resume;
  const partitions = partitionsOf(marks);
  const replays = [...last.replayed, ...last.waiting.filter((event) => event.replay !== undefined)];
  return {
    ...base,
    ...emptySnapshot({ closedMs, wholeFromMs, rereadFromMs, tracedFromMs: rereadFromMs, partitions }),
    waiting: placedFrom(replays, fromStoredTime(rereadFromMs), assignerOf(windowing)),
    eras: [{ fromMs: null, definition: { ...definition, ...windowing } }],
  };
}

/** What the marks on its offsets still tell of a job whose checkpoint is lost. */
function afterLoss(base: Checkpoint, marks: readonly OffsetMetadata[], definition: Definition): Checkpoint {
  const written = furthest(marks.flatMap((mark) => mark.written ?? mark.resume ?? []));
  const windowing = written?.windowing ?? definition;
  const closedMs = toStoredTime(Math.max(fromStoredTime(written?.closedMs ?? null), writtenByShardsMs(marks)));
  const tracedFromMs = toStoredTime(firstOpenMs(closedMs, windowing));
  return {
    ...base,
    ...emptySnapshot({ closedMs, tracedFromMs, partitions: partitionsOf(marks) }),
    eras: [{ fromMs: null, definition: { ...definition, ...windowing } }],
  };
}

/**
 * The same partitions, with the job's open windows shut to the records that came too late for them. A shard may have
 * closed such a window on an idle time-out, and an event that it then dropped must not count when it is read again.
 */
export function shutLike(partitions: readonly PartitionState[], job: Checkpoint): PartitionState[] {
  const { core, control } = job;
  const definition = definitionIn(job);
  // Records that were skipped have been judged by nobody.
  const skips = control.beforeReset?.closedMs === core.closedMs ? Object.keys(control.beforeReset.readUntil) : [];
  if (skips.length > 0 || fromStoredTime(core.wholeFromMs) > firstOpenMs(core.closedMs, definition))
    return [...partitions];
  const own = new Map(core.partitions.map((it) => [partitionName(it), it]));
  return partitions.map((partition) => {
    const passed = own.get(partitionName(partition));
    if (passed === undefined || passed.identity !== partition.identity) return partition;
    return { ...partition, floors: floorsOf(passed, job, assignerOf(definition)) };
  });
}
