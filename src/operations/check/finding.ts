import { HaltError, TaskError } from "../../base/errors.js";
import { within } from "../../base/deadline.js";

export type Subject =
  | "settings"
  | "kafka"
  | "acls"
  | "topics"
  | "checkpoint"
  | "influxdb"
  | "fields"
  | "retention"
  | "registry"
  | "events"
  | "paths"
  | "time"
  | "lateness";

export interface CheckFinding {
  readonly check: Subject;
  /** With a fault the job cannot run, or cannot give what was meant. With a warning it can. */
  readonly status: "ok" | "warning" | "fault";
  readonly message: string;
  /** How to mend it, unless the message says so. */
  readonly remedy?: string;
  /** The names of the queries that it is about, in a job that has several. */
  readonly queries?: readonly string[];
}

export const ok = (check: Subject, message: string): CheckFinding => ({ check, status: "ok", message });

export function warning(check: Subject, message: string, remedy?: string): CheckFinding {
  return { check, status: "warning", message, remedy };
}

export function fault(check: Subject, message: string, remedy?: string): CheckFinding {
  return { check, status: "fault", message, remedy };
}

export const isFault = (finding: CheckFinding): boolean => finding.status === "fault";

/** Above the time after which a connection to Kafka names its own silence. */
export const CHECK_TIMEOUT_MS = 20_000;

/** Runs one check. A known error and a lack of answers are findings too, of the kind that `failed` makes. */
export async function attempt(
  check: Subject,
  work: (signal: AbortSignal) => Promise<CheckFinding[]>,
  failed = fault,
  timeoutMs = CHECK_TIMEOUT_MS,
): Promise<CheckFinding[]> {
  try {
    const findings = await within(timeoutMs, new AbortController().signal, work);
    const remedy = "Check the address, and whether a firewall drops the traffic.";
    return findings ?? [failed(check, `There was no answer in ${timeoutMs / 1000} s.`, remedy)];
  } catch (error) {
    if (!(error instanceof TaskError || error instanceof HaltError)) throw error;
    return [failed(check, error.message)];
  }
}
