import { formatNumber, formatSize } from "../../../base/format.js";
import type { QueryStatus } from "../../../runtime/status/status.js";
import { capitalized, outcomesIn } from "../../../runtime/status/words.js";
import type { Report } from "../monitor/monitor.js";
import { head, moment } from "./cards.js";
import { html, type Markup } from "./html.js";

const QUERIES_SHOWN_MAX = 24;

export function queriesCard({ queries = [], problems, nowMs }: Report): Markup {
  // Points pass through the buffer of a healthy job too, and its rows should stay in place.
  const waiting = ({ ledger }: QueryStatus): number => (problems.length > 0 ? ledger.buffered : 0);
  const lost = ({ ledger }: QueryStatus): number => ledger.late + ledger.rejected + ledger.refused;
  const worst = queries.toSorted((a, b) => waiting(b) - waiting(a) || lost(b) - lost(a));
  const hidden = Math.max(0, queries.length - QUERIES_SHOWN_MAX);
  const shown = hidden > 0 ? worst.slice(0, QUERIES_SHOWN_MAX) : queries;
  const outcomes = outcomesIn(queries);
  const columns = ["Open windows", ...outcomes.map(capitalized)];
  const cell = (count: number, at: number): Markup =>
    html`<td class="number ${count === 0 && "nil"}" data-name="${columns[at]}">${formatNumber(count)}</td>`;
  const row = ({ name, closedThroughMs, openWindows, ledger, memoryBytes = 0 }: QueryStatus): Markup =>
    html`<tr>
      <th scope="row">${name}</th>
      <td data-name="Closed through">${closedThroughMs === null ? "none yet" : moment(closedThroughMs, nowMs)}</td>
      ${[openWindows, ...outcomes.map((outcome) => ledger[outcome])].map(cell)}
      <td class="number" data-name="Memory">${formatSize(memoryBytes)}</td>
    </tr>`;
  const rest = "Those with waiting points or dead letters come first. /api/status and weir status have the other";
  return html`<h2>Queries</h2>
    <table>
      ${head(["Query", "Closed through"], [...columns, "Memory"])} ${shown.map(row)}
    </table>
    ${hidden > 0 && html`<p class="note">${rest} ${formatNumber(hidden)}.</p>`}`;
}
