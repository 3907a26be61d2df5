// A job for scenarios that the oracle does not follow. An event comes every second, so the counts are times.
import { expect } from "vitest";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { eachAlone } from "../../src/runtime/checkpoint/checkpoint.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import { parseLine } from "../support/line-protocol.js";
import { recomputedLines } from "./audit.js";
import { calm, data, runFor, steady } from "./calm.js";
import { Cluster } from "./cluster.js";
import { type Plan, START_MS } from "./plan.js";
import { recompute } from "./recomputes.js";
import { lastCheckpoint, NEVER } from "./state.js";

export const RUNNING = "SELECT count() AS n INTO m GROUP BY cumulate(5s, 20s)";
export const WIDER = RUNNING.replace("AS n", "AS n, sum(v) AS total");
export const SESSIONS = "SELECT count() AS n INTO m GROUP BY session(3s), u";

/** A job over a minute of events. `runs` gives it the queries that follow. */
export function jobOf(queries: string, plan: Partial<Plan> = {}, text?: (ms: number, second: number) => string) {
  const cluster = new Cluster({ ...calm, idleMs: Infinity, rebuilds: true, ...plan }, steady(60, { text }), undefined);
  const notices: string[] = [];
  cluster.onReport = (event) => void (event.kind === "notice" && notices.push(event.message));
  const runs = (next: string) => void (cluster.settings = { ...cluster.settings, queries: next });
  runs(queries);
  const runUntil = (second: number, changes = {}) =>
    runFor(cluster, START_MS + second * 1000 - cluster.scheduler.nowMs, changes);
  const expireBefore = (second: number) => cluster.kafka.inputs[0]!.logs[0]!.trim(second);

  /** Runs the script and a drain. It gives `n` by each point's second, as stored and as an audit computes it. */
  async function outcomeOf(script: () => Promise<void>) {
    const audited = await cluster.scheduler.run(async () => {
      await script();
      await runUntil(62);
      cluster.launch("close-windows");
      await cluster.until("it has drained", () => cluster.running.size === 0, 60_000);
      return recomputedLines(cluster, eachAlone((await lastCheckpoint(cluster.operator))!)[0]);
    });
    expect(cluster.violations).toEqual([]);
    return { stored: countsIn([...cluster.influx.stored.values()]), audited: countsIn(audited) };
  }
  const ledger = () =>
    cluster.scheduler.run(async () => (await lastCheckpoint(cluster.operator))!.queries[0].core.ledger);
  return { cluster, notices, runs, runUntil, expireBefore, outcomeOf, ledger };
}

export function countsIn(lines: readonly string[]) {
  const points = lines.map((line) => parseLine(line));
  return Object.fromEntries(
    points.map(({ tags, timeMs, fields }) => [`${tags.u ?? ""}${(timeMs - START_MS) / 1000}`, Number(fields.n)]),
  );
}

/** The steps of the running count that start at these seconds. */
export const steps = (...seconds: number[]) => Object.fromEntries(seconds.map((second) => [second, (second % 20) + 5]));
export const ALL_STEPS = steps(0, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55);

/** Answers a dead letter, by default the first, with this event. */
export function replayAs({ kafka, scheduler }: Cluster, second: number, more = {}, which = 0) {
  const letter = fromRecord(kafka.deadLetters.records[which]!) as DeadLetter;
  const value = Buffer.from(data(START_MS + second * 1000, more));
  kafka.inbox.append(commandRecord({ kind: "replay", letter: { ...letter, value } }), scheduler.nowMs);
}

export async function recomputeBetween(cluster: Cluster, fromSecond: number, toSecond: number, how = {}) {
  const standIn = cluster.launch("maintain");
  const asked = { name: "m", fromMs: START_MS + fromSecond * 1000, toMs: START_MS + toSecond * 1000 };
  await recompute(cluster, cluster.outside, asked, NEVER, { rounds: 1, ...how }).finally(() => cluster.stop(standIn));
  await cluster.until("it has stopped", () => cluster.running.size === 0);
}

/** Events of `a` up to second 20 and of `b` from then on, but for a broken one. */
export const twoVisits = (broken: number) => (ms: number, second: number) =>
  second === broken ? "broken" : data(ms, { u: second < 20 ? "a" : "b" });

/** A query for another to be added to. */
export const NO_POINTS = "SELECT count() AS n INTO other GROUP BY time(10s) HAVING n = 0";
