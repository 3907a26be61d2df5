import { expect, it } from "vitest";
import { Rejection, type Row } from "../../src/base/event.js";
import type { DecodeOptions } from "../../src/formats/open.js";
import { type Definition, mapSome, type Some } from "../../src/query/plan/definition.js";
import { compileQueries, type Query } from "../../src/query/query.js";
import { decodeAll, definitionWith, linesOf } from "./harness.js";

/** Each query's lines, and then the messages of the events that it refused. */
async function run(options: DecodeOptions, parts: Some<Partial<Definition>>, records: string[]) {
  const queries = compileQueries(mapSome(parts, (part) => definitionWith({ timeField: "timestamp()", ...part })));
  const runs = queries.map((query) => ({ query, table: query.newTable({ maxGroups: 9 }), refused: [] as string[] }));
  const sampleOf = (query: Query, row: Row) => query.faultIn(row) ?? query.measure(row, 0);
  await decodeAll(options, queries[0], records, {
    fault: (_, { message }) => runs.forEach(({ refused }) => refused.push(message)),
    event(row) {
      for (const { query, table, refused } of runs) {
        const sample = sampleOf(query, row);
        if (sample instanceof Rejection) refused.push(sample.message);
        else table.add(sample);
      }
    },
  });
  return runs.map(({ query, table, refused }) => [...linesOf(query, table), ...refused]);
}

const CSV = { format: "csv", csvColumns: ["host", "size", "note"], csvDelimiter: ";" } as const;
const saying = (text: string) => expect.stringContaining(text) as string;

it("gives all queries one list of paths, and each its own pathsOf", () => {
  const [a, b] = compileQueries(
    [definitionWith({ groupBy: "host, key().id" }), definitionWith({ aggregates: "sum(size)", groupBy: "key().dc" })],
    [["user"]],
  );
  expect(a.paths).toEqual([["ts"], ["host"], ["size"], ["user"]]);
  expect(a.keyPaths).toEqual([["id"], ["dc"]]);
  expect([b?.paths, b?.needsNumber, b?.keyPaths]).toEqual([a.paths, a.needsNumber, a.keyPaths]);
  expect([a.pathsOf.aggregates, b?.pathsOf.aggregates]).toEqual([[], [["size"]]]);
});

it("keeps a CSV cell's doubtful or respelt number from the queries that need no number of it", async () => {
  const queries = [{ aggregates: "sum(size) as s" }, { groupBy: "size" }, { groupBy: "host" }] as const;
  expect(await run(CSV, queries, ["a;1,234;x", "a;2,5;x"])).toEqual([
    ["m s=2.5 0", saying("CSV_DECIMAL")],
    ["m,size=1\\,234 count=1i 0", "m,size=2\\,5 count=1i 0"],
    ["m,host=a count=2i 0"],
  ]);
});

it("refuses the rows below a header only for the queries whose columns it moves", async () => {
  const queries = [{ groupBy: "host" }, { groupBy: "note" }] as const;
  expect(await run(CSV, queries, ["host;note;size\na;x;1", "a;1;y"])).toEqual([
    ["m,host=a count=2i 0"],
    ["m,note=y count=1i 0", saying('changes the column "note"')],
  ]);
});

it("gives a record that is no JSON object to the queries that read no member", async () => {
  const queries = [{ aggregates: "sum(number(value())) as s" }, { groupBy: "host" }] as const;
  expect(await run({ format: "json" }, queries, ["5", '{"host":"a"}', "[1, 2]"])).toEqual([
    ["m s=8 0"],
    ["m,host=a count=1i 0", ...Array.from({ length: 3 }, () => saying("must be a JSON object"))],
  ]);
});
