import { Notifier, systemClock } from "../../base/clock.js";
import { isAbort, isOwnError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import { shellWord } from "../../base/shell.js";
import type { KafkaClient } from "../../connectors/kafka/client.js";
import type { Trimmer } from "../../connectors/kafka/state/trimmer.js";
import { journalOf } from "../../connectors/wiring/wiring.js";
import { Audit } from "../../operations/audit/audit.js";
import { JobView } from "../../operations/audit/job-view.js";
import { auditOnward, type AuditProgress, rangeOnward, type Round } from "../../operations/audit/onward.js";
import {
  countFindings,
  describeSummary,
  describeUnjudged,
  inQuery,
  unverifiableIn,
} from "../../operations/audit/words.js";
import { post } from "../../operations/control/ask.js";
import { isAddressedTo } from "../../operations/dead-letters/query-names.js";
import type { QueryCheckpoint } from "../../runtime/checkpoint/checkpoint.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
import { firstNeededOffset } from "../../runtime/repair/replay-retention.js";
import { sentence } from "../../runtime/status/words.js";
import { leads } from "../../runtime/task/replica.js";
import type { BackgroundService, ServiceContext } from "./background-services.js";
import { onSchedule } from "./schedule.js";

const RUNS_AGAIN = "Audits run again";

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
  readonly #trimmer: Trimmer;
  readonly #due = new Notifier(systemClock);
  readonly #closing = new AbortController();
  readonly #unschedule: () => Promise<unknown>;
  readonly #running: Promise<void>;
  #ownership = new AbortController();
  #isDue = false;

  constructor(service: ServiceContext, kafka: KafkaClient) {
    this.#service = service;
    this.#kafka = kafka;
    this.#trimmer = kafka.replayTrimmer();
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
    const { alerts } = this.#service;
    const { signal } = (this.#ownership = new AbortController());
    try {
      await this.#audit(signal);
      alerts.resolve("audit-failed", RUNS_AGAIN);
    } catch (error) {
      if (isAbort(error, signal)) return;
      this.#failed(undefined, error);
    }
  }

  #failed(query: string | undefined, error: unknown): void {
    if (!isOwnError(error)) throw error;
    const { alerts, options } = this.#service;
    const what = inQuery(query, `The scheduled audit could not run. ${sentence(error.message)}`);
    options.log.warn({}, what);
    alerts.raise(keyOf("audit-failed", query), {
      what,
      remedy: "Mend the cause. The next audit covers these windows too.",
    });
  }

  async #audit(signal: AbortSignal): Promise<void> {
    const { alerts, options, world } = this.#service;
    const { settings, log } = options;
    const kafka = this.#kafka;
    const recorded = await this.#lastProgress(signal);
    const lastOf = (query: QueryCheckpoint): AuditProgress | undefined =>
      recorded.findLast((it) => isAddressedTo(query, it));
    const view = await JobView.open({ settings, kafka, reading: world }, signal, (it) => rangeOnward(it, lastOf(it)));
    const rounds: Round[] = [];
    for (const query of view.queries) {
      const audit = new Audit(view, query);
      try {
        const round = await auditOnward(audit, lastOf(query));
        if (round !== undefined) rounds.push(round);
        if (audit.name !== undefined)
          alerts.resolve(keyOf("audit-failed", audit.name), inQuery(audit.name, RUNS_AGAIN));
      } catch (error) {
        // A destination that cannot be read holds up no other query.
        if (audit.name === undefined || isAbort(error, signal)) throw error;
        this.#failed(audit.name, error);
      }
    }
    const isDoubtful = rounds.some(({ example }) => example !== undefined) && (await view.isOvertaken());
    if (isDoubtful) {
      log.info({}, "A replay or a repair came during the audit, so the next audit looks at its windows again.");
    }
    const settled = rounds.filter(({ example }) => !isDoubtful || example === undefined);
    for (const round of settled) this.#tell(round);
    // Recorded last, or one query's progress would seem to have overtaken the next one's audit.
    if (!settled.some(({ hasMoved }) => hasMoved)) return;
    const known = [...recorded, ...settled.map(({ progress }) => progress)];
    // That of every query, so that no earlier record is needed.
    const all = view.queries.flatMap((query) => known.findLast((it) => isAddressedTo(query, it)) ?? []);
    await post({ settings, kafka, log }, all, signal);
    const controls = view.queries.map(({ control }) => control);
    this.#trimmer.trim(0, await firstNeededOffset({ reading: world, journal: view.journal }, controls, signal));
  }

  #tell({ audit: { name, summary }, example, progress: { faulty } }: Round): void {
    const { alerts, options } = this.#service;
    const counts = { query: name, ...summary, unjudged: undefined };
    const [blind] = unverifiableIn(summary);
    if (blind === undefined) {
      alerts.resolve(keyOf("audit-blind", name), inQuery(name, "Audits can recompute their windows again"));
    } else {
      const what = inQuery(name, describeUnjudged(blind));
      const remedy = blind.mayPass
        ? "Mend the cause. The next audit tries these windows again."
        : "Audit more often than the topics expire.";
      options.log.warn({}, `Audit: ${what}`);
      alerts.raise(keyOf("audit-blind", name), { what, remedy });
    }
    if (faulty === undefined) {
      const what = blind ? "The audit's faulty windows can no longer be checked" : "The audit is clean";
      alerts.resolve(keyOf("audit", name), inQuery(name, what));
    }
    if (faulty === undefined || countFindings(summary) === 0) {
      return options.log.info(counts, `Audit: ${inQuery(name, describeSummary(summary))}`);
    }
    const what = inQuery(name, `The audit found faults. ${describeSummary(summary)} The first: ${example}`);
    const only = name === undefined ? "" : ` --query ${shellWord(name)}`;
    const remedy = `Run \`weir audit --from ${formatTime(faulty[0])} --to ${formatTime(faulty[1])}${only} --repair\`.`;
    options.log.warn(counts, `${what} ${remedy}`);
    alerts.raise(keyOf("audit", name), { what, remedy });
  }

  /** The last under each name, oldest first. */
  async #lastProgress(signal: AbortSignal): Promise<AuditProgress[]> {
    const journal = journalOf(this.#service.options.settings, this.#kafka);
    const last = new Map<string | undefined, AuditProgress>();
    for await (const command of commandsBefore(Infinity, journal, systemClock, signal)) {
      if (command.kind !== "audited") continue;
      last.delete(command.query);
      last.set(command.query, command);
    }
    return [...last.values()];
  }
}

/** Each query's alerts come and go by themselves. */
function keyOf(kind: string, query: string | undefined): string {
  return query === undefined ? kind : `${kind} ${query}`;
}
