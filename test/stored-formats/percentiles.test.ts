import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { merged, queryOf, tableOf } from "../query/harness.js";

// A window's pieces, as checkpoints and shuffle records hold them, with the results that their writer gave.
// The group `pressure` has 1000 + n / 7, for n from 0 to 199.
const { groupBy, aggregates, results, ...stored } = JSON.parse(
  readFileSync(new URL("1/percentiles.json", import.meta.url), "utf8"),
);
const query = queryOf({ groupBy, aggregates });
const chunks: Buffer[] = stored.pieces.map((chunk: string) => Buffer.from(chunk, "base64"));
const resultsOf = (all: Iterable<Uint8Array>) =>
  Object.fromEntries(Array.from(merged(query, all).results(), ({ key, fields }) => [key, fields]));

it("sketches of numbered buckets give what they gave, also once they are stored again", () => {
  expect(resultsOf(chunks)).toEqual(results);
  expect(resultsOf(merged(query, chunks).encode())).toEqual(results);
});

it("sketches of numbered buckets merge with exact values, in either order", () => {
  const events = Array.from({ length: 200 }, (_, n) => ({ k: "pressure", v: 2000.1 + n }));
  const both = [...chunks, ...tableOf(query, events).encode()];
  for (const order of [both, both.toReversed()]) {
    expect(resultsOf(order).pressure).toEqual([1000, 1000, 1008, 1016, 1024, 1024, 2099.1, 2179.1, 2195.1, 2199.1]);
  }
});
