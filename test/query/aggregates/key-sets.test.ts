import { expect, test } from "vitest";
import { Arena } from "../../../src/query/aggregates/arena.js";
import type { Pending } from "../../../src/query/aggregates/column.js";
import { KeyList } from "../../../src/query/aggregates/key-list.js";
import { KeySets } from "../../../src/query/aggregates/key-sets.js";
import { Key } from "../../../src/query/aggregates/key.js";
import { Pages } from "../../../src/query/aggregates/pages.js";
import { Random } from "../../checker/random.js";

const GROUPS = 3;
const BATCH_MAX = 500;

type Entry = readonly [group: number, value: string];

function newSets(): KeySets {
  const sets = new KeySets({ arena: new Arena(new Pages()), entries: 0, otherBytes: 0 }, 0);
  sets.grow(GROUPS);
  return sets;
}

/** Its hash has few bits, so that many different keys have the same. */
function keyOf(value: string): Key {
  const key = new Key();
  key.set(Buffer.from(value), 0, value.length);
  key.hash &= 0xff;
  return key;
}

const newPending = (): Pending => ({ flags: new Uint8Array(BATCH_MAX), reachesAll: true });

/** Gives the values that are still pending afterwards. */
function addAll(sets: KeySets, entries: readonly Entry[], pending: Pending): string[] {
  const keys = new KeyList(BATCH_MAX);
  entries.forEach(([, value], at) => expect(keys.set(at, keyOf(value))).toBe(true));
  const selection = { size: entries.length, events: Int32Array.from(entries.keys()) };
  pending.flags.fill(1);
  sets.addAll(
    selection,
    Int32Array.from(entries, ([group]) => group),
    keys,
    pending,
  );
  return entries.filter((_, at) => pending.flags[at] === 1).map(([, value]) => value);
}

test("batches and single keys make exact sets, though their hashes collide", () => {
  const random = new Random(1);
  const [sets, pending] = [newSets(), newPending()];
  const expected = Array.from({ length: GROUPS }, () => new Set<string>());
  for (let round = 0; round < 30; round++) {
    const entries = Array.from({ length: random.int(1, BATCH_MAX) }, (): Entry => {
      const number = random.int(0, 1500);
      return [random.int(0, GROUPS - 1), `${number}`.padStart(number % 50 === 0 ? 300 : number % 14, "x")];
    });
    if (random.chance(0.7)) addAll(sets, entries, pending);
    else for (const [group, value] of entries) sets.add(group, keyOf(value));
    for (const [group, value] of entries) expected[group]!.add(value);
  }
  expected.forEach((values, group) => {
    const held: string[] = [];
    sets.forEach(group, (page, start, end) => held.push(page.toString("utf8", start, end)));
    expect(held.sort()).toEqual([...values].sort());
    expect(sets.size(group)).toBe(values.size);
  });
});

test("a value stops being pending only where it came in a batch that reached all of the same queries", () => {
  const [sets, pending] = [newSets(), newPending()];
  // Each has a group of its own, so that no two collide.
  const entries = (...values: string[]) => values.map((value): Entry => [value.length - 1, value]);
  addAll(sets, entries("a"), pending);
  sets.add(1, keyOf("bb"));
  addAll(sets, entries("ccc"), Object.assign(pending, { reachesAll: false }));
  pending.reachesAll = true;
  expect(addAll(sets, entries("a", "bb", "ccc"), pending)).toEqual(["bb", "ccc"]);
  expect(addAll(sets, entries("a"), newPending())).toEqual(["a"]);
});
