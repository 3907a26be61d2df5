/** The one sentence that opens the status page and `weir status`. It quotes nothing of any event. */
import { formatCount, formatNumber, formatSpan } from "../../base/format.js";
import type { ReplicaStatus } from "../../runtime/task/replica.js";
import { lagOf, type PartitionStatus, type Problem, type ShardStatus } from "../../runtime/status/status.js";
import { partitionName } from "../../base/record.js";
import { SILENCE_MS_MAX } from "../../runtime/shard/status.js";
import { CAUSES, causeOf } from "./causes.js";
import { capitalized, nameDestinations, nameShards } from "../../runtime/status/words.js";

export interface Headline {
  readonly headline: string;
  /** `behind` mends itself; `problem` may need a person; `idle` is a replica or a job that does no work. */
  readonly health: "ok" | "behind" | "problem" | "idle";
}

export interface JobCondition {
  readonly role: ReplicaStatus["role"];
  readonly problems: readonly Problem[];
  /** The buffer is full. */
  readonly paused?: boolean | undefined;
  readonly partitions: readonly PartitionStatus[];
  /** Points that InfluxDB has not confirmed. */
  readonly buffered: number;
  /** The last checkpoints that are known, one for each task. */
  readonly safe: readonly Safe[];
  /** Set where the job has several. */
  readonly shards?: readonly ShardStatus[] | undefined;
}

/** How many of a task's buffered points its last checkpoint holds. */
export interface Safe {
  readonly shard: number;
  readonly sequence: number;
  readonly points: number;
}

const WITHOUT_TASK = { starting: "Starting", standby: "Standing by", restoring: "Restoring the job's state" };

export function headlineOf(condition: JobCondition, nowMs: number): Headline {
  const { role, problems, partitions, shards = [] } = condition;
  const lag = lagOf(condition);
  const behind = lag > 0 ? `: ${roughly(lag, "record")} behind` : "";
  if (role === "stopped") return { health: "idle", headline: `Stopped${behind}${describeBuffer(condition)}` };
  const [problem] = problems;
  if (problem !== undefined) {
    const since = `${titleOf(problem, shards)} for ${formatSpan(nowMs - problem.sinceMs)}`;
    const where = destinationsOf(problem, problems);
    if (where.length === 0) return { health: "problem", headline: since + describeBuffer(condition) };
    const others = condition.paused ? "; the buffer is full, so every query waits" : "";
    const headline = `${capitalized(nameDestinations(where))}: ${since}${describeBuffer(condition)}${others}`;
    return { health: "problem", headline };
  }
  if (role !== "owner" && role !== "restarting") return { health: "idle", headline: WITHOUT_TASK[role] };
  const missing = partitions.find(({ state }) => state === "missing");
  if (missing) return { health: "problem", headline: `Partition ${partitionName(missing)} is missing` };
  const unheard = shards.filter(({ silentForMs }) => silentForMs !== null);
  if (unheard.length > 0) return { health: "behind", headline: `Waiting to hear from ${nameShards(unheard)}` };
  // A busy topic always has a few unread records. What counts is whether a partition has fallen behind.
  const late = partitions.filter(({ state }) => state === "behind" || state === "ahead");
  if (late.some(({ lag }) => lag !== 0)) return { health: "behind", headline: `Catching up${behind}` };
  const merging = shards.filter(({ isMergerBehind }) => isMergerBehind);
  if (merging.length > 0) {
    const unread = roughly(
      merging.reduce((sum, { shuffleLag }) => sum + shuffleLag, 0),
      "shuffle record",
    );
    return { health: "behind", headline: `Catching up: ${unread} behind in ${nameShards(merging)}` };
  }
  // Behind with nothing known to be unread: the end of the partition was last seen too long ago.
  if (late.some(({ state }) => state === "behind"))
    return { health: "behind", headline: "Waiting for the input to answer" };
  return { health: "ok", headline: "Up to date" };
}

/** Those that fail as this one does. A server that cannot be reached is no destination's fault. */
function destinationsOf(first: Problem, problems: readonly Problem[]): (string | null)[] {
  const cause = causeOf(first);
  if (cause === "influxdb_unreachable") return [];
  return problems.flatMap((it) => (it.destination !== undefined && causeOf(it) === cause ? [it.destination] : []));
}

function titleOf(problem: Problem, shards: readonly ShardStatus[]): string {
  if (problem.about !== "shard") return CAUSES[causeOf(problem)].title;
  return `${capitalized(nameShards(shards.filter(({ silentForMs }) => (silentForMs ?? 0) >= SILENCE_MS_MAX)))} silent`;
}

function describeBuffer({ buffered, safe, shards }: JobCondition): string {
  const holders = safe.filter(({ points }) => points > 0);
  if (holders[0] !== undefined) {
    const points = holders.reduce((sum, { points }) => sum + points, 0);
    const where = holders.length === 1 ? `checkpoint ${holders[0].sequence}` : "the checkpoints";
    const whose = shards === undefined ? "" : ` of ${nameShards(holders)}`;
    return `; ${formatCount(points, "point")} ${points === 1 ? "is" : "are"} safe in ${where}${whose}`;
  }
  // A replica does not know what the checkpoints of another's shards hold.
  const how = shards === undefined ? "in memory" : "to be written";
  return buffered > 0 ? `; ${formatCount(buffered, "point")} ${buffered === 1 ? "waits" : "wait"} ${how}` : "";
}

/** `12,300 records`, `1.2 million records`. */
function roughly(count: number, noun: string): string {
  if (count < 1e6) return formatCount(count, noun);
  const [unit, name] = count < 999.95e6 ? [1e6, "million"] : [1e9, "billion"];
  const units = count / unit;
  return `${units < 100 ? Number(units.toFixed(1)) : formatNumber(units)} ${name} ${noun}s`;
}
