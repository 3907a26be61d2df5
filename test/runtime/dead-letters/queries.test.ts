import { describe, expect, it } from "vitest";
import { Replays } from "../../../src/runtime/commands/commands.js";
import { fromRecord, recordBytes, toRecord } from "../../../src/runtime/dead-letters/headers.js";
import { mention } from "../../../src/runtime/dead-letters/mention.js";
import { fromJsonLine } from "../../../src/runtime/dead-letters/ndjson.js";
import { letter } from "../../stored-formats/samples.js";

const place = { topic: "dlq", partition: 0, offset: 3, timestampMs: 0 };

it("keeps 500 of the longest names whole, where the event must be cut short", () => {
  const queries = Array.from({ length: 500 }, (_, at) => String(at).padEnd(255, "\u0001"));
  const countedFromByQuery = new Map(queries.map((name, at) => [name, at]));
  const record = toRecord({ ...letter, value: Buffer.alloc(900_000), queries, countedFromByQuery }, 1_000_000);
  expect(recordBytes(record)).toBeLessThanOrEqual(1_000_000);
  expect(fromRecord({ ...place, ...record })).toMatchObject({ queries, countedFromByQuery, truncatedFrom: 900_000 });
});

it.each([
  ["queries", '"a"'],
  ["queries", "[]"],
  ["queries", "[1]"],
  ["counted_from_by_query", "[1]"],
  ["outcomes", '{"lost":1}'],
  ["outcomes", '{"late":-1}'],
  ["destination", "1"],
])("refuses %s of %s", (name, json) => {
  expect(fromJsonLine(`{"id":"t:0:1:0","value":"","${name}":${json}}`)).toEqual({
    fault: expect.stringContaining(`"${name}" must be `),
  });
  for (const text of [json, "{"]) {
    const headers = [...toRecord(letter, Infinity).headers, { key: `weir.error.${name}`, value: Buffer.from(text) }];
    expect(fromRecord({ ...place, key: null, value: null, headers })).toEqual({
      foreign: true,
      message: expect.stringContaining(`weir.error.${name} header is missing or malformed`),
    });
  }
});

it("mentions a few of the queries", () => {
  expect(mention({ id: "t:0:1:0", reason: "enrich", queries: ["a\n"] })).toBe(
    't:0:1:0 in query "a\\n": its look-up failed',
  );
  expect(mention({ id: "t:0:1:0", reason: "enrich", queries: [..."abcde"] })).toBe(
    't:0:1:0 in queries "a", "b", "c" and 2 more: its look-up failed',
  );
});

describe("Replays", () => {
  it("admits a replay for the queries that have not had it", () => {
    const replays = new Replays();
    const admitted = (attempts: number, ...queries: string[]) =>
      replays.admit({ ...letter, attempts, queries })?.queries;
    expect(admitted(1, "a")).toEqual(["a"]);
    expect(admitted(1, "a", "__proto__")).toEqual(["__proto__"]);
    expect(admitted(1, "a", "__proto__")).toBeUndefined();
    expect(admitted(3, "a")).toEqual(["a"]);
    expect(replays.attemptsOf(letter.id)).toBe(0);
    expect(replays.admit(letter)).toEqual(letter);
    expect(replays.attemptsOf(letter.id, ["__proto__", ""])).toBe(2);
    expect(replays.attemptsOf(letter.id, ["", "a"])).toBe(3);
  });
});
