/** Splits a whole job's checkpoint into one for each shard. `join.ts` does the reverse. */
import { type PartitionId, partitionOf } from "../../base/record.js";
import { type StoredAggregates, toStoredTime, type WindowState } from "../../engine/state/state.js";
import { type Checkpoint, definitionIn, emptyCheckpoint } from "../checkpoint/checkpoint.js";
import { writtenMsOf } from "../checkpoint/offset-metadata.js";
import type { WatermarkMarker } from "../checkpoint/shard-state.js";
import type { PartitionSpan } from "../ports/ports.js";
import { partitionOfMerger, readerOf } from "../source/routing.js";

/**
 * A shard gets what belongs to its partitions. Any reader can add to any chunk of a window, so the chunks are dealt out
 * in turn. Shard 0 gets the counts and the buffer. `shuffle` is the shuffle topic now: all that it holds is passed over.
 */
export function split(
  whole: Checkpoint,
  count: number,
  epoch: number,
  shuffle: readonly PartitionSpan[],
): Checkpoint[] {
  const { core, control, eras, lineage, sequence, takenAtMs } = whole;
  const { closedMs, tracedFromMs } = core;
  const mayAskMore = whole.lines.length > 0 || whole.waiting.some(({ replay }) => replay !== undefined);
  const marker: WatermarkMarker = { serial: 0, closedMs, tracedFromMs, inboxOffset: control.inboxOffset, mayAskMore };
  const heard = Array.from({ length: count }, () => marker);
  const othersWrittenMs = toStoredTime(writtenMsOf(whole));
  const empty = emptyCheckpoint(definitionIn(whole));

  return heard.map((made, index) => {
    const reads = (id: PartitionId): boolean => readerOf(id, count) === index;
    const { lines, deadLetters, counts, core: counted } = index === 0 ? whole : empty;
    const { endOffset: offset, identity } = shuffle.find(
      ({ partition }) => partition === partitionOfMerger(index),
    ) as PartitionSpan;
    const dealt = (all: StoredAggregates): StoredAggregates => {
      const chunks = [...all.chunks].filter((_, at) => at % count === index);
      return { chunks, inherited: chunks.length };
    };
    const shareOf = (window: WindowState): WindowState => ({
      ...(index === 0 ? window : { ...window, aggregated: 0, filtered: 0, late: undefined }),
      extents: window.extents.filter(({ extent: [name] }) => reads(partitionOf(name))),
      ...dealt(window),
      ...(window.pane && { pane: dealt(window.pane) }),
    });
    return {
      ...{ sequence, takenAtMs, retired: false, eras, control, lineage, lines, deadLetters, counts },
      core: {
        ...core,
        partitions: core.partitions.filter(reads),
        ...{ ledger: counted.ledger, deadLetters: counted.deadLetters },
      },
      windows: whole.windows.map(shareOf),
      waiting: whole.waiting.filter(({ record }) => reads(record)),
      replayed: whole.replayed.filter(({ record }) => reads(record)),
      shard: {
        index,
        count,
        epoch,
        made,
        lead: [],
        closedMs,
        heard,
        offset,
        keptOffset: offset,
        identity,
        othersWrittenMs,
      },
    };
  });
}
