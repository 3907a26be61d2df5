/** A job's state in plain sentences, the same in the log, in `weir status` and in alerts. */
import { formatCount, formatNumber, formatSize, formatSpan, formatTime } from "../../base/format.js";
import { mentionQueries } from "../dead-letters/mention.js";
import { ownWords } from "./own-words.js";
import { type Holder, HOLDERS, type MemoryUsage, usedOf } from "../memory/budget.js";
import type { Problem, TaskStatus } from "./status.js";
import type { EventLedger, Ledger, PointLedger } from "../../engine/state/ledger.js";

const EVENT_OUTCOMES = ["aggregated", "filtered", "late", "rejected", "partial", "pending"] as const;
const POINT_OUTCOMES = ["written", "refused", "buffered"] as const;

const PROBLEM_TITLES: Readonly<Record<Problem["about"], { began: string; ended: string }>> = {
  influxdb: { began: "InfluxDB takes no writes", ended: "InfluxDB takes writes again" },
  parked: { began: "InfluxDB refuses some points for now", ended: "InfluxDB has taken the points that it refused" },
  lookup: { began: "The look-up service is down", ended: "The look-up service is back" },
  registry: { began: "The schema registry cannot be used", ended: "The schema registry is back" },
  task: { began: "The task is restarting", ended: "The task's restarts are over" },
  shard: { began: "A shard is silent", ended: "Every shard is heard from again" },
};

export function problemTitle({ about, destination }: Problem, when: "began" | "ended"): string {
  return PROBLEM_TITLES[about][when] + (destination === undefined ? "" : ` in ${nameDestinations([destination])}`);
}

const DESTINATIONS_NAMED_MAX = 3;

/** `destination "a"`, `the default destination and destination "a"`, `several destinations`. */
export function nameDestinations(destinations: readonly (string | null)[]): string {
  if (destinations.length > DESTINATIONS_NAMED_MAX) return "several destinations";
  return destinations
    .map((name) => (name === null ? "the default destination" : `destination ${JSON.stringify(name)}`))
    .join(" and ");
}

/** Follows the advice to change a setting that defines the job. */
export const REBUILD = "(with ON_JOB_CHANGE=rebuild)";

export function sentence(text: string): string {
  return /[.?!]$/.test(text) ? text : `${text}.`;
}

const SHARDS_NAMED_MAX = 6;

/** `shard 1`, `shards 0, 2 and 3`, `12 shards`. */
export function nameShards(shards: readonly { readonly shard: number }[]): string {
  const numbers = shards.map(({ shard }) => shard);
  if (numbers.length > SHARDS_NAMED_MAX) return formatCount(numbers.length, "shard");
  const last = numbers.pop();
  return numbers.length === 0 ? `shard ${last}` : `shards ${numbers.join(", ")} and ${last}`;
}

export function capitalized(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function describeProblem(problem: Problem): string {
  const { remedy } = problem;
  return [`${problemTitle(problem, "began")}: ${ownWords(problem)}`, ...(remedy ? [remedy] : [])]
    .map(sentence)
    .join(" ");
}

export function describeEvents(ledger: EventLedger, duplicates = 0): string {
  const among = duplicates > 0 ? ` (${formatCount(duplicates, "duplicate")})` : "";
  const outcomes = EVENT_OUTCOMES.filter((outcome) => ledger[outcome] > 0).map(
    (outcome) => `${formatNumber(ledger[outcome])} ${outcome}${outcome === "filtered" ? among : ""}`,
  );
  return formatCount(ledger.events, "event") + (outcomes.length > 0 ? `: ${outcomes.join(", ")}` : "");
}

export function describePoints(ledger: PointLedger): string {
  const outcomes = POINT_OUTCOMES.filter((outcome) => ledger[outcome] > 0).map(
    (outcome) => `${formatNumber(ledger[outcome])} ${outcome}`,
  );
  return formatCount(ledger.points, "point") + (outcomes.length > 0 ? `: ${outcomes.join(", ")}` : "");
}

/** The columns of a table of these queries. An outcome that none of them has is left out, but for the two usual ones. */
export function outcomesIn(queries: readonly { readonly ledger: Ledger }[]): (keyof Ledger)[] {
  return [...EVENT_OUTCOMES, ...POINT_OUTCOMES].filter(
    (outcome) => outcome === "aggregated" || outcome === "written" || queries.some(({ ledger }) => ledger[outcome] > 0),
  );
}

export function describeNextWindow(
  { nextWindow: next, queries = [] }: Partial<Pick<TaskStatus, "nextWindow" | "queries">>,
  nowMs: number,
  timeOf = formatTime,
): string {
  if (next == null) return "No window is open; Weir waits for events.";
  const owners = queries.filter(
    ({ nextWindow: own }) => own?.startMs === next.startMs && own.endMs === next.endMs && own.heldBy === next.heldBy,
  );
  const whose = queries.length > 1 ? ` of ${mentionQueries(owners.map(({ name }) => name))}` : "";
  const window = `The next window${whose}, ${timeOf(next.startMs)} to ${timeOf(next.endMs)},`;
  if (next.heldBy === null && next.pendingLookups > 0) {
    return `${window} waits for ${formatCount(next.pendingLookups, "look-up")}.`;
  }
  const due = next.dueAtMs === null ? undefined : `in about ${formatSpan(next.dueAtMs - nowMs)}`;
  if (next.heldBy === null) return due === undefined ? `${window} stays open.` : `${window} is due ${due}.`;
  return `${window} is due when ${next.heldBy} has passed its end${due === undefined ? "" : `, or else ${due}`}.`;
}

export const HOLDER_NAMES: Readonly<Record<Holder, string>> = {
  windows: "open windows",
  recomputed: "windows being computed again",
  output: "points and dead letters",
  lookups: "events that wait for a look-up",
  cache: "cached look-ups",
};

/** `300 MiB of 1 GiB (MAX_MEMORY): 200 MiB of open windows, 100 MiB of points and dead letters`. */
export function describeMemory(usage: MemoryUsage): string {
  const parts = HOLDERS.filter((it) => usage[it] > 0).map((it) => `${formatSize(usage[it])} of ${HOLDER_NAMES[it]}`);
  const total = `${formatSize(usedOf(usage))} of ${formatSize(usage.limit)} (MAX_MEMORY)`;
  return parts.length > 0 ? `${total}: ${parts.join(", ")}` : total;
}
