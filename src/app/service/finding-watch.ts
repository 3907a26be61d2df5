import type { Alerts } from "../../connectors/alerts/alerts.js";
import { formatCount, formatSpan } from "../../base/format.js";
import type { Log } from "../../base/log.js";
import { type Cause, CAUSES } from "../../operations/control/causes.js";
import type { HealthFinding } from "../../operations/control/findings.js";
import { conditionOf, verdictOf } from "../../operations/control/verdict.js";
import { problemKey } from "../../runtime/status/status.js";
import { leads, type ReplicaStatus } from "../../runtime/task/replica.js";
import { PATIENCE_MS } from "./alerting.js";

/** A finding is over once it has stayed away this long, so that one which comes and goes is told once. */
const SETTLING_MS = 30_000;

/** These often pass by themselves. Any other has been given its time before it became a finding. */
const MAY_PASS = new Set<Cause>(["influxdb_timeout", "kafka_failing"]);

/** Tells the log and the alerts of the verdict's findings. Outages tell of themselves, as the job's events. */
export class FindingWatch {
  readonly #alerts: Pick<Alerts, "raise" | "resolve">;
  readonly #log: Log;
  readonly #open = new Map<string, { readonly cause: Cause; readonly sinceMs: number; seenAtMs: number }>();

  constructor(alerts: Pick<Alerts, "raise" | "resolve">, log: Log) {
    this.#alerts = alerts;
    this.#log = log;
  }

  /** Call it about once a second. Of a job's replicas, the one with task 0 speaks for the results. */
  tick(status: ReplicaStatus, nowMs: number): void {
    if (status.role === "stopped") return;
    const { findings } = verdictOf(conditionOf(status), nowMs);
    const isOwn = ({ cause }: HealthFinding): boolean => leads(status) || cause === "kafka_failing";
    const isDue = ({ cause, sinceMs = nowMs }: HealthFinding): boolean =>
      !MAY_PASS.has(cause) || nowMs - sinceMs >= PATIENCE_MS;
    const due = findings.filter((it) => it.detail === undefined && isOwn(it) && isDue(it));
    for (const key of new Set(due.map(keyOf))) {
      const [first, ...others] = due.filter((it) => keyOf(it) === key) as [HealthFinding, ...HealthFinding[]];
      this.#raise(key, first, others.length, nowMs);
    }
    // A write that hung has failed, and its outage has the alert now.
    for (const key of findings.filter(({ detail }) => detail !== undefined).map(keyOf)) {
      const known = this.#open.get(key);
      if (known !== undefined) known.seenAtMs = nowMs;
    }
    // While the task restarts, nobody knows.
    if (status.role === "restarting" || status.role === "restoring") return;
    for (const [key, { cause, sinceMs, seenAtMs }] of this.#open) {
      if (nowMs - seenAtMs < SETTLING_MS) continue;
      this.#open.delete(key);
      const isKnown = leads(status) || cause === "kafka_failing";
      const what = `${CAUSES[cause].title}: ${isKnown ? "no longer" : "left to the replica that owns the job now"}`;
      this.#log.info({ cause }, `${what}, after ${formatSpan(seenAtMs - sinceMs)}.`);
      this.#alerts.resolve(key, what);
    }
  }

  #raise(key: string, { cause, summary, remedy }: HealthFinding, others: number, nowMs: number): void {
    const what = summary + (others > 0 ? ` (and ${formatCount(others, "other")} of this kind)` : "");
    const known = this.#open.get(key);
    if (known === undefined) this.#log.warn({ cause }, `${what}. ${remedy}`);
    this.#open.set(key, { cause, sinceMs: known?.sinceMs ?? nowMs, seenAtMs: nowMs });
    this.#alerts.raise(key, { what, remedy });
  }
}

function keyOf({ cause, destination }: HealthFinding): string {
  const isOfWrites = cause.startsWith("influxdb_") && cause !== "influxdb_limit";
  return isOfWrites ? problemKey({ about: "influxdb", destination }) : `finding ${cause}`;
}
