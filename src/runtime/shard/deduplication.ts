/** Splits and joins the queries' ids, so that queries which share them go on doing so. */
import { partitionName, partitionOf } from "../../base/record.js";
import { joinDropLogs } from "../../engine/duplicates/drop-log.js";
import { entriesOf } from "../../engine/duplicates/id-pages.js";
import type { DeduplicationState } from "../../engine/state/deduplication.js";
import type { Share } from "../../query/aggregates/table.js";
import { mapSome } from "../../query/plan/definition.js";
import { type Checkpoint, partitionsIn } from "../checkpoint/checkpoint.js";
import { isReaderOf } from "../source/routing.js";
import { byQuery, type ShardCheckpoints } from "./join-headers.js";

/** The whole job's queries, each with one shard's part of its ids. Shard 0 gets the count. */
export function withShareOfIds(whole: Checkpoint, share: Share): Checkpoint["queries"] {
  const names = partitionsIn(whole).map(partitionName);
  const shares = new Map<DeduplicationState | undefined, DeduplicationState>();
  for (const { deduplication: state } of whole.queries) {
    if (state === undefined || shares.has(state)) continue;
    const own = shareOfDeduplication(state, names, (name) => isReaderOf(partitionOf(name), share));
    shares.set(state, share.index === 0 ? own : { ...own, dropped: 0 });
  }
  return mapSome(whole.queries, (query) => ({ ...query, deduplication: shares.get(query.deduplication) }));
}

/** The joined queries, which are in the order that shard 0 has them, with the ids of all shards. */
export function withJoinedIds(
  queries: Checkpoint["queries"],
  shards: ShardCheckpoints<Checkpoint>,
): Checkpoint["queries"] {
  const joined: { readonly parts: readonly DeduplicationState[]; readonly state: DeduplicationState }[] = [];
  const shares = byQuery(shards);
  return mapSome(queries, (query, at) => {
    const parts = shares[at]?.flatMap(({ deduplication }) => deduplication ?? []) ?? [];
    if (parts.length === 0) return query;
    let same = joined.find((it) => it.parts.length === parts.length && it.parts.every((part, n) => part === parts[n]));
    if (same === undefined) joined.push((same = { parts, state: joinDeduplication(parts) }));
    return { ...query, deduplication: same.state };
  });
}

function joinDeduplication(shards: readonly DeduplicationState[]): DeduplicationState {
  return {
    ...joinDropLogs(shards),
    dropped: shards.reduce((sum, { dropped }) => sum + dropped, 0),
    rule: shards[0]?.rule,
    ids: shards.flatMap(({ ids }) => ids),
  };
}

/** What belongs to some of the partitions. Ids are known only of those in `names`. */
function shareOfDeduplication(
  whole: DeduplicationState,
  names: readonly string[],
  reads: (partition: string) => boolean,
): DeduplicationState {
  return {
    ...whole,
    rules: whole.rules.map(({ rule, ranges }) => ({ rule, ranges: ranges.filter(([name]) => reads(name)) })),
    replays: whole.replays.filter(([key]) => reads(key.replace(/:\d+:\d+ \d+$/, ""))),
    forgotten: whole.forgotten.filter(([name]) => reads(name)),
    ids: entriesOf(whole.ids, names.filter(reads)),
  };
}
