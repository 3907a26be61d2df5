import { Notifier, systemClock } from "../../base/clock.js";
import { ConfigError, HaltError, isAbort, TaskError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import type { KafkaClient } from "../../connectors/kafka/client.js";
import { journalOf } from "../../connectors/wiring/wiring.js";
import { fromStoredTime } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { Audit } from "../../operations/audit/audit.js";
import type { TimeRange } from "../../operations/audit/plan.js";
import { countFindings, describeSummary, describeUnjudged, unverifiableIn } from "../../operations/audit/words.js";
import { post } from "../../operations/control/ask.js";
import type { Checkpoint } from "../../runtime/checkpoint/checkpoint.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
import type { Command } from "../../runtime/commands/commands.js";
import { versionAt } from "../../runtime/repair/recompute.js";
import { sentence } from "../../runtime/status/words.js";
import { leads } from "../../runtime/task/replica.js";
import type { BackgroundService, ServiceContext } from "./background-services.js";
import { onSchedule } from "./schedule.js";

type AuditProgress = Extract<Command, { kind: "audited" }>;

/** Audits, on the schedule of AUDIT_CRON and while this replica owns the job, what was written since the last audit. */
export function startAudits(service: ServiceContext): Promise<BackgroundService> {
  const { kafka } = service.world;
  if (kafka !== undefined) return Promise.resolve(new Auditor(service, kafka));
  service.options.log.warn({}, "AUDIT_CRON is left unused: only a job that reads Kafka can be audited.");
  return Promise.resolve({ close: () => Promise.resolve() });
}

class Auditor implements BackgroundService {
  readonly #service: ServiceContext;
  readonly #kafka: KafkaClient;
  readonly #due = new Notifier(systemClock);
  readonly #closing = new AbortController();
  readonly #unschedule: () => Promise<unknown>;
  readonly #running: Promise<void>;
  #ownership = new AbortController();
  #isDue = false;

  constructor(service: ServiceContext, kafka: KafkaClient) {
    this.#service = service;
    this.#kafka = kafka;
    const notify = (): void => {
      this.#isDue = true;
      this.#due.notify();
    };
    this.#unschedule = onSchedule(service.options.settings.auditCron as string, notify);
    service.listen(({ kind, shard }) => {
      if (kind === "standby" || (kind === "handedOver" && shard === 0)) this.#ownership.abort();
    });
    this.#running = this.#run();
  }

  async close(): Promise<void> {
    await this.#unschedule();
    this.#closing.abort();
    this.#ownership.abort();
    await this.#running;
  }

  /** One loop, so audits never overlap: those that fall due during one make one more. */
  async #run(): Promise<void> {
    const closing = this.#closing.signal;
    try {
      for (;;) {
        await this.#due.wait(Infinity, closing);
        const isDue = this.#isDue;
        this.#isDue = false;
        if (isDue && leads(this.#service.replica.status())) await this.#attempt();
      }
    } catch (error) {
      if (!isAbort(error, closing)) throw error;
    }
  }

  async #attempt(): Promise<void> {
    const { alerts, options } = this.#service;
    const { signal } = (this.#ownership = new AbortController());
    try {
      await this.#audit(signal);
      alerts.resolve("audit-failed", "Audits run again");
    } catch (error) {
      if (isAbort(error, signal)) return;
      if (!(error instanceof HaltError || error instanceof TaskError || error instanceof ConfigError)) throw error;
      const what = `The scheduled audit could not run. ${sentence(error.message)}`;
      options.log.warn({}, what);
      alerts.raise("audit-failed", { what, remedy: "Mend the cause. The next audit covers these windows too." });
    }
  }

  async #audit(signal: AbortSignal): Promise<void> {
    const { settings, log } = this.#service.options;
    const kafka = this.#kafka;
    const progress = await this.#lastProgress(signal);
    const audit = await Audit.open({ settings, kafka, reading: this.#service.world }, signal);
    const { fromMs, toMs } = freshRange(audit.checkpoint, progress);
    const again = progress?.faulty && { fromMs: progress.faulty[0], toMs: Math.min(progress.faulty[1], fromMs) };
    const ranges = [...(again ? [again] : []), { fromMs, toMs }].filter((range) => range.fromMs < range.toMs);
    if (ranges.length === 0) return;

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
    if (example !== undefined && (await audit.isOvertaken())) {
      return log.info({}, "A replay or a repair came during the audit, so the next audit looks at its windows again.");
    }
    const pending = audit.summary.unjudged.filter(({ kind }) => kind !== "unverifiable");
    for (const part of pending) if (part.fromMs < fromMs) suspect(part.fromMs, part.toMs);
    for (const part of audit.summary.unjudged) if (part.mayPass) suspect(part.fromMs, part.toMs);
    const untilMs = pending.find((part) => part.fromMs >= fromMs)?.fromMs ?? toMs;
    this.#tell(audit, example, faulty);
    const next: AuditProgress = { kind: "audited", untilMs, faulty };
    if (JSON.stringify(next) !== JSON.stringify(progress)) await post({ settings, kafka, log }, [next], signal);
  }

  #tell({ summary }: Audit, example: string | undefined, faulty: AuditProgress["faulty"]): void {
    const { alerts, options } = this.#service;
    const counts = { ...summary, unjudged: undefined };
    const [blind] = unverifiableIn(summary);
    if (blind === undefined) {
      alerts.resolve("audit-blind", "Audits can recompute their windows again");
    } else {
      const remedy = blind.mayPass
        ? "Mend the cause. The next audit tries these windows again."
        : "Audit more often than the topics expire.";
      options.log.warn({}, `Audit: ${describeUnjudged(blind)}`);
      alerts.raise("audit-blind", { what: describeUnjudged(blind), remedy });
    }
    if (faulty === undefined) {
      alerts.resolve("audit", blind ? "The audit's faulty windows can no longer be checked" : "The audit is clean");
    }
    if (faulty === undefined || countFindings(summary) === 0) {
      return options.log.info(counts, `Audit: ${describeSummary(summary)}`);
    }
    const what = `The audit found faults. ${describeSummary(summary)} The first: ${example}`;
    const remedy = `Run \`weir audit --from ${formatTime(faulty[0])} --to ${formatTime(faulty[1])} --repair\`.`;
    options.log.warn(counts, `${what} ${remedy}`);
    alerts.raise("audit", { what, remedy });
  }

  async #lastProgress(signal: AbortSignal): Promise<AuditProgress | undefined> {
    const journal = journalOf(this.#service.options.settings, this.#kafka);
    let progress: AuditProgress | undefined;
    for await (const command of commandsBefore(Infinity, journal, systemClock, signal)) {
      if (command.kind === "audited") progress = command;
    }
    return progress;
  }
}

/** The windows closed since the last audit. The first audit takes all that the job has lineage for. */
function freshRange({ core, eras, lineage }: Checkpoint, progress: AuditProgress | undefined): TimeRange {
  const version = versionAt(eras, Infinity);
  if (core.closedMs === null || version === undefined) return { fromMs: 0, toMs: 0 };
  const assigner = assignerOf(version.definition);
  const toMs = Math.max(assigner.start(assigner.firstEndingAfter(core.closedMs)), fromStoredTime(version.fromMs));
  // A job that was wound back writes its windows anew, and they are audited anew.
  const isInForce = progress !== undefined && progress.untilMs <= toMs;
  return { fromMs: isInForce ? progress.untilMs : (lineage[0]?.[0] ?? toMs), toMs };
}
