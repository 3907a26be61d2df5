/** An audit's results in plain sentences, the same in the command, the log and alerts. */
import { formatCount, formatNumber, formatTime } from "../../base/format.js";
import { encodeSeries } from "../../formats/line-protocol/encode.js";
import type { AuditSummary } from "./audit.js";
import type { AuditFinding } from "./comparison.js";
import type { Unjudged } from "./plan.js";

const KINDS = ["missing", "different", "extra", "refused"] as const;

export function countFindings(summary: AuditSummary): number {
  return KINDS.reduce((sum, kind) => sum + summary[kind], 0);
}

export function unverifiableIn({ unjudged }: AuditSummary): Unjudged[] {
  return unjudged.filter(({ kind }) => kind === "unverifiable");
}

/** Where the job has several queries, a line begins with the name of its own. */
export function inQuery(name: string | undefined, line: string): string {
  return name === undefined ? line : `${name}: ${line}`;
}

export function shownField(fields: NonNullable<AuditFinding["stored"]>, name: string): string {
  return Object.hasOwn(fields, name) ? JSON.stringify(fields[name]) : "absent";
}

/** A line, and a second where it takes a deletion. */
export function describeFinding(finding: AuditFinding): string[] {
  const { query, kind, measurement, tags, timeMs, expected = {}, stored = {}, statement, noStatement } = finding;
  const values = { ...expected, ...stored };
  const differs = Object.keys(stored).length > 0 && kind !== "extra";
  const fields = Object.keys(values).map((name) =>
    differs
      ? `${name} is ${shownField(stored, name)}, not ${shownField(expected, name)}`
      : `${name}=${shownField(values, name)}`,
  );
  const line = [kind.padEnd(9), formatTime(timeMs), encodeSeries(measurement, tags), fields.join("; ")].join("  ");
  const deletion = noStatement === undefined ? statement : `No DELETE is safe: ${noStatement}.`;
  return [inQuery(query, line), ...(deletion === undefined ? [] : [`           ${deletion}`])];
}

export function describeUnjudged({ kind, why, fromMs, toMs }: Unjudged): string {
  const windows = `windows that start from ${formatTime(fromMs)} and before ${formatTime(toMs)}`;
  if (kind === "unverifiable") return `The ${windows} cannot be recomputed, so they are not checked. ${why}`;
  return `Not judged yet: the ${windows} are ${kind}.${why === undefined ? "" : ` ${why}`}`;
}

export function describeSummary(summary: AuditSummary): string {
  if (summary.windows + summary.points + countFindings(summary) === 0) return "No window was judged.";
  const found = KINDS.filter((kind) => summary[kind] > 0).map((kind) => `${formatNumber(summary[kind])} ${kind}`);
  const checked = `Checked ${formatCount(summary.points, "point")} in ${formatCount(summary.windows, "window")}`;
  if (found.length > 0) return `${checked}: ${found.join(", ")}.`;
  return `${checked}: ${unverifiableIn(summary).length > 0 ? "those are right, but others could not be checked" : "all are right"}.`;
}
