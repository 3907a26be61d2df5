import { expect, test } from "vitest";
import { drawPlan } from "./plan.js";
import { simulate, simulateSeeds } from "./simulate.js";

async function traceOf(seed: number) {
  const lines: string[] = [];
  await simulate({ plan: drawPlan(seed), log: (line) => lines.push(line) });
  return lines.join("\n");
}

test("one seed replays one run, and another seed another", async () => {
  const traces = new Set<string>();
  for (let seed = 0; seed < 15; seed++) {
    const trace = await traceOf(seed);
    expect(await traceOf(seed)).toBe(trace);
    traces.add(trace);
  }
  expect(traces.size).toBe(15);
  // Nor are they runs in which nothing happens.
  const all = [...traces].join("\n");
  for (const sign of ["is killed", "is paused", "Fenced", " zombie", " unanswered", "windowClosed", "dead letters"]) {
    expect(all.includes(sign), sign).toBe(true);
  }
});

test.for([0, 75])("75 seeds from %i break no promise", { timeout: 240_000 }, async (from) => {
  expect(await simulateSeeds(from, 75)).toEqual([]);
});
