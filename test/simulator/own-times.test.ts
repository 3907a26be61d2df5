// Sessions and outer windows, whose points have other times than the windows that give them.
import { expect, test } from "vitest";
import { data } from "./calm.js";
import { countsIn, jobOf, recomputeBetween, replayAs, SESSIONS, twoVisits } from "./counted-job.js";
import { START_MS } from "./plan.js";

test("a session that a replay has opened again is written after the deletion of its point", async () => {
  const job = jobOf(SESSIONS.replace("3s", "10s"), { replays: 1 }, twoVisits(21));
  const outcome = await job.outcomeOf(async () => {
    await job.runUntil(32);
    replayAs(job.cluster, 29, { u: "a" });
    // One checkpoint then holds both.
    await job.runUntil(45, { checkpointIntervalMs: 20_000, checkpointMinPauseMs: 20_000 });
  });
  expect(outcome).toEqual({ stored: { a0: 21, b20: 39 }, audited: { a0: 21, b20: 39 } });
});

test.for(["nothing", "a replay", "a recompute"] as const)(
  "an outer window that has closed before its sliding inner one stays the earlier definition's, after %s",
  async (then) => {
    const over = (tag: string) =>
      `SELECT max(c) AS n INTO m FROM (SELECT count() AS c GROUP BY hop(5s, 20s), ${tag} AS u) GROUP BY time(5s), u`;
    const job = jobOf(over("'a' || v"), { replays: 1 }, (ms, second) => (second === 22 ? "broken" : data(ms)));
    const { stored, audited } = await job.outcomeOf(async () => {
      await job.runUntil(33);
      job.runs(over("'b' || v"));
      await job.runUntil(55);
      if (then === "a replay") replayAs(job.cluster, 22);
      if (then === "a recompute") await recomputeBetween(job.cluster, 20, 30);
    });
    const [n, tag] = [then === "a replay" ? 20 : 19, then === "a recompute" ? "b" : "a"];
    const around = (counts: object) => Object.entries(counts).filter(([key]) => /^.1(15|2.|30)$/.test(key));
    const wanted = { a115: 20, [`${tag}120`]: n, [`${tag}125`]: n, b130: n };
    expect([stored, audited].map((it) => Object.fromEntries(around(it)))).toEqual([wanted, wanted]);
  },
);

test("a replay mends an outer window at once, though the sliding inner one of its time is open", async () => {
  const over = "SELECT max(c) AS n INTO m FROM (SELECT count() AS c GROUP BY hop(5s, 60s)) GROUP BY time(5s)";
  const job = jobOf(over, { replays: 1 }, (ms, second) => (second === 22 ? "broken" : data(ms)));
  await job.cluster.scheduler.run(async () => {
    await job.runUntil(32);
    replayAs(job.cluster, 22);
    await job.runUntil(50);
  });
  expect(countsIn([...job.cluster.influx.stored.values()])).toMatchObject({ 15: 20, 20: 25, 25: 30, 30: 35 });
});

test("a session that began too early is no dead letter where its outer period is not written either", async () => {
  const over =
    "SELECT sum(c) AS n INTO m FROM (SELECT count() AS c GROUP BY session(3s), u) GROUP BY cumulate(5s, 30s)";
  const job = jobOf(over, { start: START_MS + 5000 }, twoVisits(-1));
  await job.outcomeOf(() => job.cluster.scheduler.sleep(6000));
  expect(job.cluster.kafka.deadLetters.records.map(({ value }) => String(value))).toEqual([]);
});
