import { expect, test } from "vitest";
import { IdStore } from "../../../src/engine/duplicates/id-store.js";
import { Key } from "../../../src/query/aggregates/key.js";
import { Random } from "../../checker/random.js";

const key = new Key();
const bytes = Buffer.alloc(256);

function see(store: IdStore, id: string, timeMs: number, position: number): boolean {
  key.set(bytes, 0, bytes.write(id, "latin1"));
  return store.see(key, { timeMs, partition: 0, position });
}

function advance(store: IdStore, keptFromMs: number): void {
  store.keptFromMs = keptFromMs;
  store.release();
}

test.for([3, 300, 30_000])("it agrees with a list of all that it saw, through restores: %i ids", (ids) => {
  const random = new Random(ids);
  const seen = new Map<string, number[]>();
  let store = new IdStore(100, 400);
  for (let at = 0; at < 20_000; at++) {
    const nowMs = ids === 3 ? 40 * at : at / 4;
    if (at % 50 === 0) advance(store, nowMs - 400);
    if (at % 3000 === 0) {
      const chunks = store.snapshot().map((chunk) => chunk.slice());
      Array.from((store = new IdStore(100, 400)).restore(chunks));
    }
    const [id, timeMs] = ["é".repeat(at % 3) + random.int(1, ids), nowMs - random.int(0, 250)];
    const earlier = (seen.get(id) ?? []).filter((ms) => ms > nowMs - 1000);
    if (see(store, id, timeMs, at) !== earlier.some((ms) => Math.abs(ms - timeMs) <= 100)) expect.fail(`event ${at}`);
    seen.set(id, [...earlier, timeMs]);
  }
});

test("an event is no duplicate of itself or of its own copies, and none of one that is forgotten", () => {
  const store = new IdStore(100, 100);
  expect([see(store, "a", 0, 1), see(store, "a", 100, 2), see(store, "a", 200, 3)]).toEqual([false, true, true]);
  expect([see(store, "a", 0, 1), see(store, "a", 100, 2)]).toEqual([false, true]);
  store.keptFromMs = 200;
  expect(see(store, "a", 150, 4)).toBe(true);
  store.keptFromMs = 201;
  expect(see(store, "a", 200, 5)).toBe(false);
});

test("an id takes at most 40 bytes beside itself, though some clocks are fast, and none once it is forgotten", () => {
  const [withinMs, idBytes] = [50_000, 36];
  const store = new IdStore(withinMs, withinMs);
  let most = 0;
  for (let nowMs = 0; nowMs < 4 * withinMs; nowMs++) {
    see(store, String(nowMs).padStart(idBytes, "x"), nowMs % 1000 === 0 ? nowMs + 20 * withinMs : nowMs, nowMs);
    if (nowMs % 500 !== 0) continue;
    advance(store, nowMs - withinMs);
    if (nowMs > withinMs / 4) most = Math.max(most, store.sizeBytes / Math.min(nowMs, withinMs) - idBytes);
  }
  expect(most).toBeLessThanOrEqual(40);
  advance(store, Infinity);
  expect(store.sizeBytes).toBeLessThanOrEqual(5000);
});

test("a snapshot has the chunks of the one before, but for the page that has grown", () => {
  const store = new IdStore(1000, 1000);
  for (let at = 0; at < 10_000; at++) see(store, `id${at}`, 0, at);
  const before = store.snapshot();
  see(store, "one more", 0, -1);
  const added = store.snapshot().filter((chunk) => !before.includes(chunk));
  expect(added).toHaveLength(1);
  expect(added[0]!.length).toBeLessThan(store.sizeBytes / 20);
});

test("the numbers of freed pages are used again", () => {
  const store = new IdStore(1, 1);
  for (let at = 0; at < 70_000; at++) {
    advance(store, 10 * at);
    if (see(store, "a", 10 * at, 2 * at) || !see(store, "a", 10 * at, 2 * at + 1)) expect.fail(`event ${at}`);
  }
});
