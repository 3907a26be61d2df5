/** What Weir stores as metadata with the group's offsets. Like a checkpoint, it must open in every later release. */
import type { CommittedOffset } from "../job/ports.js";
import type { Definition } from "../query/definition.js";
import type { Position } from "../record.js";
import type { CoreState, PartitionState } from "../window/state.js";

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
}

const PREFIX = "weir/1 ";

/** `windowing` is given with checkpoints off, for a state that has been wound back. */
export function toOffsets(sequence: number, core: CoreState, windowing?: Windowing): CommittedOffset[] {
  const { closedMs, wholeFromMs, rereadFromMs } = core;
  return core.partitions.map(({ topic, partition, nextOffset, identity, watermarkMs, rereadUntil }) => {
    const resume: Resume | undefined = windowing && {
      ...{ closedMs, wholeFromMs, rereadFromMs },
      windowing: {
        windowSizeMs: windowing.windowSizeMs,
        windowSlideMs: windowing.windowSlideMs,
        windowTimestamp: windowing.windowTimestamp,
      },
      partition: { identity, watermarkMs, rereadUntil },
    };
    return { topic, partition, offset: nextOffset, metadata: PREFIX + JSON.stringify({ sequence, resume }) };
  });
}

/** Leaves out offsets that another program committed. */
export function marksIn(offsets: readonly CommittedOffset[]): Mark[] {
  return offsets
    .filter(({ metadata }) => metadata.startsWith(PREFIX))
    .map(({ metadata, ...position }) => ({
      ...position,
      ...(JSON.parse(metadata.slice(PREFIX.length)) as Pick<Mark, "sequence" | "resume">),
    }));
}
