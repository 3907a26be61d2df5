/** The events that a recompute's definition cannot use, and that have no dead letter to tell of them. */
import { type Reason, REASONS } from "../../base/event.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import type { UnusableEvents } from "../checkpoint/checkpoint.js";

export const EXAMPLES_MAX = 3;

type OfReason = NonNullable<UnusableEvents[Reason]>;

export function withUnusable(
  all: UnusableEvents,
  { id, reason, path }: Pick<DeadLetter, "id" | "reason" | "path">,
): UnusableEvents {
  const { count, last } = all[reason] ?? { count: 0, last: [] };
  // Stages and sliding windows may have an event read twice.
  if (last.some((it) => it.id === id)) return all;
  return { ...all, [reason]: { count: count + 1, last: [...last, { id, path }].slice(-EXAMPLES_MAX) } };
}

export function unusableByReason(all: UnusableEvents): (OfReason & { readonly reason: Reason })[] {
  return REASONS.flatMap((reason) => (all[reason] ? { reason, ...all[reason] } : []));
}

export function unusableSince(before: UnusableEvents, now: UnusableEvents): UnusableEvents {
  const added = unusableByReason(now).flatMap(({ reason, count: total, last }) => {
    const count = total - (before[reason]?.count ?? 0);
    return count > 0 ? [[reason, { count, last: last.slice(-count) }] as const] : [];
  });
  return Object.fromEntries(added);
}

/** Every shard reads every event, so for each reason the one that has come furthest knows. */
export function joinUnusable(shards: readonly UnusableEvents[]): UnusableEvents {
  const all = shards.flatMap(unusableByReason).sort((a, b) => a.count - b.count);
  return Object.fromEntries(all.map(({ reason, count, last }) => [reason, { count, last }]));
}
