/** What `weir recompute` says of one query. */
import { formatDuration } from "../../base/duration.js";
import { formatCount, formatNumber, formatTime } from "../../base/format.js";
import { repairMeasurementFor } from "../../query/plan/definition.js";
import type { UnusableEvents } from "../../runtime/checkpoint/checkpoint.js";
import { mention } from "../../runtime/dead-letters/mention.js";
import { unusableByReason } from "../../runtime/repair/unusable.js";
import { countWindows } from "../audit/plan.js";
import type { RangeChanges } from "./changes.js";
import type { RecomputePlan } from "./recompute-plan.js";
import type { RangeWritten } from "./through-owner.js";

export interface RecomputeOutcome {
  readonly plan: RecomputePlan;
  readonly isFill: boolean;
  /** Absent where the range was written without being compared first. */
  readonly changes?: RangeChanges | undefined;
  /** Absent where nothing was written. */
  readonly written?: RangeWritten;
  readonly measurement?: string | undefined;
}

export function describeObstacle(obstacle: string): string {
  return (
    `Nothing was changed, since points that no longer hold cannot be deleted: ${obstacle}. Write into another ` +
    "measurement: give the query one and deploy that, or set REPAIR_MEASUREMENT={measurement}_v2 for this command."
  );
}

export function describeOutcome(outcome: RecomputeOutcome): string[] {
  const { plan, written, measurement } = outcome;
  const { range, endsEarly, past } = plan;
  const changes = written?.changes ?? outcome.changes;
  const open = endsEarly ? ["Later windows are still open, and are the job's to write."] : [];
  if (plan.windowsBefore() === 0) return ["The range has no closed window with events.", ...open];
  const count = countWindows(past.definition, range);
  const windows = `${count === undefined ? "the sessions" : formatCount(count, "window")} from ${formatTime(range.fromMs)} to ${formatTime(range.toMs)}`;
  const where = measurement === undefined ? "" : ` into ${repairMeasurementFor(measurement, past.definition)}`;
  const letters = written?.closedLetters ?? changes?.letters ?? 0;
  const unclaimed = changes?.unclaimed ?? 0;
  return [
    written
      ? `Recomputed ${windows}${where}${changes ? `: ${countsDone(changes)}` : ""}.`
      : `In ${windows}, ${countsForeseen(changes as RangeChanges)}.`,
    ...(letters > 0
      ? [`${written ? "Closed" : "It would close"} ${formatCount(letters, "dead letter")}, whose events count now.`]
      : []),
    ...describeUnusable(changes?.unusable ?? written?.unusable ?? {}),
    ...describeUnusable(plan.unplaced?.untimed ?? {}),
    ...describeLate(plan),
    ...(unclaimed > 0
      ? [
          `${formatCount(unclaimed, "point")} with the query's tags and fields may be another writer's, and so will stay. \`weir audit\` lists them.`,
        ]
      : []),
    ...open,
    ...(written ? describeFailures(written, outcome.isFill) : []),
  ];
}

function countsForeseen({ added, changed, deleted }: RangeChanges): string {
  return `it would add ${formatCount(added, "point")}, change ${formatNumber(changed)} and delete ${formatNumber(deleted)}`;
}

function countsDone({ added, changed, deleted }: RangeChanges): string {
  return `added ${formatCount(added, "point")}, changed ${formatNumber(changed)} and deleted ${formatNumber(deleted)}`;
}

function describeUnusable(unusable: UnusableEvents): string[] {
  return unusableByReason(unusable).map(({ reason, count, last }) => {
    const path = last.at(-1)?.path;
    const ids = last.filter((it) => it.path === path).map(({ id }) => id);
    const examples = mention({ id: ids.join(", "), reason, path });
    return `Left out, with no dead letter: ${formatCount(count, "event")} that today's definition cannot use, such as ${examples}.`;
  });
}

function describeLate({ unplaced, past }: RecomputePlan): string[] {
  const late = unplaced?.late;
  if (late === undefined || late.count === 0) return [];
  const unitMs = [3_600_000, 60_000].find((it) => it <= late.behindMs) ?? 1000;
  const way =
    past.definition.deduplicate === undefined
      ? `To count them, add --lateness ${formatDuration((Math.floor(late.behindMs / unitMs) + 1) * unitMs)}.`
      : "Those that are dead letters of the job's other queries count if you replay them, and then recompute.";
  const filter = past.definition.where === undefined ? "" : " WHERE may have no use for some of them.";
  const events = `${formatCount(late.count, "event")} that came too late, such as ${late.examples.join(", ")}`;
  return [`Left out, with no dead letter: ${events}.${filter} ${way}`];
}

function describeFailures({ refused, refusal, abandoned }: RangeWritten, isFill: boolean): string[] {
  const why = isFill ? `The first: ${refusal}` : "`weir dlq list --reason sink` says why.";
  const givenUp =
    `The job gave up ${formatCount(abandoned, "window")}, which keep their old points, and its log says why. ` +
    "Mend that, and run the command again.";
  return [
    ...(refused > 0 ? [`InfluxDB refused ${formatCount(refused, "point")}. ${why}`] : []),
    ...(abandoned > 0 ? [givenUp] : []),
  ];
}

export function outcomeAsJson({ plan, isFill, changes: foreseen, written }: RecomputeOutcome): string {
  const {
    added,
    changed,
    deleted,
    unclaimed,
    letters,
    unusable = written?.unusable ?? {},
  } = written?.changes ?? foreseen ?? ({} as Partial<RangeChanges>);
  const reasons = [unusable, plan.unplaced?.untimed ?? {}].flatMap(unusableByReason);
  return JSON.stringify({
    query: plan.name,
    from: formatTime(plan.range.fromMs),
    to: formatTime(plan.range.toMs),
    ...{
      windows: countWindows(plan.past.definition, plan.range),
      written: written !== undefined,
      otherInfluxDb: isFill,
    },
    added,
    changed,
    deleted,
    unclaimed,
    closedLetters: written?.closedLetters ?? letters,
    unusableEvents: reasons.reduce((sum, { count }) => sum + count, 0),
    unusable: reasons.map(({ reason, count, last }) => ({
      reason,
      count,
      examples: last.map(({ id }) => id),
    })),
    lateEvents: plan.unplaced?.late.count ?? 0,
    lateExamples: plan.unplaced?.late.examples ?? [],
    ...(written && { refusedPoints: written.refused, abandonedWindows: written.abandoned }),
  });
}
