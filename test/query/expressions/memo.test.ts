import fc from "fast-check";
import { expect, it } from "vitest";
import { Rejection, type Row } from "../../../src/base/event.js";
import type { DecodeOptions } from "../../../src/formats/open.js";
import type { Key } from "../../../src/query/aggregates/key.js";
import type { Definition, Some } from "../../../src/query/plan/definition.js";
import { compileQueries, type Query } from "../../../src/query/query.js";
import { decodeAll, definitionWith, rowOf } from "../harness.js";

const textOf = ({ bytes, start, end, hash }: Key) => `${hash} ${Buffer.from(bytes.subarray(start, end)).toString()}`;

function outcomeOf(query: Query, row: Row) {
  const kept = query.keeps(row);
  const sample = kept === true ? query.measure(row, 0) : kept;
  if (sample === false) return "filtered";
  if (sample instanceof Rejection) return `${sample.reason} at ${sample.path}: ${sample.message}`;
  const inputs = sample.inputs.map((it) => it.present && [it.number, it.remainder, textOf(it.key)]);
  return [textOf(sample.series), sample.offset, inputs];
}

/** For each query, what became of each record. The memo is on for those that `remembers` picks. */
async function outcomes(options: DecodeOptions, definitions: Definition[], records: string[], remembers: boolean[]) {
  const queries = compileQueries(definitions as unknown as Some<Definition>);
  const { memo } = queries[0];
  const all = queries.map((): unknown[] => []);
  await decodeAll(
    options,
    queries[0],
    records,
    {
      fault: (_, { reason, path, message }) => all.forEach((each) => each.push(`${reason} at ${path}: ${message}`)),
      event(row) {
        if (remembers[row.record.offset] === true) memo.nextEvent();
        else memo.endEvents();
        queries.forEach((query, at) => all[at]?.push(outcomeOf(query, row)));
      },
    },
    true,
  );
  return all;
}

// The pools are small, so that queries often have a part in common.
const value = fc.constantFrom("a", "b", "a + b", "number(a + b)", "number(a)", "lower(c)", "coalesce(a, c)");
const condition = fc.constantFrom("a > 1", "a + b > 1", "c = 'x' or a > 1", "lower(c) = 'x'", "coalesce(a, c) = '2,5'");
const aggregate = fc
  .tuple(fc.constantFrom("sum", "max", "count", "count_distinct"), value, fc.option(condition, { freq: 2 }))
  .map(([name, input, filter]) => `${name}(${input})${filter === null ? "" : ` filter (where ${filter})`}`);
const named = (prefix: string) => (items: string[]) => items.map((it, at) => `${it} as ${prefix}${at}`).join();
const definition = fc
  .record({
    where: fc.option(condition, { nil: undefined, freq: 2 }),
    groupBy: fc.array(value, { maxLength: 2 }).map((tags) => named("t")(tags) || "none"),
    aggregates: fc.array(aggregate, { minLength: 1, maxLength: 3 }).map(named("f")),
    measurement: fc.constantFrom("m", "m".repeat(200)),
  })
  .map((parts) => definitionWith({ ...parts, timeField: "timestamp()" }));

const LONG = ["y".repeat(65_400), "y".repeat(65_600)];
const member = fc.constantFrom("1", "2.5", "9007199254740993", "NaN", "null", "{}", '"x"', '"X"', '"7"', '"é"');
const cell = fc.constantFrom("1", "2,5", "1 000", "x", "X", "", "007");
const FORMATS = [
  {
    options: { format: "json" },
    record: fc
      .tuple(
        member,
        member,
        fc.oneof({ weight: 9, arbitrary: member }, fc.constantFrom(...LONG.map((it) => `"${it}"`))),
      )
      .map(([a, b, c]) => `{"a":${a},"b":${b},"c":${c}}`),
  },
  {
    options: { format: "csv", csvColumns: ["a", "b", "c"], csvDelimiter: ";" },
    record: fc.tuple(fc.oneof(cell, fc.constant("1,234")), cell, cell).map((cells) => cells.join(";")),
  },
] as const;

it.each(FORMATS)("gives each query what it has alone, in $options.format", async ({ options, record }) => {
  const events = fc.array(fc.tuple(record, fc.constantFrom(true, true, true, false)), { minLength: 8, maxLength: 12 });
  await fc.assert(
    fc.asyncProperty(fc.array(definition, { minLength: 2, maxLength: 6 }), events, async (definitions, pairs) => {
      const [records, remembers] = [pairs.map(([text]) => text), pairs.map(([, isOn]) => isOn)];
      const alone = await Promise.all(definitions.map((each) => outcomes(options, [each], records, [])));
      expect(await outcomes(options, definitions, records, remembers)).toEqual(alone.flat());
    }),
    { seed: 15, numRuns: 150 },
  );
});

it("reads what queries share once for each event, and only while it is told of events", () => {
  const shared = { where: "header('w') is null", groupBy: "header('t')", aggregates: "count(header('i')) as n" };
  const queries = compileQueries([
    definitionWith(shared),
    definitionWith({ ...shared, windowSizeMs: 1000 }),
    definitionWith({ aggregates: "count(lower(header('t'))) as n" }),
  ]);
  const readsOfHeaders = () => {
    let reads = 0;
    const row = rowOf(queries[0], {});
    row.record.headers = () => (reads++, []);
    for (const query of queries) outcomeOf(query, row);
    return reads;
  };
  const { memo } = queries[0];
  expect(readsOfHeaders()).toBe(7);
  memo.nextEvent();
  expect(readsOfHeaders()).toBe(3);
  memo.nextEvent();
  expect(readsOfHeaders()).toBe(3);
  memo.endEvents();
  expect(readsOfHeaders()).toBe(7);
});
