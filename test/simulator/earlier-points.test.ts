// A recompute must delete an earlier definition's points, wherever the events lie that made them.
import { expect, onTestFinished, test, vi } from "vitest";
import { WrittenTags } from "../../src/runtime/repair/written-tags.js";
import { data } from "./calm.js";
import { countsIn, jobOf, recomputeBetween } from "./counted-job.js";

const query = (groups: string, fields = "") => `SELECT ${fields}count() AS n INTO m GROUP BY ${groups}`;
const TENS = query("time(10s), u");
const USERS: Record<number, string> = { 3: "before", 42: "after" };

/** The points from second 20 to 40, once `next` has recomputed those. */
async function recomputed(old: string, next: string) {
  const job = jobOf(old, {}, (ms, second) => data(ms, { u: USERS[second] ?? "a" }));
  await job.cluster.scheduler.run(async () => {
    await job.runUntil(56);
    job.runs(next);
    await job.runUntil(62);
    await recomputeBetween(job.cluster, 20, 40);
  });
  const counts = Object.entries(countsIn([...job.cluster.influx.stored.values()]));
  return Object.fromEntries(counts.filter(([key]) => /[23]\d$/.test(key)));
}

test.for([
  ["fill over sliding windows", query("hop(5s, 10s), u fill(0)"), TENS, { a20: 10, a30: 10 }],
  ["a running count", query("cumulate(5s, 40s), u"), TENS, { a20: 10, a30: 10 }],
  ["counters", query("time(5s), u", "increase(v), rate(*), "), TENS, { a20: 10, a30: 10 }],
  [
    "sliding windows, for a running count",
    query("hop(5s, 10s), u"),
    query("cumulate(10s, 20s), u"),
    { a20: 10, a30: 20 },
  ],
] as const)("a recompute deletes the points of %s", async ([, old, next, points]) => {
  expect(await recomputed(old, next)).toEqual(points);
});

test("a recompute is refused where the earlier windows reach over too many of today's", async () => {
  const job = jobOf(query("hop(1h, 2h), u"), {}, (ms, second) => data(second === 0 ? ms - 7_200_000 : ms));
  const said: string[] = [];
  await job.cluster.scheduler.run(async () => {
    await job.runUntil(5);
    job.runs(query("time(10ms), u"));
    await job.runUntil(10);
    job.cluster.trace = (text) => void said.push(text());
    await recomputeBetween(job.cluster, -7200, -3600);
  });
  expect(said.join()).toMatch(/2h away, which is more than 500,000 windows/);
});

const over = (inner: string, outer: string) =>
  query(outer).replace("GROUP", `FROM (SELECT count() AS c GROUP BY ${inner}) GROUP`);

test.for([
  ["deletes those that the events show", "u", over("time(2s), u", "time(10s), u HAVING n < 0"), "", 2],
  ["is refused where today's windows give other tags", "c", over("time(5s), u", "time(10s), c"), "last 10,000", 4],
  ["is refused where the outer query cannot be run again", "u", query("time(10s)"), "last 10,000", 4],
] as const)("with an outer query's tags forgotten, a recompute %s", async ([, tag, next, refusal, left]) => {
  const others = Array.from({ length: 10_000 }, (_, at) => at);
  const spy = vi.spyOn(WrittenTags.prototype, "state", "get").mockReturnValue(others);
  onTestFinished(() => spy.mockRestore());
  const job = jobOf(over("time(2s), u", `time(10s), ${tag}`), {}, (ms, at) =>
    data(ms, { u: `u${Math.floor(at / 10)}` }),
  );
  await job.cluster.scheduler.run(async () => {
    const rarely = { checkpointIntervalMs: 20_000, checkpointMinPauseMs: 20_000 };
    await job.runUntil(44, rarely);
    job.runs(next);
    await job.runUntil(48, rarely);
    const recomputing = recomputeBetween(job.cluster, 20, 40, { isStrict: true });
    await (refusal === "" ? recomputing : expect(recomputing).rejects.toThrow(refusal));
  });
  expect(job.cluster.influx.stored.size).toBe(left);
});
