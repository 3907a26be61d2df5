import { expect, it } from "vitest";
import { type Job, Random } from "../../checker/index.js";
import { drawQueries } from "../../simulator/queries.js";
import { drawOuter, drawSessions } from "../../simulator/sessions.js";
import { at } from "../story.js";
import { compareWithOracle } from "./differential.js";

const SEEDS = 25;

function drawJob(random: Random): Job {
  const slideMs = random.pick([1000, 1500]);
  return {
    query: { ...drawQueries(random, false)[0], having: random.chance(0.2) ? "several" : undefined },
    ...{ slideMs, sizeMs: slideMs * random.pick([1, 1, 3]), graceMs: random.pick([0, 1500]) },
    timestamp: random.pick(["start", "end"] as const),
    lateEvents: random.pick(["dlq", "drop"] as const),
    wholeFromMs: random.chance(0.3) ? at("12:00:04.250") : undefined,
  };
}

it.for([
  ["sessions", drawSessions],
  ["a query over a query", drawOuter],
] as const)("gives the oracle's points for %s, through restarts", async ([, draw]) => {
  let points = 0;
  for (let seed = 0; seed < SEEDS; seed++) {
    const random = new Random(seed).fork();
    const job = draw(drawJob(random), random.fork(), { seed, drains: false, idleMs: 0 });
    points += await compareWithOracle(job, random);
  }
  expect(points).toBeGreaterThan(10 * SEEDS);
});
