import fc from "fast-check";
import { expect, test } from "vitest";
import { jsonDecoder } from "../../src/formats/json/decoder.js";
import { timeReader } from "../../src/formats/time/reader.js";
import { Rejection } from "../../src/base/event.js";
import { compileQuery } from "../../src/query/query.js";
import { TextSpan } from "../../src/base/text-span.js";
import { recordsOf } from "../formats/decoding.js";

const text = fc.oneof(
  fc.constantFrom("", "7", 7, "a", "abcd", "abcde", "x y,z=1", "a\\", "é", "\x7f", null),
  fc.string({ maxLength: 9 }),
);
const time = fc.constantFrom(
  "2026-03-10T12:00:05.250Z",
  "2026-03-10 12:00:06",
  "2026-02-30T12:00:05Z",
  "1773144005",
  "9999-01-01T00:00:00Z",
);

function run(groupBy: string, events: string[], inPlace: boolean) {
  const aggregates =
    "count(u) as n, count_distinct(u) as d, approx_distinct(u) as a, count() filter (where u like 'a%') as f";
  const windows = { windowSizeMs: 1, windowSlideMs: 1, windowTimestamp: "start" } as const;
  const query = compileQuery({
    timeField: "t",
    groupBy,
    aggregates,
    where: undefined,
    measurement: "m",
    tags: undefined,
    ...windows,
  });
  const [decoder, table] = [jsonDecoder(query.paths, inPlace), query.newTable({ maxGroups: 1000 })];
  const readTime = timeReader({ unit: "auto", format: "auto", zone: "UTC" });
  const times: unknown[] = [];
  let spans = 0;
  for (const record = recordsOf(events)(); record.next();) {
    decoder.decode(record, {
      event(row) {
        spans += row.values.filter((value) => value instanceof TextSpan).length;
        const time = query.time(row);
        times.push(time instanceof Rejection ? time : readTime(time));
        const sample = query.measure(row, 0);
        if (!(sample instanceof Rejection)) table.add(sample);
      },
      fault: () => expect.unreachable(),
    });
  }
  return { spans, results: { times, lines: [...query.points({ table, stampMs: 0 })].map(({ line }) => line) } };
}

test.each(["k", "k, u", "lower(k) as k"])("texts left in place give what strings give, grouped by %s", (groupBy) => {
  const events = fc.array(fc.record({ t: time, k: text, u: text }, { noNullPrototype: true }), {
    minLength: 2,
    maxLength: 60,
    size: "max",
  });
  const property = fc.property(events, (list) => {
    const lines = list.map((event) => JSON.stringify(event));
    const [inPlace, plain] = [run(groupBy, lines, true), run(groupBy, lines, false)];
    expect([inPlace.spans > 0, plain.spans]).toEqual([true, 0]);
    expect(inPlace.results).toEqual(plain.results);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test("a time left in place is read as its string is, whichever byte differs from the time before it", () => {
  const readTime = timeReader({ unit: "auto", format: "auto", zone: "UTC" });
  const bytes = Buffer.from("2026-03-10T12:34:56.789Z");
  const span = Object.assign(new TextSpan(), { bytes, view: new DataView(bytes.buffer, bytes.byteOffset), end: 24 });
  for (const [at, original] of [...bytes].entries()) {
    for (let byte = 0x20; byte < 0x7f; byte++) {
      expect(readTime(span)).toBe(Date.UTC(2026, 2, 10, 12, 34, 56, 789));
      bytes[at] = byte;
      expect(readTime(span)).toEqual(readTime(span.text()));
      bytes[at] = original;
    }
  }
});
