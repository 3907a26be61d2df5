import { it } from "vitest";
import { type Job, Random } from "../../checker/index.js";
import { seriesKind } from "../../checker/series.js";
import { sessionKind } from "../../checker/sessions.js";
import { drawOverTime, withSeries } from "../../simulator/series.js";
import { compareWithOracle } from "./differential.js";

function drawJob(random: Random): Job {
  const slideMs = random.pick([1000, 2000]);
  const query = {
    tags: random.pick([["k"], ["k", "c"], ["early", "k"], []] as const),
    filter: "data",
    fields: random.pick([["n"], ["total", "last_user", "any_k1", "crowd"], ["users", "w_exact", "low_key"]] as const),
    every: random.chance(0.2) ? (["means", "lasts"] as const) : [],
  } as const;
  const overlap = random.pick([{}, { sizeMs: 2.5 * slideMs }, { sizeMs: 4 * slideMs }, { periodMs: 4 * slideMs }]);
  const plain = { query, slideMs, sizeMs: slideMs, ...overlap, graceMs: 1500 };
  return withSeries(plain, random.fork(), random.pick([500, 2000, 4500, 12_000]));
}

const seeds = (count: number) => Array.from({ length: count }, (_, seed) => seed);

it.for(seeds(32))("gives the oracle's points through restarts, seed %i", async (seed) => {
  const random = new Random(seed).fork();
  await compareWithOracle(drawJob(random), random);
});

it.for(seeds(3))("does so where sliding windows share hundreds of a series' values, seed %i", async (seed) => {
  const kind = seriesKind({ staleMs: [15, 3000, 20_000][seed]!, fields: ["laps", "creep", "area", "level"] });
  const query = { tags: [], filter: "none", fields: ["n"] } as const;
  const dense = { count: 1500, tickMs: 10, lateShare: 0.004, lateTicks: 400 };
  await compareWithOracle({ query, kind, slideMs: 1000, sizeMs: 6000, graceMs: 100 }, new Random(seed).fork(), dense);
});

it.for(seeds(4))("does so in sessions, seed %i", async (seed) => {
  const random = new Random(seed).fork();
  const kind = sessionKind(7000, drawOverTime(random, seed));
  await compareWithOracle({ kind, sizeMs: 1000, graceMs: 1500 }, random);
});
