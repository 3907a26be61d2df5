/** The top of the page: the verdict, and what to do about it. */
import { formatCount } from "../../../base/format.js";
import { CAUSES } from "../../../operations/control/causes.js";
import type { HealthFinding } from "../../../operations/control/findings.js";
import type { Report } from "../monitor/monitor.js";
import { html, type Markup } from "./html.js";
import { moment, withCode } from "./parts.js";
import type { View } from "./view.js";

const FINDINGS_SHOWN_MAX = 5;

export function summary({ report, results }: View): Markup {
  return html`<div id="summary" class="${report.health}">
    <h1>${report.headline}</h1>
    ${adviceOn(report, results !== undefined)}
    <p id="progress">${progress(report)}</p>
  </div>`;
}

/** For a screen reader: the headline without the numbers that change every second. */
export function announcement({ headline, findings: [first] }: Report): string {
  return first ? CAUSES[first.cause].title : headline.replace(/: .*/, "");
}

/** The headline has the first one's summary. Destinations that fail alike get one paragraph. */
function adviceOn({ findings, problems }: Report, isUnlocked: boolean): Markup {
  const all = findings.flatMap(({ cause, summary, remedy, detail }, at) => {
    const isAlike = (other: HealthFinding): boolean =>
      other.cause === cause && other.remedy === remedy && (at < problems.length || other.summary === summary);
    if (findings.findIndex(isAlike) < at) return [];
    const message = problems[at]?.message ?? detail;
    return html`<div id="finding-${at}" class="finding" ${isUnlocked && "data-private"}>
      ${at > 0 && html`<h2>${summary}</h2>`}
      <p>${withCode(remedy)}</p>
      ${message !== undefined && html`<pre>${message}</pre>`}
    </div>`;
  });
  const hidden = all.length - FINDINGS_SHOWN_MAX;
  return html`${all.slice(0, FINDINGS_SHOWN_MAX)}
  ${hidden > 0 && html`<p>/api/status has ${formatCount(hidden, "more finding")}.</p>`}`;
}

function progress(report: Report): Markup {
  const { role, problems, paused, ledger, queries = [] } = report;
  if (role === "standby") return html`This replica takes the job over when its group has no other owner.`;
  const { late = 0, rejected = 0, refused = 0 } = ledger ?? {};
  const isSeveral = queries.length > 1;
  const leftOut = formatCount(late + rejected, "late or rejected event");
  const isLocal = problems.some(
    ({ destination, cause }) => destination !== undefined && cause !== "influxdb_unreachable",
  );
  const sentences = [
    paused && "The buffer is full, so reading is paused.",
    !paused && isLocal && isSeveral && "Any destination that takes writes gets them, until the buffer is full.",
    closedTime(report),
    late + rejected > 0 && `${isSeveral ? "One query or more leaves" : "The results leave"} out ${leftOut}.`,
    refused > 0 && `InfluxDB has refused ${formatCount(refused, "point")}.`,
  ];
  return html`${sentences.map((sentence) => html`<span>${sentence}</span> `)}`;
}

/** A query with no window never closes one. */
function closedTime({ queries: all = [], nowMs }: Report): Markup | string {
  const queries = all.filter(({ hasNoWindow }) => !hasNoWindow);
  if (queries.length === 0) return "";
  const closedMs = queries.flatMap(({ closedThroughMs }) => closedThroughMs ?? []);
  if (closedMs.length === 0) return "No window has closed yet.";
  if (closedMs.length < queries.length)
    return `Windows have closed in ${closedMs.length} of ${queries.length} queries.`;
  const whose = queries.length > 1 ? "Every query's windows" : "Windows";
  return html`${whose} are closed through ${moment(Math.min(...closedMs), nowMs)}.`;
}
