import type { Clock } from "../../base/clock.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { byReason, mention, mentionQueries } from "../../runtime/dead-letters/mention.js";
import type { Reason } from "../../base/event.js";
import { formatCount, formatSpan, formatTime } from "../../base/format.js";
import type { JobEvent } from "../../runtime/status/events.js";
import type { ReplicaStatus } from "../../runtime/task/replica.js";
import { lagOf, type TaskStatus } from "../../runtime/status/status.js";
import type { Log } from "../../base/log.js";
import {
  describeEvents,
  describeNextWindow,
  describePoints,
  describeProblem,
  nameShards,
  problemTitle,
} from "../../runtime/status/words.js";

/** Closed windows, repaired ones, and the dead letters of each reason, get at most one line in this time. The counts stay exact. */
const DIGEST_MS = 10_000;
const SUMMARY_MS = 60_000;

/** Sums up, for each key, what happens too often for a line each. The first goes out at once. */
class Digest<Key, Sum> {
  readonly #entries = new Map<Key, { readonly sum?: Sum; readonly saidAtMs: number }>();

  add(key: Key, addTo: (sum: Sum | undefined) => Sum): void {
    const { sum, saidAtMs = -Infinity } = this.#entries.get(key) ?? {};
    this.#entries.set(key, { sum: addTo(sum), saidAtMs });
  }

  *takeDue(nowMs: number): Iterable<[Key, Sum]> {
    for (const [key, { sum, saidAtMs }] of this.#entries) {
      if (sum === undefined || nowMs - saidAtMs < DIGEST_MS) continue;
      this.#entries.set(key, { saidAtMs: nowMs });
      yield [key, sum];
    }
  }
}

type WindowEvent = Extract<JobEvent, { kind: "windowClosed" | "windowRepaired" }>;

interface WindowSum {
  readonly windows: number;
  readonly points: number;
  readonly queries: Set<string>;
  readonly latest: WindowEvent;
}

function withWindow(sum: WindowSum | undefined, event: WindowEvent): WindowSum {
  const { windows = 0, points = 0, queries = new Set<string>(), latest = event } = sum ?? {};
  return {
    windows: windows + 1,
    points: points + event.points,
    queries: queries.add(event.query),
    latest: event.endMs > latest.endMs ? event : latest,
  };
}

/** A log whose lines name the shard that they are about, if any. */
function logOf(log: Log, shard: number | undefined): Log {
  if (shard === undefined) return log;
  const at =
    (level: keyof Log) =>
    (fields: object, message: string): void =>
      log[level]({ ...fields, shard }, `Shard ${shard}: ${message}`);
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}

/** Tells the log what the job is doing, in words for someone who has not read its manual. */
export class EventLogger {
  readonly #log: Log;
  readonly #clock: Clock;
  readonly #letters = new Digest<Reason, { readonly count: number; readonly last: DeadLetter }>();
  readonly #lettersGoTo: string;
  /** By shard. Each closes every window, with the points of its own series. */
  readonly #closed = new Digest<number | undefined, WindowSum>();
  readonly #repaired = new Digest<number | undefined, WindowSum>();
  #hasSeveralQueries = false;
  #summedUpAtMs = 0;
  #hadWindow = false;

  constructor(log: Log, clock: Clock, lettersGoTo: string) {
    this.#log = log;
    this.#clock = clock;
    this.#lettersGoTo = lettersGoTo;
  }

  hear(event: JobEvent): void {
    const log = logOf(this.#log, event.shard);
    switch (event.kind) {
      case "standby":
        if (event.deposed) return log.warn({}, "Another replica owns the job now. Standing by.");
        return log.info({}, "Joined the job's group. Standing by until it gives this replica the task.");
      case "handedOver":
        // A job's only task has the line for `standby`.
        if (event.shard === undefined) return;
        return log.info({}, "Handed over to another replica.");
      case "started":
        return this.#started(event.shard, event.restored, event.status);
      case "windowClosed":
        return this.#closed.add(event.shard, (sum) => withWindow(sum, event));
      case "written":
        return;
      case "windowRevised":
        return log.debug({ points: event.points }, `Revised ${event.query}'s window of ${formatTime(event.startMs)}.`);
      case "windowRepaired":
        if (this.#hasSeveralQueries || event.isOfRecompute === true)
          return this.#repaired.add(event.shard, (sum) => withWindow(sum, event));
        return log.info({ points: event.points }, `Repaired the window of ${formatTime(event.startMs)}.`);
      case "checkpoint":
        return log.debug(
          { bytes: event.bytes, durationMs: event.durationMs, shuffledBytes: event.shuffledBytes },
          `Took checkpoint ${event.sequence}.`,
        );
      case "deadLetters":
        for (const [reason, { count, last }] of byReason(event.letters))
          this.#letters.add(reason, (sum) => ({ count: (sum?.count ?? 0) + count, last }));
        return;
      case "problem":
        // A restart has a line of its own.
        if (event.problem.about === "task") return;
        if (event.problem.about === "shard")
          return log.warn({}, `${describeProblem(event.problem)} Windows wait for it.`);
        return log[event.problem.remedy ? "error" : "warn"]({}, `${describeProblem(event.problem)} Retrying for ever.`);
      case "problemChanged":
        return;
      case "recovered": {
        const after = formatSpan(this.#clock.now() - event.problem.sinceMs);
        return log.info({}, `${problemTitle(event.problem, "ended")}, after ${after}.`);
      }
      case "restart": {
        const { cause, attempt, delayMs } = event;
        return log.error({ attempt }, `${cause} Restarting the task in ${formatSpan(delayMs)}.`);
      }
      case "notice":
        if (event.remedy === undefined) return log.info({}, event.message);
        return log.warn({}, `${event.message} ${event.remedy}`);
    }
  }

  /** Call it about once a second. */
  tick({ role, task, tasks }: ReplicaStatus): void {
    const nowMs = this.#clock.now();
    this.flush(nowMs);
    if (role !== "owner" || task === undefined) return;
    const isFirstWindow = !this.#hadWindow && task.nextWindow !== null;
    if (!isFirstWindow && nowMs - this.#summedUpAtMs < SUMMARY_MS) return;
    this.#hadWindow ||= isFirstWindow;
    this.#summedUpAtMs = nowMs;
    const lag = lagOf(task);
    const problems = task.problems.map(
      (problem) => `${problemTitle(problem, "began")} (${formatSpan(nowMs - problem.sinceMs)}).`,
    );
    const parts = [
      task.shards ? `This replica has ${nameShards(tasks)} of ${task.shards.length}. In the whole job:` : "",
      `${describeEvents(task.ledger)}. ${describePoints(task.ledger)}.`,
      ...problems,
      task.paused ? "The buffer is full, so reading is paused." : "",
      task.partitions.some(({ state }) => state === "ahead") ? describeAhead(task) : "",
      lag > 0 ? `${formatCount(lag, "record")} to go.` : "",
      describeNextWindow(task, nowMs),
    ];
    this.#log.info({ lag, retries: task.retries }, parts.filter(Boolean).join(" "));
  }

  /** Says what is due. At the end, with no time given, it says all that is left. */
  flush(nowMs = Infinity): void {
    for (const [shard, sum] of this.#closed.takeDue(nowMs)) this.#sayWindows("Closed", shard, sum);
    for (const [shard, sum] of this.#repaired.takeDue(nowMs)) this.#sayWindows("Repaired", shard, sum);
    for (const [reason, { count, last }] of this.#letters.takeDue(nowMs)) {
      const what = `${formatCount(count, "dead letter")} (${reason}) went to ${this.#lettersGoTo}.`;
      const example = `${count === 1 ? "" : "The last is "}${mention(last)}. The letter has the details.`;
      this.#log.warn({ reason, count, id: last.id }, `${what} ${example}`);
    }
  }

  #sayWindows(verb: string, shard: number | undefined, { windows, points, queries, latest }: WindowSum): void {
    const whose = this.#hasSeveralQueries ? ` of ${mentionQueries([...queries])}` : "";
    const which =
      windows === 1
        ? `the window ${formatTime(latest.startMs)} to ${formatTime(latest.endMs)}${whose}`
        : `${formatCount(windows, "window")}${whose}, up to ${formatTime(latest.endMs)}`;
    logOf(this.#log, shard).info({ windows, points }, `${verb} ${which}: ${formatCount(points, "point")} to write.`);
  }

  #started(shard: number | undefined, restored: number | undefined, status: TaskStatus): void {
    const log = logOf(this.#log, shard);
    const { partitions, ledger, queries, checkpointing } = status;
    this.#hasSeveralQueries = queries.length > 1;
    this.#summedUpAtMs = this.#clock.now();
    this.#hadWindow = false;
    const from =
      restored === undefined
        ? ""
        : ` from checkpoint ${restored}, with ${formatCount(ledger.buffered, "point")} to write`;
    const unsafe = checkpointing.enabled ? "" : " Checkpoints are off.";
    log.info({ restored }, `Running on ${formatCount(partitions.length, "partition")}${from}.${unsafe}`);
    const midStream = (shard ?? 0) === 0 && describeMidStream(status);
    if (midStream) this.#log.info({}, midStream);
  }
}

/** Of the queries that have yet to write their first whole window. */
function describeMidStream({ queries }: TaskStatus): string | undefined {
  const waiting = queries.flatMap(({ name, writesFromMs: fromMs, closedThroughMs }) =>
    fromMs === null || (closedThroughMs ?? -Infinity) > fromMs ? [] : [{ name, fromMs }],
  );
  if (waiting.length === 0) return undefined;
  const who = queries.length === 1 ? "job" : mentionQueries(waiting.map(({ name }) => name));
  const times = waiting.map(({ fromMs }) => fromMs);
  const [first, last] = [Math.min(...times), Math.max(...times)].map(formatTime);
  const from = first === last ? first : `a time between ${first} and ${last}`;
  return (
    `The ${who} began in mid-stream, so ${waiting.length === 1 ? "it" : "each"} writes the windows from ${from} on. ` +
    "Earlier events count as partial; in a new job, PARTIAL_WINDOWS=write would write their windows too."
  );
}

function describeAhead({ partitions, nextWindow }: TaskStatus): string {
  const ahead = formatCount(partitions.filter(({ state }) => state === "ahead").length, "partition");
  const slowest = nextWindow?.heldBy ?? "the slowest";
  return `Reading is paused on ${ahead} until ${slowest} catches up, or has been silent for IDLE_TIMEOUT.`;
}
