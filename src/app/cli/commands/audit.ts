import { Audit, type AuditedJob } from "../../../operations/audit/audit.js";
import type { AuditFinding } from "../../../operations/audit/comparison.js";
import type { TimeRange } from "../../../operations/audit/plan.js";
import {
  countFindings,
  describeFinding,
  describeSummary,
  describeUnjudged,
  unverifiableIn,
} from "../../../operations/audit/words.js";
import { formatCount, formatTime } from "../../../base/format.js";
import type { Command } from "../../../runtime/commands/commands.js";
import type { KafkaClient } from "../../../connectors/kafka/client.js";
import { type Asker, headerToAsk, post, repairMeasurementOf, settle } from "../../../operations/control/ask.js";
import { connectReading } from "../../../connectors/wiring/wiring.js";
import { describeProblem } from "../../../runtime/status/words.js";
import { type Arguments, FOREVER, type Invocation, UsageError } from "./command.js";
import { harmless, print } from "../terminal/output.js";
import { timeOption } from "./dlq.js";
import { withStandIn } from "../../service/service.js";

/** Keeps a command well below the broker's message limit. */
const WINDOWS_PER_COMMAND = 500;

export async function run({ settings, options, log }: Invocation): Promise<number> {
  const range = rangeOf(options, Date.now());
  const reading = await connectReading({
    settings,
    log,
    report(event) {
      if (event.kind === "problem") log.warn({}, describeProblem(event.problem));
      else if (event.kind === "notice") log.warn({}, event.message);
    },
  });
  const job = { settings, log, reading, kafka: reading.kafka as KafkaClient };
  const json = options.json === true;
  try {
    const { summary, toRepair } = await check(job, range, json, () => true);
    if (options.repair !== true || toRepair.length === 0) return exitCodeOf(summary);

    await repair(job, toRepair);
    const windows = toRepair.length;
    const line = `Wrote ${formatCount(windows, "window")} again. Checking once more.`;
    await print([json ? JSON.stringify({ kind: "repair", windows }) : line]);
    return exitCodeOf((await check(job, range, json, ({ kind }) => kind !== "extra")).summary);
  } finally {
    await reading.close();
  }
}

function exitCodeOf(summary: Audit["summary"]): number {
  return Number(countFindings(summary) > 0 || unverifiableIn(summary).length > 0);
}

function rangeOf({ from, to = "now" }: Arguments["options"], nowMs: number): TimeRange {
  if (from === undefined) throw new UsageError("weir audit needs --from, such as --from 24h or --from 2026-03-10.");
  const range = { fromMs: timeOption("from", String(from), nowMs), toMs: timeOption("to", String(to), nowMs) };
  if (range.fromMs >= range.toMs) throw new UsageError("--from must be earlier than --to.");
  return range;
}

/** Prints the findings as they come, and then what they add up to. `toRepair` has the starts of windows. */
async function check(
  job: AuditedJob & Asker,
  range: TimeRange,
  json: boolean,
  isShown: (finding: AuditFinding) => boolean,
): Promise<{ summary: Audit["summary"]; toRepair: number[] }> {
  const audit = await Audit.open(job, FOREVER);
  const toRepair = new Set<number>();
  async function* lines(): AsyncGenerator<string, void> {
    for await (const finding of audit.findings(range)) {
      if (finding.kind === "missing" || finding.kind === "different") toRepair.add(finding.windowStartMs);
      if (isShown(finding)) yield* json ? [findingAsJson(finding)] : findingAsText(finding);
    }
    yield* json ? [summaryAsJson(audit)] : summaryAsText(audit);
  }
  await print(lines());
  if (countFindings(audit.summary) > 0 && (await audit.isOvertaken())) {
    job.log.warn({}, "The job has commands that its checkpoint does not show yet. Audit again once they are done.");
  }
  return { summary: audit.summary, toRepair: [...toRepair] };
}

async function repair(asker: Asker, starts: readonly number[]): Promise<void> {
  await headerToAsk(asker, FOREVER);
  const measurement = await repairMeasurementOf(asker.settings, FOREVER, asker);
  const commands: Command[] = [];
  for (let at = 0; at < starts.length; at += WINDOWS_PER_COMMAND) {
    const windows = starts.slice(at, at + WINDOWS_PER_COMMAND).map((startMs) => ({ startMs, measurement }));
    commands.push({ kind: "repair", windows });
  }
  await settle(withStandIn(asker), await post(asker, commands, FOREVER), FOREVER);
}

function findingAsText(finding: AuditFinding): string[] {
  const note = finding.noStatement === undefined ? finding.statement : `No DELETE is safe: ${finding.noStatement}.`;
  const deletion = note === undefined ? [] : [`           ${note}`];
  return [describeFinding(finding), ...deletion].map(harmless);
}

function findingAsJson({ kind, timeMs, windowStartMs, ...rest }: AuditFinding): string {
  return JSON.stringify({ kind, time: formatTime(timeMs), window: formatTime(windowStartMs), ...rest });
}

function summaryAsText({ summary }: Audit): string[] {
  const refused = "InfluxDB refused some points. `weir dlq list --reason sink` says why.";
  const notes = [...summary.unjudged.map(describeUnjudged), ...(summary.refused > 0 ? [refused] : [])];
  return [...notes, describeSummary(summary)].map(harmless);
}

function summaryAsJson({ summary, checkpoint }: Audit): string {
  const unjudged = summary.unjudged.map(({ kind, why, fromMs, toMs }) => {
    return { kind, from: formatTime(fromMs), to: formatTime(toMs), why };
  });
  return JSON.stringify({ kind: "summary", checkpoint: checkpoint.sequence, ...summary, unjudged });
}
