/** The status page. It is drawn here, whole, and its script fetches it again and swaps the `data-live` parts. */
import { createHash } from "node:crypto";
import { formatCount } from "../../../base/format.js";
import { CAUSES } from "../../../operations/control/causes.js";
import { capitalized, nameDestinations } from "../../../runtime/status/words.js";
import type { Report, ShownProblem } from "../monitor/monitor.js";
import {
  checkpointsCard,
  deadLettersCard,
  ledgerCard,
  memoryCard,
  moment,
  partitionsCard,
  quotesCard,
  shardsCard,
} from "./cards.js";
import { charts } from "./charts.js";
import { html, Markup } from "./html.js";
import { SCRIPT } from "./live.js";
import { queriesCard } from "./queries.js";
import { STYLE } from "./style.js";

const hashOf = (source: string): string => `'sha256-${createHash("sha256").update(source).digest("base64")}'`;

export const PAGE_HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "referrer-policy": "no-referrer",
  "content-security-policy": [
    "default-src 'none'",
    `script-src ${hashOf(SCRIPT)}`,
    `style-src ${hashOf(STYLE)}`,
    "connect-src 'self'",
    "img-src data:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
  ].join("; "),
};

const ASSETS = new Markup(`<style>${STYLE}</style><script type="module">${SCRIPT}</script>`);

/** The input has no name, so that no submission could put the token into a URL. */
const UNLOCK = html`<form id="unlock">
  <label for="token">ADMIN_TOKEN shows events' text</label>
  <input id="token" type="password" autocomplete="off" pattern="[!-~]+" />
  <button>Show</button>
  <span id="refusal" role="alert"></span>
</form>`;

export function renderPage(report: Report, hasToken: boolean): string {
  const { job, role, headline, health, ledger, retries = 0, lastDeadLetters, shards, queries = [], nowMs } = report;
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${headline} · ${job} · Weir</title>
        <link rel="icon" href="data:," />
        ${ASSETS}
      </head>
      <body>
        <div id="lost" role="alert"></div>
        <header id="replica" data-live><b>Weir</b><span class="job">${job}</span><span>${role}</span></header>
        <main>
          <p id="announcement" role="status">${announcement(report)}</p>
          <div id="summary" class="${health}" data-live>
            <h1>${headline}</h1>
            ${details(report)}
          </div>
          <div id="charts" class="grid" data-live>${ledger && charts(report)}</div>
          <div id="cards" class="grid">
            ${card("shards", shards && shardsCard(shards, nowMs))}
            ${card("partitions", ledger && partitionsCard(report))}
            ${card("ledger", ledger && ledgerCard(ledger, retries))}
            ${card("queries", queries.length > 1 ? queriesCard(report) : undefined)}
            ${card("checkpoints", ledger && checkpointsCard(report))}
            ${card("letters", ledger && deadLettersCard(report))}
            ${card("memory", report.memory && memoryCard(report.memory, shards !== undefined))}
            ${card("quotes", lastDeadLetters && quotesCard(report))}
          </div>
        </main>
        <footer>
          ${hasToken ? UNLOCK : html`<p>Set ADMIN_TOKEN to see events' text here.</p>`}
          <p>Times are in UTC · <a href="api/status">JSON</a> · <a href="metrics">Metrics</a></p>
        </footer>
      </body>
    </html>`.source;
}

function card(id: string, content: Markup | undefined): Markup {
  return html`<section id="${id}" class="card" data-live ${content === undefined && "hidden"}>${content}</section>`;
}

/** For a screen reader: the headline without the numbers that change every second. */
function announcement({ headline, problems: [problem] }: Report): string {
  return problem ? CAUSES[problem.cause].title : headline.replace(/: .*/, "");
}

function details(report: Report): Markup {
  const { role, problems, paused, ledger, queries = [] } = report;
  if (role === "standby") return html`<p>This replica takes the job over when its group has no other owner.</p>`;
  const { late = 0, rejected = 0, refused = 0 } = ledger ?? {};
  const isSeveral = queries.length > 1;
  const leftOut = formatCount(late + rejected, "late or rejected event");
  const isLocal = problems.some(
    ({ destination, cause }) => destination !== undefined && cause !== "influxdb_unreachable",
  );
  return html`${adviceOn(problems)}
    <p>
      ${paused ? "The buffer is full, so reading is paused." : isLocal && isSeveral && "Any destination that takes writes gets them, until the buffer is full."}
      ${closedTime(report)}
      ${late + rejected > 0 && (isSeveral ? `One query or more leaves out ${leftOut}.` : `The results leave out ${leftOut}.`)}
      ${refused > 0 && `InfluxDB has refused ${formatCount(refused, "point")}.`}
    </p>`;
}

/** The headline has the first one's title. Destinations that fail alike get one paragraph. */
function adviceOn(problems: readonly ShownProblem[]): Markup[] {
  return problems.flatMap((problem, at) => {
    const { cause, advice, message } = problem;
    const alike = problems.filter((other) => other.cause === cause && other.advice === advice);
    if (alike[0] !== problem) return [];
    const destinations = alike.flatMap(({ destination }) => (destination === undefined ? [] : [destination]));
    const where = destinations.length > 0 && `${capitalized(nameDestinations(destinations))}: `;
    return html`<p class="advice">${at > 0 && [where, `${CAUSES[cause].title}. `]}${advice}</p>
      ${message !== undefined && html`<pre>${message}</pre>`}`;
  });
}

function closedTime({ closedThroughMs, queries = [], nowMs }: Report): Markup | string {
  if (closedThroughMs === undefined) return "";
  if (closedThroughMs !== null) {
    const whose = queries.length > 1 ? "Every query's windows" : "Windows";
    return html`${whose} are closed through ${moment(closedThroughMs, nowMs)}.`;
  }
  const begun = queries.filter((query) => query.closedThroughMs !== null).length;
  return begun === 0 ? "No window has closed yet." : `Windows have closed in ${begun} of ${queries.length} queries.`;
}
