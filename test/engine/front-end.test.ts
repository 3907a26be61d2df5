import { expect, it } from "vitest";
import { batchOf } from "../../src/base/record.js";
import { JobStory } from "./job-story.js";
import { at } from "./story.js";

it("takes a delivery in parts where each of many queries would keep its events for a look-up", () => {
  const queries = Array.from({ length: 50 }, (_, n) => `SELECT count() INTO q${n} GROUP BY time(1m)`);
  const { engine } = new JobStory(queries.join(";"), { looksUp: true });
  const [id, nowMs] = [{ topic: "t", partition: 0 }, at("12:00:00")];
  const value = Buffer.from(JSON.stringify({ time: nowMs }));
  const records = Array.from({ length: 100 }, (_, offset) => {
    return { ...id, offset, timestampMs: -1, key: null, value, headers: [] };
  });
  let rest = engine.take({ ...id, records: batchOf(records), nextOffset: 100, endOffset: 100, askedAtMs: 0 }, nowMs);
  const waitingBytes = engine.queries.reduce((sum, { input }) => sum + input.waitingBytes, 0);
  expect(waitingBytes / 2 ** 20).toBeCloseTo(2, 0);
  expect(engine.waiting).toBe(50 * rest!.offset);
  while (rest) rest = engine.take(rest.delivery, nowMs);
  expect([engine.waiting, engine.ledger.events.pending]).toEqual([5000, 100]);
});
