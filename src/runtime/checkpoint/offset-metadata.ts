/** What Weir stores as metadata with the group's offsets. Like a checkpoint, it must open in every later release. */
import type { Position } from "../../base/record.js";
import { type EngineState, fromStoredTime, type PartitionState, toStoredTime } from "../../engine/state/state.js";
import { isPlainWindowing, type Windowing, windowingOf } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import type { CommittedOffset } from "../ports/ports.js";
import { type Checkpoint, definitionIn, partitionsIn, type QueryState, shardIn } from "./checkpoint.js";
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
  /** For when the checkpoint is lost: InfluxDB has every window that ends by `closedMs`, in each of the topic's queries. */
  readonly written?: Pick<Resume, "closedMs"> & { readonly windowing?: Windowing };
  /** The same for one shard's series alone. It may be further, as a shard learns of the others' writes late. */
  readonly shard?: Pick<ShardState, "index" | "count" | "epoch"> & { readonly writtenMs: number | null };
}

const PREFIX = "weir/1 ";
/** For a `resume` whose windows take more than a size and a slide. A reader of version 1 would go on in their midst. */
const SHAPED_PREFIX = "weir/2 ";

/** `windowing` is given with checkpoints off, for a state that has been wound back. */
export function toOffsets(sequence: number, core: EngineState, windowing?: Windowing): CommittedOffset[] {
  const { closedMs, wholeFromMs, rereadFromMs } = core;
  const prefix = windowing === undefined || isPlainWindowing(windowing) ? PREFIX : SHAPED_PREFIX;
  return core.partitions.map(
    ({ topic, partition, nextOffset, identity, watermarkMs, rereadUntil, wholeFromMs: ownFromMs }) => {
      const resume: Resume | undefined = windowing && {
        ...{ closedMs, wholeFromMs, rereadFromMs },
        windowing: windowingOf(windowing),
        partition: { identity, watermarkMs, rereadUntil, wholeFromMs: ownFromMs },
      };
      return { topic, partition, offset: nextOffset, metadata: prefix + JSON.stringify({ sequence, resume }) };
    },
  );
}

/** InfluxDB has all the query's points of the windows that end by this time. */
export function writtenMsOf(query: QueryState): number {
  const { core, shard, lines } = query;
  const assigner = assignerOf(definitionIn(query));
  const unwritten = assigner.firstStampedFrom(lines.timesMs.reduce((a, b) => Math.min(a, b), Infinity));
  return Math.min(fromStoredTime((shard ?? core).closedMs), assigner.end(unwritten - 1));
}

/** Each query's last written window may end at another time, so one time serves them all: a list would not fit. */
function writtenIn(query: QueryState, isSole: boolean): { ownMs: number; jobMs: number } {
  const assigner = assignerOf(definitionIn(query));
  const latest = (timeMs: number): number => (isSole ? timeMs : assigner.end(assigner.firstEndingAfter(timeMs)) - 1);
  const ownMs = writtenMsOf(query);
  const othersMs = query.shard ? fromStoredTime(query.shard.othersWrittenMs) : Infinity;
  return { ownMs: latest(ownMs), jobMs: latest(Math.min(ownMs, othersMs)) };
}

/** The offsets to commit after a checkpoint. */
export function offsetsAfter(checkpoint: Checkpoint): CommittedOffset[] {
  const { sequence, queries } = checkpoint;
  const shard = shardIn(checkpoint);
  const isSole = queries.length === 1;
  const windowing = isSole ? windowingOf(definitionIn(queries[0])) : undefined;
  const all = queries.map((query) => {
    return { topics: new Set(query.core.partitions.map(({ topic }) => topic)), ...writtenIn(query, isSole) };
  });
  return partitionsIn(checkpoint).map(({ topic, partition, nextOffset }) => {
    const least = (whose: "ownMs" | "jobMs"): number | null =>
      toStoredTime(Math.min(...all.map((query) => (query.topics.has(topic) ? query[whose] : Infinity))));
    const own = shard && { index: shard.index, count: shard.count, epoch: shard.epoch, writtenMs: least("ownMs") };
    const metadata = JSON.stringify({ sequence, written: { closedMs: least("jobMs"), windowing }, shard: own });
    return { topic, partition, offset: nextOffset, metadata: PREFIX + metadata };
  });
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
    .filter(({ metadata }) => metadata.startsWith(PREFIX) || metadata.startsWith(SHAPED_PREFIX))
    .map(({ metadata, ...position }) => ({
      ...position,
      ...(JSON.parse(metadata.slice(PREFIX.length)) as Pick<
        OffsetMetadata,
        "sequence" | "resume" | "written" | "shard"
      >),
    }));
}
