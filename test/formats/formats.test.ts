import avsc from "avsc";
import fc from "fast-check";
import protobuf from "protobufjs";
import { afterAll, expect, test } from "vitest";
import { systemClock } from "../../src/base/clock.js";
import { timeReader } from "../../src/formats/time/reader.js";
import { decodeAll, decodeBatch, openWithRegistry, type Options, outline, recordsOf } from "./decoding.js";
import { framed, startRegistry } from "./fake-registry.js";
import { flights, flightsAs } from "./flight-formats.js";

const registry = await startRegistry();
afterAll(registry.close);
const schemaRegistry = { url: registry.url };
const whole = async (options: Options, ...values: (string | Buffer)[]) =>
  (await decodeAll(options, [[]], values)).map((event) => event.values?.[0] ?? event.fault);
const fault = (text: string): unknown => expect.stringContaining(text);

test.each(["json", "csv", "line-protocol", "avro", "protobuf"] as const)(
  "the flights are the same in %s",
  async (format) => {
    const { options, paths, values } = flightsAs(format, registry);
    const readTime = timeReader({ unit: "auto", format: "auto", zone: "UTC" });
    const rows = (await decodeAll(options, paths, values)).map(({ values: [time = null, ...rest] = [] }) => [
      readTime(time),
      ...rest.map((value, at) => (format === "csv" && at >= 2 && value !== null ? Number(value) : value)),
    ]);
    const expected = flights.map((each) => [
      Date.parse(each.time),
      each.origin,
      each.destination,
      each.distance,
      each.delay,
    ]);
    expect(JSON.stringify(rows)).toBe(JSON.stringify(expected));
  },
  60_000,
);

test("CSV skips headers and empty rows, keeps keys as they are, and confines a bad row", async () => {
  const options = { format: "csv", csvColumns: ["User ID", "v"], csvDelimiter: ";" } as const;
  const text = 'user_id;V\r\n007;1,5\r\n;\n"a\n""b";1.234,5\n"open;1\n9007199254740993; \nx;1,234\nx,1';
  const events = await decodeAll(options, [["user_id"], ["v"]], [text]);
  expect(outline(events)).toEqual([
    ["007", "1.5"],
    ['a\n"b', "1234.5"],
    '"open;1',
    ["9007199254740993", null],
    "x;1,234",
    "x,1",
  ]);
  expect(events.slice(-2).map((event) => event.fault)).toEqual([fault("CSV_DECIMAL"), fault('CSV_DELIMITER to ","')]);
  await expect(decodeAll({ format: "csv" }, [], [])).rejects.toThrow("CSV_COLUMNS");
  await expect(decodeAll({ format: "csv", csvColumns: ["A", "a_"] }, [["a"]], [])).rejects.toThrow("columns 1 and 2");
});

test("CSV and line protocol give back any text that was written to them", async () => {
  const text = fc.string({ unit: fc.constantFrom(...'a é,;="\\\n\r') }).map((each) => `x${each}x`);
  const property = fc.asyncProperty(text, text, async (a, b) => {
    const row = [a, b].map((cell) => `"${cell.replaceAll('"', '""')}"`).join();
    expect(await whole({ format: "csv", csvColumns: ["a", "b"] }, `${row}\r\n${row}`)).toEqual([
      { a, b },
      { a, b },
    ]);
    const [tag, field] = [a.replace(/[\\\n]/g, ""), b];
    const line = `m,t=${tag.replace(/[ ,=]/g, "\\$&")} f="${field.replace(/["\\]/g, "\\$&")}"`;
    expect(await whole({ format: "line-protocol" }, line)).toEqual([
      { measurement: "m", tags: { t: tag }, fields: { f: field }, time: null },
    ]);
  });
  await fc.assert(property, { seed: 1, numRuns: 500 });
});

test("line protocol has typed fields and comments, and confines a bad line", async () => {
  expect(
    await whole({ format: "line-protocol" }, "# note\nm v=1x\nc\\ pu a=1e3,b=-2i,c=18446744073709551615u,d=T 5\r\n"),
  ).toEqual([
    fault('value of "v"'),
    { measurement: "c pu", tags: {}, fields: { a: 1000, b: -2, c: 2n ** 64n - 1n, d: true }, time: 5 },
  ]);
});

const record = (name: string, types: Record<string, unknown>) => ({
  type: "record",
  name,
  fields: Object.entries(types).map(([field, type]) => ({ name: field, type })),
});
const avro = { format: "avro", schemaRegistry } as const;

/** Whatever becomes of a record's bytes, it is one event or one rejection. */
async function survivesDamage(options: Options, value: Buffer) {
  const edits = fc.sample(fc.tuple(fc.integer({ min: 5, max: value.length - 1 }), fc.nat(255)), {
    seed: 1,
    numRuns: 2000,
  });
  const damaged = edits.map(([at, byte]) => Buffer.from(value).fill(byte, at, at + 1));
  expect(await whole(options, ...damaged)).toHaveLength(2000);
}

test("Avro has references, logical types and unions", async () => {
  const site = record("acme.Site", {
    kind: { type: "enum", name: "Kind", symbols: ["A", "B"] },
    next: ["null", "Site"],
  });
  const logical = (type: string, logicalType: string) => ({ type, logicalType, scale: 2 });
  const event = record("Event", {
    site: "acme.Site",
    at: ["null", logical("long", "timestamp-micros")],
    plain: "long",
    day: logical("int", "date"),
    price: logical("bytes", "decimal"),
    shares: { type: "map", values: { type: "array", items: "float" } },
  });
  registry.register({ subject: "a/site", schema: JSON.stringify(site) });
  const id = registry.register({
    schema: JSON.stringify(event),
    references: [{ name: "acme.Site", subject: "a/site", version: 1 }],
  });
  const named = {};
  avsc.Type.forSchema(site as avsc.Schema, { registry: named });
  const same = { site: { kind: "B", next: { kind: "A", next: null } }, plain: -5, shares: { x: [0.1] } };
  const writer = avsc.Type.forSchema(event as avsc.Schema, { registry: named });
  const value = framed(
    id,
    writer.toBuffer({ ...same, at: 1773144005000001, day: 20522, price: Buffer.of(0xfb, 0x2e) }),
  );
  expect(await whole(avro, value)).toEqual([
    { ...same, at: "2026-03-10T12:00:05.000001Z", day: "2026-03-10", price: -12.34 },
  ]);
  await survivesDamage(avro, value);
}, 60_000);

test("Avro reads each record by its own schema, exactly and within bounds", async () => {
  const first = registry.register({ schema: JSON.stringify(record("E", { a: "long" })) });
  const second = registry.register({ schema: JSON.stringify(record("E", { a: { type: "array", items: "null" } })) });
  const broken = registry.register({ schema: '{"type":"Nope"}' });
  const hex = (id: number, text: string) => framed(id, Buffer.from(text, "hex"));
  const values = [
    hex(first, "feffffffffffffffff01"),
    hex(second, "0200"),
    hex(second, "feffffffff01"),
    hex(first, "80"),
  ];
  expect(await whole(avro, ...values, hex(broken, ""), hex(999, "00"), '{"a":1}', "text")).toEqual([
    { a: 2n ** 63n - 1n },
    { a: [null] },
    ...["more items", "ends too soon", "cannot be used", "decode: the registry has no schema 999"].map(fault),
    { a: 1 },
    fault("zero byte"),
  ]);
  expect(await whole({ ...avro, format: "protobuf" }, hex(first, "00"))).toEqual([fault("set INPUT_FORMAT to avro")]);
});

test("Protobuf has references, message indexes, defaults and well-known types", async () => {
  const site = 'syntax = "proto3"; package acme; message Site { string site_name = 1; }';
  const schema = `syntax = "proto3"; package acme; import "site.proto"; import "google/protobuf/wrappers.proto";
    enum Kind { NONE = 0; SOME = 1; } message First { Missing missing = 1; }
    message Outer { map<string, string> m = 1; message Event {
      Site site = 1; uint64 id = 2; int64 zero = 3; optional int32 unset = 4; Kind kind = 5; repeated float shares = 6;
      google.protobuf.Int32Value wrapped = 7; map<int64, string> names = 8; oneof o { string x = 9; bytes y = 10; } } }`;
  registry.register({ subject: "site", schema: site, schemaType: "PROTOBUF" });
  const id = registry.register({
    schema,
    schemaType: "PROTOBUF",
    references: [{ name: "site.proto", subject: "site", version: 1 }],
  });
  const root = protobuf.Root.fromJSON(protobuf.common.get("google/protobuf/wrappers.proto") ?? {});
  for (const text of [site, schema.replace("Missing missing", "bool b")])
    protobuf.parse(text, root, { keepCase: true });
  const type = root.lookupType("Event");
  const same = { site: { site_name: "n" }, shares: [0.1], names: { "-7": "x" }, y: "AQ==" };
  const body = type.encode(type.fromObject({ ...same, id: "18446744073709551615", wrapped: {} })).finish();
  const options = { format: "protobuf", schemaRegistry } as const;
  const value = framed(id, Buffer.of(4, 2, 0), body);
  expect(await whole(options, value, framed(id, Buffer.of(2, 8)), framed(id, Buffer.of(0)))).toEqual([
    { ...same, id: 2n ** 64n - 1n, zero: 0, unset: null, kind: "NONE", wrapped: 0, x: null },
    fault("does not have"),
    fault("Missing"),
  ]);
  await survivesDamage(options, value);
});

test("a registry that is down or refuses is waited out, until the job stops", async () => {
  const locked = await startRegistry("ann:pw");
  const batch = recordsOf([
    framed(locked.register({ schema: JSON.stringify(record("E", { a: "int" })) }), Buffer.of(2)),
  ]);
  const clock = { ...systemClock, after: (_: number, callback: () => void) => systemClock.after(0, callback) };
  const open = (password: string, problem: (each?: { message: string; remedy: string }) => void) =>
    openWithRegistry({ format: "avro", schemaRegistry: { url: locked.url, username: "ann", password } }, [["a"]], {
      clock,
      problem,
    });

  const problems: unknown[] = [];
  locked.failures.push(0, 503, 404);
  const decoder = await open("pw", (problem) => problems.push(problem?.message));
  await decoder.prepare?.(batch, new AbortController().signal);
  expect(problems).toEqual([fault("cannot be reached"), fault("503"), fault("404"), undefined]);
  expect(outline(decodeBatch(decoder, batch))).toEqual([[1]]);

  const stop = new AbortController();
  const refused = await open("wrong", (problem) => stop.abort(new Error(problem?.remedy)));
  await expect(refused.prepare?.(batch, stop.signal)).rejects.toThrow("SCHEMA_REGISTRY_PASSWORD");
  locked.close();
}, 60_000);
