import { HaltError } from "../../../base/errors.js";
import { formatCount, formatTime } from "../../../base/format.js";
import { Audit, type AuditSummary } from "../../../operations/audit/audit.js";
import type { AuditFinding } from "../../../operations/audit/comparison.js";
import { JobView } from "../../../operations/audit/job-view.js";
import type { TimeRange } from "../../../operations/audit/plan.js";
import {
  countFindings,
  describeFinding,
  describeSummary,
  describeUnjudged,
  inQuery,
  unverifiableIn,
} from "../../../operations/audit/words.js";
import { type Asker, headerToAsk, post, repairMeasurementOf, settle } from "../../../operations/control/ask.js";
import { addressOf } from "../../../operations/dead-letters/query-names.js";
import { hasNoWindow } from "../../../query/plan/definition.js";
import { definitionIn, nameIn } from "../../../runtime/checkpoint/checkpoint.js";
import { sumOf } from "../../../runtime/checkpoint/sums.js";
import type { Command } from "../../../runtime/commands/commands.js";
import { mayDeleteIn } from "../../../runtime/repair/ownership.js";
import { withStandIn } from "../../service/service.js";
import { harmless, print } from "../terminal/output.js";
import { type Arguments, FOREVER, type Invocation, UsageError } from "./command.js";
import { type ConnectedJob, connectJob } from "./connect-job.js";
import { queryOption, rangeOption } from "./options.js";

/** Keeps a command well below the broker's message limit. */
const WINDOWS_PER_COMMAND = 500;

/** The starts of windows, by the `query` of their commands. */
type ToRepair = Map<string | undefined, ReadonlySet<number>>;

export async function run(invocation: Invocation): Promise<number> {
  const { options } = invocation;
  const range = rangeOption("audit", options, Date.now());
  const job = await connectJob(invocation);
  try {
    const first = await check(job, range, options, () => true);
    const windows = [...first.toRepair.values()].reduce((sum, starts) => sum + starts.size, 0);
    if (options.repair !== true || windows === 0) return exitCodeOf(first.summary);

    await repair(job, first.toRepair);
    const line = `Wrote ${formatCount(windows, "window")} again. Checking once more.`;
    await print([options.json ? JSON.stringify({ kind: "repair", windows }) : line]);
    return exitCodeOf((await check(job, range, options, ({ kind }) => kind !== "extra")).summary);
  } finally {
    await job.close();
  }
}

function exitCodeOf(summary: AuditSummary): number {
  return Number(countFindings(summary) > 0 || unverifiableIn(summary).length > 0);
}

/** Prints the findings as they come, and then what they add up to. */
async function check(
  job: ConnectedJob,
  range: TimeRange,
  options: Arguments["options"],
  isShown: (finding: AuditFinding) => boolean,
): Promise<{ summary: AuditSummary; toRepair: ToRepair }> {
  const view = await JobView.open(job, FOREVER, () => range);
  const chosen = queryOption(options, view.names);
  const audits = (chosen === undefined ? view.queries : [view.query(chosen)]).map((it) => new Audit(view, it));
  const passing = audits.find(({ checkpoint }) => hasNoWindow(definitionIn(checkpoint)));
  if (options.repair === true && passing !== undefined) {
    throw new UsageError(
      `--repair is not for ${nameIn(passing.checkpoint)}, which has no window: an old point could land on a newer one. ` +
        "Choose another with --query, or have its events written again, in their order, with `weir reset`.",
    );
  }
  const toRepair: ToRepair = new Map();
  async function* linesOf(audit: Audit): AsyncGenerator<string, void> {
    const starts = new Set<number>();
    toRepair.set(addressOf(audit.checkpoint), starts);
    try {
      for await (const finding of audit.findings(range)) {
        const { kind, windowStartMs: startMs, statement } = finding;
        // The repair deletes it only if the query has written it.
        const mayGo = (): boolean =>
          statement !== undefined && mayDeleteIn(audit.checkpoint.eras, [startMs], job.settings.enrichAs);
        if (kind === "missing" || kind === "different" || (kind === "extra" && !starts.has(startMs) && mayGo()))
          starts.add(startMs);
        if (isShown(finding)) yield* options.json ? [findingAsJson(finding)] : describeFinding(finding).map(harmless);
      }
    } catch (error) {
      // A destination that cannot be read holds up no other query.
      if (!(error instanceof HaltError) || audits.length === 1) throw error;
      audit.summary.unjudged.push({ kind: "unverifiable", why: error.message, ...range });
    }
  }
  async function* lines(): AsyncGenerator<string, void> {
    for (const audit of audits) yield* linesOf(audit);
    yield* options.json ? [summaryAsJson(audits, view)] : summaryAsText(audits);
  }
  await print(lines());
  const summary = totalOf(audits);
  if (countFindings(summary) > 0 && (await view.isOvertaken())) {
    job.log.warn({}, "The job has commands that its checkpoint does not show yet. Audit again once they are done.");
  }
  return { summary, toRepair };
}

async function repair(asker: Asker, toRepair: ToRepair): Promise<void> {
  const measurement = await repairMeasurementOf(asker, await headerToAsk(asker, FOREVER), FOREVER);
  const commands: Command[] = [];
  for (const [query, starts] of toRepair) {
    const all = Array.from(starts, (startMs) => ({ startMs, measurement }));
    for (let at = 0; at < all.length; at += WINDOWS_PER_COMMAND) {
      commands.push({ kind: "repair", windows: all.slice(at, at + WINDOWS_PER_COMMAND), query });
    }
  }
  await settle(withStandIn(asker), await post(asker, commands, FOREVER), FOREVER);
}

function totalOf(audits: readonly Audit[]): AuditSummary {
  const counts = sumOf(audits.map(({ summary: { unjudged: _, ...own } }) => own));
  return { ...counts, unjudged: audits.flatMap(({ summary }) => summary.unjudged) };
}

function findingAsJson({ kind, timeMs, windowStartMs, ...rest }: AuditFinding): string {
  return JSON.stringify({ kind, time: formatTime(timeMs), window: formatTime(windowStartMs), ...rest });
}

function summaryAsText(audits: readonly Audit[]): string[] {
  const total = totalOf(audits);
  const lines = [
    ...audits.flatMap(({ name, summary }) => summary.unjudged.map((it) => inQuery(name, describeUnjudged(it)))),
    ...(total.refused > 0 ? ["InfluxDB refused some points. `weir dlq list --reason sink` says why."] : []),
    ...audits.map(({ name, summary }) => inQuery(name, describeSummary(summary))),
    ...(audits.length > 1 ? [describeSummary(total)] : []),
  ];
  return lines.map(harmless);
}

function summaryAsJson(audits: readonly Audit[], view: JobView): string {
  const unjudged = audits.flatMap(({ name: query, summary }) =>
    summary.unjudged.map(({ kind, why, fromMs, toMs }) => {
      return { kind, from: formatTime(fromMs), to: formatTime(toMs), why, query };
    }),
  );
  const each = audits.map(({ name, summary }) => ({ name, ...summary, unjudged: undefined }));
  const queries = view.names.areSeveral ? each : undefined;
  return JSON.stringify({
    kind: "summary",
    checkpoint: view.queries[0].sequence,
    ...totalOf(audits),
    unjudged,
    queries,
  });
}
