import { describe, expect, test } from "vitest";
import { shapeOf } from "../../../src/operations/init/shapes.js";
import { assertSamePoints } from "../../support/points.js";
import { drafted, ndjson, START_MS, times } from "./drafted.js";
import { expectedPoints } from "./expected.js";
import { changes, metrics } from "./samples.js";

const MINUTE_MS = 60_000;

describe("Telegraf", () => {
  const { lines, objects, readings } = metrics(START_MS);
  test.for([
    ["line protocol", "a.lp", lines.join("\n"), "events"],
    ["JSON", "a.json", ndjson(objects), "events"],
    [
      "JSON in batches",
      "a.json",
      ndjson(times(objects.length / 4, (at) => ({ metrics: objects.slice(at * 4, at * 4 + 4) }))),
      "rows",
    ],
  ] as const)("in %s", async ([, name, content, count]) => {
    assertSamePoints((await drafted(name, content)).points, expectedPoints(readings, MINUTE_MS, count));
  });

  test("with more names than get a query, says so", () => {
    const events = times(101, (at) => ({ value: { name: `m${at}`, tags: {}, fields: { v: 1 }, timestamp: 0 } }));
    const { description } = shapeOf({ events, decode: { format: "json" } } as any, START_MS);
    expect(description).toContain("a query for only 100 of the 101 names");
  });
});

describe("Debezium", () => {
  const { enveloped, payloads, readings } = changes(START_MS, "a_1m");
  const eventsIn = (points: { fields: object }[]) => points.reduce((sum, it) => sum + (it.fields as any).events, 0);

  test("with schemas, counts each row once, at its own time, and reads its decimals", async () => {
    const { points, ledger } = await drafted("a.json", ndjson(enveloped));
    assertSamePoints(points, expectedPoints(readings, MINUTE_MS));
    expect(ledger.rejected).toBe(0);
  });

  test("with none, does not guess a decimal's scale", async () => {
    const { points, report } = await drafted("a.json", ndjson(payloads));
    const withoutAmount = readings.map((it) => ({ ...it, amounts: { quantity: it.amounts.quantity } }));
    assertSamePoints(points, expectedPoints(withoutAmount, MINUTE_MS));
    expect(report).toContain("connect_decimal(after.amount, 2)");
  });

  test("takes the time of the change, and no snapshot, where the row's is in another zone", async () => {
    const shifted = payloads.map((it) => ({
      ...it,
      after: it.after && { ...it.after, created_at: it.after.created_at + 3.6e9 },
    }));
    const { env, points } = await drafted("a.json", ndjson(shifted));
    expect([env.TIME_FIELD, eventsIn(points)]).toEqual([
      "source.ts_ms",
      payloads.filter(({ op }) => op === "c").length,
    ]);
  });

  test("knows a record that was taken out of its envelope", async () => {
    const flat = payloads.map(({ op, before, after, source }) => ({
      ...(after ?? before),
      __op: op,
      __source_ts_ms: source.ts_ms,
    }));
    expect(eventsIn((await drafted("a.json", ndjson(flat))).points)).toBe(readings.length);
  });

  test("takes updates for readings where nothing is inserted, and sums none", async () => {
    const updates = times(10, (at) => ({ op: "u", after: { id: 1, total: at }, source: { ts_ms: START_MS + at } }));
    const { points } = await drafted("a.json", ndjson(updates));
    expect(points.map(({ fields }) => fields)).toEqual([{ events: 10, total_mean: 4.5, total_min: 0, total_max: 9 }]);
  });
});

test.for(["the event", "each element"])("a list of readings is taken apart, with a time in %s", async (place) => {
  const readings = times(240, (at) => ({
    ...{ measurement: "a_1m", timeMs: START_MS + (at >> 1) * 2000 },
    ...{ tags: { device: "ab"[(at >> 1) % 2]!, name: ["volts", "amps"][at % 2]! }, levels: { value: at } },
  }));
  const events = times(120, (at) => {
    const own = readings.slice(at * 2, at * 2 + 2);
    const time = { time: own[0]!.timeMs };
    const data = own.map(({ tags, levels }) => ({ name: tags.name, ...levels, ...(place !== "the event" && time) }));
    return { device: own[0]!.tags.device, data, ...(place === "the event" && time) };
  });
  assertSamePoints((await drafted("a.json", ndjson(events))).points, expectedPoints(readings, MINUTE_MS, "rows"));
});
