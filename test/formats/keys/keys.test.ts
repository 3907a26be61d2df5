import { afterAll, expect, test } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import type { Settings } from "../../../src/config/settings.js";
import { openDecoder } from "../../../src/formats/open.js";
import { Rejection, type Row } from "../../../src/base/event.js";
import { openPipeline } from "../../../src/runtime/source/pipeline.js";
import type { Reading } from "../../../src/runtime/ports/world.js";
import { batchOf, type StoredRecord } from "../../../src/base/record.js";
import { faultsOf, queryOf } from "../../query/harness.js";
import { framed, guidHeader, startRegistry } from "../fake-registry.js";
import { Registry } from "../../../src/connectors/registry/client.js";

const registry = await startRegistry();
afterAll(registry.close);

const fault = (text: string): unknown => expect.stringContaining(text);
const avroText = (text: string) => Buffer.concat([Buffer.of(text.length * 2), Buffer.from(text)]);

const DEVICE = JSON.stringify({ type: "record", name: "K", fields: [{ name: "device", type: "string" }] });
const PROTO = 'syntax = "proto3"; message K { string device = 1; }';
const ids = {
  avro: registry.register({ schema: DEVICE }),
  text: registry.register({ schema: '"string"' }),
  bytes: registry.register({ schema: '"bytes"' }),
  nullable: registry.register({ schema: '["null","long"]' }),
  proto: registry.register({ schema: PROTO, schemaType: "PROTOBUF" }),
  json: registry.register({ schema: "{}", schemaType: "JSON" }),
};

type Key = string | Buffer | null | Partial<StoredRecord>;

/** What a job on JSON values makes of each key: its one tag, or why it is a dead letter. */
async function run(definition: { groupBy: string; where?: string }, keys: Key[], hasRegistry = true) {
  const reading: Reading = {
    clock: { ...systemClock, after: (_, callback) => systemClock.after(0, callback) },
    source: () => expect.unreachable(),
    openDecoder: (paths, context) => openDecoder({ format: "json" }, paths, context),
    openRegistry: hasRegistry ? (context) => new Registry({ url: registry.url }, context) : undefined,
    report: () => {},
  };
  const settings = { timeUnit: "auto", timeFormat: "auto", timeZone: "UTC" } as Settings;
  const pipeline = await openPipeline(reading, settings, [queryOf(definition).definition], () => {});
  const { decoder, closed } = pipeline;
  const [query] = pipeline.queries;
  const plain = {
    topic: "t",
    partition: 0,
    offset: 0,
    timestampMs: -1,
    value: Buffer.from('{"ts":1773144005000}'),
    headers: [],
  };
  const batch = batchOf(
    keys.map((key) => ({
      ...plain,
      key: null,
      ...(typeof key === "string" || Buffer.isBuffer(key) ? { key: Buffer.from(key) } : key),
    })),
  );
  function tagOf(row: Row) {
    const keeps = query.keeps(row);
    if (keeps === false) return "filtered";
    const sample = keeps === true ? query.measure(row, 0) : keeps;
    if (sample instanceof Rejection) return `${sample.reason}: ${sample.message}`;
    const table = query.newTable({ maxGroups: 1 });
    table.add(sample);
    return [...query.points({ table, stampMs: 0 })][0]!.tags;
  }
  const tags: unknown[] = [];
  await decoder.prepare?.(batch, closed);
  for (const record = batch(); record.next();) {
    decoder.decode(record, { event: (row) => tags.push(tagOf(row)), fault: () => expect.unreachable() });
  }
  return tags;
}

const WITH_DEVICE: Key[] = [
  framed(ids.avro, avroText("a")),
  { key: avroText("a"), headers: [guidHeader("key", DEVICE)] },
  framed(ids.proto, Buffer.of(0, 0x0a, 1, 0x61)),
  { key: Buffer.of(0x0a, 1, 0x61), headers: [guidHeader("key", PROTO, 0)] },
  framed(ids.json, Buffer.from('{"device":"a"}')),
  '{"device":"a"}',
  // As a dead letter that was corrected by hand has it.
  { key: Buffer.from('{"device":"a"}'), headers: [guidHeader("key", DEVICE)] },
];

test("a path reaches into a key of any format", async () => {
  const tags = await run({ groupBy: "key().device" }, [...WITH_DEVICE, null, "", "{}", "a", "7", "{"]);
  const noMembers = fault("no members");
  expect(tags).toEqual([...WITH_DEVICE.map(() => ({ device: "a" })), {}, {}, {}, noMembers, noMembers, noMembers]);
  const deep = await run({ groupBy: "key()['a b'].ids[1]" }, ['{"a b":{"ids":[1,9007199254740993]}}']);
  expect(deep).toEqual([{ ids: "9007199254740993" }]);
});

test("the whole key is its one value, or JSON text", async () => {
  const single = [
    framed(ids.text, avroText("a")),
    framed(ids.bytes, Buffer.of(1)),
    framed(ids.nullable, Buffer.of(2, 14)),
    framed(ids.nullable, Buffer.of(0)),
    "é 😀",
  ];
  expect(await run({ groupBy: "key()" }, [...single, ...WITH_DEVICE])).toEqual([
    ...["a", "AQ==", "7", undefined, "é 😀"].map((key) => ({ key })),
    ...WITH_DEVICE.map(() => ({ key: '{"device":"a"}' })),
  ]);
});

test("a key's schema is that of its own subject's context", async () => {
  registry.register({ id: ids.text, subject: ":.eu:linked-key", schema: '"int"' });
  const tags = await run({ groupBy: "key()" }, [{ topic: "linked", key: framed(ids.text, Buffer.of(6)) }]);
  expect(tags).toEqual([{ key: "3" }]);
});

test.each([true, false])("a key that cannot be read is a dead letter (with a registry: %s)", async (hasRegistry) => {
  const long = Buffer.from("0000000000000005", "hex");
  const keys = [long, Buffer.of(0, 0, 0, 5), Buffer.of(0x61, 0xff), framed(ids.avro, Buffer.of(9)), framed(2 ** 31)];
  const tags = await run({ groupBy: "key()" }, keys, hasRegistry);
  expect(tags).toEqual(keys.map(() => expect.stringMatching(/^decode: the key .*key_hex\(\)/)));
  expect(await run({ groupBy: "key_hex() as k" }, [long, null], hasRegistry)).toEqual([{ k: "0000000000000005" }, {}]);
  expect(await run({ groupBy: "key()", where: "ts = 2" }, [long], hasRegistry)).toEqual(["filtered"]);
});

test("without a registry JSON is read, and any other schema asks for one", async () => {
  const tags = await run({ groupBy: "key().device" }, WITH_DEVICE, false);
  const [asks, a] = [fault("set SCHEMA_REGISTRY_URL"), { device: "a" }];
  expect(tags).toEqual([asks, asks, asks, asks, a, a, a]);
});

test("a job that reads no key does not ask for its schema", async () => {
  registry.requests.length = 0;
  expect(await run({ groupBy: "ts" }, [framed(999)])).toEqual([{ ts: "1773144005000" }]);
  expect(registry.requests).toEqual([]);
});

test("a path into the key has one spelling, and belongs to one event", () => {
  expect(queryOf({ groupBy: "KEY( )['not'][0]['a b']" }).meaning.GROUP_BY).toBe("key().not[0]['a b'] as ['a b']");
  expect(faultsOf({ aggregates: "count() + key()[0] as n" })[0]?.message).toContain("key()[0] belongs to one event");
  expect(faultsOf({ groupBy: "key('a')" })[0]?.message).toContain("takes no argument");
});
