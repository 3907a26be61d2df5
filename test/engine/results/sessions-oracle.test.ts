import { expect, it } from "vitest";
import { type Job, Random } from "../../checker/index.js";
import { drawQueries } from "../../simulator/queries.js";
import { drawOuter, drawSessions } from "../../simulator/sessions.js";
import { at } from "../story.js";
import { compareWithOracle } from "./differential.js";

const SEEDS_EACH = 5;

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

const KINDS = { sessions: drawSessions, "a query over a query": drawOuter };
const RUNS = Object.entries(KINDS).flatMap(([kind, draw]) => [0, 5, 10, 15, 20].map((from) => ({ kind, draw, from })));

it.for(RUNS)("gives the oracle's points for $kind through restarts, from seed $from", async ({ draw, from }) => {
  let points = 0;
  for (let seed = from; seed < from + SEEDS_EACH; seed++) {
    const random = new Random(seed).fork();
    const job = draw(drawJob(random), random.fork(), { seed, drains: false, idleMs: 0 });
    points += await compareWithOracle(job, random);
  }
  expect(points).toBeGreaterThan(SEEDS_EACH);
});
