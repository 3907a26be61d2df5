import { type Reason, REASONS } from "../../../base/event.js";
import { formatNumber } from "../../../base/format.js";
import type { QueryStatus } from "../../../runtime/status/status.js";
import type { Report } from "../monitor/monitor.js";
import { html, type Markup } from "./html.js";
import { head, moment } from "./parts.js";
import type { View } from "./view.js";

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

const REJECTED = REASONS.filter((reason) => reason !== "late" && reason !== "sink");

interface Tally {
  readonly reasons: readonly Reason[];
  readonly open: number;
  /** A refused point that is replayed leaves no count behind. */
  readonly replayed?: number;
}

/**
 * A replay takes an event out of the ledger's `late` or `rejected`, and leaves the count of letters. So the replayed
 * are known for each of those two, and reasons share a row where only some of their letters were replayed.
 */
function talliesOf({ deadLetters = {}, ledger, queries = [] }: Report): Tally[] {
  const tally = (outcome: "late" | "rejected", all: readonly Reason[]): Tally[] => {
    const countIn = (counts: QueryStatus["deadLetters"]): number => all.reduce((sum, it) => sum + (counts[it] ?? 0), 0);
    const letters = countIn(deadLetters);
    // An event that queries refuse for different reasons has several letters, and counts once in the job's ledger.
    const inQueries = queries.reduce((sum, it) => sum + Math.max(0, countIn(it.deadLetters) - it.ledger[outcome]), 0);
    const replayed = Math.min(
      Math.max(0, letters - (ledger?.[outcome] ?? 0)),
      queries.length > 1 ? inQueries : letters,
    );
    const reasons = all.filter((reason) => deadLetters[reason]);
    if (replayed > 0 && replayed < letters) return [{ reasons, open: letters - replayed, replayed }];
    return reasons.map((reason) => {
      const count = deadLetters[reason] ?? 0;
      return { reasons: [reason], open: replayed > 0 ? 0 : count, replayed: replayed > 0 ? count : 0 };
    });
  };
  const refused: Tally[] = deadLetters.sink ? [{ reasons: ["sink"], open: deadLetters.sink }] : [];
  return [...tally("rejected", REJECTED), ...tally("late", ["late"]), ...refused];
}

export function deadLettersCard({ report, job }: View): Markup {
  const tallies = talliesOf(report);
  const cell = (count: number | undefined): Markup =>
    html`<td class="number ${!count && "nil"}">${count === undefined ? "–" : formatNumber(count)}</td>`;
  const row = ({ reasons, open, replayed }: Tally): Markup =>
    html`<tr>
      <th scope="row">
        ${reasons.map((reason) => html`<div>${reason} <span class="nil">${MEANINGS[reason]}</span></div>`)}
      </th>
      ${cell(open)}${cell(replayed)}
    </tr>`;
  const quoted = new Set(report.lastDeadLetters?.map(({ reason }) => reason));
  const unquoted = tallies.flatMap(({ reasons, open }) => (open > 0 ? reasons : [])).filter((it) => !quoted.has(it));
  const option = unquoted.length === 1 && ` --reason ${unquoted[0]}`;
  const pointer =
    job.dlqFile === undefined
      ? html`<code>weir dlq list${option}</code> shows the open ones.`
      : html`They are in <code>${job.dlqFile}</code>.`;
  if (tallies.length === 0) {
    return html`<h2>Dead letters</h2>
      <p class="note">None.</p>`;
  }
  return html`<h2>Dead letters</h2>
    <table>
      ${head(["Reason"], ["Open", "Replayed"])} ${tallies.map(row)}
    </table>
    ${unquoted.length > 0 && html`<p class="note">${pointer}</p>`}`;
}

export function quotesCard(report: Report): Markup | undefined {
  const { lastDeadLetters = [], ledger, nowMs } = report;
  const open = new Set(talliesOf(report).flatMap(({ reasons, open }) => (open > 0 ? reasons : [])));
  const quotes = lastDeadLetters.map(
    ({ id, reason, message, timeMs, value }) =>
      html`<article id="quote-${reason}">
        <h3>
          ${reason} <span>${id} at ${moment(timeMs, nowMs)}</span>
          ${ledger && !open.has(reason) && html`<span class="tag">replayed</span>`}
        </h3>
        <p>${message}</p>
        <pre>${value}</pre>
      </article>`,
  );
  if (quotes.length === 0) return undefined;
  return html`<h2>The last dead letter of each reason</h2>
    ${quotes}`;
}
