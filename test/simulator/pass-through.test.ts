// What changes of the list, rescales and resets do to a query with no window.
import { expect, test } from "vitest";
import { closedMsIn } from "../../src/runtime/checkpoint/checkpoint.js";
import { pointsIn } from "../../src/runtime/checkpoint/sums.js";
import { calm, data, runFor, steady } from "./calm.js";
import { Cluster } from "./cluster.js";
import { type Plan, START_MS } from "./plan.js";
import { takeSavepoint } from "./rescale.js";
import { resetJob } from "./reset.js";
import { lastCheckpoint } from "./state.js";

const RAW = "SELECT v INTO raw";
const COUNTS = "SELECT count() AS n INTO counts GROUP BY time(5s)";
const seconds = (from: number, to: number) => Array.from({ length: to - from }, (_, at) => from + at);

/** An event comes each second, with its number as `v`. */
async function tell(
  script: (cluster: Cluster) => Promise<void>,
  plan: Partial<Plan> = {},
  text = (ms: number, v: number) => data(ms, { v }),
) {
  const cluster = new Cluster({ ...calm, ...plan }, steady(40, { text }));
  await cluster.scheduler.run(() => script(cluster));
  expect(cluster.violations).toEqual([]);
}

const run = (cluster: Cluster, forMs: number, ...queries: string[]) =>
  runFor(cluster, forMs, { queries: queries.join(";"), onJobChange: "rebuild" });

/** The values of a field in the lines that InfluxDB holds. */
function valuesOf({ influx }: Cluster, start: string): number[] {
  const lines = [...influx.stored.values()].filter((line) => line.startsWith(start));
  return lines.map((line) => parseInt(line.slice(start.length))).sort((a, b) => a - b);
}

test.for([1, 2])("the job's closed time is that of its queries with a window: %i shards", (shards) =>
  tell(
    async (cluster) => {
      await run(cluster, 18_000, RAW, COUNTS);
      const last = (await lastCheckpoint(cluster.operator))!;
      expect([last.status!.closedThroughMs, closedMsIn(last)]).toEqual([START_MS + 15_000, START_MS + 15_000]);
    },
    { shards },
  ),
);

test.for([1, 2])("a change holds from the next event on: %i shards", (shards) =>
  tell(
    async (cluster) => {
      await run(cluster, 15_500, RAW);
      await run(cluster, 35_000, "SELECT v AS w INTO raw");
      expect([valuesOf(cluster, "raw v="), valuesOf(cluster, "raw w=")]).toEqual([seconds(0, 16), seconds(16, 40)]);
    },
    { shards },
  ),
);

test("a new one begins where the job stands, and leaves the windows whole", () =>
  tell(async (cluster) => {
    await run(cluster, 17_500, COUNTS);
    await run(cluster, 45_000, COUNTS, RAW);
    expect(valuesOf(cluster, "raw v=")).toEqual(seconds(18, 40));
    expect(valuesOf(cluster, "counts n=")).toEqual(Array(8).fill(5));
  }));

test("a new query with windows beside it begins with its present one, whole", () =>
  tell(async (cluster) => {
    await run(cluster, 17_500, RAW);
    await run(cluster, 45_000, RAW, COUNTS);
    expect(valuesOf(cluster, "raw v=")).toEqual(seconds(0, 40));
    expect(valuesOf(cluster, "counts n=")).toEqual(Array(5).fill(5));
    expect(pointsIn((await lastCheckpoint(cluster.operator))!)).toMatchObject({ points: 45, written: 45 });
  }));

test("one that gets a window under its name is another query, and its unwritten points are still written", () =>
  tell(async (cluster) => {
    cluster.influx.downUntilMs = START_MS + 25_000;
    await run(cluster, 17_500, "SELECT v INTO m GROUP BY k");
    await run(cluster, 45_000, "SELECT count() AS n INTO m GROUP BY time(5s)");
    expect([valuesOf(cluster, "m,k=k1 v="), valuesOf(cluster, "m n=")]).toEqual([seconds(0, 18), Array(5).fill(5)]);
  }));

test("a reset writes the events again", () =>
  tell(async (cluster) => {
    await run(cluster, 45_000, RAW);
    cluster.influx.stored.clear();
    cluster.settings = { ...cluster.settings, queries: RAW };
    await resetJob(cluster);
    await run(cluster, 10_000, RAW);
    expect(valuesOf(cluster, "raw v=")).toEqual(seconds(0, 40));
  }));

test.for([2, 3, 4])("with %i shards in the place of one, no point passes an older one that is unwritten", (shards) => {
  const script = async (cluster: Cluster) => {
    cluster.influx.defers = (line) => line.includes("v=7 ");
    await run(cluster, 10_500, RAW);
    cluster.deployed = { shards, restoreFrom: await takeSavepoint(cluster) };
    cluster.scheduler.after(40_000, () => (cluster.influx.defers = () => false));
    await run(cluster, 60_000, RAW);
    expect(valuesOf(cluster, "raw v=")).toEqual([39]);
  };
  return tell(script, {}, (_, v) => data(START_MS, { v }));
});
