/** Joins the shards' checkpoints into the one that a job without shards would have. `split.ts` does the reverse. */
import { type Clock, inSteps } from "../../base/clock.js";
import { TaskError } from "../../base/errors.js";
import { comparePartitions } from "../../base/record.js";
import { Lineage } from "../../engine/state/lineage.js";
import { fromStoredTime, type PartitionState, toStoredTime, type WindowState } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { compileQuery } from "../../query/query.js";
import {
  type Checkpoint,
  type CheckpointHeader,
  type ControlState,
  definitionIn,
  type Repair,
} from "../checkpoint/checkpoint.js";
import type { ShardState, WatermarkMarker } from "../checkpoint/shard-state.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { pointsOf } from "../output/points.js";
import type { PartitionSpan, Shuffle } from "../ports/ports.js";
import { joinDependencies } from "../repair/dependencies.js";
import { partitionOfMerger } from "../source/routing.js";
import { scan } from "../source/scan.js";
import { Merger } from "./merger.js";
import { lossIn, refuseLoss } from "./shuffle-client.js";
import { jobStatus } from "./status.js";
import { sumOf, sumOfEvents, sumOfPoints } from "../checkpoint/sums.js";

/** The checkpoints of all shards of one epoch, in the shards' order. They need not be of one moment. */
export type ShardCheckpoints<Kind extends CheckpointHeader> = readonly (Kind & { readonly shard: ShardState })[];

export function joinHeaders(shards: ShardCheckpoints<CheckpointHeader>): CheckpointHeader {
  const { eras, core } = shards[0] as CheckpointHeader;
  const takenAtMs = Math.max(...shards.map((it) => it.takenAtMs));
  const views = shards.map(({ status, sequence, takenAtMs, shard }) => {
    const checkpoint = { sequence, takenAtMs, shuffleOffset: shard.offset };
    return { status, atMs: takenAtMs, silentForMs: null, checkpoint };
  });
  return {
    ...{ sequence: Math.max(...shards.map((it) => it.sequence)), takenAtMs, retired: false, eras },
    core: {
      ...core,
      closedMs: toStoredTime(Math.min(...shards.map((it) => fromStoredTime(it.shard.closedMs)))),
      tracedFromMs: toStoredTime(Math.max(...shards.map((it) => fromStoredTime(it.core.tracedFromMs)))),
      partitions: shards.flatMap((it) => it.core.partitions).sort(comparePartitions),
      ledger: sumOfEvents(shards.map((it) => it.core.ledger)),
      deadLetters: sumOf(shards.map((it) => it.core.deadLetters)),
    },
    counts: sumOfPoints(shards.map((it) => it.counts)),
    control: joinControls(shards.map((it) => it.control)),
    // A shard has none until it has run.
    status: views.every(({ status }) => status !== undefined) ? jobStatus(views, takenAtMs) : undefined,
  };
}

/** The commands are read again from where the slowest shard stood. Of them, only a replay must not be repeated. */
function joinControls(controls: readonly ControlState[]): ControlState {
  const slowest = controls.reduce((a, b) => (b.inboxOffset < a.inboxOffset ? b : a));
  const lists = [...(slowest.replayedUntil ?? []), controls.map(({ inboxOffset }) => inboxOffset)];
  const replayedUntil = lists.filter((offsets) => Math.max(...offsets) > slowest.inboxOffset);
  const dependencies = controls.map((it) => it.dependencies);
  // Every shard repairs every window.
  const most = (count: "done" | "abandoned"): number =>
    Math.max(...controls.map((it) => it.repairCounts?.[count] ?? 0));
  return {
    ...slowest,
    repairs: distinct(controls.flatMap(({ repairs }) => repairs)),
    dependencies: dependencies.includes(undefined)
      ? undefined
      : joinDependencies(dependencies.flatMap((it) => it ?? [])),
    repairCounts: { done: most("done"), abandoned: most("abandoned") },
    replayedUntil: replayedUntil.length > 0 ? replayedUntil : undefined,
  };
}

function distinct(repairs: readonly Repair[]): Repair[] {
  return [...new Map(repairs.map((repair) => [repair.startMs, repair])).values()];
}

/**
 * What was on its way between the shards is read from the shuffle topic. The windows that every reader had passed are
 * merged and their points staged, and the rest are open. It gives `undefined` where the checkpoints do not fit together
 * because the job has moved on between them, or where a transaction that is still open hides some of the topic.
 */
export async function join(
  shards: ShardCheckpoints<Checkpoint>,
  world: { readonly shuffle: Shuffle; readonly clock: Clock },
  signal: AbortSignal,
): Promise<Checkpoint | undefined> {
  const { clock } = world;
  const header = joinHeaders(shards);
  const query = compileQuery(definitionIn(header));
  const markers = shards.map(({ shard }) => shard.made);
  const closedMs = Math.min(...markers.map((marker) => fromStoredTime(marker.closedMs)));
  const lineage = shards.map((it) => new Lineage(it.lineage, it.core.tracedFromMs));
  const mergers = shards.map(({ shard }, at) => new Merger(query, lineage[at] as Lineage, shard));
  const hasAllMarkers = (received: readonly WatermarkMarker[]): boolean =>
    markers.every(({ serial }, reader) => serial <= (received[reader] as WatermarkMarker).serial);
  // A checkpoint has neither the parts that wait in the topic, nor what was sent after it.
  const states = shards.map(({ shard }) => shard);
  const lacking = states.filter((shard) => shard.keptOffset < shard.offset || !hasAllMarkers(shard.heard));
  if (lacking.length > 0) await deliver(lacking, mergers, world, signal);
  if (!mergers.every((merger) => hasAllMarkers(merger.markers) && merger.closedMs <= closedMs)) return undefined;

  const staged = [];
  for (const merger of mergers) {
    markers.forEach((marker, reader) => merger.rewind(reader, marker));
    for (let window; (window = await inSteps(merger.nextClosed(), clock));)
      staged.push(await pointsOf(window, query, clock));
  }
  // Every merger has each reader's offset ranges and counts, so only the first one's are taken.
  const jobLineage = lineage[0] as Lineage;
  jobLineage.forgetBefore(fromStoredTime(header.core.tracedFromMs));
  const parts = mergers.flatMap(({ parts }, at) => parts.map((part) => (at === 0 ? part : { ...part, ...NO_COUNTS })));
  const assigner = assignerOf(query.definition);
  return {
    ...header,
    core: {
      ...header.core,
      ...{ closedMs: toStoredTime(closedMs), tracedFromMs: toStoredTime(jobLineage.fromMs) },
      partitions: shards.flatMap((it) => partitionsOf(it, closedMs)).sort(comparePartitions),
    },
    counts: sumOf([header.counts, ...staged.map(({ counts }) => counts)]),
    control: { ...header.control, repairs: distinct([header.control, ...mergers].flatMap((it) => it.repairs)) },
    windows: joinWindows([...parts, ...shards.flatMap((it) => it.windows)]),
    waiting: shards.flatMap((it) => it.waiting),
    replayed: shards
      .flatMap((it) => it.replayed)
      .filter(({ timeMs }) => assigner.end(assigner.lastStartingBy(timeMs)) > closedMs),
    lineage: jobLineage.all,
    lines: PointLines.concat([...shards, ...staged].map((it) => it.lines)),
    deadLetters: [...shards, ...staged].flatMap((it) => it.deadLetters),
  };
}

const NO_COUNTS = { extents: [], aggregated: 0, filtered: 0, late: undefined };

/** Gives these shards' mergers all that the topic holds for them. */
async function deliver(
  shards: readonly ShardState[],
  mergers: readonly Merger[],
  { shuffle, clock }: { readonly shuffle: Shuffle; readonly clock: Clock },
  signal: AbortSignal,
): Promise<void> {
  await refuseLoss(shards, shuffle, signal);
  const byPartition = new Map(shards.map((shard) => [partitionOfMerger(shard.index), shard]));
  const unread = (span: PartitionSpan): [number, number] => {
    const shard = byPartition.get(span.partition);
    const trimmed = shard && lossIn([span], shard);
    if (trimmed !== undefined) throw trimmed;
    return shard ? [shard.keptOffset, span.endOffset] : [0, 0];
  };
  try {
    for await (const record of scan((wake) => shuffle.source(wake), clock, signal, unread)) {
      mergers[(byPartition.get(record.partition) as ShardState).index]?.take(record);
    }
  } catch (error) {
    // A running job may trim in mid-read. Told as a loss, that has the caller begin again with newer checkpoints.
    if (error instanceof TaskError) await refuseLoss(shards, shuffle, signal);
    throw error;
  }
  for (const { index } of shards) (mergers[index] as Merger).nextOffset = Infinity;
}

/** A window that a reader had closed is open again, but must stay shut to that reader's partitions. */
function partitionsOf({ core }: Checkpoint, jobClosedMs: number): PartitionState[] {
  const closedMs = fromStoredTime(core.closedMs);
  return core.partitions.map((partition) =>
    closedMs > Math.max(jobClosedMs, fromStoredTime(partition.watermarkMs))
      ? { ...partition, watermarkMs: closedMs, moved: undefined }
      : partition,
  );
}

function joinWindows(all: readonly WindowState[]): WindowState[] {
  const byStart = new Map<number, WindowState[]>();
  for (const window of all) {
    if (!byStart.has(window.startMs)) byStart.set(window.startMs, []);
    byStart.get(window.startMs)?.push(window);
  }
  return [...byStart]
    .sort(([a], [b]) => a - b)
    .map(([startMs, parts]) => ({
      startMs,
      extents: parts.flatMap(({ extents }) => extents),
      ...sumOf(
        parts.map(({ aggregated, filtered, late }) => ({ aggregated, filtered, ...(late !== undefined && { late }) })),
      ),
      chunks: parts.flatMap(({ chunks }) => [...chunks]),
      ...(parts.some(({ pane }) => pane) && {
        pane: { chunks: parts.flatMap(({ pane }) => [...(pane?.chunks ?? [])]) },
      }),
    }));
}
