import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { inspect } from "node:util";
import { describe, expect, it } from "vitest";
import { aggregate, type Aggregation, ConfigError, loadConfig, type RejectedEvent } from "../../../src/index.js";
import { assertSamePoints, flights, type Point } from "../../support/index.js";

async function pointsOf(aggregation: Aggregation): Promise<Point[]> {
  const points = [];
  for await (const { time, ...point } of aggregation) points.push({ ...point, timeMs: time.getTime() });
  return points;
}

const at = (seconds: number) => new Date(Date.UTC(2026, 0, 1, 0, 0, seconds));
const SUMS = { timeField: "time", aggregates: "sum(n) as n", windowSize: "10s", windowGrace: 0 };
const sums = async (aggregation: Aggregation) => (await pointsOf(aggregation)).map(({ fields }) => fields.n);

describe("aggregate", () => {
  it("keeps a cell's spelling where it is text, though it is also a number", async () => {
    const lines = ["1,5", "1,50", "2,5"].map((dose) => `2026-01-01T00:00:00Z;${dose}`);
    const job = { ...SUMS, groupBy: "dose", where: "dose != '2,5'", aggregates: "sum(dose) as n" };
    const points = await pointsOf(aggregate(lines, { ...job, csvColumns: ["time", "dose"], csvDelimiter: ";" }));
    expect(points.map(({ tags, fields }) => [tags.dose, fields.n])).toEqual([
      ["1,5", 1.5],
      ["1,50", 1.5],
    ]);
  });

  it("names a time that is NaN", async () => {
    await expect(sums(aggregate(['{"time":NaN,"n":1}'], SUMS))).rejects.toMatchObject({
      rejected: { reason: "time", message: expect.stringContaining("time is NaN") },
    });
  });

  it.each([
    ["lines", (line: string) => line],
    ["bytes", (line: string) => new TextEncoder().encode(line)],
    [
      "objects with dates",
      (line: string) => JSON.parse(line, (name, value) => (name === "time" ? new Date(value) : value)),
    ],
  ])("gives the flights' points from %s, and tells of each late one", async (_, itemOf) => {
    const rejected: RejectedEvent[] = [];
    const items = flights.events().map(itemOf);
    const run = aggregate(items, { ...loadConfig(flights.settings), onRejected: (it) => rejected.push(it) });
    assertSamePoints(await pointsOf(run), flights.expected());
    expect(rejected.map(({ position }) => position + 1)).toEqual(flights.lateLineNumbers());
    expect(rejected.every(({ reason, item, position }) => reason === "late" && item === items[position])).toBe(true);
    expect(run.ledger).toEqual({
      events: 17_005,
      aggregated: 16_951,
      late: 54,
      filtered: 0,
      rejected: 0,
      partial: 0,
      pending: 0,
    });
  });

  it("gives a window as it closes, and lets go of its events when the caller does", async () => {
    const story: unknown[] = [];
    async function* endless() {
      try {
        for (let n = 0; ; n += 5) yield (story.push(n), { time: at(n), n });
      } finally {
        story.push("closed");
      }
    }
    for await (const { fields } of aggregate(endless(), SUMS)) if (story.push(fields) > 5) break;
    expect(story).toEqual([0, 5, 10, { n: 5 }, 15, 20, { n: 25 }, "closed"]);
  });

  it("takes an array in any order, unless a grace is given", async () => {
    const pair = JSON.stringify([
      { time: at(900), n: 16 },
      { time: at(1), n: 32 },
    ]);
    const items = [
      { time: at(600), n: 1 },
      { time: at(300), n: "x" },
      pair,
      { time: at(0), n: 4 },
      { time: at(601), n: 8 },
    ];
    const rejected: unknown[] = [];
    const onRejected = ({ reason, position }: RejectedEvent) => rejected.push([reason, position]);
    expect(await sums(aggregate(items, { ...SUMS, windowGrace: undefined, onRejected }))).toEqual([36, 9, 16]);
    expect(rejected).toEqual([["type", 1]]);
    expect(await sums(aggregate(items, { ...SUMS, onRejected }))).toEqual([1, 16]);
  });

  it("counts what a transform drops, splits and rejects", async () => {
    const messages: string[] = [];
    const run = aggregate([{ ns: [] }, { ns: [1, 2, 3] }, { ns: [-1] }, { ns: [10] }], {
      ...SUMS,
      transform: ({ ns }, { reject }) => (ns[0] === -1 ? reject("negative") : ns.map((n) => ({ time: at(0), n }))),
      onRejected: ({ position, message }) => messages.push(`${position} ${message}`),
    });
    expect(await sums(run)).toEqual([16]);
    expect(messages).toEqual(["2 negative"]);
    expect(run.ledger).toMatchObject({ events: 6, aggregated: 4, filtered: 1, rejected: 1 });
  });

  it.each([
    ["type", { time: at(21), n: "4111 1111" }],
    ["time", { time: "4111 1111", n: 1 }],
    ["late", { time: at(1), n: 4111 }],
    ["decode", "4111 {"],
  ])("throws at a bad event (%s) unless onRejected is given, and quotes nothing of it", async (reason, item) => {
    const items = [{ time: at(20), n: 1 }, item, { time: at(22), n: 2 }];
    const error = await sums(aggregate(items, SUMS)).catch((error) => error);
    expect(error.message).toMatch(new RegExp(`\\(${reason}\\) the event at position 1: .*Give onRejected`));
    expect(error.rejected).toMatchObject({ reason, item, position: 1 });
    expect(inspect(error)).not.toContain("4111");
    expect(await sums(aggregate(items, { ...SUMS, onRejected: () => {} }))).toEqual([3]);
  });

  it("reads lines by a format or by decode", async () => {
    const lines = ["2026-01-01T00:00:01Z;2", "2026-01-01T00:00:02Z;3"];
    expect(await sums(aggregate(lines, { ...SUMS, csvColumns: ["time", "n"], csvDelimiter: ";" }))).toEqual([5]);
    expect(() => aggregate(lines, { ...SUMS, inputFormat: "csv" })).toThrow(/^csvColumns: is not set/);
    const decode = (value: Uint8Array) => ({ time: at(0), n: value.length });
    expect(await sums(aggregate(["", "abc", "é"], { ...SUMS, decode }))).toEqual([5]);
  });

  it("takes a stream's lines or objects, and refuses its chunks", async () => {
    const chunks = () =>
      Readable.from(['{"time":1767225600,"n":1}\n{"time":17', '67225601,"n":2}\n'], { objectMode: false });
    expect(await sums(aggregate(createInterface({ input: chunks() }), SUMS))).toEqual([3]);
    expect(await sums(aggregate(Readable.from([{ time: at(0), n: 4 }]), SUMS))).toEqual([4]);
    expect(() => aggregate(chunks(), SUMS)).toThrow(/^events: is a stream of chunks/);
    expect(() => aggregate(Buffer.from("{}") as never, SUMS)).toThrow(/^events: is not an iterable/);
  });

  it("keeps bigints exact, and rejects what is no event, number or time", async () => {
    const cyclic: any = { time: at(0), n: 1n, id: 2n ** 53n + 1n };
    cyclic.self = cyclic;
    const good = [cyclic, { time: at(0), n: 2, id: 2n ** 53n }];
    const bad = [
      null,
      7,
      [],
      "{",
      { ...cyclic, n: NaN },
      { ...cyclic, n: Infinity },
      { ...cyclic, id: NaN },
      { time: new Date(NaN) },
    ];
    const reasons: string[] = [];
    const run = aggregate([...good, ...bad], { ...SUMS, groupBy: "id", onRejected: (it) => reasons.push(it.reason) });
    expect((await pointsOf(run)).map(({ tags, fields }) => [tags.id, fields.n]).sort()).toEqual([
      ["9007199254740992", 2],
      ["9007199254740993", 1],
    ]);
    expect(reasons).toEqual(["decode", "decode", "decode", "decode", "type", "type", "type", "time"]);
  });

  it.each([
    ["throws", () => JSON.parse("{"), SyntaxError],
    ["is async", async () => ({}), /promise/],
    ["rejects a part", (_: unknown, { reject }: any) => [{}, reject("no")], /rejection in an array/],
  ])("stops when a function %s", async (_, transform, error) => {
    await expect(sums(aggregate([{}], { ...SUMS, transform }))).rejects.toThrow(error);
  });

  it("names every fault at once, and runs once", async () => {
    const options = { windowSze: "1s", transform: 5, enrichUrl: "http://users/{id}" };
    const named = ["transform", "enrichUrl", "events", "windowSze", "timeField"].map((setting) => ({ setting }));
    expect(() => aggregate("text", options as never)).toThrow(ConfigError);
    expect(() => aggregate("text", options as never)).toThrow(
      expect.objectContaining({ faults: named.map((it) => expect.objectContaining(it)) }),
    );
    const run = aggregate([], SUMS);
    expect(await sums(run)).toEqual([]);
    await expect(sums(run)).rejects.toThrow("iterated once");
  });
});
