// What a recompute leaves out must show in its report, or stop it.
import { expect, test } from "vitest";
import type { Settings } from "../../src/config/settings.js";
import { foreseeChanges, needsForesight } from "../../src/operations/recompute/changes.js";
import { pastOf } from "../../src/operations/recompute/history.js";
import { type RecomputeOptions, RecomputePlan } from "../../src/operations/recompute/recompute-plan.js";
import { describeOutcome } from "../../src/operations/recompute/words.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { peekHeader, peekWhole } from "../../src/runtime/shard/whole.js";
import type { Job } from "../checker/index.js";
import { calm, data, runFor, steady } from "./calm.js";
import { Cluster } from "./cluster.js";
import { lettersOf } from "./dashboard.js";
import { START_MS } from "./plan.js";
import { recompute } from "./recomputes.js";
import { NEVER } from "./state.js";

const BASE_MS = START_MS - 60_000;
const ALL = { name: "q", fromMs: BASE_MS, toMs: BASE_MS + 24_000 };
const counts = (into: string, where = "", field = "count()") =>
  `SELECT ${field} AS n INTO ${into} ${where} GROUP BY time(6s);`;

interface Story {
  readonly text: (ms: number, at: number) => string;
  readonly before?: string;
  readonly after?: string;
  readonly changes?: Partial<Settings>;
  readonly planOf?: Job["planOf"];
}

/** A job that has read an event every 2 s, and has then been changed. */
async function afterChange(
  { text, before = counts("first"), after = counts("first") + counts("q"), changes, planOf }: Story,
  script: (cluster: Cluster) => Promise<void>,
) {
  const plan = { ...calm, idleMs: Infinity, job: { ...calm.job, planOf } };
  const cluster = new Cluster(plan, steady(24, { fromMs: BASE_MS, gapMs: 2000, text }));
  await cluster.scheduler.run(async () => {
    await runFor(cluster, 8000, { queries: before });
    cluster.settings = { ...cluster.settings, ...changes, queries: after, onJobChange: "rebuild" };
    cluster.launch();
    await cluster.scheduler.sleep(8000);
    await script(cluster);
  });
  expect(cluster.violations).toEqual([]);
}

const stored = ({ influx }: Cluster) =>
  [0, 1, 2, 3].map((at) => {
    const line = [...influx.stored.values()].find(
      (it) => it.startsWith("q ") && it.endsWith(` ${BASE_MS + 6000 * at}`),
    );
    return line && Number(/n=(\d+)i/.exec(line)![1]);
  });

const write = async (cluster: Cluster, options: RecomputeOptions = {}, rounds = 1) =>
  (await recompute(cluster, cluster.outside, ALL, NEVER, { rounds, options }))!;

async function dryRun(cluster: Cluster, options: RecomputeOptions = {}) {
  const { outside, settings, influx, operator } = cluster;
  const reading = { ...cluster.inputOf(outside), report: () => undefined };
  const [header, job] = [(await peekHeader(operator, NEVER))!, (await peekWhole(operator, NEVER, false))!];
  const past = await pastOf("q", { header, job }, { reading, journal: reading.journal!, settings, signal: NEVER });
  const plan = await RecomputePlan.open(past, ALL, options);
  const { pointStore: store } = influx.portsOf(outside, { lastCheckpoints: () => [], isOwner: () => false });
  const changes = await foreseeChanges(plan, { store, measurement: undefined, takesLetters: true, onProgress() {} });
  const leftOut = describeOutcome({ plan, changes, isFill: false }).filter((it) => it.startsWith("Left out"));
  return { leftOut, isForeseen: await needsForesight(plan, store) };
}

/** The event at 7 belongs to the first window, and that at 20, long after the range, to the second. */
const twoLate = (ms: number, at: number) => data(at === 7 ? BASE_MS : at === 20 ? BASE_MS + 6000 : ms);

test.each([1, 4])("a new query's late events are reported until --lateness counts them, in %i rounds", (rounds) =>
  afterChange({ text: twoLate }, async (cluster) => {
    const report = [
      "Left out, with no dead letter: 2 events that came too late, such as in:0:7:0, in:0:20:0. " +
        "To count them, add --lateness 27s.",
    ];
    expect((await dryRun(cluster)).leftOut).toEqual(report);
    expect([(await write(cluster, {}, rounds)).plan.unplaced?.late.count, stored(cluster)]).toEqual([2, [3, 3, 2, 3]]);
    expect((await dryRun(cluster)).leftOut).toEqual(report);
    for (const [options, late, values] of [
      [{ latenessMs: 26_000 }, 1, [4, 3, 2, 3]],
      [{ latenessMs: 27_000 }, 0, [4, 4, 2, 3]],
      [{}, 0, [4, 4, 2, 3]],
    ] as const)
      expect([(await write(cluster, options, rounds)).plan.unplaced?.late.count, stored(cluster)]).toEqual([
        late,
        values,
      ]);
  }),
);

test("a late event that another query's replay stands for is not reported, and counts once", () =>
  afterChange({ text: twoLate }, async (cluster) => {
    const letter = lettersOf(cluster).find(({ id }) => id === "in:0:7:0")!;
    cluster.kafka.inbox.append(commandRecord({ kind: "replay", letter }), cluster.scheduler.nowMs);
    await cluster.scheduler.sleep(8000);
    expect([(await write(cluster)).plan.unplaced?.late.examples, stored(cluster)]).toEqual([
      ["in:0:20:0"],
      [4, 3, 2, 3],
    ]);
    await write(cluster, { latenessMs: 60_000 });
    expect(stored(cluster)).toEqual([4, 4, 2, 3]);
  }));

test("of the late events, only one that the former WHERE has dropped lacks a dead letter", () => {
  const text = (ms: number, at: number) => data(at === 7 || at === 8 ? BASE_MS : ms, at === 7 ? { v: 2 } : {});
  return afterChange({ text, before: counts("q", "WHERE v = 1"), after: counts("q") }, async (cluster) => {
    expect([(await write(cluster)).plan.unplaced?.late.examples, stored(cluster)]).toEqual([
      ["in:0:7:0"],
      [4, 3, 1, 3],
    ]);
    await write(cluster, { latenessMs: 60_000 });
    expect(stored(cluster)).toEqual([5, 3, 1, 3]);
  });
});

test("the dry run and the result say why events cannot be used, and where some are", () => {
  const text = (ms: number, at: number) => data(ms, at > 5 && at < 10 ? { v: "many" } : {});
  return afterChange({ text, after: counts("first") + counts("q", "", "count(v + 1)") }, async (cluster) => {
    const { leftOut } = await dryRun(cluster);
    expect(leftOut).toEqual([
      expect.stringMatching(/: 4 events .* such as in:0:7:0, in:0:8:0, in:0:9:0: a value is not .* \(at v\)/),
    ]);
    const written = await write(cluster);
    expect(describeOutcome({ plan: written.plan, written, isFill: false }).slice(1)).toEqual(leftOut);
  });
});

test("so they do for those that lack a new time, unless a dead letter tells of them", () => {
  const text = (ms: number, at: number) => (at === 1 ? "broken" : data(ms, at === 4 || at === 15 ? {} : { at: ms }));
  return afterChange(
    { text, before: counts("q"), after: counts("q"), changes: { timeField: "at" } },
    async (cluster) => {
      expect((await dryRun(cluster)).leftOut).toEqual([
        expect.stringMatching(/: 1 event .* in:0:4:0: its time is missing/),
      ]);
    },
  );
});

test("a look-up that fails stops a recompute, and one that was not skipped then stops a later repair", () => {
  const failing = new Set(["u4"]);
  const planOf = (user: string) => (failing.has(user) ? undefined : "free");
  return afterChange({ text: (ms, at) => data(ms, { u: `u${at}` }), planOf }, async (cluster) => {
    await expect(dryRun(cluster)).rejects.toThrow(/in:0:4:0: its look-up failed.*--skip-failed-lookups/);
    expect(await dryRun(cluster, { skipsFailedLookups: true })).toEqual({
      leftOut: [expect.stringMatching(/1 event .* in:0:4:0: its look-up failed/)],
      isForeseen: true,
    });
    expect([(await write(cluster, { skipsFailedLookups: true })).abandoned, stored(cluster)]).toEqual([
      0,
      [3, 2, 3, 3],
    ]);

    const repair = async () => {
      const command = commandRecord({ kind: "repair", query: "q", windows: [{ startMs: BASE_MS + 6000 }] });
      cluster.kafka.inbox.append(command, cluster.scheduler.nowMs);
      await cluster.scheduler.sleep(15_000);
      const { done, abandoned } = (await peekHeader(cluster.operator, NEVER))!.queries[1]!.control.repairCounts!;
      return [done, abandoned, stored(cluster)];
    };
    expect(await repair()).toEqual([5, 0, [3, 2, 3, 3]]);
    failing.add("u5");
    expect(await repair()).toEqual([5, 1, [3, 2, 3, 3]]);
  });
});
