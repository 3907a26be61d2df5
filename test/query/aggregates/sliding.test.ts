import { expect, test } from "vitest";
import { Histogram } from "../../../src/query/aggregates/histogram.js";
import type { Pane } from "../../../src/query/aggregates/pane-merger.js";
import { BUCKETS_MAX } from "../../../src/query/aggregates/rounding.js";
import type { GroupTable } from "../../../src/query/query.js";
import { Random } from "../../checker/random.js";
import { generate, merged, queryOf, tableOf } from "../harness.js";

const query = queryOf({
  groupBy: "k",
  aggregates: "approx_distinct(u), count_distinct(u), p0(v), p10(v), median(v), p95(v), p100(v)",
});
/** Panes of a few values, of so many that a window has too many to be exact, and of too many for a pane. */
const LENGTHS = [
  [0, 1, 40, 300, 700],
  [0, 1, 1, 40, 1100, 2048, 2049],
  [0, 0, 40, 300, 700, 5000],
];

function rowsOf(table: GroupTable): unknown[] {
  const rows = Array.from(table.results(), ({ key, fields }) => [key, ...fields]).sort();
  table.release();
  return rows;
}

test.each([...generate(12, (seed) => seed)])("a sliding window equals its panes in one table, seed %i", (seed) => {
  const random = new Random(seed);
  const [lengths, users, overlap] = [LENGTHS[seed % LENGTHS.length]!, random.pick([2100, 1e4, 1e9]), random.int(2, 9)];
  const draw = (): Uint8Array[] => {
    const events = ["a", "b"].flatMap((k) => {
      const [first, scale] = [random.int(0, users), random.pick([1, 1, -1, 1000])];
      const eventOf = (at: number): object => ({ k, u: (first + at) % users, v: scale * random.int(1, 20_000) });
      return [...generate(random.pick(lengths), eventOf)];
    });
    return [...tableOf(query, events).encode()];
  };
  const merger = query.newPaneMerger();
  let held: Pane[] = [];
  for (let window = -7; window < 40; window += random.pick([1, 1, 1, 1, 1, 1, 2, 5])) {
    const paneOf = (): Pane => ({
      lastWindow: window + (random.chance(0.8) ? overlap : random.int(0, overlap)),
      chunks: draw(),
    });
    const panes = [...generate(random.pick([0, 1, 1, 1, 2]), paneOf)];
    const own = random.chance(0.2) ? draw() : [];
    held = [...held.filter(({ lastWindow }) => lastWindow >= window), ...panes];
    const merging = merger.merge(window, panes, own);
    let next = merging.next();
    while (!next.done) next = merging.next();
    // A window that nobody reads must leave the next ones right.
    if (random.chance(0.1)) continue;
    expect(rowsOf(next.value)).toEqual(rowsOf(merged(query, [...held.flatMap(({ chunks }) => chunks), ...own])));
  }
});

test.each([1, 2, 3])("a histogram that is read after each change rounds as a fresh one does, seed %i", (seed) => {
  const random = new Random(seed);
  const [kept, values] = [new Histogram(), [] as number[]];
  const answersOf = (histogram: Histogram): unknown[] => {
    [histogram.least, histogram.greatest] = [0, 2];
    return [10, 50, 95].map((percent) => histogram.percentile(percent));
  };
  for (const target of [BUCKETS_MAX + 500, BUCKETS_MAX - 20, BUCKETS_MAX + 20]) {
    while (values.length !== target) {
      if (values.length < target) kept.add(values[values.push(1 + random.next()) - 1]!, 1);
      else kept.add(values.splice(random.int(0, values.length - 1), 1)[0]!, -1);
      const fresh = new Histogram();
      fresh.merge(kept);
      expect(answersOf(kept)).toEqual(answersOf(fresh));
    }
  }
});
