/** What becomes of the points that were given for open windows, when a job's state is rewritten. */
import { partitionName } from "../../base/record.js";
import { bucketIn, type LineBucket } from "../../engine/provisional/lines-by-series.js";
import { type EngineState, fromStoredTime } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { removalIn } from "../../formats/line-protocol/rewrite.js";
import { compileQuery } from "../../query/query.js";
import { definitionIn, type QueryState } from "../checkpoint/checkpoint.js";
import { shardFinder } from "../repair/ownership.js";
import type { Start } from "../source/start.js";

type Buckets = QueryState["provisional"];

/**
 * `next` takes over the points that `job` has given, and so revises or deletes each once it has read their windows again.
 * Those that it will never compute stay in InfluxDB as they are.
 */
export function keepingPoints<State extends QueryState>(job: QueryState, next: State, start?: Start): State {
  const definition = definitionIn(next);
  const assigner = assignerOf(definition);
  const firstWholeMs = assigner.start(assigner.firstStartingFrom(fromStoredTime(next.core.wholeFromMs)));
  const fromMs = firstWholeMs + Number(definition.windowTimestamp === "end");
  // With PARTIAL_WINDOWS=write nothing says which windows lack events.
  const mayLack = start?.wholeFromMs === null && start.partitions.some(({ nextOffset }) => nextOffset > 0);
  const isKept = !mayLack && definition.destination === definitionIn(job).destination;
  return { ...next, provisional: isKept ? pointsFrom(fromMs, job.provisional) : undefined };
}

/** For a savepoint of another job, or one from beyond this job's state. InfluxDB may have had the points of either. */
export function pointsOfEither(job: QueryState, saved: QueryState): QueryState {
  const closedMs = Math.max(...[job, saved].map(({ core }) => fromStoredTime(core.closedMs)));
  const furthest = [saved, job].filter(({ core }) => fromStoredTime(core.closedMs) === closedMs);
  return { ...job, provisional: doubted(furthest.flatMap(({ provisional }) => provisional ?? [])) };
}

/** For a job that judges every event anew. It gives no open window before it has read as far as it had. */
export function rewritingPoints<State extends QueryState>(job: QueryState, next: State, start: Start): State {
  if (job.provisional === undefined) return next;
  const read = new Map(job.core.partitions.map((it) => [partitionName(it), it]));
  const partitions = next.core.partitions.map((partition): EngineState["partitions"][number] => {
    const { nextOffset = 0, rereadUntil = 0, writtenUntil = 0 } = read.get(partitionName(partition)) ?? {};
    return { ...partition, writtenUntil: Math.max(nextOffset, rereadUntil, writtenUntil) };
  });
  const given = { ...job, provisional: doubted(job.provisional) };
  return keepingPoints(given, { ...next, core: { ...next.core, partitions } }, start);
}

export function firstTimeIn(buckets: Buckets = []): number {
  return buckets.reduce((firstMs, text) => Math.min(firstMs, bucketIn(text).timeMs), Infinity);
}

export function pointsFrom(fromMs: number, buckets: Buckets): Buckets {
  return fromMs === -Infinity ? buckets : orNone(buckets?.filter((text) => bucketIn(text).timeMs >= fromMs));
}

/** Each shard gets the lines of its series, and a bucket for every time, by which it knows that the time has had points. */
export function dealtPoints(query: QueryState, count: number): Buckets[] {
  if (query.provisional === undefined) return [];
  const shardOf = shardFinder(compileQuery(definitionIn(query)), count);
  const shares = Array.from({ length: count }, (): string[] => []);
  for (const bucket of query.provisional.map(bucketIn)) {
    const owners = bucket.lines.map((line) => shardOf(removalIn(line)));
    shares.forEach((share, shard) => {
      const lines = bucket.lines.filter((_, at) => owners[at] === shard);
      share.push(JSON.stringify({ ...bucket, lines } satisfies LineBucket));
    });
  }
  return shares;
}

export function orNone(buckets: Buckets): Buckets {
  return buckets?.length === 0 ? undefined : buckets;
}

function doubted(buckets: readonly string[]): Buckets {
  return orNone(buckets.map((text) => JSON.stringify({ ...bucketIn(text), isDoubtful: true } satisfies LineBucket)));
}
