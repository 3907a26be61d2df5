import { describeCheckpointing } from "../../../runtime/checkpoint/schedule.js";
import { formatCount, formatNumber, formatSpan, formatTime } from "../../../base/format.js";
import type { ShardStatus } from "../../../runtime/status/status.js";
import { partitionName } from "../../../base/record.js";
import { connectKafka } from "../../../connectors/wiring/clients.js";
import type { HealthFinding } from "../../../operations/control/findings.js";
import { inspect, type Inspection } from "../../../operations/control/inspect.js";
import {
  describeEvents,
  describeMemory,
  describeNextWindow,
  describePoints,
  sentence,
} from "../../../runtime/status/words.js";
import { FOREVER, type Invocation } from "./command.js";
import { queryTable } from "../terminal/query-table.js";
import { harmless, print, table } from "../terminal/output.js";

export async function run({ settings, options, log }: Invocation): Promise<number> {
  const kafka = await connectKafka(settings, log);
  const status = await inspect(settings, kafka, FOREVER).finally(() => kafka.close());
  await print(options.json ? [JSON.stringify(status)] : describe(status, Date.now()));
  return 0;
}

function describe(status: Inspection, nowMs: number): string[] {
  const {
    job,
    replicas,
    checkpoint,
    ledger,
    nextWindow,
    closedThroughMs,
    finalThroughMs,
    shards,
    queries = [],
  } = status;
  const isSeveral = queries.length > 1;
  const inShards = shards ? ` in ${formatCount(shards.length, "shard")}` : "";
  const letters = Object.entries(status.deadLetters ?? {}).map(([reason, count]) => `${formatNumber(count)} ${reason}`);
  const next = nextWindow && replicas === 0 ? { ...nextWindow, dueAtMs: null } : nextWindow;
  const facts: [string, string | undefined | null | false][] = [
    ["Job", `${job}${inShards}, ${replicas === 0 ? "stopped" : `running on ${formatCount(replicas, "replica")}`}`],
    [
      "Checkpoint",
      checkpoint === null
        ? "none, so the counts are in the job's own log and metrics alone"
        : shards
          ? `one for each shard, ${formatCount(checkpoint.bytes, "byte")} in all`
          : `${checkpoint.sequence}, ${formatSpan(nowMs - checkpoint.takenAtMs)} ago, ${formatCount(checkpoint.bytes, "byte")}`,
    ],
    ["Checkpointing", status.checkpointing && describeCheckpointing(status.checkpointing)],
    ["Lag", formatCount(status.lag, "record")],
    [
      "Closed",
      typeof closedThroughMs === "number" &&
        `through ${formatTime(closedThroughMs)}${isSeveral ? " in every query" : ""}`,
    ],
    [
      "Final",
      finalThroughMs !== undefined &&
        `${finalThroughMs === null ? "no window yet" : `through ${formatTime(finalThroughMs)}`}; later ones take late events`,
    ],
    ["Open", next && describeNextWindow({ nextWindow: next, queries }, nowMs)],
    ["Events", ledger && describeEvents(ledger, status.duplicates)],
    ["Points", ledger && describePoints(ledger) + (status.paused ? " (the buffer is full, so reading is paused)" : "")],
    ["Memory", status.memory && describeMemory(status.memory) + (shards ? ", in the fullest process" : "")],
    ["Retries", status.retries !== undefined && formatNumber(status.retries)],
    ["Dead letters", letters.join(", ")],
  ];
  const partitions = status.partitions.map((partition) => [
    partitionName(partition),
    replicas === 0 ? "stopped" : partition.state,
    partition.watermarkMs === null ? "none yet" : formatTime(partition.watermarkMs),
    formatNumber(partition.nextOffset),
    partition.lag === null ? "" : formatNumber(partition.lag),
  ]);
  return [
    harmless(status.headline),
    ...status.findings.flatMap((finding, at) => describeFinding(finding, at === 0 && replicas > 0)).map(harmless),
    "",
    ...table(facts.flatMap(([name, text]) => (text ? [[name, text]] : []))),
    "",
    ...(isSeveral ? [...queryTable(queries), ""] : []),
    ...table([["partition", "state", "watermark", "offset", "lag"], ...partitions], 3),
    ...(shards ? ["", ...describeShards(shards, nowMs)] : []),
  ];
}

function describeFinding({ summary, detail, remedy }: HealthFinding, isHeadline: boolean): string[] {
  const more = [...(detail === undefined ? [] : [`  ${sentence(detail)}`]), `  What to do: ${remedy}`];
  return isHeadline ? more : [summary, ...more];
}

function describeShards(shards: readonly ShardStatus[], nowMs: number): string[] {
  const rows = shards.map(({ shard, checkpoint, closedThroughMs, partitions, lag, shuffleLag, buffered }) => [
    String(shard),
    checkpoint ? `${checkpoint.sequence}, ${formatSpan(nowMs - checkpoint.takenAtMs)} ago` : "",
    closedThroughMs === null ? "none yet" : formatTime(closedThroughMs),
    ...[partitions.length, lag, shuffleLag, buffered].map(formatNumber),
  ]);
  return table([["shard", "checkpoint", "closed through", "partitions", "lag", "shuffle lag", "buffered"], ...rows], 3);
}
