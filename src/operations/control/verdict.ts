/** The one judgement of a job's health. The page, `weir status`, the metrics, the log and the alerts all show it. */
import { formatCount, formatNumber } from "../../base/format.js";
import { lagOf } from "../../runtime/status/status.js";
import { capitalized, nameShards } from "../../runtime/status/words.js";
import type { ReplicaStatus } from "../../runtime/task/replica.js";
import { CAUSES } from "./causes.js";
import { type Evidence, findingsIn, type HealthFinding } from "./findings.js";

/** `behind` mends itself; `problem` may need a person; `idle` is a replica or a job that does no work. */
export const HEALTHS = ["ok", "behind", "problem", "idle"] as const;

/** It quotes nothing of any event. */
export interface JobVerdict {
  /** One sentence. Where there are findings and the job is not stopped, it tells of the first. */
  readonly headline: string;
  readonly health: (typeof HEALTHS)[number];
  /** The worst first. A job that runs has some if, and only if, its health is `problem`. */
  readonly findings: readonly HealthFinding[];
}

export interface JobCondition extends Evidence {
  readonly role: ReplicaStatus["role"];
  /** The buffer is full. */
  readonly paused?: boolean | undefined;
  /** Points that InfluxDB has not confirmed. */
  readonly buffered: number;
  /** The last checkpoints that are known, one for each task. */
  readonly safe: readonly Safe[];
  /** What is wrong beside the job, such as "the last savepoint failed". */
  readonly chores?: readonly string[];
}

/** How many of a task's buffered points its last checkpoint holds. */
export interface Safe {
  readonly shard: number;
  readonly sequence: number;
  readonly points: number;
}

const WITHOUT_TASK = { starting: "Starting", standby: "Standing by", restoring: "Restoring the job's state" };

/** As the replica itself sees it, with no word of checkpoints or chores. */
export function conditionOf({ role, problem, unheardSinceMs, task: last }: ReplicaStatus): JobCondition {
  const task = role === "owner" ? last : undefined;
  const problems = [...(problem ? [problem] : []), ...(task?.problems ?? [])];
  return { partitions: [], ...task, role, problems, unheardSinceMs, buffered: task?.ledger.buffered ?? 0, safe: [] };
}

export function verdictOf(condition: JobCondition, nowMs: number): JobVerdict {
  const { role, chores = [] } = condition;
  const own = findingsIn(condition, nowMs);
  const remedy = CAUSES.chore_failing.advice;
  const beside = chores.map((chore) => ({ cause: "chore_failing" as const, summary: capitalized(chore), remedy }));
  const findings = [...own, ...beside];
  if (role === "stopped") {
    return { health: "idle", headline: `Stopped${describeLag(condition)}${describeBuffer(condition)}`, findings };
  }
  if (own[0] !== undefined) return { health: "problem", headline: headlineOf(own[0], condition), findings };
  const progress = progressOf(condition);
  if (chores[0] === undefined) return { ...progress, findings };
  return { health: "problem", headline: `${progress.headline}, but ${chores[0]}`, findings };
}

/** Where the job waits, it also says what has become of the points. */
function headlineOf({ cause, summary, destination, detail }: HealthFinding, condition: JobCondition): string {
  if (detail === undefined && cause !== "influxdb_timeout") return summary;
  const holdsOthers = condition.paused === true && destination !== undefined && cause !== "influxdb_unreachable";
  return summary + describeBuffer(condition) + (holdsOthers ? "; the buffer is full, so every query waits" : "");
}

function progressOf(condition: JobCondition): Omit<JobVerdict, "findings"> {
  const { role, partitions, shards = [] } = condition;
  if (role === "starting" || role === "standby" || role === "restoring") {
    return { health: "idle", headline: WITHOUT_TASK[role] };
  }
  const unheard = shards.filter(({ silentForMs }) => silentForMs !== null);
  if (unheard.length > 0) return { health: "behind", headline: `Waiting to hear from ${nameShards(unheard)}` };
  // A busy topic always has a few unread records. What counts is whether a partition has fallen behind.
  const late = partitions.filter(({ state }) => state === "behind" || state === "ahead");
  if (late.some(({ lag }) => lag !== 0)) return { health: "behind", headline: `Catching up${describeLag(condition)}` };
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

function describeLag(condition: JobCondition): string {
  const lag = lagOf(condition);
  return lag > 0 ? `: ${roughly(lag, "record")} behind` : "";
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
