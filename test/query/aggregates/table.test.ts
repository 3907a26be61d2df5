import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { HaltError } from "../../../src/base/errors.js";
import { generate, linesOf, merged, queryOf, sampleOf, tableOf } from "../harness.js";

const FIELDS = [
  "count() as n",
  "count(v) filter (where v > 0) as positive",
  "sum(v)",
  "mean(v)",
  "min(v)",
  "max(v)",
  "stddev(v)",
  "first(v)",
  "last(v)",
  "count_distinct(u)",
  "approx_distinct(u)",
  "median(v)",
];
const query = queryOf({ groupBy: "a, b", aggregates: FIELDS.join(", ") });
const respelled = queryOf({ groupBy: "b, a", aggregates: FIELDS.toReversed().join(", ") });

interface Event {
  a: string | number | null;
  b: string;
  u: string | number | null;
  v: number | null;
  ts: number;
}

/** FIELDS, the plain way. */
function oracle(events: Event[]) {
  const inTime = events.toSorted((x, y) => x.ts - y.ts).flatMap(({ v }) => v ?? []);
  const sorted = inTime.toSorted((x, y) => x - y);
  const n = sorted.length;
  const sum = sorted.reduce((x, y) => x + y, 0);
  const stddev = Math.sqrt(sorted.reduce((total, v) => total + (v - sum / n) ** 2, 0) / (n - 1));
  const users = new Set(events.map(({ u }) => String(u ?? "")).filter((u) => u !== "")).size;
  const numbers = [sum, sum / n, sorted[0], sorted.at(-1), n > 1 ? stddev : null, inTime[0], inTime.at(-1)];
  const counts = [events.length, sorted.filter((v) => v > 0).length];
  return [...counts, ...numbers.map((x) => (n > 0 ? x : null)), users, users, sorted[Math.ceil(n / 2) - 1] ?? null];
}

test("however events are split, sharded and merged, the result is the oracle's", () => {
  const event = fc.record({
    a: fc.constantFrom("x", 7, "7", "", null),
    b: fc.constantFrom("p", "é q"),
    u: fc.oneof(fc.nat(9), fc.nat(9).map(String), fc.string({ unit: "binary", maxLength: 2 }), fc.constant(null)),
    // Few enough digits for a percentile to be exact.
    v: fc.option(fc.integer({ min: -128, max: 128 }).map((v) => v / 8)),
    ts: fc.nat(5),
    reader: fc.nat(3),
    turn: fc.nat(),
  });
  const events = fc.array(event, { minLength: 1, maxLength: 120, size: "max" });
  const agrees = fc.property(events, fc.integer({ min: 1, max: 4 }), (drawn, count) => {
    const all = drawn.map((each, offset) => ({ ...each, place: { offset } }));
    const shuffled = all.toSorted((x, y) => x.turn - y.turn);
    const readers = [...new Set(shuffled.map(({ reader }) => reader))].map((id) =>
      tableOf(
        respelled,
        shuffled.filter(({ reader }) => reader === id),
      ),
    );
    const mergers = Array.from({ length: count }, (_, index) =>
      merged(
        query,
        readers.flatMap((table) => [...table.encode({ index, count })]),
      ),
    );
    for (const tables of [[tableOf(query, all)], mergers, mergers.map((table) => merged(query, table.encode()))]) {
      const results = tables.flatMap((table) => [...query.points({ table, stampMs: 0 })]);
      expect(results).toHaveLength(new Set(all.map(({ a, b }) => `${a ?? ""}/${b}`)).size);
      for (const { tags, values } of results) {
        const expected = oracle(all.filter(({ a, b }) => String(a ?? "") === (tags.a ?? "") && b === tags.b));
        expect(values).toEqual(expected.map((x) => (x === null ? null : expect.closeTo(x!, 10))));
      }
    }
  });
  fc.assert(agrees, { seed: 6, numRuns: 150 });
});

describe("chunks", () => {
  const sets = queryOf({ groupBy: "k", aggregates: "count(), count_distinct(u), approx_distinct(u), p90(v)" });

  test.each<[string, number, (at: number) => object]>([
    ["one large group", 150_000, (at) => ({ k: "hot", u: `user-${at}`, v: 1.01 ** (at % 50_000) })],
    ["many groups", 60_000, (at) => ({ k: at, u: at % 7, v: at })],
    ["the longest keys", 40, (at) => ({ k: String(at % 2).repeat(65_000), u: String(at).padEnd(65_535, "x") })],
    ["many sketches", 30_000, (at) => ({ k: at % 10, u: at })],
  ])("of %s are small, and merge in any order", (_, count, make) => {
    const table = tableOf(sets, generate(count, make));
    const chunks = [...table.encode()];
    expect(chunks.length).toBeGreaterThan(3);
    expect(Math.max(...chunks.map(({ length }) => length))).toBeLessThan(260 * 1024);
    const restored = merged(sets, chunks.toReversed());
    for (const chunk of chunks) chunk.fill(0);
    expect(linesOf(sets, restored).join("\n") === linesOf(sets, table).join("\n")).toBe(true);
  });

  test("of an empty table are none", () => expect([...tableOf(sets, []).encode()]).toEqual([]));

  test("spread groups evenly, and always in the same way", () => {
    const table = tableOf(
      sets,
      generate(4000, (at) => ({ k: `stream-${at}` })),
    );
    const sizes = [0, 1, 2, 3].map((index) => merged(sets, table.encode({ index, count: 4 })).size);
    expect(sizes).toMatchInlineSnapshot(`
      [
        964,
        984,
        1021,
        1031,
      ]
    `);
    expect(Math.max(...sizes)).toBeLessThan(1100);
  });

  test("that cannot be read stop the job", () => {
    const [chunk] = tableOf(sets, [{ k: "a", u: "b", v: 1 }]).encode();
    expect(() => merged(sets, [chunk!.subarray(0, -3)])).toThrow(HaltError);
    expect(() => merged(sets, [chunk!.with(0, 2)])).toThrow("format 2");
    expect(() => merged(query, [chunk!])).toThrow("other aggregates");
  });

  test("of format 1 open, and go on with new events", () => {
    // Checkpoints hold such bytes. Never change them: they came from u = "ann" and "é", with v = 1 and 5.
    const stored =
      "AQsJAQEIBgcEAwoFAgN4ADcBCQiHA+ErqO7SBAEJCBGYea7z/4B7AgIDAgQEA4AA6QQEA2FubgUBAAAAAAAAAAAAAAAAAAAAAAAA" +
      "AAAAAAAAAAAAAAAAAAAAAAAAAADwPwF0BgEAAAAAAAAAQAAAAAAAAAAAAAAAAAAA8D8AAAAAAAAAAAAAAAAAABRAAXQHAQAAAAAA" +
      "ABRACAEAAAAAAADwPwkAAAAAAADwPwAAAAAAABRADANQEAEAAAAAAADwPwkAAAAAAADwPwAAAAAAABRADAPADwEAAAAAAADwPwoC" +
      "AAAAAAAA8D8AAAAAAAAAQAAAAAAAACBACwIAAAAAAAAYQAAAAAAAAAAAAA==";
    const table = merged(query, [Buffer.from(stored, "base64")]);
    table.add(sampleOf(query, { a: "x", b: 7, u: "é", v: 3, ts: 1 }));
    expect([...query.points({ table, stampMs: 0 })].map(({ series, values }) => [series, ...values])).toEqual([
      ["m,a=x,b=7", 3, 3, 9, 3, 1, 5, 2, 1, 5, 2, 2, 3],
    ]);
  });
});

test("tables that are made of released ones start empty, and leave the open ones alone", () => {
  const users = queryOf({ groupBy: "k", aggregates: "count_distinct(u), p50(v)" });
  // Each value comes twice, and enough of them to split an index more than once.
  const filled = (count: number, v: number) =>
    tableOf(
      users,
      generate(2 * count, (at) => ({ k: (at % count) % 2, u: `user-${at % count}`, v })),
    );
  const fieldsIn = (table: ReturnType<typeof tableOf>) => Array.from(table.results(), ({ fields }) => fields).flat();
  const open = filled(60_000, 1);
  for (const [round, count] of [240_000, 1000, 120_000].entries()) {
    const table = filled(count, round);
    expect(fieldsIn(table)).toEqual([count / 2, round, count / 2, round]);
    table.release();
    expect(() => fieldsIn(table)).toThrow("after its release");
  }
  expect(fieldsIn(open)).toEqual([30_000, 1, 30_000, 1]);
});

describe("limits", () => {
  const limited = queryOf({ groupBy: "k", aggregates: "count(), count_distinct(u), approx_distinct(w), p50(v)" });
  const reasons = (table: ReturnType<typeof tableOf>, ...events: object[]) =>
    events.map((event) => table.refuses(sampleOf(limited, event))?.reason);

  test("a full table refuses new groups alone", () => {
    const table = limited.newTable({ maxGroups: 2 });
    for (const k of ["a", "b"]) table.add(sampleOf(limited, { k }));
    expect(reasons(table, { k: "a", u: 1 }, { k: "c" })).toEqual([undefined, "limit"]);
    expect(table.refuses(sampleOf(limited, { k: "c" }))?.message).toContain("raise MAX_GROUPS");
    expect(table.size).toBe(2);
  });

  test("at the cap on entries, it takes what needs no new one", () => {
    const table = limited.newTable({ maxGroups: 9, maxEntries: 3 });
    const known = { k: "a", u: 1, w: 1, v: 1 };
    table.add(sampleOf(limited, known));
    expect(reasons(table, known, { k: "b" })).toEqual([undefined, undefined]);
    const fresh = [{ u: 2 }, { w: 2 }, { v: 2 }, { k: "b" }].map((change) => ({ ...known, ...change }));
    expect(reasons(table, ...fresh)).toEqual(["limit", "limit", "limit", "limit"]);
  });

  test("long values meet the cap on bytes", () => {
    const table = limited.newTable({ maxGroups: 9, maxStoredBytes: 10_000 });
    const known = { k: "a", u: "x".repeat(10_000) };
    table.add(sampleOf(limited, known));
    expect(reasons(table, known, { k: "a", u: "y" }, { k: "b" })).toEqual([undefined, "limit", "limit"]);
  });
});

test("chunks that name their origins count each distinct value once, whichever groups they share", () => {
  const users = queryOf({ groupBy: "a", aggregates: "count_distinct(u) as users" });
  const event = fc.record({ a: fc.constantFrom("x", "y", "z"), u: fc.nat(150).map((id) => `user-${id}`) });
  const reader = fc.record({
    only: fc.subarray(["x", "y", "z"]),
    events: fc.array(event, { maxLength: 400, size: "max" }),
  });
  const agrees = fc.property(fc.array(reader, { minLength: 1, maxLength: 3 }), (drawn) => {
    const readers = drawn.map(({ only, events }) => events.filter(({ a }) => only.includes(a)));
    const table = users.newTable({ maxGroups: Infinity });
    readers.forEach((events, origin) => {
      for (const chunk of tableOf(users, events).encode()) table.absorb(chunk, origin);
    });
    const expected = new Map<string, Set<string>>();
    for (const { a, u } of readers.flat()) expected.set(a, (expected.get(a) ?? new Set<string>()).add(u));
    const counted = new Map([...table.results()].map(({ key, fields }) => [key, fields[0]]));
    expect(counted).toEqual(new Map([...expected].map(([a, all]) => [a, all.size])));
  });
  fc.assert(agrees, { seed: 9, numRuns: 100 });
});
