/** What the job computes: a card for each query. */
import { formatNumber, formatSize } from "../../../base/format.js";
import { CAUSES } from "../../../operations/control/causes.js";
import { hasNoWindow } from "../../../query/plan/definition.js";
import type { QueryStatus } from "../../../runtime/status/status.js";
import { capitalized, outcomesIn } from "../../../runtime/status/words.js";
import { type Countdown, describeCountdown } from "./countdown.js";
import { explanationPanel } from "./explanation.js";
import { html, type Markup } from "./html.js";
import type { QueryOutline } from "./job.js";
import { moment, names } from "./parts.js";
import { resultsChart } from "./results-chart.js";
import type { View } from "./view.js";

const QUERIES_SHOWN_MAX = 8;

export function describeJob({ job: { sources, queries, destinations } }: View): Markup {
  return html`${queries.length} ${queries.length === 1 ? "query" : "queries"} from ${names(sources)} into
  ${names(destinations)}`;
}

export function queryCards(view: View, countdowns: readonly Countdown[]): Markup {
  const { job, report, choices } = view;
  const statuses = new Map(report.queries?.map((it) => [it.name, it]));
  const isMany = job.queries.length > QUERIES_SHOWN_MAX;
  const wanted = choices.get("find")?.trim().toLowerCase() ?? "";
  const troubled = new Set(report.findings.flatMap(({ queries = [] }) => queries));
  const rankOf = ({ name }: QueryOutline): number => {
    const { late = 0, rejected = 0, refused = 0, buffered = 0 } = statuses.get(name)?.ledger ?? {};
    if (name.toLowerCase() === wanted) return 3;
    // Points pass through the buffer of a healthy job too, and its cards should stay in place.
    if (troubled.has(name) || (buffered > 0 && report.problems.length > 0)) return 2;
    return Math.sign(late + rejected + refused);
  };
  const found = isMany
    ? job.queries.filter(({ name }) => name.toLowerCase().includes(wanted)).sort((a, b) => rankOf(b) - rankOf(a))
    : job.queries;
  const cards = found.slice(0, QUERIES_SHOWN_MAX).map((query) => {
    const countdown = job.queries.length > 1 ? countdowns.find((it) => it.query === query.name) : undefined;
    return queryCard(query, statuses.get(query.name), countdown, view);
  });
  return html`${isMany && finder(found.length)}${cards}`;
}

function finder(found: number): Markup {
  const hidden = found - QUERIES_SHOWN_MAX;
  const rest = `Those with a problem or dead letters come first. Type a name for the other ${formatNumber(hidden)}.`;
  return html`<div id="finder">
    <input
      id="find"
      name="find"
      type="search"
      placeholder="Find a query"
      aria-label="Find a query"
      autocomplete="off"
    />
    <p class="note">${found === 0 ? "No query has that in its name." : hidden > 0 && rest}</p>
  </div>`;
}

function queryCard(
  query: QueryOutline,
  status: QueryStatus | undefined,
  countdown: Countdown | undefined,
  view: View,
): Markup {
  const { name, sources, fields, tags, window, destination, sql } = query;
  const { report, results, choices, job, explains } = view;
  const place = job.queries.indexOf(query);
  const picksIn = explains && !hasNoWindow(query.definition) ? place : undefined;
  const { nowMs } = report;
  const causes = new Set(report.findings.flatMap(({ cause, queries }) => (queries?.includes(name) ? cause : [])));
  const chart =
    results &&
    status &&
    resultsChart(results.of(name), { query, choices, nowMs, picksIn, hasShards: report.shards !== undefined });
  return html`<article id="query-${place}" class="card query">
    <header>
      <h3>${name} ${[...causes].map((cause) => html`<span class="tag alarm">${CAUSES[cause].title}</span> `)}</h3>
      <p class="note">${countdown && describeCountdown(countdown, nowMs)}</p>
    </header>
    <p class="outline">
      ${names(fields)}${tags.length > 0 && html` per ${names(tags)}`} ${window}, from ${names(sources)} into
      ${names([destination])}
    </p>
    ${chart && html`<figure class="results" data-private>${chart}</figure>`}
    ${explains?.picked?.query === place && explanationPanel(explains.picked.answer)}
    ${status && queryLedger(query, status, view)}
    ${
      results &&
      html`<details data-private>
        <summary>SQL</summary>
        <pre>${sql}</pre>
      </details>`
    }
  </article>`;
}

function queryLedger({ definition }: QueryOutline, status: QueryStatus, { report, job }: View): Markup {
  const { ledger, closedThroughMs, finalThroughMs, openWindows, memoryBytes = 0 } = status;
  const { retries = 0, queries = [], problems, nowMs } = report;
  const entry = (name: string, value: Markup | string): Markup =>
    html`<div>
      <dt>${name}</dt>
      <dd>${value}</dd>
    </div>`;
  // All cards have the same columns, and keep them as points pass through the buffer.
  const outcomes = outcomesIn(queries)
    .filter((it) => it !== "buffered" || problems.length > 0)
    .map((outcome) =>
      entry(outcome === "written" ? "Points written" : capitalized(outcome), formatNumber(ledger[outcome])),
    );
  const windows = [
    entry("Open windows", formatNumber(openWindows)),
    entry("Closed through", moment(closedThroughMs, nowMs)),
    ...(finalThroughMs === undefined ? [] : [entry("Final through", moment(finalThroughMs, nowMs))]),
  ];
  return html`<dl class="ledger">
    ${entry("Events", formatNumber(ledger.events))} ${outcomes}
    ${job.queries.length === 1 && retries > 0 && entry("Writes retried", formatNumber(retries))}
    ${!hasNoWindow(definition) && windows} ${entry("Memory", formatSize(memoryBytes))}
  </dl>`;
}
