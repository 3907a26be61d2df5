import { type Reason, REASONS } from "../../../base/event.js";
import { formatCount, formatNumber, formatSize, formatSpan, formatTime } from "../../../base/format.js";
import { HOLDERS, type MemoryUsage, usedOf } from "../../../runtime/memory/budget.js";
import type { PartitionStatus } from "../../../runtime/status/status.js";
import { partitionName } from "../../../base/record.js";
import { describeNextWindow, HOLDER_NAMES } from "../../../runtime/status/words.js";
import type { Ledger } from "../../../engine/state/ledger.js";
import type { Report, ShownShard } from "../monitor/monitor.js";
import { html, type Markup } from "./html.js";

const PARTITIONS_SHOWN_MAX = 12;

const MEANINGS: Readonly<Record<Reason, string>> = {
  decode: "could not be read",
  time: "no usable time",
  future: "too far ahead",
  late: "its window had closed",
  type: "text for a number",
  limit: "past a limit",
  enrich: "its look-up failed",
  sink: "InfluxDB refused it",
};

/** The date is left out where it is today's. */
export function moment(timeMs: number, nowMs: number): Markup {
  const iso = formatTime(timeMs);
  const [date, time = ""] = iso.split("T");
  const isToday = formatTime(nowMs).startsWith(`${date}T`);
  return html`<time datetime="${iso}">${!isToday && `${date} `}${time.slice(0, 8)}</time>`;
}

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
        ${partitionName(partition)} ${holds(partition) && html`<span class="tag">holds the window</span>`}
      </th>
      <td>${partition.state}</td>
      <td>${partition.watermarkMs === null ? "none yet" : moment(partition.watermarkMs, nowMs)}</td>
      <td class="number">${partition.lag === null ? "–" : formatNumber(partition.lag)}</td>
    </tr>`;
  const today = formatTime(nowMs).slice(0, "2000-01-01T".length);
  const timeOf = (timeMs: number): string => formatTime(timeMs).replace(today, "").replace("Z", "");
  const hidden = partitions.length - shown.size;
  return html`<h2>Partitions</h2>
    <p class="note">${describeNextWindow(report, nowMs, timeOf)}</p>
    <table>
      ${head(["Partition", "State", "Watermark"], ["Lag"])}
      ${partitions.filter((partition) => shown.has(partition)).map(row)}
    </table>
    ${hidden > 0 && html`<p class="note">These are the slowest. /api/status has the other ${formatNumber(hidden)}.</p>`}`;
}

export function shardsCard(shards: readonly ShownShard[], nowMs: number): Markup {
  const row = ({ shard, isHere, silentForMs, closedThroughMs, ...it }: ShownShard): Markup =>
    html`<tr>
      <th scope="row">
        ${shard} ${isHere && html`<span class="tag">here</span>`}
        ${silentForMs !== null && html`<span class="tag silent">silent for ${formatSpan(silentForMs)}</span>`}
      </th>
      <td>${closedThroughMs === null ? "none yet" : moment(closedThroughMs, nowMs)}</td>
      ${[it.partitions.length, it.lag, it.shuffleLag, it.buffered].map(
        (count) => html`<td class="number">${formatNumber(count)}</td>`,
      )}
    </tr>`;
  return html`<h2>Shards</h2>
    <p class="note">The page shows the whole job. Only the throughput and the checkpoints are this replica's.</p>
    <table>
      ${head(["Shard", "Closed through"], ["Partitions", "Lag", "Shuffle lag", "Buffered"])} ${shards.map(row)}
    </table>`;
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
  return html`<h2>Ledger</h2>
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
        <dt>${hasShards ? "Held by the fullest process" : "Held"}</dt>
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

export function deadLettersCard({ deadLetters = {} }: Report): Markup {
  const rows = REASONS.filter((reason) => deadLetters[reason]).map(
    (reason) =>
      html`<tr>
        <th scope="row">${reason}</th>
        <td>${MEANINGS[reason]}</td>
        <td class="number">${formatNumber(deadLetters[reason] ?? 0)}</td>
      </tr>`,
  );
  const table = html`<table>
    ${head(["Reason", "Meaning"], ["Count"])} ${rows}
  </table>`;
  return html`<h2>Dead letters so far</h2>
    ${rows.length > 0 ? table : html`<p class="note">None.</p>`}`;
}

export function quotesCard({ lastDeadLetters = [], nowMs }: Report): Markup {
  const quotes = lastDeadLetters.map(
    ({ id, reason, message, timeMs, value }) =>
      html`<article>
        <h3>${reason} <span>${id} at ${moment(timeMs, nowMs)}</span></h3>
        <p>${message}</p>
        <pre>${value}</pre>
      </article>`,
  );
  return html`<h2>The last dead letter of each reason</h2>
    ${quotes.length > 0 ? quotes : html`<p class="note">This replica has published none.</p>`}`;
}

export function head(texts: readonly string[], numbers: readonly string[]): Markup {
  return html`<tr class="head">
    ${texts.map((name) => html`<th scope="col">${name}</th>`)}
    ${numbers.map((name) => html`<th scope="col" class="number">${name}</th>`)}
  </tr>`;
}

function formatBytes(bytes: number): string {
  if (bytes < 1000) return `${bytes} B`;
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}
