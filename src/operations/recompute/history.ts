/** What a recompute goes by: one query as of a checkpoint, and its input as it is now. */
import { HaltError } from "../../base/errors.js";
import { partitionName } from "../../base/record.js";
import { timeDefinitionOf } from "../../config/definitions.js";
import type { Settings } from "../../config/settings.js";
import { Reach } from "../../engine/results/reach.js";
import { isNearlyFull } from "../../engine/state/lineage.js";
import { fromStoredTime } from "../../engine/state/state.js";
import type { WindowAssigner } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { firstWholeFrom } from "../../engine/windows/periods.js";
import type { Definition } from "../../query/plan/definition.js";
import { compileQuery } from "../../query/query.js";
import {
  alone,
  type Checkpoint,
  type CheckpointHeader,
  definitionIn,
  nameIn,
  type QueryCheckpoint,
  type QueryHeader,
} from "../../runtime/checkpoint/checkpoint.js";
import type { PartitionSpan } from "../../runtime/ports/ports.js";
import { describeCompacted, firstCompacted } from "../../runtime/repair/recompute.js";
import { type LineageScope, withRecomputes } from "../../runtime/repair/recomputed-windows.js";
import { openPipeline, type Pipeline } from "../../runtime/source/pipeline.js";
import { spansOf } from "../../runtime/source/routing.js";
import { listPartitionsOnce } from "../../runtime/source/scan.js";
import { QueryNames } from "../dead-letters/query-names.js";

export interface RecomputeScope extends LineageScope {
  readonly settings: Settings;
  readonly signal: AbortSignal;
}

export interface QueryPast extends RecomputeScope {
  /** With the lineage of its earlier recomputes. */
  readonly checkpoint: QueryCheckpoint;
  readonly names: QueryNames;
  /** Today's. */
  readonly definition: Definition;
  readonly assigner: WindowAssigner;
  readonly reach: Reach;
  readonly spans: readonly PartitionSpan[];
  /** The first window that may get more events. */
  readonly firstOpen: number;
  /** The query wrote no window that starts earlier. */
  readonly beganMs: number;
  /** Whether its lineage may have lost windows whose records are still there. */
  readonly isLineageFull: boolean;
  /** Whether it has yet to read records that another query has read, as a new one has at first. */
  readonly isBehind: boolean;
  /** By partition name, the latest watermark that any query has. */
  readonly watermarksMs: ReadonlyMap<string, number>;
}

/** `header` must be no newer than `job`. It tells which windows every shard has written, which the whole does not. */
export async function pastOf(
  name: string,
  { header, job }: { readonly header: CheckpointHeader; readonly job: Checkpoint },
  scope: RecomputeScope,
): Promise<QueryPast> {
  const { reading, journal, signal } = scope;
  const [stored, earlier] = [
    job.queries.find((it) => nameIn(it) === name),
    header.queries.find((it) => nameIn(it) === name),
  ];
  if (stored === undefined || earlier === undefined) {
    throw new HaltError(`The job has just lost its query ${name}. Run the command again.`);
  }
  const checkpoint = alone(job, { ...(await withRecomputes(stored, scope, signal)), windows: [] });
  const definition = definitionIn(stored);
  const spans = spansOf(definition, await listPartitionsOnce((wake) => reading.source(wake), signal));
  const topic = await firstCompacted(spans, journal, signal);
  if (topic !== undefined) throw new HaltError(describeCompacted(topic));
  refuseOtherRecords(stored, spans);

  const watermarksMs = new Map<string, number>();
  for (const partition of job.queries.flatMap(({ core }) => core.partitions)) {
    const before = watermarksMs.get(partitionName(partition)) ?? -Infinity;
    watermarksMs.set(partitionName(partition), Math.max(before, fromStoredTime(partition.watermarkMs)));
  }
  const { eras, core, lineage } = stored;
  return {
    ...scope,
    checkpoint,
    definition,
    spans,
    watermarksMs,
    isBehind: isBehind(stored, job.queries),
    names: new QueryNames(job.queries),
    assigner: assignerOf(definition),
    reach: new Reach(compileQuery(definition)),
    firstOpen: firstOpenIn(earlier, header, definition),
    beganMs: eras.length > 1 ? (eras[0]?.wholeFromMs ?? -Infinity) : fromStoredTime(core.wholeFromMs),
    isLineageFull: isNearlyFull(
      lineage,
      job.queries.map((it) => it.lineage),
    ),
  };
}

/** A query that is new has closed nothing yet. The windows before its first are over once the other queries' are. */
function firstOpenIn({ core }: QueryHeader, { queries }: CheckpointHeader, definition: Definition): number {
  const assigner = assignerOf(definition);
  const closedMs = queries
    .filter((it) => core.partitions.every(({ topic }) => it.core.partitions.some((other) => other.topic === topic)))
    .map((it) => fromStoredTime(it.core.closedMs));
  const firstWhole = firstWholeFrom(assigner, fromStoredTime(core.wholeFromMs));
  const firstUnended = assigner.firstEndingAfter(Math.max(...closedMs));
  return Math.max(assigner.firstEndingAfter(fromStoredTime(core.closedMs)), Math.min(firstWhole, firstUnended));
}

function isBehind({ core }: QueryHeader, queries: readonly QueryHeader[]): boolean {
  const read = new Map(core.partitions.map((it) => [partitionName(it), it.rereadUntil ?? it.nextOffset]));
  const others = queries.flatMap((query) => query.core.partitions);
  return others.some((it) => it.nextOffset > (read.get(partitionName(it)) ?? Infinity));
}

function refuseOtherRecords({ core }: QueryHeader, spans: readonly PartitionSpan[]): void {
  const now = new Map(spans.map((span) => [partitionName(span), span]));
  const changed = core.partitions.find((partition) => {
    const span = now.get(partitionName(partition));
    if (span === undefined) return false;
    return (partition.identity ?? span.identity) !== span.identity || span.endOffset < partition.nextOffset;
  });
  if (changed === undefined) return;
  throw new HaltError(
    `${changed.topic} was made anew or cut short since the job read it, so the records of its windows are gone.`,
  );
}

/** A pipeline that reads no more of an event than its times. Close it. */
export function openTimes({ reading, settings, definition }: QueryPast): Promise<Pipeline> {
  return openPipeline({ ...reading, lookup: undefined }, settings, [timeDefinitionOf(definition)], () => undefined);
}
