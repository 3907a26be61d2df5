/** One query's share of a scheduled audit. */
import { formatTime } from "../../base/format.js";
import { fromStoredTime } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import type { QueryCheckpoint } from "../../runtime/checkpoint/checkpoint.js";
import type { Command } from "../../runtime/commands/commands.js";
import { versionAt } from "../../runtime/checkpoint/definition-versions.js";
import { addressOf } from "../dead-letters/query-names.js";
import type { Audit } from "./audit.js";
import type { TimeRange } from "./plan.js";
import { hasNoWindow } from "../../query/plan/definition.js";

export type AuditProgress = Extract<Command, { kind: "audited" }>;

export interface Round {
  readonly audit: Audit;
  /** The first finding, in words that may be logged. */
  readonly example: string | undefined;
  readonly progress: AuditProgress;
  readonly hasMoved: boolean;
}

/** Judges what was written since the last audit, and what that left in doubt. `undefined` where there is neither. */
export async function auditOnward(audit: Audit, last: AuditProgress | undefined): Promise<Round | undefined> {
  const { fromMs, toMs } = freshRange(audit.checkpoint, last);
  const again = last?.faulty && { fromMs: last.faulty[0], toMs: Math.min(last.faulty[1], fromMs) };
  const ranges = [...(again ? [again] : []), { fromMs, toMs }].filter((range) => range.fromMs < range.toMs);
  if (ranges.length === 0) return undefined;

  let faulty: AuditProgress["faulty"];
  const suspect = (fromMs: number, toMs: number): void => {
    faulty = [Math.min(fromMs, faulty?.[0] ?? Infinity), Math.max(toMs, faulty?.[1] ?? -Infinity)];
  };
  let example: string | undefined;
  for (const range of ranges) {
    for await (const finding of audit.findings(range)) {
      // A point's tags and values are for `weir audit` to print.
      example ??= `a point of ${finding.measurement} at ${formatTime(finding.timeMs)} is ${finding.kind}.`;
      suspect(finding.windowStartMs, finding.windowStartMs + 1);
    }
  }
  const pending = audit.summary.unjudged.filter(({ kind }) => kind !== "unverifiable");
  for (const part of pending) if (part.fromMs < fromMs) suspect(part.fromMs, part.toMs);
  for (const part of audit.summary.unjudged) if (part.mayPass) suspect(part.fromMs, part.toMs);
  const untilMs = pending.find((part) => part.fromMs >= fromMs)?.fromMs ?? toMs;
  const progress: AuditProgress = { kind: "audited", untilMs, faulty, query: addressOf(audit.checkpoint) };
  return { audit, example, progress, hasMoved: JSON.stringify(progress) !== JSON.stringify(last) };
}

/** It has all the windows that `auditOnward` will look at. */
export function rangeOnward(checkpoint: QueryCheckpoint, last: AuditProgress | undefined): TimeRange {
  const isInForce = last !== undefined && last.untilMs <= freshRange(checkpoint, last).toMs;
  return { fromMs: isInForce ? Math.min(last.untilMs, last.faulty?.[0] ?? Infinity) : -Infinity, toMs: Infinity };
}

/** The windows closed since the last audit. The first audit takes all that the job has lineage for. */
function freshRange(
  { core, eras, lineage, takenAtMs }: QueryCheckpoint,
  progress: AuditProgress | undefined,
): TimeRange {
  const version = versionAt(eras, Infinity);
  // With no window, the newest minute that has points is likely to get more.
  const lastMs = lineage.findLast(([startMs]) => startMs <= takenAtMs)?.[0] ?? null;
  const closedMs = version && hasNoWindow(version.definition) ? lastMs : core.closedMs;
  if (closedMs === null || version === undefined) return { fromMs: 0, toMs: 0 };
  const assigner = assignerOf(version.definition);
  const toMs = Math.max(assigner.start(assigner.firstEndingAfter(closedMs)), fromStoredTime(version.fromMs));
  // A job that was wound back writes its windows anew, and they are audited anew.
  const isInForce = progress !== undefined && progress.untilMs <= toMs;
  return { fromMs: isInForce ? progress.untilMs : (lineage[0]?.[0] ?? toMs), toMs };
}
