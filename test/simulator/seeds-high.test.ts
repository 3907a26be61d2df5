import { expect, test } from "vitest";
import { simulateSeeds } from "./simulate.js";

test.for([500, 600, 700, 800, 900])("100 seeds from %i break no promise", { timeout: 240_000 }, async (from) => {
  expect(await simulateSeeds(from, 100)).toEqual([]);
});
