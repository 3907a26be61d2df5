/** Where a query begins that is added to a job. */
import { partitionName, partitionOf } from "../../base/record.js";
import { lastRangesBefore, lineageOf } from "../../engine/state/lineage.js";
import { emptySnapshot, fromStoredTime, type OffsetRange, toStoredTime } from "../../engine/state/state.js";
import { endOfWindowAt } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { periodStartAt } from "../../engine/windows/periods.js";
import { type Definition, hasNoWindow, nameOf } from "../../query/plan/definition.js";
import {
  alone,
  type Checkpoint,
  definitionIn,
  emptyQuery,
  partitionsIn,
  type QueryCheckpoint,
  type QueryState,
} from "../checkpoint/checkpoint.js";
import { readsTimeAlike } from "../checkpoint/definition-changes.js";
import { firstOpenMs } from "../checkpoint/open-windows.js";
import { lastReplays } from "../commands/replays.js";
import type { PartitionSpan } from "../ports/ports.js";
import { spansOf, standsForTopics } from "../source/routing.js";
import { farFromHead, findStart, offsetsOfEventsFrom, type Start, startPointOf } from "../source/start.js";
import type { Recovery } from "./recovered-state.js";
import { isStream } from "./topics.js";

/**
 * It begins with its first window that ends after `closedMs`, and reads that whole from Kafka. By default that is how far
 * the queries of its topics have closed their windows. One with topics of its own starts as a new job does.
 */
export async function newQuery(
  job: Recovery,
  checkpoint: Checkpoint,
  {
    definition,
    spans,
    closedMs,
  }: { definition: Definition; spans: readonly PartitionSpan[]; closedMs?: number | null },
  signal: AbortSignal,
): Promise<QueryCheckpoint> {
  const own = spansOf(definition, spans);
  const topics = new Set(own.map(({ topic }) => topic));
  const [first, ...others] = checkpoint.queries.filter(
    ({ core }) => own.some(standsForTopics) || core.partitions.some((it) => topics.has(it.topic)),
  );
  const start =
    first === undefined
      ? await findStart(job, await startPointOf(job, job.settings.kafkaStartFrom, own, signal), signal, own)
      : await startBeside(job, { queries: [first, ...others] }, { definition, own, closedMs }, signal);

  // An earlier query of its name may have left dead letters and replays, as a job does that is reset.
  const keptReplays = { fromOffset: 0, toOffset: checkpoint.control.inboxOffset, arePlaced: false };
  const control = { repairs: [], dependencies: [], voidUntilMs: checkpoint.takenAtMs };
  return alone(checkpoint, {
    ...emptyQuery(definition),
    ...emptySnapshot({ ...start, tracedFromMs: start.wholeFromMs }),
    control: (await hasReplays(job, checkpoint, definition, signal)) ? { ...control, keptReplays } : control,
  });
}

async function startBeside(
  job: Recovery,
  peers: Pick<Checkpoint, "queries">,
  query: { definition: Definition; own: readonly PartitionSpan[]; closedMs: number | null | undefined },
  signal: AbortSignal,
): Promise<Start> {
  const { definition, own } = query;
  const cores = peers.queries.map(({ core }) => core);
  const closedMs = query.closedMs ?? Math.max(...peers.queries.map(reachedMsIn));
  const read = partitionsIn(peers);
  if (own.some(isStream) || hasNoWindow(definition)) {
    // What was read is gone, so only the windows that lie after every event so far can be whole.
    const seenMs = Math.max(closedMs, ...peers.queries.map(lastEndMsIn));
    const partitions = read
      .filter((it) => !hasNoWindow(definition) || own.some(({ topic }) => topic === it.topic))
      .map(({ topic, partition, identity, nextOffset }) => {
        return { topic, partition, ...(hasNoWindow(definition) && { identity }), nextOffset, watermarkMs: null };
      });
    return { partitions, wholeFromMs: hasNoWindow(definition) ? null : toStoredTime(seenMs) };
  }

  const peersFromMs = Math.min(...cores.map((core) => fromStoredTime(core.wholeFromMs)));
  const openFromMs = firstOpenMs(closedMs, definition);
  // A step of `cumulate` needs all its period, but the steps that the query has written before stay as they are.
  const ownFromMs = query.closedMs == null ? periodStartAt(assignerOf(definition), openFromMs) : openFromMs;
  const fromMs = closedMs > -Infinity ? ownFromMs : peersFromMs;
  const stamped = await offsetsOfEventsFrom(job, fromMs, own, signal);
  const marginMs = job.settings.windowGraceMs + job.settings.allowedLatenessMs + 1;
  const alike = peers.queries.filter((it) => readsTimeAlike(definitionIn(it), definition));
  const known = new Map([
    ...tracedOffsets(alike, fromMs - marginMs),
    ...stamped.map((it) => [partitionName(it), it.offset] as const),
  ]);
  const ahead = new Map(read.map((it) => [partitionName(it), it.nextOffset]));
  const offsets = own.map(({ topic, partition }) => {
    const name = partitionName({ topic, partition });
    return { topic, partition, offset: Math.min(known.get(name) ?? 0, ahead.get(name) ?? Infinity) };
  });
  // This looks at the events before those offsets, in case the records' stamps are behind them.
  const start = await findStart(job, { offsets: farFromHead(offsets, own) }, signal, own);
  const unreadMs = own.some(standsForTopics) ? otherFilesEndMs(peers.queries, own) : -Infinity;
  return { ...start, wholeFromMs: toStoredTime(Math.max(fromMs, unreadMs, fromStoredTime(start.wholeFromMs))) };
}

/** By partition name: an offset before which one of these queries knows by its lineage that no event is from `fromMs` on. */
function tracedOffsets(queries: readonly QueryState[], fromMs: number): Map<string, number> {
  const offsets = new Map<string, number>();
  for (const { core, eras, lineage, windows } of queries) {
    const firstMs = firstOpenMs(fromMs, definitionIn({ eras }));
    const knownFromMs = [core.tracedFromMs, core.wholeFromMs, eras.at(-1)?.fromMs ?? null].map(fromStoredTime);
    if (firstMs < Math.max(...knownFromMs)) continue;
    // An event that was late is in no window, but it lies after the events of the earlier ones.
    const ends = new Map(lastRangesBefore(lineage, firstMs).map(([name, , lastOffset]) => [name, lastOffset]));
    for (const [startMs, ranges] of [...lineage, ...windows.map(lineageOf)]) {
      for (const [name, first] of startMs >= firstMs ? ranges : [])
        ends.set(name, Math.min(first, ends.get(name) ?? 0));
    }
    for (const [name, offset] of ends) offsets.set(name, Math.max(offset, offsets.get(name) ?? 0));
  }
  return offsets;
}

/** The files of earlier runs are not read again. Their events lie before this time. */
function otherFilesEndMs(queries: readonly QueryState[], own: readonly PartitionSpan[]): number {
  const isOther = ([name]: OffsetRange): boolean => partitionOf(name).topic !== own[0]?.topic;
  const endsMs = queries.map((query) => {
    const open = query.windows.findLast(({ extents }) => extents.some(({ extent }) => isOther(extent)));
    const startMs = open?.startMs ?? query.lineage.findLast(([, ranges]) => ranges.some(isOther))?.[0];
    return endOfWindowAt(assignerOf(definitionIn(query)), startMs ?? -Infinity);
  });
  return Math.max(...endsMs, Math.min(...queries.map(({ core }) => fromStoredTime(core.tracedFromMs))));
}

function lastEndMsIn(query: QueryState): number {
  const lastMinuteMs = hasNoWindow(definitionIn(query)) ? query.lineage.at(-1)?.[0] : undefined;
  return endOfWindowAt(assignerOf(definitionIn(query)), query.windows.at(-1)?.startMs ?? lastMinuteMs ?? -Infinity);
}

/** A query with no window closes none, and has come as far as the watermarks that it has. */
function reachedMsIn({ core, eras }: QueryState): number {
  if (!hasNoWindow(definitionIn({ eras }))) return fromStoredTime(core.closedMs);
  return Math.max(...core.partitions.map(({ watermarkMs }) => fromStoredTime(watermarkMs)));
}

async function hasReplays(
  { reading: { journal, clock } }: Recovery,
  { control }: Checkpoint,
  definition: Definition,
  signal: AbortSignal,
): Promise<boolean> {
  if (journal === undefined) return false;
  const replays = lastReplays(
    control.inboxOffset,
    undefined,
    { journal, clock, aliases: [nameOf(definition)] },
    signal,
  );
  const { done } = await replays.next();
  await replays.return();
  return done !== true;
}
