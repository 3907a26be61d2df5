/** What a task finds wrong with its own results. It travels in the status, to other shards and into checkpoints. */
import type { Reason } from "../../base/event.js";

/** Its words name settings, paths and partitions, and quote nothing of any event. */
export interface Symptom {
  readonly cause:
    | "influxdb_timeout"
    | "topic_missing"
    | "events_misdated"
    | "events_late"
    | "lookups_empty"
    | "path_missing"
    | "all_filtered"
    | "window_overdue"
    | "input_silent";
  /** The same in every shard that has it. */
  readonly key: string;
  readonly sinceMs: number;
  /** What is wrong, with no full stop. Nothing in it grows stale, so how long it has lasted is left out. */
  readonly summary: string;
  readonly remedy: string;
  readonly queries?: readonly string[];
  readonly destination?: string | null;
  readonly partition?: string;
  /** The partition that holds event time back, and how far ahead of the clock event time would be without it. */
  readonly hold?: { readonly partition: string; readonly aheadMs: number };
}

/** A query's latest events, or points. */
export interface RecentCounts {
  /** When the last was counted. */
  readonly atMs: number;
  /** Those that nothing was wrong with, and the others by their reasons. */
  readonly counts: Readonly<Partial<Record<"good" | "filtered" | Reason, number>>>;
}

export interface RecentResults {
  readonly events: RecentCounts;
  readonly points: RecentCounts;
  /** By reason: the path at fault in the last dead letter. */
  readonly paths?: Readonly<Partial<Record<Reason, string>>>;
  /** The WINDOW_GRACE that would have taken those of the late events that were sampled. */
  readonly neededGraceMs?: number;
}

/** What has been usual for one thing that should keep happening, such as a path having a value. */
export interface Baseline {
  /** When it last happened. */
  readonly hitAtMs?: number;
  readonly [figure: string]: number | undefined;
}

/** What a task has learnt of its input, for its successor. */
export interface Baselines {
  /** A digest of the settings under which it did. */
  readonly settings: string;
  /** By the key of the symptom that each may give. */
  readonly byKey: Readonly<Record<string, Baseline>>;
}

/** Counts are recent for this long, or until enough others have followed. */
export const RECENT_MS = 60_000;

/** A window is overdue once a partition has held it for this long, which is twice the default IDLE_TIMEOUT. */
export const OVERDUE_MS = 120_000;

/** A few bad ones prove nothing, however few the others are. */
const BAD_MIN = 3;

/** Where most are dead letters: how many of how many, and the commonest reason. */
export function mostlyBad({ counts }: RecentCounts): { bad: number; total: number; reason: Reason } | undefined {
  const { good = 0, filtered = 0, ...letters } = counts;
  const sorted = (Object.entries(letters) as [Reason, number][]).sort((a, b) => b[1] - a[1]);
  const among = (bads: typeof sorted, others: number): ReturnType<typeof mostlyBad> => {
    const bad = bads.reduce((sum, [, count]) => sum + count, 0);
    return bads[0] && bad >= BAD_MIN && bad > others ? { bad, total: bad + others, reason: bads[0][0] } : undefined;
  };
  // A selective WHERE must not hide the fate of what it keeps. It never saw the records that could not be decoded.
  const kept = sorted.filter(([reason]) => reason !== "decode");
  return among(sorted, good + filtered) ?? among(kept, good);
}

/** A job's, from its shards'. Of something that has stopped happening, the shard in which it last did is the judge. */
export function joinSymptoms(
  shards: readonly { readonly symptoms?: readonly Symptom[]; readonly baselines?: Baselines }[],
): Symptom[] {
  const joined = new Map<string, Symptom>();
  for (const shard of shards) {
    for (const symptom of shard.symptoms ?? []) {
      const hitAtMs = ({ baselines }: typeof shard): number => baselines?.byKey[symptom.key]?.hitAtMs ?? -Infinity;
      if (shards.some((other) => hitAtMs(other) > hitAtMs(shard))) continue;
      if (symptom.sinceMs < (joined.get(symptom.key)?.sinceMs ?? Infinity)) joined.set(symptom.key, symptom);
    }
  }
  return [...joined.values()];
}

export function joinRecent(shards: readonly RecentResults[]): RecentResults | undefined {
  if (shards.length === 0) return undefined;
  const graces = shards.flatMap(({ neededGraceMs }) => neededGraceMs ?? []);
  return {
    events: joinCounts(shards.map(({ events }) => events)),
    points: joinCounts(shards.map(({ points }) => points)),
    paths: Object.fromEntries(shards.flatMap(({ paths = {} }) => Object.entries(paths))),
    neededGraceMs: graces.length > 0 ? Math.max(...graces) : undefined,
  };
}

/** The counts of a shard that has long had nothing new are left out, or a fault that is over would stay. */
function joinCounts(shards: readonly RecentCounts[]): RecentCounts {
  const atMs = Math.max(...shards.map((it) => it.atMs));
  const counts: Record<string, number> = {};
  for (const shard of shards.filter((it) => it.atMs >= atMs - 2 * RECENT_MS)) {
    for (const [name, count] of Object.entries(shard.counts)) counts[name] = (counts[name] ?? 0) + count;
  }
  return { atMs, counts };
}
