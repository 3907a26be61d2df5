import { it } from "vitest";
import { type Job, Random } from "../../checker/index.js";
import { withSeries } from "../../simulator/series.js";
import { compareWithOracle } from "./differential.js";

function drawJob(random: Random): Job {
  const slideMs = random.pick([1000, 2000]);
  const query = {
    tags: random.pick([["k"], ["k", "c"], ["early", "k"], []] as const),
    filter: "data",
    fields: random.pick([["n"], ["total", "last_user", "any_k1", "crowd"], ["users", "w_exact", "low_key"]] as const),
    every: random.chance(0.2) ? (["means", "lasts"] as const) : [],
  } as const;
  const plain = { query, slideMs, sizeMs: slideMs * random.pick([1, 1, 2.5, 4]), graceMs: 1500 };
  return withSeries(plain, random.fork(), random.pick([500, 2000, 4500, 12_000]));
}

it.for(Array.from({ length: 60 }, (_, seed) => seed))(
  "gives the oracle's points through restarts, seed %i",
  async (seed) => {
    const random = new Random(seed).fork();
    await compareWithOracle(drawJob(random), random);
  },
);
