import type { Clock } from "../../base/clock.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { mention } from "../../runtime/dead-letters/mention.js";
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
  PROBLEM_TITLES,
} from "../../runtime/status/words.js";

/** Closed windows, and the dead letters of each reason, get at most one line in this time. The counts stay exact. */
const DIGEST_MS = 10_000;
const SUMMARY_MS = 60_000;

/** Sums up, for each key, what happens too often for a line each. The first goes out at once. */
class Digest<Key, Item> {
  readonly #entries = new Map<Key, { count: number; sum: number; last?: Item; readonly saidAtMs: number }>();

  add(key: Key, last: Item, amount = 0): void {
    const { count = 0, sum = 0, saidAtMs = -Infinity } = this.#entries.get(key) ?? {};
    this.#entries.set(key, { count: count + 1, sum: sum + amount, last, saidAtMs });
  }

  *takeDue(nowMs: number): Iterable<{ key: Key; count: number; sum: number; last: Item }> {
    for (const [key, { count, sum, last, saidAtMs }] of this.#entries) {
      if (last === undefined || nowMs - saidAtMs < DIGEST_MS) continue;
      this.#entries.set(key, { count: 0, sum: 0, saidAtMs: nowMs });
      yield { key, count, sum, last };
    }
  }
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
  readonly #letters = new Digest<Reason, DeadLetter>();
  readonly #lettersGoTo: string;
  /** By shard. Each closes every window, with the points of its own series. */
  readonly #windows = new Digest<number | undefined, Extract<JobEvent, { kind: "windowClosed" }>>();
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
        return this.#windows.add(event.shard, event, event.points);
      case "windowRepaired":
        return log.info({ points: event.points }, `Repaired the window of ${formatTime(event.startMs)}.`);
      case "checkpoint":
        return log.debug(
          { bytes: event.bytes, durationMs: event.durationMs, shuffledBytes: event.shuffledBytes },
          `Took checkpoint ${event.sequence}.`,
        );
      case "deadLetters":
        return event.letters.forEach((letter) => this.#letters.add(letter.reason, letter));
      case "problem":
        // A restart has a line of its own.
        if (event.problem.about === "task") return;
        if (event.problem.about === "shard")
          return log.warn({}, `${describeProblem(event.problem)} Windows wait for it.`);
        return log[event.problem.remedy ? "error" : "warn"]({}, `${describeProblem(event.problem)} Retrying for ever.`);
      case "recovered": {
        const after = formatSpan(this.#clock.now() - event.problem.sinceMs);
        return log.info({}, `${PROBLEM_TITLES[event.problem.about].ended}, after ${after}.`);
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
      ({ about, sinceMs }) => `${PROBLEM_TITLES[about].began} (${formatSpan(nowMs - sinceMs)}).`,
    );
    const parts = [
      task.shards ? `This replica has ${nameShards(tasks)} of ${task.shards.length}. In the whole job:` : "",
      `${describeEvents(task.ledger)}. ${describePoints(task.ledger)}.`,
      ...problems,
      task.paused ? "The buffer is full, so reading is paused." : "",
      task.partitions.some(({ state }) => state === "ahead") ? describeAhead(task) : "",
      lag > 0 ? `${formatCount(lag, "record")} to go.` : "",
      describeNextWindow(task.nextWindow, nowMs),
    ];
    this.#log.info({ lag, retries: task.retries }, parts.filter(Boolean).join(" "));
  }

  /** Says what is due. At the end, with no time given, it says all that is left. */
  flush(nowMs = Infinity): void {
    for (const { key: shard, count: windows, sum: points, last } of this.#windows.takeDue(nowMs)) {
      const which =
        windows === 1 ? `the window ${formatTime(last.startMs)} to` : `${formatCount(windows, "window")}, up to`;
      const message = `Closed ${which} ${formatTime(last.endMs)}: ${formatCount(points, "point")} to write.`;
      logOf(this.#log, shard).info({ windows, points }, message);
    }
    for (const { key: reason, count, last } of this.#letters.takeDue(nowMs)) {
      const what = `${formatCount(count, "dead letter")} (${reason}) went to ${this.#lettersGoTo}.`;
      const example = `${count === 1 ? "" : "The last is "}${mention(last)}. The letter has the details.`;
      this.#log.warn({ reason, count, id: last.id }, `${what} ${example}`);
    }
  }

  #started(shard: number | undefined, restored: number | undefined, status: TaskStatus): void {
    const log = logOf(this.#log, shard);
    const { partitions, ledger, writesFromMs, closedThroughMs, checkpointing } = status;
    this.#summedUpAtMs = this.#clock.now();
    this.#hadWindow = false;
    const from =
      restored === undefined
        ? ""
        : ` from checkpoint ${restored}, with ${formatCount(ledger.buffered, "point")} to write`;
    const unsafe = checkpointing.enabled ? "" : " Checkpoints are off.";
    log.info({ restored }, `Running on ${formatCount(partitions.length, "partition")}${from}.${unsafe}`);
    if ((shard ?? 0) > 0 || writesFromMs === null || (closedThroughMs ?? -Infinity) > writesFromMs) return;
    this.#log.info(
      {},
      `The job began in mid-stream, so it writes the windows from ${formatTime(writesFromMs)} on. ` +
        "Earlier events count as partial; PARTIAL_WINDOWS=write would write their windows too.",
    );
  }
}

function describeAhead({ partitions, nextWindow }: TaskStatus): string {
  const ahead = formatCount(partitions.filter(({ state }) => state === "ahead").length, "partition");
  const slowest = nextWindow?.heldBy ?? "the slowest";
  return `Reading is paused on ${ahead} until ${slowest} catches up, or has been silent for IDLE_TIMEOUT.`;
}
