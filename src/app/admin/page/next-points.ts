/** When a query's next points reach InfluxDB: its window closes, a checkpoint stores them, and their batch is sent. */
import { partitionName } from "../../../base/record.js";
import type { PartitionStatus, QueryStatus, TaskStatus, Timetable } from "../../../runtime/status/status.js";

/** A partition is taken to have stopped once its watermark is this late, or has stood still for `STILL_MS`. */
const LATE_MS = 2000;
const STILL_MS = 5000;

export interface NextPoints {
  /** Unknown where nobody can tell when what they wait for will come. */
  readonly atMs?: number;
  readonly waitsFor:
    "event" | "window" | "partition" | "backlog" | "look-up" | "shard" | "checkpoint" | "batch" | "InfluxDB";
  /** The one that has stopped. An event in it may bring the points sooner. */
  readonly partition?: string;
}

export interface JobTiming extends Partial<Pick<TaskStatus, "partitions" | "checkpointing" | "timetable" | "shards">> {
  readonly nowMs: number;
  readonly batchFreqMs: number;
  /** Whether the query's destination fails, or a full buffer holds every query up. */
  readonly isBlocked: boolean;
}

export function nextPointsOf(query: QueryStatus, job: JobTiming): NextPoints {
  const { nowMs, batchFreqMs, shards } = job;
  if (job.isBlocked) return { waitsFor: "InfluxDB" };
  const tasks = (shards ?? [job]).flatMap(({ timetable }) => timetable ?? []);
  const now: NextPoints = { waitsFor: "checkpoint", atMs: nowMs };
  if (query.ledger.buffered > 0) {
    const holding = tasks.filter(({ holdsPoints }) => holdsPoints);
    if (holding.length > 0) return { waitsFor: "checkpoint", atMs: storedAtMs(holding, now, job) + batchFreqMs };
    const releasedAtMs = Math.max(...tasks.map((it) => it.releasedAtMs));
    return { waitsFor: "batch", atMs: Math.max(nowMs, releasedAtMs + batchFreqMs) };
  }
  if (shards?.some(({ silentForMs }) => silentForMs !== null)) return { waitsFor: "shard" };
  const closing = closingOf(query, job);
  if (closing.atMs === undefined) return closing;
  if (shards === undefined) return { ...closing, atMs: storedAtMs(tasks, closing, job) + batchFreqMs };
  // One checkpoint sends the window to the shards that merge it, and another stores its points.
  const sending = closing.atMs > nowMs ? tasks : tasks.filter(({ holdsWindows }) => holdsWindows);
  const pauseMs = (job.checkpointing?.minPauseMs ?? 0) + Math.max(0, ...tasks.map((it) => it.checkpointMs));
  const atMs = sending.length > 0 ? storedAtMs(sending, closing, job) + pauseMs : storedAtMs(tasks, now, job);
  return { ...closing, atMs: atMs + batchFreqMs };
}

/** When the last of these tasks has stored what it gets then. A checkpoint before that begins a new pause. */
function storedAtMs(tasks: readonly Timetable[], ready: NextPoints, { checkpointing, nowMs }: JobTiming): number {
  const { atMs: readyAtMs = nowMs, waitsFor } = ready;
  if (!checkpointing?.enabled) return readyAtMs;
  const { intervalMs, minPauseMs } = checkpointing;
  const timesMs = tasks.map(({ restedAtMs, checkpointAtMs, checkpointMs }) => {
    const periodMs = Math.max(1, intervalMs, checkpointMs + minPauseMs);
    // Just after a checkpoint none is due, but the events that close the window will change that.
    const nextAtMs = checkpointAtMs ?? (waitsFor === "window" ? restedAtMs - minPauseMs + periodMs : Infinity);
    if (nextAtMs >= readyAtMs) return Math.max(readyAtMs, restedAtMs) + checkpointMs;
    const lastAtMs = readyAtMs - ((readyAtMs - nextAtMs) % periodMs);
    return Math.max(readyAtMs, lastAtMs + checkpointMs + minPauseMs) + checkpointMs;
  });
  return Math.max(readyAtMs, ...timesMs);
}

/** When the query's oldest window closes, if event time goes on at the clock's pace. */
function closingOf({ nextWindow, topics }: QueryStatus, { partitions = [], nowMs }: JobTiming): NextPoints {
  const own = partitions.filter(({ topic, state }) => topics.includes(topic) && state !== "gone");
  const isBehind = ({ state, lag }: PartitionStatus): boolean => (state === "behind" || state === "ahead") && lag !== 0;
  if (nextWindow === null) return { waitsFor: own.some(isBehind) ? "backlog" : "event" };
  const { endMs, pendingLookups } = nextWindow;
  const passesAtMs = ({ watermarkMs, movedAtMs = nowMs }: PartitionStatus): number =>
    watermarkMs === null ? Infinity : movedAtMs + endMs - watermarkMs;
  const holders = own.filter(
    ({ state, watermarkMs }) => state !== "idle" && state !== "ended" && (watermarkMs ?? -Infinity) < endMs,
  );
  if (holders.some(isBehind)) return { waitsFor: "backlog" };

  // Where every partition is idle, event time follows the newest of them.
  const driftedAtMs = own.reduce((least, it) => Math.min(least, passesAtMs(it)), Infinity);
  let [atMs, partition] = [
    driftedAtMs < Infinity ? Math.max(nowMs, driftedAtMs) : nowMs,
    undefined as string | undefined,
  ];
  for (const holder of holders) {
    const [passAtMs, idleAtMs] = [passesAtMs(holder), holder.idleAtMs ?? Infinity];
    const isStill = nowMs - (holder.movedAtMs ?? nowMs) > STILL_MS;
    const hasStopped = passAtMs === Infinity || nowMs > passAtMs + LATE_MS || (isStill && idleAtMs < passAtMs);
    const freeAtMs = hasStopped ? idleAtMs : passAtMs;
    if (freeAtMs > atMs) [atMs, partition] = [freeAtMs, hasStopped ? partitionName(holder) : undefined];
  }
  if (partition !== undefined) return { waitsFor: "partition", partition, ...(atMs < Infinity && { atMs }) };
  if (holders.length > 0 || atMs > nowMs) return { waitsFor: "window", atMs };
  return pendingLookups > 0 ? { waitsFor: "look-up" } : { waitsFor: "checkpoint", atMs };
}
