/** A job's state in plain sentences, the same in the log, in `weir status` and in alerts. */
import { formatCount, formatNumber, formatSpan, formatTime } from "../../base/format.js";
import { ownWords } from "./own-words.js";
import type { NextWindow, Problem } from "./status.js";
import type { EventLedger, PointLedger } from "../../engine/state/ledger.js";

export const PROBLEM_TITLES: Readonly<Record<Problem["about"], { began: string; ended: string }>> = {
  influxdb: { began: "InfluxDB takes no writes", ended: "InfluxDB takes writes again" },
  parked: { began: "InfluxDB refuses some points for now", ended: "InfluxDB has taken the points that it refused" },
  lookup: { began: "The look-up service is down", ended: "The look-up service is back" },
  registry: { began: "The schema registry cannot be used", ended: "The schema registry is back" },
  task: { began: "The task is restarting", ended: "The task's restarts are over" },
  shard: { began: "A shard is silent", ended: "Every shard is heard from again" },
};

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
  const { about, remedy } = problem;
  return [`${PROBLEM_TITLES[about].began}: ${ownWords(problem)}`, ...(remedy ? [remedy] : [])].map(sentence).join(" ");
}

export function describeEvents(ledger: EventLedger): string {
  const outcomes = (["aggregated", "filtered", "late", "rejected", "partial", "pending"] as const)
    .filter((outcome) => ledger[outcome] > 0)
    .map((outcome) => `${formatNumber(ledger[outcome])} ${outcome}`);
  return formatCount(ledger.events, "event") + (outcomes.length > 0 ? `: ${outcomes.join(", ")}` : "");
}

export function describePoints(ledger: PointLedger): string {
  const outcomes = (["written", "refused", "buffered"] as const)
    .filter((outcome) => ledger[outcome] > 0)
    .map((outcome) => `${formatNumber(ledger[outcome])} ${outcome}`);
  return formatCount(ledger.points, "point") + (outcomes.length > 0 ? `: ${outcomes.join(", ")}` : "");
}

export function describeNextWindow(next: NextWindow | null, nowMs: number): string {
  if (next === null) return "No window is open; Weir waits for events.";
  const window = `The next window, ${formatTime(next.startMs)} to ${formatTime(next.endMs)},`;
  if (next.heldBy === null && next.pendingLookups > 0) {
    return `${window} waits for ${formatCount(next.pendingLookups, "look-up")}.`;
  }
  const due = next.dueAtMs === null ? undefined : `in about ${formatSpan(next.dueAtMs - nowMs)}`;
  if (next.heldBy === null) return due === undefined ? `${window} stays open.` : `${window} is due ${due}.`;
  return `${window} is due when ${next.heldBy} has passed its end${due === undefined ? "" : `, or else ${due}`}.`;
}
