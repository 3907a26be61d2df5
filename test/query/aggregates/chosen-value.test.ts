import fc from "fast-check";
import { expect, test } from "vitest";
import { Rejection } from "../../../src/base/event.js";
import { fieldsOf, linesOf, merged, queryOf, rowOf, sampleOf, tableOf } from "../harness.js";

const codePoints = (text: string) => Array.from(text, (it) => it.codePointAt(0)!.toString(16).padStart(6, "0")).join();

test("the choice is the same in any order of the events and of the merges", () => {
  const text = "cast(s as text)";
  const query = queryOf({
    aggregates: [`first(${text})`, `last(${text})`, `min(${text})`, `max(${text})`, `arg_min(${text}, v)`]
      .concat(`arg_max(${text}, v)`, `arg_max(v, ${text})`)
      .map((field, at) => `${field} as f${at}`)
      .join(),
  });
  const event = fc.record({
    s: fc.oneof(
      fc.constantFrom("10", "9", "\uffff", "😀", "a", "ab"),
      fc.string({ unit: "binary", minLength: 1, maxLength: 60 }),
    ),
    v: fc.nat(2),
    ts: fc.nat(2),
    topic: fc.constantFrom("a", "b"),
    partition: fc.nat(1),
    table: fc.nat(2),
    turn: fc.nat(),
  });
  const agrees = fc.property(fc.array(event, { minLength: 1, maxLength: 20 }), (drawn) => {
    const events = drawn.map((it, offset) => ({ ...it, place: { topic: it.topic, partition: it.partition, offset } }));
    const inOrder = events.toSorted(
      (a, b) => a.ts - b.ts || a.topic.localeCompare(b.topic) || a.partition - b.partition,
    );
    const best = (beats: (a: (typeof events)[0], b: (typeof events)[0]) => boolean) =>
      inOrder.reduce((a, b) => (beats(b, a) ? b : a));
    const greatest = best((a, b) => codePoints(a.s) > codePoints(b.s));
    const expected = [inOrder[0]!, inOrder.at(-1)!, best((a, b) => codePoints(a.s) < codePoints(b.s)), greatest]
      .concat(
        best((a, b) => a.v < b.v),
        best((a, b) => a.v > b.v),
      )
      .map(({ s }) => s);
    const shuffled = events.toSorted((a, b) => a.turn - b.turn);
    const chunks = [0, 1, 2].flatMap((at) => [
      ...tableOf(
        query,
        shuffled.filter(({ table }) => table === at),
      ).encode(),
    ]);
    for (const table of [tableOf(query, shuffled), merged(query, chunks)]) {
      expect([...table.results()][0]!.fields).toEqual([...expected, greatest.v]);
    }
  });
  fc.assert(agrees, { numRuns: 300 });
});

test("each type is kept, with every digit, and an event that lacks the value or the rank is skipped", () => {
  const query = queryOf({
    aggregates: `arg_max(cast(id as integer), by), arg_min(x, by), min(cast(up as boolean)), max(cast(up as boolean)),
      last(coalesce(cast(x as text), 'none')) as x, cast(max(cast(x as text)) as float) + 1 as next`,
  });
  const table = tableOf(query, [
    { id: 1, by: 2n ** 60n, x: "1.5", up: "yes" },
    { id: 2n ** 62n + 1n, by: 2n ** 60n + 1n, x: 2, up: 0 },
    { id: 3, x: 3 },
    { by: 0, x: "" },
  ]);
  expect(linesOf(query, table)).toEqual([
    'm id_arg_max=4611686018427387905i,x_arg_min=1.5,up_min=false,up_max=true,x="none",next=4 0',
  ]);
  expect(fieldsOf("last(cast(v as text)), first(upper(v)) as up", [null, ""])).toEqual([null, null]);
  expect(fieldsOf("last(cast(v as text))", ["a\ud83d"])).toEqual(["a\ufffd"]);
});

const rejectionOf = (aggregates: string, event: object) => {
  const query = queryOf({ aggregates });
  const result = query.measure(rowOf(query, event), 0);
  return result instanceof Rejection ? `${result.reason}: ${result.message}` : undefined;
};

test("text that is not known to be text is refused, and the message shows the cast where one would help", () => {
  for (const aggregates of ["last(state)", "max(state), count(state)", "arg_max(state, v)"]) {
    expect(rejectionOf(aggregates, { state: "on", v: 1 })).toMatch(/^type: state is "on".*cast\(state as text\)$/);
  }
  for (const aggregates of ["sum(state)", "max(state), sum(state)", "arg_max(v, state)"]) {
    expect(rejectionOf(aggregates, { state: "on", v: 1 })).toMatch(/^type: state is "on".*number\(…\)$/);
  }
});

test.each(["last(cast(s as text))", "arg_max(cast(s as text), v)"])(
  "%s takes what InfluxDB does, in bytes",
  (field) => {
    expect(rejectionOf(field, { s: `${"é".repeat(32_767)}a`, v: 1 })).toBeUndefined();
    expect(rejectionOf(field, { s: "é".repeat(32_768), v: 1 })).toMatch(/^limit: .*65535 bytes.*substring/);
  },
);

test("a text that is replaced often takes bounded room, which counts towards the size and the limit", () => {
  const query = queryOf({ groupBy: "g", aggregates: "last(cast(s as text))" });
  const table = query.newTable({ maxGroups: Infinity, maxStoredBytes: 2 ** 20 });
  const sample = (g: number, length: number, ts = 0) => sampleOf(query, { g, s: "x".repeat(length), ts });
  for (let ts = 0; ts < 20_000; ts++) table.add(sample(0, 1 + (ts % 5000), ts));
  expect(table.sizeBytes).toBeLessThan(60_000);
  let groups = 1;
  for (; table.refuses(sample(groups, 10_000)) === undefined; groups++) table.add(sample(groups, 10_000));
  expect(groups).toBeGreaterThan(40);
  expect(table.sizeBytes).toBeGreaterThan(groups * 10_000);
  expect(table.refuses(sample(1, 10_000))).toBeUndefined();
  expect(table.refuses(sample(1, 10_001))?.reason).toBe("limit");
});
