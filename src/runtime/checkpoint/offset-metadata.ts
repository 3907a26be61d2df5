/** What Weir stores as metadata with the group's offsets. Like a checkpoint, it must open in every later release. */
import type { Position } from "../../base/record.js";
import { type EngineState, fromStoredTime, type PartitionState, toStoredTime } from "../../engine/state/state.js";
import { type Windowing, windowingOf } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import type { CommittedOffset } from "../ports/ports.js";
import { type Checkpoint, definitionIn } from "./checkpoint.js";
import type { ShardState } from "./shard-state.js";

/** With checkpoints off: all that it takes to build the unwritten windows again from the committed offset. */
export interface Resume extends Pick<EngineState, "closedMs" | "wholeFromMs" | "rereadFromMs"> {
  readonly windowing: Windowing;
  readonly partition: Pick<PartitionState, "identity" | "watermarkMs" | "rereadUntil" | "wholeFromMs">;
}

export interface OffsetMetadata extends Position {
  /** The last checkpoint before the offset was committed. */
  readonly sequence: number;
  readonly resume?: Resume;
  /** For when the checkpoint is lost: InfluxDB has every window that ends by `closedMs`. */
  readonly written?: Pick<Resume, "closedMs" | "windowing">;
  /** The same for one shard's series alone. It may be further, as a shard learns of the others' writes late. */
  readonly shard?: Pick<ShardState, "index" | "count" | "epoch"> & { readonly writtenMs: number | null };
}

const PREFIX = "weir/1 ";

/** `windowing` is given with checkpoints off, for a state that has been wound back. */
export function toOffsets(sequence: number, core: EngineState, windowing?: Windowing): CommittedOffset[] {
  const { closedMs, wholeFromMs, rereadFromMs } = core;
  return core.partitions.map(
    ({ topic, partition, nextOffset, identity, watermarkMs, rereadUntil, wholeFromMs: ownFromMs }) => {
      const resume: Resume | undefined = windowing && {
        ...{ closedMs, wholeFromMs, rereadFromMs },
        windowing: windowingOf(windowing),
        partition: { identity, watermarkMs, rereadUntil, wholeFromMs: ownFromMs },
      };
      return { topic, partition, offset: nextOffset, metadata: PREFIX + JSON.stringify({ sequence, resume }) };
    },
  );
}

/** InfluxDB has all the checkpoint's points of the windows that end by this time. */
export function writtenMsOf(checkpoint: Checkpoint): number {
  const { core, shard, lines } = checkpoint;
  const assigner = assignerOf(definitionIn(checkpoint));
  const unwritten = assigner.firstStampedFrom(lines.timesMs.reduce((a, b) => Math.min(a, b), Infinity));
  return Math.min(fromStoredTime((shard ?? core).closedMs), assigner.end(unwritten - 1));
}

/** The offsets to commit after a checkpoint. */
export function offsetsAfter(checkpoint: Checkpoint): CommittedOffset[] {
  const { sequence, core, shard } = checkpoint;
  const windowing = windowingOf(definitionIn(checkpoint));
  const ownMs = writtenMsOf(checkpoint);
  const closedMs = toStoredTime(Math.min(ownMs, shard ? fromStoredTime(shard.othersWrittenMs) : Infinity));
  const own = shard && { index: shard.index, count: shard.count, epoch: shard.epoch, writtenMs: toStoredTime(ownMs) };
  const metadata = PREFIX + JSON.stringify({ sequence, written: { closedMs, windowing }, shard: own });
  return core.partitions.map(({ topic, partition, nextOffset }) => ({
    topic,
    partition,
    offset: nextOffset,
    metadata,
  }));
}

/** InfluxDB has every window that ends by then, where each shard of the last split has committed offsets. */
export function writtenByShardsMs(metadata: readonly OffsetMetadata[]): number {
  const all = metadata.flatMap((it) => it.shard ?? []);
  const epoch = Math.max(...all.map((it) => it.epoch));
  const last = all.filter((it) => it.epoch === epoch);
  const isWhole = new Set(last.map((it) => it.index)).size === last[0]?.count;
  return isWhole ? Math.min(...last.map((it) => fromStoredTime(it.writtenMs))) : -Infinity;
}

/** Leaves out offsets that another program committed. */
export function offsetMetadataIn(offsets: readonly CommittedOffset[]): OffsetMetadata[] {
  return offsets
    .filter(({ metadata }) => metadata.startsWith(PREFIX))
    .map(({ metadata, ...position }) => ({
      ...position,
      ...(JSON.parse(metadata.slice(PREFIX.length)) as Pick<
        OffsetMetadata,
        "sequence" | "resume" | "written" | "shard"
      >),
    }));
}
