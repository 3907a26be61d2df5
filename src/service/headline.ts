/** The one sentence that opens the status page and `weir status`. It quotes nothing of any event. */
import { formatCount, formatNumber, formatSpan } from "../format.js";
import type { ReplicaStatus } from "../job/replica.js";
import { lagOf, type PartitionStatus, type Problem } from "../job/status.js";
import { partitionName } from "../record.js";
import { CAUSES, causeOf } from "./causes.js";

export interface Headline {
  readonly headline: string;
  /** `behind` mends itself; `problem` may need a person; `idle` is a replica or a job that does no work. */
  readonly health: "ok" | "behind" | "problem" | "idle";
}

export interface Standing {
  readonly role: ReplicaStatus["role"];
  readonly problems: readonly Problem[];
  readonly partitions: readonly PartitionStatus[];
  /** Points that InfluxDB has not confirmed. */
  readonly buffered: number;
  /** How many of those the last checkpoint holds. */
  readonly safe: { readonly points: number; readonly sequence: number } | undefined;
}

const WITHOUT_TASK = { starting: "Starting", standby: "Standing by", restoring: "Restoring the job's state" };

export function headlineOf(standing: Standing, nowMs: number): Headline {
  const { role, problems, partitions } = standing;
  const lag = lagOf(standing);
  const behind = lag > 0 ? `: ${roughly(lag, "record")} behind` : "";
  if (role === "stopped") return { health: "idle", headline: `Stopped${behind}${describeBuffer(standing)}` };
  const [problem] = problems;
  if (problem !== undefined) {
    const since = `${CAUSES[causeOf(problem)].title} for ${formatSpan(nowMs - problem.sinceMs)}`;
    return { health: "problem", headline: since + describeBuffer(standing) };
  }
  if (role !== "owner" && role !== "restarting") return { health: "idle", headline: WITHOUT_TASK[role] };
  const missing = partitions.find(({ state }) => state === "missing");
  if (missing) return { health: "problem", headline: `Partition ${partitionName(missing)} is missing` };
  // A busy topic always has a few unread records. What counts is whether a partition has fallen behind.
  const late = partitions.filter(({ state }) => state === "behind" || state === "ahead");
  if (late.some(({ lag }) => lag !== 0)) return { health: "behind", headline: `Catching up${behind}` };
  // Behind with nothing known to be unread: the end of the partition was last seen too long ago.
  if (late.some(({ state }) => state === "behind"))
    return { health: "behind", headline: "Waiting for the input to answer" };
  return { health: "ok", headline: "Up to date" };
}

function describeBuffer({ buffered, safe }: Standing): string {
  if (safe !== undefined && safe.points > 0) {
    const verb = safe.points === 1 ? "is" : "are";
    return `; ${formatCount(safe.points, "point")} ${verb} safe in checkpoint ${safe.sequence}`;
  }
  return buffered > 0 ? `; ${formatCount(buffered, "point")} ${buffered === 1 ? "waits" : "wait"} in memory` : "";
}

/** `12,300 records`, `1.2 million records`. */
function roughly(count: number, noun: string): string {
  if (count < 1e6) return formatCount(count, noun);
  const [unit, name] = count < 999.95e6 ? [1e6, "million"] : [1e9, "billion"];
  const units = count / unit;
  return `${units < 100 ? Number(units.toFixed(1)) : formatNumber(units)} ${name} ${noun}s`;
}
