/** The header that a job without shards would have, from those of its shards. */
import { comparePartitions } from "../../base/record.js";
import { fromStoredTime, type JobLedgerState, toStoredTime } from "../../engine/state/state.js";
import { mapSome, type Some } from "../../query/plan/definition.js";
import {
  type CheckpointHeader,
  definitionIn,
  type JobControl,
  joinRepairs,
  nameIn,
  type QueryControl,
  type QueryHeader,
  type Repair,
  shardIn,
} from "../checkpoint/checkpoint.js";
import type { ShardState } from "../checkpoint/shard-state.js";
import { sumOf, sumOfEvents, sumOfPoints } from "../checkpoint/sums.js";
import { joinDependencies } from "../repair/dependencies.js";
import { joinUnusable } from "../repair/unusable.js";
import { stageShardOf } from "../source/routing.js";
import { jobStatus } from "./status.js";

/** The checkpoints of all shards of one epoch, in the shards' order. They need not be of one moment. */
export type ShardCheckpoints<Kind extends CheckpointHeader> = Some<Kind>;

export type QueryShares<Query extends QueryHeader> = Some<Query & { readonly shard: ShardState }>;

/** For each query, in the order that shard 0 has them, its state in each shard. */
export function byQuery<Query extends QueryHeader>(
  shards: Some<{ readonly queries: Some<Query> }>,
): Some<QueryShares<Query>> {
  const named = mapSome(shards, ({ queries }) => new Map(queries.map((query) => [nameIn(query), query])));
  return mapSome(shards[0].queries, (query) => mapSome(named, (it) => it.get(nameIn(query))) as QueryShares<Query>);
}

export function joinHeaders(shards: ShardCheckpoints<CheckpointHeader>): CheckpointHeader {
  const takenAtMs = Math.max(...shards.map((it) => it.takenAtMs));
  const views = shards.map((header) => {
    const { status, sequence, takenAtMs } = header;
    const checkpoint = { sequence, takenAtMs, shuffleOffset: (shardIn(header) as ShardState).offset };
    return { status, atMs: takenAtMs, silentForMs: null, checkpoint };
  });
  const ledgers = shards.flatMap(({ ledger }) => ledger ?? []);
  const slowest = shards.reduce((a, b) => (b.control.inboxOffset < a.control.inboxOffset ? b : a));
  return {
    ...{ sequence: Math.max(...shards.map((it) => it.sequence)), takenAtMs, retired: false },
    control: joinJobControls(slowest.control, shards),
    queries: mapSome(byQuery(shards), (shares) => joinQuery(shares, shards.indexOf(slowest))),
    removed: shards.flatMap(({ removed }) => removed),
    ledger: ledgers.length > 0 ? joinLedgers(ledgers) : undefined,
    // A shard has none until it has run.
    status: views.every(({ status }) => status !== undefined) ? jobStatus(views, takenAtMs) : undefined,
  };
}

function joinQuery(shares: QueryShares<QueryHeader>, slowest: number): QueryHeader {
  const [{ aliases, eras }] = shares;
  // Only that shard knows when the stages began anew. All else that is not joined is the same in each.
  const { core } = shares[stageShardOf(definitionIn({ eras }), shares.length)] as QueryHeader;
  return {
    ...{ aliases, eras },
    core: {
      ...core,
      closedMs: toStoredTime(Math.min(...shares.map((it) => fromStoredTime(it.shard.closedMs)))),
      passedMs: toStoredTime(Math.min(...shares.map((it) => it.core.passedMs ?? -Infinity))) ?? undefined,
      tracedFromMs: toStoredTime(Math.max(...shares.map((it) => fromStoredTime(it.core.tracedFromMs)))),
      partitions: shares.flatMap((it) => it.core.partitions).sort(comparePartitions),
      ledger: sumOfEvents(shares.map((it) => it.core.ledger)),
      deadLetters: sumOf(shares.map((it) => it.core.deadLetters)),
    },
    counts: sumOfPoints(shares.map((it) => it.counts)),
    control: { ...shares[slowest]?.control, ...joinQueryControls(shares.map((it) => it.control)) },
  };
}

function joinLedgers(all: readonly JobLedgerState[]): JobLedgerState {
  return {
    events: sumOfEvents(all.map((it) => it.events)),
    deadLetters: sumOf(all.map((it) => it.deadLetters)),
    readUntil: all.flatMap((it) => it.readUntil),
    unsettled: all.flatMap((it) => it.unsettled),
  };
}

/** The commands are read again from where the slowest shard stood. Of them, only a replay must not be repeated. */
function joinJobControls(slowest: JobControl, shards: readonly CheckpointHeader[]): JobControl {
  const lists = [...(slowest.replayedUntil ?? []), shards.map(({ control }) => control.inboxOffset)];
  const replayedUntil = lists.filter((offsets) => Math.max(...offsets) > slowest.inboxOffset);
  const doubts = shards.flatMap(({ control }) => control.doubtfulWrites ?? []);
  return {
    ...slowest,
    replayedUntil: replayedUntil.length > 0 ? replayedUntil : undefined,
    doubtfulWrites: doubts.length > 0 ? doubts : undefined,
  };
}

function joinQueryControls(controls: readonly QueryControl[]): QueryControl {
  const dependencies = controls.map((it) => it.dependencies);
  // Every shard repairs every window.
  const most = (count: "done" | "abandoned"): number =>
    Math.max(...controls.map((it) => it.repairCounts?.[count] ?? 0));
  const writtenTags = [...new Set(controls.flatMap((it) => it.writtenTags ?? []))];
  return {
    writtenTags: writtenTags.length > 0 ? writtenTags : undefined,
    repairs: distinctRepairs(controls.flatMap(({ repairs }) => repairs)),
    dependencies: dependencies.includes(undefined)
      ? undefined
      : joinDependencies(dependencies.flatMap((it) => it ?? [])),
    repairCounts: {
      done: most("done"),
      abandoned: most("abandoned"),
      unusable: joinUnusable(controls.map((it) => it.repairCounts?.unusable ?? {})),
    },
  };
}

export function distinctRepairs(repairs: readonly Repair[]): Repair[] {
  const distinct = new Map<number, Repair>();
  // A shard that does not run the query's stages has nothing to spread, so it does not speak for the one that does.
  for (const repair of repairs.toSorted((a, b) => Number(!a.isSpread) - Number(!b.isSpread)))
    distinct.set(repair.startMs, joinRepairs(distinct.get(repair.startMs), repair));
  return [...distinct.values()];
}
