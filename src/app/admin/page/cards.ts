import { formatCount, formatNumber, formatSize, formatSpan } from "../../../base/format.js";
import { partitionName, partitionOf } from "../../../base/record.js";
import type { Ledger } from "../../../engine/state/ledger.js";
import { HOLDERS, type MemoryUsage, usedOf } from "../../../runtime/memory/budget.js";
import type { PartitionStatus } from "../../../runtime/status/status.js";
import { HOLDER_NAMES } from "../../../runtime/status/words.js";
import type { Report, ShownShard } from "../monitor/monitor.js";
import { html, type Markup } from "./html.js";
import { head, moment } from "./parts.js";

const PARTITIONS_SHOWN_MAX = 12;

export function partitionsCard(report: Report): Markup {
  const { partitions = [], findings, nowMs } = report;
  const holds = (partition: PartitionStatus): boolean =>
    findings.some((it) => it.cause === "window_overdue" && it.partition === partitionName(partition));
  const mark = ({ watermarkMs }: PartitionStatus): number => watermarkMs ?? Number.MIN_SAFE_INTEGER;
  const slowest = partitions.toSorted((a, b) => Number(holds(b)) - Number(holds(a)) || mark(a) - mark(b));
  const shown = new Set(slowest.slice(0, PARTITIONS_SHOWN_MAX));
  const row = (partition: PartitionStatus): Markup =>
    html`<tr>
      <th scope="row">
        ${partitionName(partition)} ${holds(partition) && html`<span class="tag alarm">holds the window</span>`}
      </th>
      <td>${partition.state}</td>
      <td>${moment(partition.watermarkMs, nowMs)}</td>
      <td class="number">${partition.lag === null ? "–" : formatNumber(partition.lag)}</td>
    </tr>`;
  const hidden = partitions.length - shown.size;
  return html`<h2>Partitions</h2>
    <table>
      ${head(["Partition", "State", "Watermark"], ["Lag"])}
      ${partitions.filter((partition) => shown.has(partition)).map(row)}
    </table>
    ${hidden > 0 && html`<p class="note">These are the slowest. /api/status has the other ${formatNumber(hidden)}.</p>`}`;
}

/** A shard has a closed time only where all the queries have windows. */
export function shardsCard(shards: readonly ShownShard[], nowMs: number, hasClosedTime = true): Markup {
  const counts = ["Lag", "Shuffle lag", "Buffered"];
  const row = ({ shard, isHere, silentForMs, closedThroughMs, process, ...it }: ShownShard): Markup =>
    html`<tr>
      <th scope="row" data-name="Shard">
        ${shard} ${isHere && html`<span class="tag">here</span>`}
        ${silentForMs !== null && html`<span class="tag alarm">silent for ${formatSpan(silentForMs)}</span>`}
      </th>
      <td class="long" data-name="Process">${process ?? "not known"}</td>
      <td class="long" data-name="Partitions">${listPartitions(it.partitions)}</td>
      ${hasClosedTime && html`<td data-name="Closed through">${moment(closedThroughMs, nowMs)}</td>`}
      ${[it.lag, it.shuffleLag, it.buffered].map(
        (count, at) => html`<td class="number" data-name="${counts[at]}">${formatNumber(count)}</td>`,
      )}
    </tr>`;
  return html`<h2>Shards</h2>
    <p class="note">The page shows the whole job. Throughput, results and checkpoints are this process's.</p>
    <table>
      ${head(["Shard", "Process", "Partitions", ...(hasClosedTime ? ["Closed through"] : [])], counts)}
      ${shards.map(row)}
    </table>`;
}

/** `clicks:0, 2; views:1`. */
function listPartitions(names: readonly string[]): string {
  const byTopic = new Map<string, number[]>();
  for (const { topic, partition } of names.map(partitionOf))
    byTopic.set(topic, [...(byTopic.get(topic) ?? []), partition]);
  return Array.from(byTopic, ([topic, numbers]) => `${topic}:${numbers.join(", ")}`).join("; ") || "none";
}

export function ledgerCard(ledger: Ledger, retries: number): Markup {
  const column = (title: string, total: number, outcomes: readonly (keyof Ledger)[]): Markup =>
    html`<dl>
      <div class="total">
        <dt>${title}</dt>
        <dd>${formatNumber(total)}</dd>
      </div>
      ${outcomes.map(
        (outcome) =>
          html`<div class="${ledger[outcome] === 0 && "nil"}">
            <dt>${outcome}</dt>
            <dd>${formatNumber(ledger[outcome])}</dd>
          </div>`,
      )}
    </dl>`;
  return html`<h2>The job's ledger</h2>
    <div class="columns">
      ${column("Events", ledger.events, ["aggregated", "filtered", "late", "rejected", "partial", "pending"])}
      <div>
        ${column("Points", ledger.points, ["written", "refused", "buffered"])}
        ${retries > 0 && html`<p class="note">${formatCount(retries, "write")} retried.</p>`}
      </div>
    </div>`;
}

export function memoryCard(usage: MemoryUsage, hasShards: boolean): Markup {
  const rows = HOLDERS.filter((holder) => holder === "windows" || holder === "output" || usage[holder] > 0).map(
    (holder) =>
      html`<div>
        <dt>${HOLDER_NAMES[holder]}</dt>
        <dd>${formatSize(usage[holder])}</dd>
      </div>`,
  );
  return html`<h2>Memory</h2>
    <dl>
      <div class="total">
        <dt>${hasShards ? "Fullest process" : "Held"}</dt>
        <dd>${formatSize(usedOf(usage))} of ${formatSize(usage.limit)}</dd>
      </div>
      ${rows}
    </dl>
    <p class="note">The job stops if its open windows alone pass MAX_MEMORY.</p>`;
}

export function checkpointsCard({ checkpoints, checkpointing, nowMs }: Report): Markup {
  const rows = checkpoints.map(
    ({ shard, sequence, atMs, bytes, durationMs }) =>
      html`<tr>
        <th scope="row">${sequence}${shard !== undefined && ` of shard ${shard}`}</th>
        <td>${formatSpan(nowMs - atMs)} ago</td>
        <td class="number">${formatBytes(bytes)}</td>
        <td class="number">${formatNumber(durationMs)} ms</td>
      </tr>`,
  );
  const table = html`<table>
    ${head(["Number", "Taken"], ["Size", "Took"])} ${rows}
  </table>`;
  return html`<h2>Checkpoints</h2>
    ${checkpointing?.enabled ? table : html`<p class="note">Checkpoints are off.</p>`}`;
}

function formatBytes(bytes: number): string {
  if (bytes < 1000) return `${bytes} B`;
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}
