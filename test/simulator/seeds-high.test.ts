import { expect, test } from "vitest";
import { simulateSeeds } from "./simulate.js";

test("seeds 500 to 999 break no promise", { timeout: 240_000 }, async () => {
  expect(await simulateSeeds(500, 500)).toEqual([]);
});
