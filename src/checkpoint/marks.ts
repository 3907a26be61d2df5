/** What Weir stores as metadata with the group's offsets. Like a checkpoint, it must open in every later release. */
import type { CommittedOffset } from "../job/ports.js";
import { stampOf } from "../line-protocol/encode.js";
import type { Definition } from "../query/definition.js";
import type { Position } from "../record.js";
import { Grid } from "../window/grid.js";
import { type CoreState, fromStoredTime, type PartitionState, toStoredTime } from "../window/state.js";
import { type Checkpoint, definitionIn } from "./checkpoint.js";

export type Windowing = Pick<Definition, "windowSizeMs" | "windowSlideMs" | "windowTimestamp">;

/** With checkpoints off: all that it takes to build the unwritten windows again from the committed offset. */
export interface Resume extends Pick<CoreState, "closedMs" | "wholeFromMs" | "rereadFromMs"> {
  readonly windowing: Windowing;
  readonly partition: Pick<PartitionState, "identity" | "watermarkMs" | "rereadUntil">;
}

export interface Mark extends Position {
  /** The last checkpoint before the offset was committed. */
  readonly sequence: number;
  readonly resume?: Resume;
  /** For when the checkpoint is lost: InfluxDB has every window that ends by `closedMs`. */
  readonly written?: Pick<Resume, "closedMs" | "windowing">;
}

const PREFIX = "weir/1 ";

/** `windowing` is given with checkpoints off, for a state that has been wound back. */
export function toOffsets(sequence: number, core: CoreState, windowing?: Windowing): CommittedOffset[] {
  const { closedMs, wholeFromMs, rereadFromMs } = core;
  return core.partitions.map(({ topic, partition, nextOffset, identity, watermarkMs, rereadUntil }) => {
    const resume: Resume | undefined = windowing && {
      ...{ closedMs, wholeFromMs, rereadFromMs },
      windowing: windowingOf(windowing),
      partition: { identity, watermarkMs, rereadUntil },
    };
    return { topic, partition, offset: nextOffset, metadata: PREFIX + JSON.stringify({ sequence, resume }) };
  });
}

/** InfluxDB has all the checkpoint's points of the windows that end by this time. */
export function writtenMsOf(checkpoint: Checkpoint): number {
  const { core, shard, lines } = checkpoint;
  const grid = new Grid(definitionIn(checkpoint));
  const unwrittenMs = lines.reduce((oldestMs, line) => Math.min(oldestMs, windowEndOf(line, grid)), Infinity);
  return Math.min(fromStoredTime((shard ?? core).closedMs), unwrittenMs - grid.slideMs);
}

/** The offsets to commit after a checkpoint. */
export function offsetsAfter(checkpoint: Checkpoint): CommittedOffset[] {
  const { sequence, core, shard } = checkpoint;
  const windowing = windowingOf(definitionIn(checkpoint));
  const elsewhereMs = shard ? fromStoredTime(shard.othersWrittenMs) : Infinity;
  const closedMs = toStoredTime(Math.min(writtenMsOf(checkpoint), elsewhereMs));
  const metadata = PREFIX + JSON.stringify({ sequence, written: { closedMs, windowing } });
  return core.partitions.map(({ topic, partition, nextOffset }) => ({
    topic,
    partition,
    offset: nextOffset,
    metadata,
  }));
}

/** The end of the window that a point in line protocol belongs to. */
export function windowEndOf(line: string, grid: Grid): number {
  return stampOf(line) - grid.stamp(0) + grid.sizeMs;
}

function windowingOf({ windowSizeMs, windowSlideMs, windowTimestamp }: Windowing): Windowing {
  return { windowSizeMs, windowSlideMs, windowTimestamp };
}

/** Leaves out offsets that another program committed. */
export function marksIn(offsets: readonly CommittedOffset[]): Mark[] {
  return offsets
    .filter(({ metadata }) => metadata.startsWith(PREFIX))
    .map(({ metadata, ...position }) => ({
      ...position,
      ...(JSON.parse(metadata.slice(PREFIX.length)) as Pick<Mark, "sequence" | "resume" | "written">),
    }));
}
