import type { Reason } from "../../base/event.js";
import type { PartitionId } from "../../base/record.js";
import type { Ledger } from "../../engine/state/ledger.js";
import { fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import type { MemoryUsage } from "../memory/budget.js";
import type { Baselines, RecentResults, Symptom } from "./symptoms.js";

/** Something that the job is waiting out. */
export interface Problem {
  /** `parked` is InfluxDB taking all points but some; `task` is whatever made the task restart; `shard` is a silent one. */
  readonly about: "influxdb" | "parked" | "lookup" | "registry" | "task" | "shard";
  /** Of InfluxDB's, in a job that names destinations. `null` is the one of the settings. */
  readonly destination?: string | null;
  readonly sinceMs: number;
  readonly message: string;
  /** Set where it takes a person to mend it. */
  readonly remedy?: string;
}

/** What tells one problem from another. */
export function problemKey({ about, destination }: Pick<Problem, "about" | "destination">): string {
  return destination === undefined ? about : `${about} ${JSON.stringify(destination)}`;
}

export interface PartitionStatus extends PartitionId {
  readonly nextOffset: number;
  /** Records not read yet, where that is known. */
  readonly lag: number | null;
  readonly watermarkMs: number | null;
  /** When the watermark last moved, and when the partition is idle if it moves no more, where that can be told. */
  readonly movedAtMs?: number;
  readonly idleAtMs?: number | null;
  /** `ahead` is paused until the others catch up. */
  readonly state: "active" | "behind" | "ahead" | "idle" | "ended" | "missing" | "gone";
}

/** How many records are unread, where that is known. */
export function lagOf({ partitions }: Pick<WindowStatus, "partitions">): number {
  return partitions.reduce((sum, partition) => sum + (partition.lag ?? 0), 0);
}

export interface NextWindow {
  readonly startMs: number;
  readonly endMs: number;
  /** The partition that has not passed its end, as `topic:partition`. A healthy job has one too, nearly always. */
  readonly heldBy: string | null;
  /** How many of its events wait for a look-up. */
  readonly pendingLookups: number;
  /** When it will close if nothing more arrives, where that can be told. */
  readonly dueAtMs: number | null;
}

export interface WindowStatus {
  /** Set where there are only queries with no window, which never close one. */
  readonly hasNoWindow?: true;
  /** With ALLOWED_LATENESS it is the end of the last window that has passed, and the next window is the one after. */
  readonly closedThroughMs: number | null;
  /** Set with ALLOWED_LATENESS: the end of the last window that takes no more late events. The later ones count as open. */
  readonly finalThroughMs?: number | null;
  /** Set for a job that began in mid-stream. */
  readonly writesFromMs: number | null;
  readonly openWindows: number;
  readonly groups: number;
  readonly nextWindow: NextWindow | null;
  readonly partitions: readonly PartitionStatus[];
}

export interface Checkpointing {
  readonly enabled: boolean;
  readonly intervalMs: number;
  readonly minPauseMs: number;
}

/** When a running task stores and sends what it has. */
export interface Timetable {
  /** The earliest that the next checkpoint may begin, and when it does as things stand. */
  readonly restedAtMs: number;
  readonly checkpointAtMs: number | null;
  /** How long the last one took. */
  readonly checkpointMs: number;
  /** Whether points wait for it, and whether windows wait to go to other shards with it. */
  readonly holdsPoints: boolean;
  readonly holdsWindows: boolean;
  /** When the oldest of the sinks' points were given to them. */
  readonly releasedAtMs: number;
}

export type QueryWindows = Omit<WindowStatus, "partitions">;

export interface QueryStatus extends QueryWindows {
  readonly name: string;
  /** Those of which it reads a partition. */
  readonly topics: readonly string[];
  readonly ledger: Ledger;
  readonly deadLetters: Readonly<Partial<Record<Reason, number>>>;
  readonly pendingRepairs: number;
  /** What its windows, its waiting events and its unwritten points take, in all shards. Not known of a stored job that has not run since. */
  readonly memoryBytes?: number;
  readonly recent?: RecentResults;
}

/** The windows are those of all the queries, and the closed time is that of the one which has come least far. */
export interface TaskStatus extends WindowStatus {
  readonly queries: readonly QueryStatus[];
  readonly ledger: Ledger;
  readonly deadLetters: Readonly<Partial<Record<Reason, number>>>;
  readonly retries: number;
  readonly nonFiniteFields: number;
  /** How many events `DEDUPLICATE_BY` has dropped, if it is set. The ledger has them as filtered. */
  readonly duplicates?: number;
  /** The buffer is full or the memory is used up, so the input is paused. */
  readonly paused: boolean;
  /** In bytes, of the task's whole process. In the status of a job with shards, of the process that has least to spare. */
  readonly memory?: MemoryUsage;
  /** Windows that wait for a repair, and replayed events that wait for a look-up. */
  readonly pendingRepairs: number;
  readonly checkpointing: Checkpointing;
  readonly problems: readonly Problem[];
  readonly symptoms?: readonly Symptom[];
  /** In a task's own status alone. */
  readonly baselines?: Baselines;
  /** A task's own. No checkpoint stores it. */
  readonly timetable?: Timetable;
  /** In a shard: the host and the id of its process. */
  readonly process?: string;
  /** In a job with shards: the records of the shuffle topic that have not been read yet. */
  readonly shuffleLag?: number;
  /** In a shard: it has not read all that its partition of the shuffle topic held a few seconds ago. */
  readonly isMergerBehind?: boolean;
  /** In the status of a whole job with shards: each of them, in order. */
  readonly shards?: readonly ShardStatus[];
}

/** Without what only the verdict and the next task have a use for. */
export function shownPartOf({
  symptoms: _,
  baselines: __,
  ...shown
}: TaskStatus): Omit<TaskStatus, "symptoms" | "baselines"> {
  return shown;
}

export interface ShardStatus extends Pick<TaskStatus, "process" | "timetable"> {
  readonly shard: number;
  /** For how long it has not been heard from, where that is unusual. The rest is as it last was. */
  readonly silentForMs: number | null;
  /** Those of the input that it reads, as `topic:partition`. */
  readonly partitions: readonly string[];
  readonly lag: number;
  readonly shuffleLag: number;
  /** The shuffle lag is more than a passing one. */
  readonly isMergerBehind: boolean;
  readonly closedThroughMs: number | null;
  readonly buffered: number;
  /** In a status that is made of the shards' checkpoints: this one's, and how far it has read the shuffle topic. */
  readonly checkpoint?: { readonly sequence: number; readonly takenAtMs: number; readonly shuffleOffset: number };
}

/** What is known of one shard. */
export interface ShardView extends Pick<ShardStatus, "silentForMs" | "checkpoint"> {
  readonly status: TaskStatus | undefined;
  /** When that was learnt. */
  readonly atMs: number;
}

/** That of a job with one query, as a release stored it that knew no others. */
export function withSoleQuery(status: Omit<TaskStatus, "queries">, name: string): TaskStatus {
  const { closedThroughMs, writesFromMs, openWindows, groups, nextWindow, ledger, deadLetters, pendingRepairs } =
    status;
  const topics = [...new Set(status.partitions.map(({ topic }) => topic))];
  const windows = { closedThroughMs, writesFromMs, openWindows, groups, nextWindow };
  return { ...status, queries: [{ name, topics, ...windows, ledger, deadLetters, pendingRepairs }] };
}

export function finalMsOf({ closedThroughMs, finalThroughMs = closedThroughMs }: QueryWindows): number | null {
  return finalThroughMs;
}

/** The windows of all these queries together. The next one is that which ends first. */
export function windowsOf(all: readonly QueryWindows[]): QueryWindows {
  const windowed = all.filter(({ hasNoWindow }) => !hasNoWindow);
  const queries = windowed.length > 0 ? windowed : all;
  const least = (timeOf: (query: QueryWindows) => number | null): number | null =>
    toStoredTime(Math.min(...queries.map((query) => fromStoredTime(timeOf(query)))));
  return {
    ...(windowed.length === 0 && { hasNoWindow: true }),
    closedThroughMs: least((query) => query.closedThroughMs),
    ...(queries.some((query) => query.finalThroughMs !== undefined) && { finalThroughMs: least(finalMsOf) }),
    writesFromMs: least((query) => query.writesFromMs),
    openWindows: queries.reduce((sum, query) => sum + query.openWindows, 0),
    groups: queries.reduce((sum, query) => sum + query.groups, 0),
    nextWindow: queries.flatMap((query) => query.nextWindow ?? []).sort((a, b) => a.endMs - b.endMs)[0] ?? null,
  };
}
