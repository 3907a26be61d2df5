/** `/metrics`. Nothing loads this file, or prom-client, before the first scrape. */
import { Counter, Gauge, Registry } from "prom-client";
import type { Settings } from "../../../config/settings.js";
import { REASONS } from "../../../base/event.js";
import { type Holder, HOLDERS } from "../../../runtime/memory/budget.js";
import type { NextWindow, PartitionStatus, QueryStatus } from "../../../runtime/status/status.js";
import { partitionName } from "../../../base/record.js";
import { CAUSES } from "../../../operations/control/causes.js";
import { HEALTHS } from "../../../operations/control/verdict.js";
import { CHORES } from "./chores.js";
import type { Report, ShownShard } from "./monitor.js";
import type { Totals } from "./totals.js";

type Value = number | boolean | null | undefined;
type Series = readonly (readonly [labels: Record<string, string>, value: Value])[];

/** A name that ends in `_total` is a counter's. A value that is not known gives no series. */
type Metric = readonly [name: string, help: string, value: Value | Series];

const ROLES = ["starting", "standby", "restoring", "owner", "restarting", "stopped"] as const;
const EVENT_OUTCOMES = ["aggregated", "filtered", "late", "rejected", "partial"] as const;
const POINT_OUTCOMES = ["written", "refused"] as const;

export async function scrape(
  report: Report,
  totals: Totals,
  settings: Settings,
): Promise<{ type: string; body: string }> {
  const registry = new Registry();
  const metrics = [
    ...ofReplica(report, settings),
    ...ofWork(totals),
    ...ofTask(report, settings),
    ...ofQueries(report, settings),
    ...ofCheckpoints(report),
    ...ofShards(report, settings),
  ];
  for (const [name, help, value] of metrics) {
    const all: Series = typeof value === "object" && value !== null ? value : [[{}, value]];
    const series = all.filter(([, known]) => known != null);
    if (series[0] === undefined) continue;
    const config = { name, help, labelNames: Object.keys(series[0][0]), registers: [registry] };
    const metric = name.endsWith("_total") ? new Counter(config) : new Gauge(config);
    for (const [labels, known] of series) metric.inc(labels, Number(known));
  }
  return { type: registry.contentType, body: await registry.metrics() };
}

function by<Key extends string>(label: string, keys: readonly Key[], valueOf: (key: Key) => Value): Series {
  return keys.map((key) => [{ [label]: key }, valueOf(key)]);
}

function seconds(timeMs: number | null | undefined): Value {
  return timeMs == null ? undefined : timeMs / 1000;
}

function delayOf(next: NextWindow | null | undefined, nowMs: number, { windowGraceMs }: Settings): Value {
  return seconds(next ? Math.max(0, nowMs - next.endMs - windowGraceMs) : 0);
}

function ofReplica({ role, health, findings, failingChores }: Report, { shards }: Settings): Metric[] {
  // That a job has no owner shows only from outside.
  const causes = Object.keys(CAUSES).filter((it) => it !== "no_owner" && (it !== "shard_silent" || shards > 1));
  const { user, system } = process.cpuUsage();
  const has = (cause: string): boolean => findings.some((finding) => finding.cause === cause);
  const fails = (name: string): boolean => failingChores.some((chore) => chore === name);
  return [
    ["weir_role", "1 for this replica's role.", by("role", ROLES, (each) => each === role)],
    ["weir_health", "1 for the health that the status page shows.", by("health", HEALTHS, (each) => each === health)],
    ["weir_problem", "1 while the verdict has a finding of this cause.", by("cause", causes, has)],
    [
      "weir_chore_failing",
      "1 while an audit, a savepoint or the archive is at fault.",
      by("chore", Object.keys(CHORES), fails),
    ],
    ["process_cpu_seconds_total", "User and system CPU time.", (user + system) / 1e6],
    ["process_resident_memory_bytes", "Resident memory.", process.memoryUsage.rss()],
    ["process_start_time_seconds", "When the process started.", Math.round(performance.timeOrigin / 1000)],
  ];
}

function ofWork({ counts, deadLetters, ...totals }: Totals): Metric[] {
  const count = (name: keyof typeof counts): number => counts[name];
  return [
    ["weir_events_read_total", "Events read, those read again after a restart included.", counts.events],
    ["weir_events_total", "Events by what became of them.", by("outcome", EVENT_OUTCOMES, count)],
    ["weir_duplicates_total", "Events that DEDUPLICATE_BY has dropped. They count as filtered.", counts.duplicates],
    ["weir_points_total", "Points that InfluxDB took or refused for good.", by("outcome", POINT_OUTCOMES, count)],
    ["weir_dead_letters_total", "Dead letters published.", by("reason", REASONS, (reason) => deadLetters[reason] ?? 0)],
    ["weir_write_retries_total", "Writes to InfluxDB that were repeated.", counts.retries],
    ["weir_windows_closed_total", "Windows closed.", totals.windowsClosed],
    ["weir_windows_repaired_total", "Closed windows that were computed again.", totals.windowsRepaired],
    ["weir_checkpoints_total", "Checkpoints committed.", totals.checkpoints],
    ["weir_restarts_total", "Restarts of the task within this process.", totals.restarts],
  ];
}

function ofTask(report: Report, settings: Settings): Metric[] {
  const { ledger, partitions = [], nextWindow, memory, nowMs } = report;
  if (ledger === undefined) return [];
  const each = (valueOf: (partition: PartitionStatus) => Value): Series =>
    partitions.map((one) => [{ topic: one.topic, partition: String(one.partition) }, valueOf(one)]);
  const holds = (partition: PartitionStatus): boolean => partitionName(partition) === nextWindow?.heldBy;
  const delay = delayOf(nextWindow, nowMs, settings);
  const heldBy = (holder: Holder): Value => memory?.[holder];
  const inLedger = (name: keyof typeof ledger): number => ledger[name];
  return [
    ["weir_lag_records", "Records not read yet.", report.lag],
    ["weir_partition_lag_records", "Records of a partition not read yet.", each(({ lag }) => lag)],
    ["weir_partition_watermark_seconds", "A partition's watermark.", each(({ watermarkMs }) => seconds(watermarkMs))],
    ["weir_partition_holds_window", "1 for the partition that the oldest open window waits for.", each(holds)],
    ["weir_window_delay_seconds", "How long the oldest open window is past its end and grace.", delay],
    ["weir_closed_through_seconds", "The end of the last closed window.", seconds(report.closedThroughMs)],
    ["weir_open_windows", "Open windows that have data.", report.openWindows],
    ["weir_open_groups", "Groups in all open windows.", report.groups],
    ["weir_buffered_points", "Points that InfluxDB has not confirmed.", ledger.buffered],
    ["weir_buffer_limit_points", "MAX_BUFFERED_POINTS.", settings.maxBufferedPoints * settings.shards],
    ["weir_memory_bytes", "What counts towards MAX_MEMORY.", by("holder", HOLDERS, heldBy)],
    ["weir_memory_limit_bytes", "MAX_MEMORY.", memory?.limit],
    ["weir_paused", "1 while a full buffer, or MAX_MEMORY, pauses the input.", report.paused],
    ["weir_pending_repairs", "Repairs that wait their turn.", report.pendingRepairs],
    ["weir_ledger_events", "The job's ledger of events.", by("outcome", [...EVENT_OUTCOMES, "pending"], inLedger)],
    ["weir_ledger_points", "The job's ledger of points.", by("outcome", [...POINT_OUTCOMES, "buffered"], inLedger)],
  ];
}

function ofQueries({ queries = [], findings, nowMs }: Report, settings: Settings): Metric[] {
  const each = (valueOf: (query: QueryStatus) => Value): Series =>
    queries.map((one) => [{ query: one.name }, valueOf(one)]);
  const eachBy = <Key extends string>(
    label: string,
    keys: readonly Key[],
    valueOf: (query: QueryStatus, key: Key) => Value,
  ): Series =>
    queries.flatMap((one) => keys.map((key) => [{ query: one.name, [label]: key }, valueOf(one, key)] as const));
  const events = eachBy("outcome", [...EVENT_OUTCOMES, "pending"], ({ ledger }, outcome) => ledger[outcome]);
  const points = eachBy("outcome", [...POINT_OUTCOMES, "buffered"], ({ ledger }, outcome) => ledger[outcome]);
  const letters = eachBy("reason", REASONS, ({ deadLetters }, reason) => deadLetters[reason]);
  const closed = each(({ closedThroughMs }) => seconds(closedThroughMs));
  const delays = each(({ nextWindow }) => delayOf(nextWindow, nowMs, settings));
  const problems = each(({ name }) => findings.filter((finding) => finding.queries?.includes(name)).length);
  return [
    ["weir_query_problems", "How many of the verdict's findings are about a query.", problems],
    ["weir_query_ledger_events", "A query's ledger of events.", events],
    ["weir_query_ledger_points", "A query's ledger of points.", points],
    ["weir_query_dead_letters", "A query's dead letters so far.", letters],
    ["weir_query_closed_through_seconds", "The end of a query's last closed window.", closed],
    ["weir_query_window_delay_seconds", "How long a query's oldest open window is past its end and grace.", delays],
    ["weir_query_open_windows", "A query's open windows that have data.", each(({ openWindows }) => openWindows)],
    ["weir_query_open_groups", "Groups in a query's open windows.", each(({ groups }) => groups)],
    ["weir_query_memory_bytes", "A query's windows, waiting events and points.", each((it) => it.memoryBytes)],
  ];
}

/** Only of the shards that are here, so that each is served once. */
function ofShards({ shards = [], nowMs }: Report, settings: Settings): Metric[] {
  const each = (valueOf: (shard: ShownShard) => Value): Series =>
    shards.filter(({ isHere }) => isHere).map((one) => [{ shard: String(one.shard) }, valueOf(one)]);
  const age = ({ lastCheckpoint }: ShownShard): Value => seconds(lastCheckpoint && nowMs - lastCheckpoint.atMs);
  return [
    ["weir_shards", "SHARDS.", settings.shards > 1 ? settings.shards : undefined],
    ["weir_shard_lag_records", "Records of the input that a shard has not read yet.", each(({ lag }) => lag)],
    ["weir_shard_shuffle_lag_records", "The same of the shuffle topic.", each(({ shuffleLag }) => shuffleLag)],
    [
      "weir_shard_buffered_points",
      "A shard's points that InfluxDB has not confirmed.",
      each(({ buffered }) => buffered),
    ],
    ["weir_shard_checkpoint_age_seconds", "Time since a shard's last checkpoint.", each(age)],
  ];
}

function ofCheckpoints({ checkpointing, checkpoints: [last], shards, nowMs }: Report): Metric[] {
  if (checkpointing === undefined) return [];
  const shown = checkpointing.enabled ? last : undefined;
  const bytes = shards?.reduce((sum, { lastCheckpoint }) => sum + (lastCheckpoint?.bytes ?? 0), 0) ?? shown?.bytes;
  return [
    ["weir_checkpointing_enabled", "1 while checkpoints are on.", checkpointing.enabled],
    ["weir_checkpoint_interval_seconds", "The interval in force.", seconds(checkpointing.intervalMs)],
    ["weir_checkpoint_age_seconds", "Time since the last checkpoint.", seconds(shown && nowMs - shown.atMs)],
    ["weir_checkpoint_size_bytes", "What the last checkpoint wrote.", bytes],
    ["weir_checkpoint_duration_seconds", "How long the last checkpoint took.", seconds(shown?.durationMs)],
  ];
}
