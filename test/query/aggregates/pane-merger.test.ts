import fc from "fast-check";
import { expect, test } from "vitest";
import { generate, queryOf, tableOf } from "../harness.js";

const query = queryOf({
  groupBy: "k",
  aggregates:
    "count() as n, sum(v), max(v), last(v), median(v), count_distinct(u), approx_distinct(u), percentile(v, 50) as p, arg_max(v, v * v)",
});

type Event = { k: string; u: number | null; v: number; ts: number };

function oracle(events: Event[]) {
  const keys = [...new Set(events.map(({ k }) => k))].sort();
  return keys.map((key) => {
    const own = events.filter(({ k }) => k === key).sort((a, b) => a.ts - b.ts);
    const values = own.map(({ v }) => v).sort((a, b) => a - b);
    const users = new Set(own.flatMap(({ u }) => u ?? [])).size;
    const [sum, median] = [values.reduce((a, b) => a + b), values[Math.ceil(values.length / 2) - 1]];
    const farthest = own.reduce((a, b) => (Math.abs(b.v) > Math.abs(a.v) ? b : a)).v;
    return [key, own.length, sum, values.at(-1), own.at(-1)!.v, median, users, users, median, farthest];
  });
}

test("each window has the panes that reach it and its own events, whatever the gaps and the panes' order", () => {
  const events = fc.array(
    fc.record({ k: fc.constantFrom("a", "b", "c"), u: fc.option(fc.nat(12)), v: fc.integer({ min: -9, max: 9 }) }),
    { maxLength: 5 },
  );
  const pane = fc.record({ lasts: fc.constantFrom(4, 4, 4, 4, 0, 2), events });
  const step = fc.record({ gap: fc.constantFrom(1, 1, 1, 2, 7), panes: fc.array(pane, { maxLength: 2 }), own: events });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 40, size: "max" }), (steps) => {
      const merger = query.newPaneMerger();
      const given: { lastWindow: number; events: Event[] }[] = [];
      let [window, ts] = [-5, 0];
      const timed = (list: Omit<Event, "ts">[]) => list.map((event) => ({ ...event, ts: ts++ }));
      const encode = (list: Event[]) => [...tableOf(query, list).encode()];
      for (const { gap, ...step } of steps) {
        window += gap;
        const panes = step.panes.map(({ lasts, events }) => ({ lastWindow: window + lasts, events: timed(events) }));
        const own = timed(step.own);
        given.push(...panes);
        const encoded = panes.map(({ lastWindow, events }) => ({ lastWindow, chunks: encode(events) }));
        const merging = merger.merge(window, encoded, encode(own));
        let next = merging.next();
        while (!next.done) next = merging.next();
        const found = [...next.value.results()].map(({ key, fields }) => [key, ...fields]).sort();
        next.value.release();
        expect(found).toEqual(oracle([...own, ...given.flatMap((it) => (it.lastWindow >= window ? it.events : []))]));
      }
    }),
  );
});

test("goes on in small steps where one large pane outlasts many small ones", () => {
  const merger = query.newPaneMerger();
  const paneOf = (lastWindow: number, groups: number) => {
    const events = generate(groups, (at) => ({ k: `k${at}`, u: 1, v: 1 }));
    return { lastWindow, chunks: [...tableOf(query, events).encode()] };
  };
  const large = paneOf(50, 5000);
  expect(large.chunks.length).toBeGreaterThan(1);
  Array.from(merger.merge(0, [...generate(50, (at) => paneOf(at, 1)), large], []));
  // The first pane has run out. Each of the 49 other small ones is now merged with the large one's groups.
  expect(Array.from(merger.merge(1, [], [])).length).toBeGreaterThanOrEqual(49);
});
