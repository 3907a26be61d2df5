import type { Reason } from "../../base/event.js";
import { formatCount } from "../../base/format.js";
import type { Alerts } from "../../connectors/alerts/alerts.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { adviceOn } from "../../operations/control/findings.js";
import { byReason, mention } from "../../runtime/dead-letters/mention.js";
import type { JobEvent } from "../../runtime/status/events.js";
import { problemKey } from "../../runtime/status/status.js";
import { problemTitle } from "../../runtime/status/words.js";

/** A fault that may pass by itself is alerted once it has lasted this long. */
export const PATIENCE_MS = 30_000;

const FOR_LETTERS: Readonly<Partial<Record<Reason, string>>> = {
  late:
    "`weir dlq replay --reason late` puts them into their windows, and leaves out those of a wrong clock. " +
    "`weir check` names such clocks, and a WINDOW_GRACE that waits for the rest.",
  limit:
    "Raise the limit that `weir dlq list --reason limit` names, or group by less. Then run `weir dlq replay --reason limit`.",
  sink: "`weir dlq list --reason sink` shows what InfluxDB objects to. Mend that, then run `weir dlq replay --reason sink`.",
  enrich: "Mend the look-up for these keys. Then run `weir dlq replay --reason enrich`.",
};

/** One alert for all of the job's topics that Kafka will not trim. It stands until each has been trimmed. */
export class TrimAlert {
  readonly #alerts: Alerts;
  readonly #refusals = new Map<string, string>();

  constructor(alerts: Alerts) {
    this.#alerts = alerts;
  }

  hear(topic: string, refusal: string | undefined): void {
    if (refusal === undefined) this.#refusals.delete(topic);
    else this.#refusals.set(topic, refusal);
    const [first] = this.#refusals.values();
    if (first === undefined) return this.#alerts.resolve("trim", "The job's topics are trimmed again");
    const topics = [...this.#refusals.keys()].join(" and ");
    this.#alerts.raise("trim", {
      what: `Weir cannot trim ${topics}, so Kafka's disks fill up. ${first}`,
      remedy: `Allow Delete on ${topics}; with MSK's IAM that is kafka-cluster:DeleteTopic. The job goes on meanwhile.`,
    });
  }

  forget(): void {
    this.#refusals.clear();
    this.#alerts.resolve("trim", "Trimming is left to the replica that owns the job now");
  }
}

/** Raises and resolves the alerts that a job's event calls for. */
export function alertOn(event: JobEvent, alerts: Alerts): void {
  if (event.kind === "problem" || event.kind === "problemChanged") {
    const { problem } = event;
    const { detail: what, remedy, sinceMs } = adviceOn(problem);
    alerts.raise(problemKey(problem), { what, remedy, sinceMs, afterMs: problem.remedy ? 0 : PATIENCE_MS });
  } else if (event.kind === "recovered") {
    alerts.resolve(problemKey(event.problem), problemTitle(event.problem, "ended"));
  } else if (event.kind === "notice" && event.remedy !== undefined && event.watched !== true) {
    alerts.tell({ what: event.message, remedy: event.remedy });
  } else if (event.kind === "deadLetters") {
    alertOnLetters(event.letters, alerts);
  }
}

function alertOnLetters(letters: readonly DeadLetter[], alerts: Alerts): void {
  for (const [reason, { count, last }] of byReason(letters)) {
    const example = mention(last);
    alerts.count(`dead-letters-${reason}`, count, {
      what: (total) => `${formatCount(total, "dead letter")} (${reason}), such as ${example}`,
      remedy: FOR_LETTERS[reason] ?? `Run \`weir dlq export --reason ${reason}\`, correct them, and replay the file.`,
    });
  }
}
