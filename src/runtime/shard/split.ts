/** Splits a whole job's checkpoint into one for each shard. `join.ts` does the reverse. */
import { type PartitionId, partitionOf } from "../../base/record.js";
import { partitionOfEvent } from "../../engine/ledger/dead-letter.js";
import { emptyJobLedger, type StoredAggregates, toStoredTime, type WindowState } from "../../engine/state/state.js";
import { mapSome } from "../../query/plan/definition.js";
import { type Checkpoint, definitionIn, emptyQuery, type QueryState } from "../checkpoint/checkpoint.js";
import { writtenMsOf } from "../checkpoint/offset-metadata.js";
import type { ShardState, WatermarkMarker } from "../checkpoint/shard-state.js";
import { unwrittenIn } from "../checkpoint/sums.js";
import type { PartitionSpan } from "../ports/ports.js";
import { dealtPoints } from "../revisions/kept-points.js";
import { partitionOfMerger, readerOf, stageShardOf } from "../source/routing.js";
import { withShareOfIds } from "./deduplication.js";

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
  const { sequence, takenAtMs, control, ledger, queries, removed } = whole;
  const mayAskMore =
    unwrittenIn(whole) > 0 || queries.some(({ waiting }) => waiting.some((it) => it.replay !== undefined));
  const provisional = queries.map((query) => dealtPoints(query, count));
  return Array.from({ length: count }, (_, index): Checkpoint => {
    const reads = (id: PartitionId): boolean => readerOf(id, count) === index;
    const span = shuffle.find(({ partition }) => partition === partitionOfMerger(index)) as PartitionSpan;
    const place = { index, count, epoch, offset: span.endOffset, keptOffset: span.endOffset, identity: span.identity };
    return {
      ...{ sequence, takenAtMs, retired: false, control },
      ...(index === 0 ? { removed, deadLetters: whole.deadLetters } : { removed: [], deadLetters: [] }),
      queries: mapSome(withShareOfIds(whole, place), (query, at) => ({
        ...shareOf(query, place, { inboxOffset: control.inboxOffset, mayAskMore }),
        provisional: provisional[at]?.[index],
      })),
      ledger: ledger && {
        ...(index === 0 ? ledger : emptyJobLedger()),
        readUntil: ledger.readUntil.filter(([name]) => reads(partitionOf(name))),
        unsettled: ledger.unsettled.filter(({ id }) => reads(partitionOfEvent(id))),
      },
    };
  });
}

function shareOf(
  whole: QueryState,
  place: Pick<ShardState, "index" | "count" | "epoch" | "offset" | "keptOffset" | "identity">,
  commands: Pick<WatermarkMarker, "inboxOffset" | "mayAskMore">,
): QueryState {
  const { index, count } = place;
  const { core } = whole;
  const { closedMs, tracedFromMs } = core;
  const reads = (id: PartitionId): boolean => readerOf(id, count) === index;
  const made: WatermarkMarker = { serial: 0, closedMs, tracedFromMs, ...commands };
  const heard = Array.from({ length: count }, () => made);
  const { lines, counts, core: counted } = index === 0 ? whole : emptyQuery(definitionIn(whole));
  const dealt = (all: StoredAggregates): StoredAggregates => {
    const chunks = [...all.chunks].filter((_, at) => at % count === index);
    return { chunks, inherited: chunks.length };
  };
  const windowShare = (window: WindowState): WindowState => ({
    ...(index === 0 ? window : { ...window, aggregated: 0, filtered: 0, late: undefined }),
    extents: window.extents.filter(({ extent: [name] }) => reads(partitionOf(name))),
    ...dealt(window),
    ...(window.pane && { pane: dealt(window.pane) }),
  });
  return {
    ...{ ...whole, lines, counts },
    stages: index === stageShardOf(definitionIn(whole), count) ? whole.stages : undefined,
    core: {
      ...core,
      partitions: core.partitions.filter(reads),
      ledger: counted.ledger,
      deadLetters: counted.deadLetters,
    },
    windows: whole.windows.map(windowShare),
    waiting: whole.waiting.filter(({ record }) => reads(record)),
    replayed: whole.replayed.filter(({ record }) => reads(record)),
    shard: { ...place, made, lead: [], closedMs, heard, othersWrittenMs: toStoredTime(writtenMsOf(whole)) },
  };
}
