/** The status page. It is drawn here, whole, and its script fetches it again and patches what has changed. */
import { createHash } from "node:crypto";
import { hasNoWindow } from "../../../query/plan/definition.js";
import type { Report } from "../monitor/monitor.js";
import { checkpointsCard, ledgerCard, memoryCard, partitionsCard, shardsCard } from "./cards.js";
import { charts } from "./charts.js";
import { countdownsOf, countdownTile } from "./countdown.js";
import { deadLettersCard, quotesCard } from "./dead-letters.js";
import { html, Markup } from "./html.js";
import { SCRIPT } from "./live.js";
import { describeJob, queryCards } from "./queries.js";
import { STYLE } from "./style.js";
import { announcement, summary } from "./summary.js";
import type { View } from "./view.js";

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

const ICON_COLORS: Readonly<Record<Report["health"], string>> = {
  ok: "#22a06b",
  behind: "#d9960a",
  problem: "#e0443b",
  idle: "#8794a1",
};

export function renderPage(view: View): string {
  const { report } = view;
  const { job, role, headline, health, ledger, retries = 0, shards, queries = [], memory, nowMs } = report;
  const countdowns = countdownsOf(view);
  const hasClosedTime = !view.job.queries.every(({ definition }) => hasNoWindow(definition));
  const quotes = quotesCard(report);
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${headline} · ${job} · Weir</title>
        <link id="icon" rel="icon" href="${iconOf(health)}" data-lost="${iconOf("idle")}" />
        ${ASSETS}
      </head>
      <body>
        <div id="lost" role="alert"></div>
        <header id="replica"><b>Weir</b><span class="job">${job}</span><span>${role}</span></header>
        <main>
          <p id="announcement" role="status">${announcement(report)}</p>
          ${summary(view)}
          <div id="tiles">${ledger && [countdownTile(countdowns, nowMs), charts(report)]}</div>
          <section id="queries">
            <header id="computes">
              <div>
                <h2>What it computes</h2>
                <p class="outline">${describeJob(view)}</p>
              </div>
              ${tokenForm(view)}
            </header>
            ${queryCards(view, countdowns)}
          </section>
          <div id="cards">
            ${card("shards", shards && shardsCard(shards, nowMs, hasClosedTime))}
            ${card("partitions", ledger && partitionsCard(report))} ${card("letters", ledger && deadLettersCard(view))}
            ${quotes && html`<section id="quotes" class="card" data-private>${quotes}</section>`}
            ${card("ledger", queries.length > 1 ? ledger && ledgerCard(ledger, retries) : undefined)}
            ${card("checkpoints", ledger && checkpointsCard(report))}
            ${card("memory", memory && memoryCard(memory, shards !== undefined))}
          </div>
        </main>
        <footer><span>Times are in UTC</span><a href="api/status">JSON</a><a href="metrics">Metrics</a></footer>
      </body>
    </html>`.source;
}

function card(id: string, content: Markup | undefined): Markup | undefined {
  return content && html`<section id="${id}" class="card">${content}</section>`;
}

/** The input has no name, so that no submission could put the token into a URL. */
function tokenForm({ hasToken, results }: View): Markup {
  if (!hasToken) return html`<p class="note">Set ADMIN_TOKEN to see results, SQL and dead letters here.</p>`;
  const locked = html`<label for="token">ADMIN_TOKEN shows results, SQL and dead letters</label>
    <input id="token" type="password" autocomplete="off" required />`;
  return html`<form id="access">
    ${results ? html`<span id="unlocked" class="tag" data-private>Unlocked</span>` : locked}
    <button id="lock">${results ? "Lock" : "Unlock"}</button>
    <span id="refusal" role="alert" data-kept></span>
  </form>`;
}

function iconOf(health: Report["health"]): string {
  const dot = `<circle cx="8" cy="8" r="6" fill="${ICON_COLORS[health]}"/>`;
  return `data:image/svg+xml,${encodeURIComponent(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">${dot}</svg>`)}`;
}
