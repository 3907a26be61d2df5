import fc from "fast-check";
import { expect, test } from "vitest";
import { Rejection } from "../../../src/base/event.js";
import { encodeFieldValue, encodeSeries, escapeKey, nameFault } from "../../../src/formats/line-protocol/encode.js";
import { linesOf, queryOf, rowOf, tableOf } from "../../query/harness.js";
import { assertSamePoints, createDatabase } from "../../support/index.js";

const UNITS = [..."\\\\, =\"'#%a0é😀\n\r\t\0\x7f\u0085\u2028\ufffd", "%0A", "%5C", "\ud83d", "\ude00"];
const awkward = fc.string({ unit: fc.constantFrom(...UNITS), maxLength: 5 });

/** The documented rule, one character at a time. */
function held(text: string) {
  const characters = [...text];
  const encoded = characters.map((character, at) => {
    const code = character.codePointAt(0)!;
    const hex = code.toString(16).toUpperCase().padStart(2, "0");
    if (code >= 0xd800 && code <= 0xdfff) return `%u${hex}`;
    const isAmbiguous = character === "\\" && [undefined, "\\", ",", " ", "="].includes(characters[at + 1]);
    return code < 32 || code === 127 || isAmbiguous ? `%${hex}` : character;
  });
  return encoded.join("");
}

test("awkward tag values come back as documented, and no two groups share a series", async () => {
  const events = fc.sample(fc.record({ a: awkward, b: awkward }), { seed: 7, numRuns: 2000 });
  const expected = new Map<string, { tags: Record<string, string>; count: number }>();
  for (const event of events) {
    const tags = Object.fromEntries(
      Object.entries(event).flatMap(([name, text]) => (text ? [[name, held(text)]] : [])),
    );
    const id = JSON.stringify(tags);
    expected.set(id, { tags, count: 1 + (expected.get(id)?.count ?? 0) });
  }

  const query = queryOf({ groupBy: "a, b" });
  const table = tableOf(query, events);
  const database = await createDatabase();
  await database.write(linesOf(query, table) as string[]);

  const stored = await database.points("m");
  expect(stored).toHaveLength(table.size);
  const points = [...expected.values()].map(({ tags, count }) => ({
    measurement: "m",
    tags,
    fields: { count },
    timeMs: 0,
  }));
  assertSamePoints(stored, points);
});

test("names without a fault, and fields of every type, come back as they were", async () => {
  const names = fc.sample(awkward, { seed: 8, numRuns: 600 }).filter((name) => !nameFault("measurement", name));
  const points = [...new Set(names)].slice(0, 60).map((name) => ({
    measurement: name,
    tags: { [`${name}t`]: "v" },
    fields: { [name]: 5e-324, text: `${name}"\n\\`, whole: -3, truth: true },
    timeMs: 0,
  }));
  const database = await createDatabase();
  await database.write(
    points.map(({ measurement, tags, fields }) => {
      const pairs = Object.entries({ ...fields, whole: -3n });
      const encoded = pairs.map(([name, value]) => `${escapeKey(name)}=${encodeFieldValue(value)}`);
      return `${encodeSeries(measurement, tags)} ${encoded.join(",")} 0`;
    }),
  );
  expect(points).toHaveLength(60);
  assertSamePoints((await Promise.all(points.map(({ measurement }) => database.points(measurement)))).flat(), points);
});

test("InfluxDB takes the longest series that a query lets through", async () => {
  const query = queryOf({ groupBy: "k" });
  let k = "x".repeat(65_535);
  while (query.measure(rowOf(query, { k }), 0) instanceof Rejection) k = k.slice(1);
  const database = await createDatabase();
  await database.write(linesOf(query, tableOf(query, [{ k }])) as string[]);
  expect((await database.points("m")).map(({ tags }) => tags.k?.length)).toEqual([65_522]);
});
