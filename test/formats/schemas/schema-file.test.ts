import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import avsc from "avsc";
import { describe, expect, test } from "vitest";
import { definitionsOf } from "../../../src/config/definitions.js";
import type { DecodeOptions } from "../../../src/formats/open.js";
import { decodeOptionsOf, inputMeaning } from "../../../src/query/plan/definition.js";
import { faultsOf, fileOf, read } from "../../config/read.js";
import { decodeAll } from "../decoding.js";

type Env = Record<string, string | undefined>;

const FOLDER = "test/data/schemas";
const protobuf = (SCHEMA_FILE: string, SCHEMA_MESSAGE?: string) => ({
  INPUT_FORMAT: "protobuf",
  SCHEMA_FILE,
  SCHEMA_MESSAGE,
});
const avro = (text: string) => ({ INPUT_FORMAT: "avro", SCHEMA_FILE: fileOf(text) });

/** As a checkpoint gives it back. */
const inputOf = (env: Env) => JSON.parse(JSON.stringify(definitionsOf(read(env).settings)[0].input));

async function eventsOf(env: Env, ...values: (string | Buffer)[]) {
  const events = await decodeAll(decodeOptionsOf(inputOf(env)) as DecodeOptions, [[]], values);
  return events.map(({ values, fault }) => values?.[0] ?? fault);
}

describe("Protobuf", () => {
  /** From `protoc --encode=plant.Reading`. */
  const READING = Buffer.from(
    "0a0608c58fc0cd0612090a0754726f6d73c3b819000000000000f83f2a110a067374617274731081808080808080103202010238014800",
    "hex",
  );
  const EVENT = {
    ...{ taken_at: "2026-03-10T12:00:05Z", site: { name: "Tromsø", floor: null, bay: 7 }, flow: 1.5, rpm: null },
    ...{ counters: { starts: 9007199254740993n }, samples: [1, 2], state: "RUNNING", note: null, code: 0 },
  };

  test.each(["plant/reading.proto", "reading.desc"])("is read by %s", async (file) => {
    const framed = Buffer.concat([Buffer.of(0, 0, 0, 0, 1, 0), READING]);
    const values = [READING, gzipSync(READING), "", '{"flow":2}', READING.subarray(0, 12), framed];
    expect(await eventsOf(protobuf(`${FOLDER}/${file}`, "Reading"), ...values)).toEqual([
      EVENT,
      EVENT,
      { ...EVENT, taken_at: null, site: null, flow: 0, counters: {}, samples: [], state: "IDLE", code: null },
      { flow: 2 },
      expect.stringMatching(/^decode: .*writes with the schema in SCHEMA_FILE/),
      expect.stringMatching(/^decode: .*set SCHEMA_REGISTRY_URL/),
    ]);
  });

  test("keeps an edition's features, and needs no import that holds options alone", async () => {
    const text = `edition = "2023"; package a; import "validate/validate.proto"; option features.field_presence = IMPLICIT;
      message M { int32 x = 1 [(validate.rules).int32.gt = 0]; int32 y = 2 [features.field_presence = EXPLICIT]; M next = 3; }`;
    expect(await eventsOf(protobuf(fileOf(text)), "")).toEqual([{ x: 0, y: null, next: null }]);
  });

  test("a job changes with the message, and with nothing else in its file", () => {
    const meaningOf = (text: string) => inputMeaning(inputOf(protobuf(fileOf(`syntax = "proto3"; ${text}`), "M")));
    const meaning = meaningOf("message M { int32 x = 1; }");
    expect(meaningOf('option go_package = "m"; // A note\nmessage M {\n  int32 x = 1;\n} message N {}')).toEqual(
      meaning,
    );
    expect(meaningOf("message M { sint32 x = 1; }")).not.toEqual(meaning);
  });
});

test("Avro is read by its file", async () => {
  const fields = [
    { name: "at", type: { type: "long", logicalType: "timestamp-millis" }, doc: "When" },
    { name: "doc", type: ["null", "string"], default: null },
  ];
  const schema = JSON.stringify({ type: "record", name: "Reading", fields }, null, 2);
  const bytes = avsc.Type.forSchema(JSON.parse(schema)).toBuffer({ at: 1773144005000, doc: "é" });
  const values = [bytes, gzipSync(bytes), gzipSync(bytes).subarray(0, 14), Buffer.concat([Buffer.of(0xc3, 1), bytes])];
  expect(await eventsOf(avro(schema), ...values)).toEqual([
    { at: "2026-03-10T12:00:05Z", doc: "é" },
    { at: "2026-03-10T12:00:05Z", doc: "é" },
    expect.stringContaining("gzip is corrupt"),
    expect.stringContaining("send the bare record"),
  ]);
});

test("a job with no schema file stores the definition that it did", () => {
  expect(inputOf({})).toEqual({ inputEncoding: "utf-8", timeUnit: "auto", timeFormat: "auto", timeZone: "UTC" });
});

const proto3 = (text: string) => protobuf(fileOf(`syntax = "proto3";\n${text}`));
const manyFields = Array.from({ length: 5000 }, (_, at) => `int32 field_${at} = ${at + 1};`).join("");

test.each<[string, () => Env]>([
  ["names no file", () => protobuf("absent.proto")],
  ["needs INPUT_FORMAT=avro or", () => ({ SCHEMA_FILE: `${FOLDER}/reading.desc` })],
  ["names a message in a Protobuf SCHEMA_FILE", () => ({ SCHEMA_MESSAGE: "M" })],
  ["needs SCHEMA_FILE, or the schema registry's address", () => ({ INPUT_FORMAT: "avro" })],
  ["to that of the records: plant.Reading, plant.Command", () => protobuf(`${FOLDER}/plant/reading.proto`)],
  ["to that of the records: plant.Reading, plant.Command", () => protobuf(`${FOLDER}/reading.desc`)],
  ["has no message ading", () => protobuf(`${FOLDER}/reading.desc`, "ading")],
  [
    "lacks the import common/site.proto; add protoc's --include_imports",
    () => protobuf(`${FOLDER}/alone.desc`, "Reading"),
  ],
  ["is no usable Protobuf schema", () => protobuf(fileOf(readFileSync(`${FOLDER}/reading.desc`).subarray(0, 200)))],
  ["the import absent/n.proto was not found", () => proto3('import "absent/n.proto"; message M { N n = 1; }')],
  ["(line 2)", () => proto3("message M { int32 x 1; }")],
  ["declares no message", () => proto3("")],
  ["more than 128 KiB", () => proto3(`message M { ${manyFields} }`)],
  ["set INPUT_FORMAT=avro", () => protobuf(fileOf('{"type":"record"}'))],
  ["is not JSON", () => avro("message M {}")],
  ["is no usable Avro schema", () => avro('{"type":"record","name":"R","fields":[{"name":"a","type":"Other"}]}')],
  ["is no usable Avro schema", () => avro('{"type":')],
])("a fault says: %s", (advice, env) => {
  expect(faultsOf(() => read(env()))).toEqual([expect.stringContaining(advice)]);
});
