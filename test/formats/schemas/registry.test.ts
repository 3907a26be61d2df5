import protobuf from "protobufjs";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { batchOf, type StoredRecord } from "../../../src/base/record.js";
import { decodeBatch, openWithRegistry } from "../decoding.js";
import { type FakeRegistry, framed, guidHeader, startRegistry } from "../fake-registry.js";

let registry: FakeRegistry;
beforeEach(async () => void (registry = await startRegistry()));
afterEach(() => registry.close());

const fault = (text: string): unknown => expect.stringContaining(text);
const avro = (fields: Record<string, unknown>, name = "E") =>
  JSON.stringify({ type: "record", name, fields: Object.entries(fields).map(([name, type]) => ({ name, type })) });
const proto = (text: string) => ({ schema: `syntax = "proto3"; ${text}`, schemaType: "PROTOBUF" });

/** Its pauses take no time, and what the job would wait out is thrown. */
async function reader(format: "avro" | "protobuf", url = registry.url) {
  const time = { nowMs: 0, onPause: () => {} };
  const clock = {
    ...systemClock,
    now: () => time.nowMs,
    after(delayMs: number, callback: () => void) {
      time.nowMs += delayMs;
      time.onPause();
      return systemClock.after(0, callback);
    },
  };
  const outage = new AbortController();
  const decoder = await openWithRegistry({ format, schemaRegistry: { url } }, [[]], {
    clock,
    problem: (problem) => problem && outage.abort(new Error(`${problem.message} ${problem.remedy}`)),
  });
  async function read(...records: (Buffer | Partial<StoredRecord>)[]) {
    const plain = { topic: "t", partition: 0, offset: 0, timestampMs: -1, key: null, value: null, headers: [] };
    const batch = batchOf(records.map((each) => ({ ...plain, ...(Buffer.isBuffer(each) ? { value: each } : each) })));
    await decoder.prepare?.(batch, outage.signal);
    return decodeBatch(decoder, batch).map((event) => event.values?.[0] ?? event.fault);
  }
  return { read, time };
}

/** A field of Protobuf that has a length. */
const field = (number: number, ...parts: (string | Buffer)[]) => {
  const content = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.from(
    protobuf.Writer.create()
      .uint32(number * 8 + 2)
      .bytes(content)
      .finish(),
  );
};
const FIRST = Buffer.of(0);

test("an id of 2^31 or more is a dead letter, and the registry is not asked", async () => {
  const { read } = await reader("avro");
  expect(await read(framed(2 ** 31), framed(2 ** 32 - 1))).toEqual([fault("id -2147483648"), fault("id -1")]);
  expect(registry.requests).toEqual([]);
});

describe("contexts", () => {
  test("each topic gets the schema of its own context, with the references of that context", async () => {
    const references = [{ name: "Site", subject: "site", version: 1 }];
    registry.register({ id: 1, subject: "site", schema: avro({ home: "int" }, "Site") });
    registry.register({ id: 1, subject: ":.eu:site", schema: avro({ abroad: "int" }, "Site") });
    registry.register({ id: 2, subject: "t-value", schema: avro({ a: "Site" }), references });
    registry.register({ id: 2, subject: ":.eu:linked-value", schema: avro({ b: "Site" }), references });
    registry.register({ id: 3, subject: ":.eu:linked-value", schema: avro({ c: "int" }) });
    const linked = (id: number) => ({ topic: "linked", value: framed(id, Buffer.of(2)) });
    const { read } = await reader("avro");
    expect(await read(framed(2, Buffer.of(2)), linked(2), linked(3))).toEqual([
      { a: { home: 1 } },
      { b: { abroad: 1 } },
      { c: 1 },
    ]);
  });

  test("a schema that is named by its GUID gets the references of the topic's context", async () => {
    const [schema, references] = [avro({ a: "Site" }), [{ name: "Site", subject: "site", version: 1 }]];
    registry.register({ subject: "site", schema: avro({ home: "int" }, "Site") });
    registry.register({ subject: ":.eu:site", schema: avro({ abroad: "int" }, "Site") });
    registry.register({ subject: "t-value", schema, references });
    registry.register({ subject: ":.eu:linked-value", schema, references });
    const of = (topic: string) => ({ topic, value: Buffer.of(2), headers: [guidHeader("value", schema)] });
    const { read } = await reader("avro");
    expect(await read(of("t"), of("linked"), of("other"))).toEqual([
      { a: { home: 1 } },
      { a: { abroad: 1 } },
      { a: { home: 1 } },
    ]);
  });

  test("an address that names one finds a subject that is not the topic's", async () => {
    registry.register({ id: 1, subject: "other", schema: avro({ a: "int" }) });
    registry.register({ id: 1, subject: ":.eu:acme.Order", schema: avro({ b: "int" }) });
    const { read } = await reader("avro", `${registry.url}/contexts/.eu`);
    expect(await read(framed(1, Buffer.of(2)))).toEqual([{ b: 1 }]);
  });
});

describe("Avro", () => {
  test("takes any name", async () => {
    const value = { type: "record", name: "Value", fields: [{ name: "größe", type: "int" }] };
    const state = { type: "enum", name: "1st", namespace: "", symbols: ["in-stock", "épuisé"] };
    const fields = { before: ["null", value], after: "Value", "a b": state, c: "1st", d: "my-server.orders.Value" };
    const id = registry.register({ schema: avro(fields, "my-server.orders.Envelope") });
    const { read } = await reader("avro");
    expect(await read(framed(id, Buffer.of(0, 14, 2, 0, 4)))).toEqual([
      { before: null, after: { größe: 7 }, "a b": "épuisé", c: "in-stock", d: { größe: 2 } },
    ]);
  });

  test("keeps a whole decimal exact", async () => {
    const id = registry.register({ schema: avro({ a: { type: "bytes", logicalType: "decimal", scale: 2 } }) });
    const value = Buffer.alloc(9, 16);
    value.writeBigInt64BE(900719925474099300n, 1);
    expect(await (await reader("avro")).read(framed(id, value))).toEqual([{ a: 9007199254740993n }]);
  });

  test("refuses a schema that is none", async () => {
    const texts = [
      "{",
      "7",
      "{}",
      '"record"',
      '{"type":"fixed"}',
      '{"type":"array"}',
      "[".repeat(2000) + "]".repeat(2000),
    ];
    const { read } = await reader("avro");
    const events = await read(...texts.map((schema) => framed(registry.register({ schema }))));
    expect(events).toEqual(texts.map(() => fault("cannot be used")));
  });
});

describe("Protobuf", () => {
  test("a map is one in the registry's spelling too", async () => {
    const id = registry.register(
      proto(`message E { repeated LabelsEntry labels = 1; repeated CountsEntry counts = 2; repeated Pair pairs = 3;
        message LabelsEntry { option map_entry = true; string key = 1; string value = 2; }
        message CountsEntry { option map_entry = true; sint64 key = 1; int32 value = 2; }
        message Pair { string key = 1; string value = 2; } }`),
    );
    const pair = (number: number, key: string, value: string) => field(number, field(1, key), field(2, value));
    const labels = [pair(1, "host", "old"), pair(1, "host", "a"), field(1, field(1, "dc"))];
    const { read } = await reader("protobuf");
    expect(await read(framed(id, FIRST, ...labels, field(2, Buffer.of(8, 13, 16, 5)), pair(3, "k", "v")))).toEqual([
      { labels: { host: "a", dc: "" }, counts: { "-7": 5 }, pairs: [{ key: "k", value: "v" }] },
    ]);
  });

  const hex = (text: string) => field(1, Buffer.from(text, "hex"));
  test.each<[string, string, Buffer, unknown]>([
    ["google/type/calendar_period", "CalendarPeriod", Buffer.of(8, 7), "YEAR"],
    ["google/type/dayofweek", "DayOfWeek", Buffer.of(8, 7), "SUNDAY"],
    ["google/type/month", "Month", Buffer.of(8, 12), "DECEMBER"],
    ["google/type/color", "Color", hex("1d0000803f22050d0000003f"), { blue: 1, alpha: 0.5 }],
    ["google/type/datetime", "DateTime", hex("08ea0f3805420308901c"), { year: 2026, nanos: 5, utc_offset: 3600 }],
    ["google/type/decimal", "Decimal", field(1, field(1, "-12.50")), -12.5],
    ["google/type/expr", "Expr", field(1, field(4, "x")), { location: "x" }],
    ["google/type/fraction", "Fraction", hex("08011003"), { numerator: 1, denominator: 3 }],
    ["google/type/interval", "Interval", hex("1202083c"), { start_time: null, end_time: "1970-01-01T00:01:00Z" }],
    ["google/type/phone_number", "PhoneNumber", field(1, field(2, field(2, "611"))), { short_code: { number: "611" } }],
    [
      "google/type/postal_address",
      "PostalAddress",
      field(1, field(9, "x"), field(11, "y")),
      { address_lines: ["x"], organization: "y" },
    ],
    ["google/type/quaternion", "Quaternion", hex("21000000000000f03f"), { x: 0, w: 1 }],
    ["google/type/date", "Date", hex("08ea0f1003180a"), "2026-03-10"],
    ["confluent/type/variant", "Variant", hex("120101"), { metadata: "", value: "AQ==" }],
    ["google/protobuf/api", "Api", field(1, field(1, "x")), { name: "x" }],
    ["google/protobuf/type", "EnumValue", field(1, field(1, "x"), Buffer.of(16, 2)), { name: "x", number: 2 }],
    ["google/protobuf/source_context", "SourceContext", field(1, field(1, "x")), { file_name: "x" }],
    ["google/protobuf/descriptor", "FileDescriptorProto", field(1, field(1, "x")), { name: "x" }],
  ])("%s.proto is built in", async (file, type, body, expected) => {
    const id = registry.register(
      proto(`import "${file}.proto"; import "confluent/meta.proto";
        message E { ${file.split("/", 2).join(".")}.${type} it = 1 [(confluent.field_meta) = { doc: "d" }]; }`),
    );
    expect(await (await reader("protobuf")).read(framed(id, FIRST, body))).toMatchObject([{ it: expected }]);
  });

  test("a file that only passes an import on stands for it", async () => {
    registry.register({ subject: "e", ...proto("package acme; message E { int32 a = 1; }") });
    const references = [{ name: "e.proto", subject: "e", version: 1 }];
    const id = registry.register({ ...proto('import public "e.proto";'), references });
    expect(await (await reader("protobuf")).read(framed(id, FIRST, Buffer.of(8, 1)))).toEqual([{ a: 1 }]);
  });
});

describe("the header __value_schema_id", () => {
  test("names an Avro schema by its GUID or its id, whatever the value begins with", async () => {
    const schema = avro({ a: "int", b: "float" });
    const id = registry.register({ schema });
    const value = Buffer.of(0, 0, 0, 0x80, 0x3f);
    const headers = [guidHeader("value", schema)];
    const holding = (value: Buffer) => [{ key: "__value_schema_id", value }];
    const { read } = await reader("avro");
    expect(
      await read(
        { value, headers },
        { value, headers: holding(framed(id)) },
        { value: Buffer.from('{"a":"corrected"}'), headers },
        { value, headers: [guidHeader("value", "another")] },
        { value, headers: holding(Buffer.of(1, 2)) },
      ),
    ).toEqual([
      { a: 0, b: 1 },
      { a: 0, b: 1 },
      { a: "corrected" },
      fault("has no schema"),
      fault("holds no schema's id"),
    ]);
  });

  test("holds Protobuf's indexes", async () => {
    const registration = proto("message A { int32 a = 1; } message B { int32 b = 1; }");
    registry.register(registration);
    const { read } = await reader("protobuf");
    expect(
      await read(
        { value: Buffer.of(8, 1), headers: [guidHeader("value", registration.schema, 2, 2)] },
        { value: Buffer.of(), headers: [guidHeader("value", registration.schema, 0)] },
      ),
    ).toEqual([{ b: 1 }, { a: 0 }]);
  });

  test("is a dead letter where the registry knows no GUIDs, but not where the address is wrong", async () => {
    const karapace = await startRegistry(undefined, "karapace");
    const record = { value: Buffer.of(2), headers: [guidHeader("value", '"int"')] };
    expect(await (await reader("avro", karapace.url)).read(record)).toEqual([fault("has no schema")]);
    await expect((await reader("avro", `${karapace.url}/wrong`)).read(record)).rejects.toThrow("HTTP 404");
    karapace.close();
  });
});

test("the framings of Apicurio and Glue are named", async () => {
  const id = registry.register(proto("message Event { int32 a = 1; } message Even { int32 a = 1; }"));
  const withRef = (name: string) => framed(id, Buffer.of(name.length + 2), field(1, name), Buffer.of(8, 1));
  const glue = Buffer.concat([Buffer.of(3, 0), Buffer.alloc(16, 7), Buffer.of(8, 1)]);
  const inHeaders = { value: framed(id, FIRST), headers: [{ key: "apicurio.value.globalId", value: Buffer.alloc(8) }] };
  expect(await (await reader("protobuf")).read(withRef("Event"), withRef("Even"), glue, inHeaders)).toEqual(
    ["Apicurio's Ref", "Apicurio's Ref", "AWS Glue", "Apicurio's headers"].map(fault),
  );
});

describe("a schema that the registry does not have", () => {
  test("is waited for a moment, since it may be new", async () => {
    const { read, time } = await reader("avro");
    time.onPause = () => void registry.register({ id: 1, schema: avro({ a: "int" }) });
    expect(await read(framed(1, Buffer.of(2)))).toEqual([{ a: 1 }]);
  });

  test("holds a batch up for a second, however many there are", async () => {
    const { read, time } = await reader("avro");
    expect(await read(framed(1), framed(2), framed(3))).toEqual([1, 2, 3].map((id) => fault(`no schema ${id}`)));
    expect(time.nowMs).toBe(1000);
  });

  test("may be a missing right, and is asked for again after ten seconds", async () => {
    const karapace = await startRegistry(undefined, "karapace");
    const value = framed(karapace.register({ subject: "t-value", schema: avro({ a: "int" }) }), Buffer.of(2));
    karapace.forbidden.add("t-value");
    const { read, time } = await reader("avro", karapace.url);
    expect(await read(value)).toEqual([fault("the right to read")]);
    karapace.forbidden.clear();
    karapace.requests.length = 0;
    expect(await read(value)).toEqual([fault("no schema 1")]);
    expect(karapace.requests).toEqual([]);
    time.nowMs += 10_000;
    expect(await read(value)).toEqual([{ a: 1 }]);
    karapace.close();
  });
});
