import { expect, test } from "vitest";
import { simulateSeeds } from "./simulate.js";

test.for([375, 450, 525])("75 seeds from %i break no promise", { timeout: 240_000 }, async (from) => {
  expect(await simulateSeeds(from, 75)).toEqual([]);
});
