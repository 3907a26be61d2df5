import { expect, it } from "vitest";
import { definitionsOf } from "../../../src/config/definitions.js";
import { keptForStages } from "../../../src/engine/results/reach.js";
import { Lineage } from "../../../src/engine/state/lineage.js";
import { compileQuery } from "../../../src/query/query.js";
import { read } from "../../config/read.js";

const HOUR = 3_600_000;

it.each([
  ["count()", 15, 18],
  ["increase(kwh)", 48, 54],
])("keeps the minutes of 48 partitions for %s for %i to %i hours", (AGGREGATES, least, most) => {
  const query = compileQuery(definitionsOf(read({ AGGREGATES, WINDOW_SIZE: "1m" }).settings)[0]);
  const lineage = new Lineage([], null, keptForStages(query));
  const ranges = Array.from({ length: 48 }, (_, at) => [`in:${at}`, 0, 1, 0] as const);
  for (let startMs = 0; startMs < 100 * HOUR; startMs += 60_000) lineage.add(startMs, ranges);
  expect(100 - lineage.fromMs / HOUR).toBeGreaterThan(least);
  expect(100 - lineage.fromMs / HOUR).toBeLessThan(most);
});
