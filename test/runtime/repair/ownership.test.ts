import { expect, it } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { viewOf } from "../../../src/base/record.js";
import { definitionsOf } from "../../../src/config/definitions.js";
import { readSettings } from "../../../src/config/load.js";
import { LineProtocolDecoder } from "../../../src/formats/line-protocol/decode.js";
import { compileQuery } from "../../../src/query/query.js";
import { Authorship, shardFinder } from "../../../src/runtime/repair/ownership.js";
import { WrittenTags } from "../../../src/runtime/repair/written-tags.js";

function definitionOf(sql: string) {
  const env = { QUERIES: sql, INPUT_FORMAT: "line-protocol", TIME_FIELD: "time", TAGS: "job=1" };
  return definitionsOf(readSettings({ env }, { definition: true }).settings)[0];
}

// A shard that took another's series for its own would delete it.
it.each([
  "SELECT count() INTO m GROUP BY time(1m), tags.z AS z, tags.a AS a",
  "SELECT count() INTO m GROUP BY time(1m), *",
  "SELECT mean(*) INTO :MEASUREMENT_5m GROUP BY time(1m), *",
  "SELECT count() INTO x_:MEASUREMENT GROUP BY time(1m), tags.z AS z",
  "SELECT count() INTO :MEASUREMENT GROUP BY time(1m), lower(tags.z) AS z, *",
])("finds the shard that has a point's group: %s", (sql) => {
  const query = compileQuery(definitionOf(sql));
  const lines = Array.from(
    { length: 40 },
    (_, at) => `c\\ ${at % 3},Z=é${at}${at % 2 ? `,z=A\\,${at}` : ""},a=${at % 7} v=1 1`,
  );
  const record = viewOf({
    topic: "t",
    partition: 0,
    offset: 0,
    timestampMs: 0,
    key: null,
    headers: [],
    value: Buffer.from(lines.join("\n")),
  });
  const shardOf = shardFinder(query, 3);
  for (const index of [0, 1, 2]) {
    const table = query.newTable({ maxGroups: 1000, share: { index, count: 3 } });
    new LineProtocolDecoder(query.paths, { clock: systemClock, problem() {}, typed: query.typed }).decode(record, {
      event: (row) => void table.add(query.measure(row, 0) as any),
      fault: () => expect.unreachable(),
    });
    expect(new Set(Array.from(query.points({ table, stampMs: 0 }), shardOf))).toEqual(new Set([index]));
  }
});

it("keeps the part of WHERE that needs no look-up, which may tell it from another job", () => {
  const definition = definitionOf(
    "SELECT count() AS n INTO m WHERE lookup.on AND (a = 1 OR a = 2) GROUP BY time(1m) HAVING n > 1",
  );
  const { where, having } = new Authorship(definition, "lookup", new WrittenTags()).everyGroup(definition);
  expect([where?.replace(/[()]/g, ""), having]).toEqual(["a = 1 or a = 2", undefined]);
});

it("remembers the last 10,000 values of its tags", () => {
  const written = new WrittenTags();
  for (let at = 0; at <= 10_000; at++) written.addAll(["site"], { site: String(at) });
  const restored = new WrittenTags(JSON.parse(JSON.stringify(written.state)));
  expect(["0", "1", "10000", "x"].map((site) => restored.hasAll(["site"], { site }))).toEqual([
    false,
    true,
    true,
    false,
  ]);
});
