// Which replays `weir dlq replay` refuses, once a recompute has cut a session or an outer window.
import { expect, test } from "vitest";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { assignerOf } from "../../src/engine/windows/kinds.js";
import { refusedAsCut } from "../../src/operations/replay/cut-points.js";
import type { Scope } from "../../src/operations/replay/undeletable.js";
import { eachAlone } from "../../src/runtime/checkpoint/checkpoint.js";
import { layOut } from "../../src/runtime/checkpoint/definition-versions.js";
import { commandIn, commandRecord } from "../../src/runtime/commands/commands.js";
import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import { withRecomputes } from "../../src/runtime/repair/recomputed-windows.js";
import { data, runFor } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { countsIn, jobOf, recomputeBetween, replayAs, SESSIONS } from "./counted-job.js";
import { START_MS } from "./plan.js";
import { lastCheckpoint, NEVER } from "./state.js";

/** In the query's own measurement, such a cut is refused. */
const ELSEWHERE = { measurement: "other" };
const userAt = (second: number) => (second < 5 ? "a" : second < 20 ? "b" : second < 28 ? "c" : "d");

async function isRefused(cluster: Cluster, second: number) {
  const reading = { ...cluster.inputOf(cluster.outside), report: () => undefined };
  const job = { reading, journal: reading.journal!, settings: cluster.settings };
  const checkpoint = await withRecomputes(eachAlone((await lastCheckpoint(cluster.operator))!)[0], job, NEVER);
  const timeMs = START_MS + second * 1000;
  const assigner = assignerOf(layOut(checkpoint.eras).find(({ nextMs }) => timeMs < nextMs)!.definition);
  const letter = fromRecord(cluster.kafka.deadLetters.records[0]!) as DeadLetter;
  const letters = [{ ...letter, value: Buffer.from(data(timeMs, { u: userAt(second) })) }];
  const scope = { view: { job, journal: job.journal, signal: NEVER }, checkpoint, versions: checkpoint.eras };
  const proposal = { id: letter.id, repairs: [assigner.start(assigner.lastStartingBy(timeMs))] };
  return (await refusedAsCut([proposal], { ...scope, lettersOf: () => letters } as unknown as Scope)).size > 0;
}

const outer = (inner: string) =>
  `SELECT sum(c) AS n INTO m FROM (SELECT count() AS c GROUP BY time(${inner})) GROUP BY time(10s)`;

// The range is from 12 to 36. The session of `b` lasts from 5 to 19, and an outer window from 10 to 20.
test.for([
  ["sessions with another gap", SESSIONS, SESSIONS.replace("3s", "6s"), [7, 15]],
  ["sessions with more fields", SESSIONS, SESSIONS.replace("AS n", "AS n, sum(v) AS total"), []],
  ["outer windows over other windows", outer("2s"), outer("1s"), [15]],
] as const)("after a recompute of %s, a replay is refused where no point would get it", async ([, old, next, cut]) => {
  const job = jobOf(old, { replays: 1 }, (ms, second) => (second === 2 ? "broken" : data(ms, { u: userAt(second) })));
  const refused: number[] = [];
  await job.cluster.scheduler.run(async () => {
    await job.runUntil(45);
    job.runs(next);
    await job.runUntil(58);
    await recomputeBetween(job.cluster, 12, 36, ELSEWHERE);
    for (const second of [1, 7, 15, 32]) if (await isRefused(job.cluster, second)) refused.push(second);
  });
  expect(refused).toEqual(cut);
});

/** Runs `script` before a recompute that will cut the session of `b`. Its `replay` is for that, and has been checked. */
async function crossing(script: (cluster: Cluster, replay: (more?: object) => void) => Promise<void>) {
  const job = jobOf(SESSIONS, { replays: 1 }, (ms, second) =>
    second === 7 ? "broken" : data(ms, { u: userAt(second) }),
  );
  const { kafka, scheduler, influx } = job.cluster;
  const lastLetter = () => fromRecord(kafka.deadLetters.records.at(-1)!) as DeadLetter;
  const replay = (more = {}) => {
    const letter = { ...lastLetter(), value: Buffer.from(data(START_MS + 7000, { u: "b" })) };
    kafka.inbox.append(commandRecord({ kind: "replay", letter, seenOffset: 0, ...more }), scheduler.nowMs);
  };
  await scheduler.run(async () => {
    await job.runUntil(45);
    job.runs(SESSIONS.replace("3s", "6s"));
    await job.runUntil(58);
    await script(job.cluster, replay);
    await runFor(job.cluster, 3000);
  });
  return { count: countsIn([...influx.stored.values()]).b5, attempts: lastLetter().attempts };
}

test("a replay that was checked before a recompute cut its session is a dead letter again", async () => {
  const outcome = await crossing(async (cluster, replay) => {
    await recomputeBetween(cluster, 12, 36, ELSEWHERE);
    replay();
  });
  expect(outcome).toEqual({ count: 14, attempts: 2 });
});

test.for([
  ["was checked after it", (cluster: Cluster) => cluster.kafka.commandsEnd],
  ["is of version 1, and so has no seenOffset", () => undefined],
] as const)("a replay after a recompute that cuts sessions is taken if it %s", async ([, seenOffsetIn]) => {
  const outcome = await crossing(async (cluster, replay) => {
    await recomputeBetween(cluster, 12, 36, ELSEWHERE);
    const letter = fromRecord(cluster.kafka.deadLetters.records[0]!) as DeadLetter;
    const value = Buffer.from(data(START_MS + 3000, { u: "z" }));
    replay({ letter: { ...letter, value }, seenOffset: seenOffsetIn(cluster) });
    await runFor(cluster, 3000);
    expect(countsIn([...cluster.influx.stored.values()]).z3).toBe(1);
  });
  expect(outcome.attempts).toBe(1);
});

test.for(["lineage", "recompute"])("a replay just before a %s command still reaches its session", async (kind) => {
  const outcome = await crossing(async (cluster, replay) => {
    const { inbox } = cluster.kafka;
    const append = inbox.append.bind(inbox);
    inbox.append = (record, nowMs) => {
      if (commandIn({ ...record, offset: 0 } as never)?.kind === kind) replay();
      return append(record, nowMs);
    };
    const recomputing = recomputeBetween(cluster, 12, 36, ELSEWHERE);
    await (kind === "lineage" ? recomputing : expect(recomputing).rejects.toThrow("given a replay meanwhile"));
  });
  expect(outcome).toEqual({ count: 15, attempts: 1 });
});

test("a replay reaches a session that had ended before a recompute with another gap", async () => {
  const job = jobOf(SESSIONS, { replays: 1 }, (ms, second) =>
    second === 2 ? "broken" : data(ms, { u: userAt(second) }),
  );
  const { stored } = await job.outcomeOf(async () => {
    await job.runUntil(45);
    job.runs(SESSIONS.replace("3s", "60s"));
    await job.runUntil(58);
    await recomputeBetween(job.cluster, 12, 36, ELSEWHERE);
    replayAs(job.cluster, 2, { u: "a" });
  });
  expect(stored.a0).toBe(5);
});
