import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { latest } from "../../config/rotation.js";
import { hasNoWindow } from "../../query/plan/definition.js";
import type { Service } from "../service/service.js";
import type { Monitor } from "./monitor/monitor.js";
import type { JobOutline } from "./page/job.js";
import type { View } from "./page/view.js";
import type { Explainer } from "./results/explainer.js";
import type { LatestResults } from "./results/latest-results.js";
import { choiceIn, questionOf } from "./results/point-choice.js";

export interface HttpAnswer {
  readonly status: number;
  readonly body: string;
  readonly headers: Readonly<Record<string, string>>;
}

/** What the routes answer from. */
export interface Site {
  readonly service: Service;
  readonly monitor: Monitor;
  /** None are kept where no token could show them. */
  readonly results: LatestResults | undefined;
  readonly explainer?: Explainer | undefined;
  /** Made when the page is first asked for. */
  job?: JobOutline;
}

export async function answer(request: IncomingMessage, site: Site): Promise<HttpAnswer> {
  const { service, monitor } = site;
  const { settings, input } = service.options;
  if (request.method !== "GET" && request.method !== "HEAD") {
    return text(405, "Only GET and HEAD are served.", { allow: "GET, HEAD" });
  }
  const [path, search] = request.url?.split("?") ?? [];
  if (path === "/healthz") return text(200, "ok");
  if (path === "/readyz") {
    return service.replica.status().joined ? text(200, "ready") : text(503, "This replica has not joined its group.");
  }
  if (path === "/metrics") {
    const { scrape } = await import("./monitor/metrics.js");
    const { type, body } = await scrape(monitor.report(false), monitor.totals(), settings);
    return { status: 200, body, headers: { "content-type": type } };
  }
  if (path !== "/" && path !== "/api/status") {
    return text(404, "Not found. There are /, /api/status, /metrics, /healthz and /readyz.");
  }

  // Another scheme belongs to a proxy in front, and a job with no token has nothing to check.
  const adminToken = latest(settings, "adminToken");
  const offered = /^Bearer +(.*)$/i.exec(request.headers.authorization ?? "")?.[1];
  const isOffered = offered !== undefined && adminToken !== undefined;
  if (isOffered && !isSame(offered, adminToken)) {
    return text(401, "That is not this job's ADMIN_TOKEN.", { "www-authenticate": "Bearer" });
  }
  const report = monitor.report(isOffered);
  if (path === "/api/status") {
    return { status: 200, body: `${JSON.stringify(report)}\n`, headers: { "content-type": "application/json" } };
  }
  const { PAGE_HEADERS, renderPage } = await import("./page/page.js");
  const job = (site.job ??= (await import("./page/job.js")).outlineOf(settings, input));
  const access = { hasToken: adminToken !== undefined, results: isOffered ? site.results : undefined };
  const choices = new URLSearchParams(search);
  const explains = isOffered ? explanationFor(choices, job, site) : undefined;
  const body = renderPage({ report, job, ...access, choices, explains });
  return { status: 200, body, headers: PAGE_HEADERS };
}

function explanationFor(choices: URLSearchParams, job: JobOutline, { explainer, results }: Site): View["explains"] {
  if (explainer === undefined || results === undefined) return undefined;
  const choice = choiceIn(choices);
  const query = choice && job.queries[choice.query];
  if (choice === undefined || query === undefined || hasNoWindow(query.definition)) return {};
  return {
    picked: { query: choice.query, answer: explainer.answer(choice.text, questionOf(choice, query.name, results)) },
  };
}

function text(status: number, body: string, headers: HttpAnswer["headers"] = {}): HttpAnswer {
  return { status, body: `${body}\n`, headers: { "content-type": "text/plain; charset=utf-8", ...headers } };
}

/** Digests are of one length, so the time taken tells nothing of the token, not even how long it is. */
function isSame(offered: string, token: string): boolean {
  const digest = (value: string): Buffer => createHash("sha256").update(value).digest();
  return timingSafeEqual(digest(offered), digest(token));
}
