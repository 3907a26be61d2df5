import { expect, test } from "vitest";
import { simulateSeeds } from "./simulate.js";

test.for([300, 400, 500])("100 seeds from %i break no promise", { timeout: 240_000 }, async (from) => {
  expect(await simulateSeeds(from, 100)).toEqual([]);
});
