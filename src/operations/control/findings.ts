/** All that is wrong with a job, each thing with its cause and its remedy. */
import type { Reason } from "../../base/event.js";
import { formatNumber, formatSpan } from "../../base/format.js";
import { partitionName, partitionOf } from "../../base/record.js";
import { orLateness, settingToWait } from "../../engine/windows/graces.js";
import { mentionQueries } from "../../runtime/dead-letters/mention.js";
import { SILENCE_MS_MAX } from "../../runtime/shard/status.js";
import { ownWords } from "../../runtime/status/own-words.js";
import type { PartitionStatus, Problem, QueryStatus, ShardStatus } from "../../runtime/status/status.js";
import { mostlyBad, OVERDUE_MS, type RecentResults, type Symptom } from "../../runtime/status/symptoms.js";
import { capitalized, nameDestinations, nameShards, problemTitle, REBUILD } from "../../runtime/status/words.js";
import { type Cause, CAUSES, causeOf } from "./causes.js";

/** It quotes nothing of any event. */
export interface HealthFinding {
  readonly cause: Cause;
  /** What is wrong, with no full stop. In a job with several queries it names those that it is about. */
  readonly summary: string;
  /** What to do, in whole sentences. Commands stand between backticks. */
  readonly remedy: string;
  readonly sinceMs?: number;
  /** The names of the queries that it is about, unless it is the whole job's. */
  readonly queries?: readonly string[];
  readonly destination?: string | null;
  /** As `topic:partition`. It holds the window, is missing, or has only late events. */
  readonly partition?: string;
  /** Of an outage: what the server said, as far as that is safe to log. A page shows it with the token alone. */
  readonly detail?: string;
}

export interface Evidence {
  readonly problems: readonly Problem[];
  readonly symptoms?: readonly Symptom[] | undefined;
  readonly queries?: readonly QueryStatus[] | undefined;
  readonly partitions: readonly PartitionStatus[];
  /** Since when the replica's group has not answered it. */
  readonly unheardSinceMs?: number | undefined;
  /** Set where the job has several. */
  readonly shards?: readonly ShardStatus[] | undefined;
}

/** Outages come first, and then the others in the order of `CAUSES`. */
export function findingsIn(evidence: Evidence, nowMs: number): HealthFinding[] {
  const { problems, symptoms = [], queries = [], partitions, shards } = evidence;
  const others = [
    ...ofGroup(evidence, nowMs),
    ...merged(symptoms.flatMap((symptom) => ofSymptom(symptom, evidence, nowMs))),
    ...partitions
      .filter(({ state }) => state === "missing")
      .slice(0, 1)
      .map(ofMissing),
    ...ofResults(queries),
  ];
  const order = Object.keys(CAUSES);
  const named = (finding: HealthFinding): HealthFinding =>
    queries.length > 1 && finding.queries && finding.queries.length < queries.length
      ? { ...finding, summary: `${capitalized(mentionQueries(finding.queries))}: ${finding.summary}` }
      : finding;
  return [
    ...problems.map((problem) => ({ ...adviceOn(problem), summary: summaryOf(problem, problems, shards, nowMs) })),
    ...others.sort((a, b) => order.indexOf(a.cause) - order.indexOf(b.cause)).map(named),
  ];
}

export function adviceOn(problem: Problem): Omit<HealthFinding, "summary"> & { readonly detail: string } {
  const { sinceMs, destination } = problem;
  const cause = causeOf(problem);
  const detail = `${problemTitle(problem, "began")}: ${ownWords(problem)}`;
  return { cause, remedy: problem.remedy ?? CAUSES[cause].advice, sinceMs, destination, detail };
}

function summaryOf(problem: Problem, all: readonly Problem[], shards: Evidence["shards"], nowMs: number): string {
  const cause = causeOf(problem);
  const silent = shards?.filter(({ silentForMs }) => (silentForMs ?? 0) >= SILENCE_MS_MAX) ?? [];
  const title = problem.about === "shard" ? `${capitalized(nameShards(silent))} silent` : CAUSES[cause].title;
  // A server that cannot be reached is no destination's fault.
  const alike = cause === "influxdb_unreachable" ? [] : all.filter((it) => causeOf(it) === cause);
  return `${inDestinations(alike)}${title} for ${formatSpan(nowMs - problem.sinceMs)}`;
}

function inDestinations(all: readonly Pick<Problem, "destination">[]): string {
  const names = all.flatMap(({ destination }) => (destination === undefined ? [] : [destination]));
  return names.length > 0 ? `${capitalized(nameDestinations(names))}: ` : "";
}

/** A task that runs tells of Kafka's faults itself, by its restarts. A standby has nothing else to show for them. */
function ofGroup({ unheardSinceMs: sinceMs, problems }: Evidence, nowMs: number): HealthFinding[] {
  if (sinceMs === undefined || problems.some(({ about }) => about === "task")) return [];
  const summary = `${CAUSES.kafka_failing.title} for ${formatSpan(nowMs - sinceMs)}`;
  const remedy =
    "Check the brokers and the way to them, with `weir check`. Meanwhile this replica cannot take the job over.";
  return [{ cause: "kafka_failing", summary, remedy, sinceMs }];
}

/** Queries that miss the same path share a finding. */
function merged(findings: readonly HealthFinding[]): HealthFinding[] {
  const byWords = new Map<string, HealthFinding>();
  for (const finding of findings) {
    const words = finding.summary + finding.remedy;
    const first = byWords.get(words);
    const queries = [...new Set([...(first?.queries ?? []), ...(finding.queries ?? [])])];
    byWords.set(words, first?.queries ? { ...first, queries } : finding);
  }
  return [...byWords.values()];
}

function ofSymptom(symptom: Symptom, { queries = [], problems }: Evidence, nowMs: number): HealthFinding[] {
  const { key: _, hold, ...finding } = symptom;
  const { cause, summary, sinceMs, destination } = finding;
  const lasting = `${summary} for ${formatSpan(nowMs - sinceMs)}`;
  if (cause === "influxdb_timeout") {
    // Another shard may have given up on its write already.
    if (problems.some((it) => it.about === "influxdb" && it.destination === destination)) return [];
    return [{ ...finding, summary: inDestinations([finding]) + lasting }];
  }
  if (hold === undefined) return [cause === "input_silent" ? { ...finding, summary: lasting } : finding];
  const { partition, aheadMs } = hold;
  // A trailing partition passes one window after another, so the window's `heldBy` comes and goes.
  const overdueMs = ({ nextWindow, topics }: QueryStatus): number =>
    nextWindow !== null && topics.includes(partitionOf(partition).topic) ? nowMs + aheadMs - nextWindow.endMs : 0;
  const held = queries.filter((query) => overdueMs(query) >= OVERDUE_MS);
  if (held.length === 0) return [];
  const overdue = `A window is ${formatSpan(Math.max(...held.map(overdueMs)))} overdue: ${summary}`;
  return [{ ...finding, summary: overdue, partition, queries: held.map(({ name }) => name) }];
}

function ofMissing(missing: PartitionStatus): HealthFinding {
  const [cause, partition] = ["partition_missing", partitionName(missing)] as const;
  return { cause, partition, summary: `Partition ${partition} is missing`, remedy: CAUSES[cause].advice };
}

/** Why they are dead letters, and what mends that. */
const REJECTIONS: Readonly<Record<Exclude<Reason, "late" | "sink">, readonly [why: string, remedy: string]>> = {
  decode: ["they cannot be decoded", `Mend the producer, or correct INPUT_FORMAT ${REBUILD}.`],
  time: ["their time is missing or unreadable", `Correct TIME_FIELD, TIME_FORMAT or TIME_UNIT ${REBUILD}.`],
  future: [
    "their time is in the future",
    `Set the producer's clock right, correct TIME_UNIT or TIME_ZONE ${REBUILD}, or raise MAX_FUTURE.`,
  ],
  type: [
    "a value has the wrong type",
    `Mend the producer or, to skip values that are no numbers, read them with number(…) ${REBUILD}.`,
  ],
  limit: ["they are past a limit", "Raise MAX_GROUPS if that is the one, or group by less."],
  enrich: ["their look-ups failed", "Check ENRICH_URL, and the log of that service."],
};

/** Queries that fail alike share a finding, which has the counts of the first. */
function ofResults(queries: readonly QueryStatus[]): HealthFinding[] {
  const byReason = new Map<Reason, HealthFinding & { readonly queries: string[] }>();
  for (const { name, recent, finalThroughMs } of queries) {
    if (recent === undefined) continue;
    for (const most of [mostlyBad(recent.events), mostlyBad(recent.points)]) {
      if (most === undefined) continue;
      const finding = byReason.get(most.reason) ?? {
        ...ofLetters(most, recent, finalThroughMs !== undefined),
        queries: [],
      };
      finding.queries.push(name);
      byReason.set(most.reason, finding);
    }
  }
  return [...byReason.values()];
}

function ofLetters(
  { bad, total, reason }: NonNullable<ReturnType<typeof mostlyBad>>,
  { paths, neededGraceMs }: RecentResults,
  allowsLateness: boolean,
): HealthFinding {
  const share = `${formatNumber(bad)} of the last ${formatNumber(total)}`;
  const list = `\`weir dlq list --reason ${reason}\``;
  if (reason === "sink") {
    const remedy = `${list} shows why. Mend that, then run \`weir dlq replay --reason sink\`.`;
    return { cause: "points_refused", summary: `InfluxDB refused ${share} points`, remedy };
  }
  if (reason === "late") {
    const remedy =
      neededGraceMs === undefined
        ? "Check the producers' clocks, TIME_UNIT and TIME_ZONE. `weir check` tells how late the events are."
        : `Set ${settingToWait(neededGraceMs, allowsLateness)} to wait for them, unless a producer's clock is wrong. It takes up to that long to tell.${orLateness(neededGraceMs, allowsLateness)}`;
    return { cause: "events_late", summary: `${share} events were late`, remedy };
  }
  const [why, remedy] = REJECTIONS[reason];
  const path = paths?.[reason];
  const summary = `${share} events were rejected: ${why}${path === undefined ? "" : ` (at ${path})`}`;
  return { cause: "events_rejected", summary, remedy: `${remedy} ${list} has the details.` };
}
