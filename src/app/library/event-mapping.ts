/** Turns what a job tells of itself into the library's own types, so that the one can change and the other not. */
import type { JobEvent } from "../../runtime/status/events.js";
import type { ReplicaStatus } from "../../runtime/task/replica.js";
import { lagOf, type Problem as InnerProblem } from "../../runtime/status/status.js";
import { emptyEventLedger } from "../../engine/state/ledger.js";
import type { JobEvents, JobStatus, Ledger, Problem, QueryStatus } from "./reports.js";

export type Tell = <Name extends keyof JobEvents>(name: Name, detail: JobEvents[Name]) => void;

export const STATES: Readonly<Record<ReplicaStatus["role"], JobStatus["state"]>> = {
  starting: "starting",
  standby: "standby",
  restoring: "starting",
  owner: "running",
  restarting: "restarting",
  stopped: "stopped",
};

function problemOf({ about, sinceMs, message, remedy }: InnerProblem): Problem {
  return { about, since: new Date(sinceMs), message, remedy };
}

function ledgerOf(inner: Ledger | undefined): Ledger {
  return { ...emptyEventLedger(), points: 0, written: 0, refused: 0, buffered: 0, ...inner };
}

/** `names` are those of the job's queries, which it has before it runs too. */
export function statusOf(
  names: readonly string[],
  state: JobStatus["state"],
  { task, problem }: Partial<ReplicaStatus> = {},
): JobStatus {
  const byName = new Map(task?.queries.map((query) => [query.name, query]));
  const queryOf = (name: string): QueryStatus => {
    const { ledger, openWindows = 0, closedThroughMs = null } = byName.get(name) ?? {};
    return {
      name,
      ledger: ledgerOf(ledger),
      openWindows,
      closedThrough: closedThroughMs === null ? undefined : new Date(closedThroughMs),
    };
  };
  return {
    state,
    ledger: ledgerOf(task?.ledger),
    lag: task ? lagOf(task) : 0,
    openWindows: task?.openWindows ?? 0,
    retries: task?.retries ?? 0,
    problems: [...(problem ? [problem] : []), ...(task?.problems ?? [])].map(problemOf),
    queries: names.map(queryOf),
  };
}

export function retell(event: JobEvent, names: readonly string[], status: () => JobStatus, tell: Tell): void {
  const where = event.shard === undefined ? {} : { shard: event.shard };
  switch (event.kind) {
    case "started":
      return tell("running", status());
    case "standby":
      return tell("standby", status());
    case "windowClosed":
      return tell("windowClosed", {
        query: event.query,
        start: new Date(event.startMs),
        end: new Date(event.endMs),
        points: event.points,
        ...where,
      });
    case "checkpoint":
      return tell("checkpoint", { sequence: event.sequence, ...where });
    case "deadLetters":
      return event.letters.forEach(({ id, reason, message, value, queries = names }) =>
        tell("deadLetter", { id, reason, message, queries: [...queries], value: value ?? undefined }),
      );
    case "problem":
    case "recovered":
      return tell(event.kind, problemOf(event.problem));
    case "notice":
      return tell("notice", { message: event.message, remedy: event.remedy });
    default:
      return;
  }
}
