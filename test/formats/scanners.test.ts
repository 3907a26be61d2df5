// Each format's scan against its plain reader, on seeded events that are sound and on damaged ones.
import avro from "avsc";
import protobuf from "protobufjs";
import { describe, expect, it } from "vitest";
import { type Path, pick, Rejection, type Value } from "../../src/base/event.js";
import { resolveSpan } from "../../src/base/text-span.js";
import { type Scan, ScannedRow } from "../../src/formats/decoder/scanned-row.js";
import { parseLine } from "../../src/formats/line-protocol/decode.js";
import { LineScanner } from "../../src/formats/line-protocol/scanner.js";
import { compile as compileAvro } from "../../src/formats/schemas/avro.js";
import { compile as compileProtobuf } from "../../src/formats/schemas/protobuf.js";
import type { BodyReader } from "../../src/formats/schemas/registry.js";
import { Random } from "../checker/random.js";

const TEXTS = [
  "",
  "a",
  "web-1",
  "user-123456",
  "a b",
  'say "hi"',
  "back\\slash",
  "Zürich",
  "tab\there",
  "x".repeat(200),
];
const SIGNS = [...Buffer.from(' ,="\\.-iuetf#0189\n'), 0, 1, 2, 8, 10, 0x7f, 0x80, 0xc3, 0xff];

function damaged(bytes: Buffer, random: Random): Buffer {
  const [at, other] = [random.int(0, bytes.length), random.int(0, bytes.length)];
  const sign = Buffer.of(random.chance(0.7) ? random.pick(SIGNS) : random.int(0, 255));
  const [head, tail] = [bytes.subarray(0, at), bytes.subarray(at)];
  const ways = [
    [head],
    [head, sign, tail],
    [head, sign, tail.subarray(1)],
    [head, bytes.subarray(other)],
    [bytes, tail],
  ];
  return Buffer.concat(random.pick(ways));
}

interface Format {
  readonly paths: readonly string[];
  readonly draw: (random: Random) => Buffer;
  readonly read: (bytes: Buffer) => Value | Rejection;
  readonly scanFor: (row: ScannedRow) => Scan | undefined;
}

/** Gives the share of the sound events that the scan was sure of. */
function holdToPlainReader({ paths: all, draw, read, scanFor }: Format): number {
  let [sound, scanned] = [0, 0];
  for (let seed = 0; seed < 120; seed++) {
    const random = new Random(seed);
    const paths = all
      .filter(() => random.chance(4 / all.length))
      .map((path): Path => path.split(".").map((step) => (/^\d$/.test(step) ? Number(step) : step)));
    const values: Value[] = [];
    const scan = scanFor(ScannedRow.of(paths, values, { leavesTextInPlace: seed % 2 === 0 })!);
    for (let event = 0; event < 120; event++) {
      const isSound = event % 4 === 0;
      const bytes = isSound ? draw(random) : damaged(draw(random), random);
      const batch = Buffer.concat([Buffer.of(random.pick(SIGNS)), bytes, Buffer.alloc(12, random.pick(SIGNS))]);
      sound += Number(isSound);
      if (scan?.(batch, 1, 1 + bytes.length) !== true) continue;
      scanned += Number(isSound);
      const plain = read(bytes);
      expect(values.map(resolveSpan), `seed ${seed}: ${bytes.toString("hex")}`).toEqual(
        plain instanceof Rejection ? plain.message : paths.map((path) => pick(plain, path)),
      );
    }
  }
  return scanned / sound;
}

const schemaFormat = (reader: BodyReader | Error) => ({
  read: reader as BodyReader,
  scanFor: (reader as BodyReader).scanFor!,
});

describe("a scan gives what the plain reader does", () => {
  it("for line protocol", () => {
    const numbers = "0 -0 -0i 7 007 1.0 -12.5 0.1 8i -8i 9u 123456789012345678i -9007199254740993i 9007199254740991i";
    const values = [...numbers.split(" "), "true", "false", '""', '"a b,c=d"', '"user-1"'];
    const times = ["0", "1773144005", "1773144005123456", "1773144005123456789", "0000000000000000012"];
    const pairs = (random: Random, least: number, among: string[]) =>
      Array.from({ length: random.int(least, 3) }, () => `${random.pick(["a", "b", "ab"])}=${random.pick(among)}`);
    const share = holdToPlainReader({
      paths: "measurement time tags.a tags.ab tags.c fields.a fields.b fields.b.c time.a fields.0 other".split(" "),
      draw: (random) => {
        const series = [random.pick(["cpu", "m"]), ...pairs(random, 0, ["x", "web-1", "7"])];
        return Buffer.from(`${series.join()} ${pairs(random, 1, values).join()} ${random.pick(times)}`);
      },
      read: (bytes) => parseLine(bytes.toString()),
      scanFor(row) {
        const scanner = LineScanner.of(row)!;
        return (...line) => scanner.scan(...line);
      },
    });
    expect(share).toBe(1);
  });

  it("for Avro", () => {
    const timeIn = (logicalType: string) => ({ type: "long", logicalType });
    const fieldsOf = (types: object) => Object.entries(types).map(([name, type]) => ({ name, type }));
    const node = { type: "record", name: "Node", fields: fieldsOf({ name: "string", next: ["null", "Node"] }) };
    const schema = {
      ...{ type: "record", name: "Event" },
      fields: fieldsOf({
        ...{ ms: timeIn("timestamp-millis"), us: ["null", timeIn("local-timestamp-micros")], n: "long", x: "float" },
        ...{ text: ["null", "string", "double"], node, list: { type: "array", items: "Node" } },
        ...{
          map: { type: "map", values: "int" },
          kind: { type: "enum", name: "Kind", symbols: ["A", "B"] },
          last: "string",
        },
      }),
    };
    const type = avro.Type.forSchema(schema as avro.Schema);
    const nodeOf = (random: Random): object => ({
      name: random.pick(TEXTS),
      next: random.chance(0.5) ? nodeOf(random) : null,
    });
    const timeOf = (random: Random, recent: number) =>
      random.pick([recent, recent, 0, -5000, 4e15]) + random.pick([0, 1000, 1_000_000, random.int(0, 4e9)]);
    const share = holdToPlainReader({
      paths: "ms us n x text text.a node node.name node.next.name list.0.name map.a kind last other".split(" "),
      draw: (random) =>
        type.toBuffer({
          ...{ ms: timeOf(random, 1773144005000), us: random.chance(0.2) ? null : timeOf(random, 1773144005e6) },
          ...{
            n: random.int(-9, 9) * 2 ** random.int(0, 48),
            x: random.int(0, 99) / 10,
            kind: random.pick(["A", "B"]),
          },
          ...{ text: random.pick([null, 1.5, ...TEXTS]), node: nodeOf(random), last: random.pick(TEXTS) },
          ...{ list: random.chance(0.5) ? [nodeOf(random)] : [], map: random.pick([{}, { a: 1, b: 2 }]) },
        }),
      ...schemaFormat(compileAvro({ type: "AVRO", text: JSON.stringify(schema), references: [] })),
    });
    expect(share).toBe(1);
  });

  it.each(["proto3", "proto2"])("for Protobuf, in %s", (syntax) => {
    const own = (fields: string) =>
      syntax === "proto2" ? fields.replace(/(?<=^|; )(?!optional)/g, "optional ") : fields;
    const text = `syntax = "${syntax}"; import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";
      message Event {
        enum Kind { A = 0; B = 1; }
        message Node { ${own("string name = 1; Node next = 2; sint32 size = 3;")} }
        ${own("google.protobuf.Timestamp at = 1; string text = 2; int64 n = 3; double x = 4; float y = 5; Kind kind = 6;")}
        ${own("Node node = 7; bool on = 8; optional int32 some = 9; bytes raw = 10; fixed64 id = 3000;")}
        ${own("google.protobuf.Int32Value wrapped = 11;")}
        oneof choice { string left = 12; Node right = 13; }
        repeated int32 counts = 14; repeated Node list = 15; map<string, Node> map = 16; repeated float ys = 17;
      }`;
    const root = protobuf.parse(text, { keepCase: true }).root;
    for (const name of ["timestamp", "wrappers"])
      root.addJSON(protobuf.common.get(`google/protobuf/${name}.proto`)!.nested!);
    const type = root.lookupType("Event");
    const nodeOf = (random: Random): object => ({
      ...{ name: random.pick(TEXTS), size: random.int(-2, 2) },
      next: random.chance(0.4) ? nodeOf(random) : null,
    });
    const share = holdToPlainReader({
      paths: `at text n x y kind node.name node.next.size on some raw id left right.name text.a at.seconds other
        wrapped list.0.name`.split(/\s+/),
      draw: (random) => {
        const members = Object.entries({
          at: { seconds: 1773144005 + random.int(0, 9000), nanos: random.int(0, 999) * random.pick([0, 1, 1e3, 1e6]) },
          ...{ text: random.pick(TEXTS), n: random.int(-2, 9) * 2 ** random.int(0, 58), x: 2.5, y: 0.1 },
          ...{ kind: random.int(0, 1), node: nodeOf(random), on: true, some: 0, raw: Buffer.of(1, 255), id: 2 ** 60 },
          ...{ wrapped: { value: 3 }, counts: [1, -1], list: [nodeOf(random)], map: { a: nodeOf(random) }, ys: [1, 2] },
          ...random.pick([{ left: "l" }, { right: nodeOf(random) }]),
        });
        const message = Object.fromEntries(members.filter(() => random.chance(0.6)));
        return Buffer.concat([Buffer.of(0), type.encode(message).finish()]);
      },
      ...schemaFormat(compileProtobuf({ type: "PROTOBUF", text, references: [] })),
    });
    expect(share).toBeGreaterThan(0.6);
  });
});
