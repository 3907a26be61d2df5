import type { Alerts } from "../alerts/alerts.js";
import type { DeadLetter } from "../dead-letters/letter.js";
import type { Reason } from "../event.js";
import { formatCount } from "../format.js";
import type { JobEvent } from "../job/events.js";
import type { Problem } from "../job/status.js";
import { PROBLEM_TITLES } from "./words.js";

/** A fault that may pass by itself is alerted once it has lasted this long. */
const PATIENCE_MS = 30_000;

const WHILE_WAITING: Readonly<Record<Problem["about"], string>> = {
  influxdb: "Check that InfluxDB is up and can be reached. Weir retries for ever and loses nothing.",
  parked: "Raise InfluxDB's limit. Weir keeps these points and tries them again.",
  lookup: "Check the service at ENRICH_URL. The events wait for it, and none is lost.",
  registry: "Check the registry at SCHEMA_REGISTRY_URL. The records wait for it, and none is lost.",
  task: "Mend the cause. The task restarts from its last checkpoint, and loses nothing.",
};

const FOR_LETTERS: Readonly<Partial<Record<Reason, string>>> = {
  late: "`weir dlq replay --reason late` puts them into their windows. A longer WINDOW_GRACE waits for such events.",
  limit: "Raise the limit that is named, or group by less. Then run `weir dlq replay --reason limit`.",
  sink: "Mend what InfluxDB objects to. Then run `weir dlq replay --reason sink`.",
  enrich: "Mend the look-up for these keys. Then run `weir dlq replay --reason enrich`.",
};

/** Raises and resolves the alerts that a job's event calls for. */
export function alertOn(event: JobEvent, alerts: Alerts): void {
  if (event.kind === "problem") {
    const { about, message, remedy } = event.problem;
    const what = `${PROBLEM_TITLES[about].began}: ${message}`;
    alerts.raise(about, { what, remedy: remedy ?? WHILE_WAITING[about], afterMs: remedy ? 0 : PATIENCE_MS });
  } else if (event.kind === "recovered") {
    alerts.resolve(event.problem.about, PROBLEM_TITLES[event.problem.about].ended);
  } else if (event.kind === "notice" && event.remedy !== undefined) {
    alerts.tell({ what: event.message, remedy: event.remedy });
  } else if (event.kind === "deadLetters") {
    alertOnLetters(event.letters, alerts);
  }
}

function alertOnLetters(letters: readonly DeadLetter[], alerts: Alerts): void {
  const byReason = new Map<Reason, { count: number; message: string }>();
  for (const { reason, message } of letters) {
    byReason.set(reason, { count: (byReason.get(reason)?.count ?? 0) + 1, message });
  }
  for (const [reason, { count, message }] of byReason) {
    alerts.count(`dead-letters-${reason}`, count, {
      what: (total) => `${formatCount(total, "dead letter")} (${reason}), such as: ${message}`,
      remedy: FOR_LETTERS[reason] ?? `Run \`weir dlq export --reason ${reason}\`, correct them, and replay the file.`,
    });
  }
}
