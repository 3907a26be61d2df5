import { isUtf8 } from "node:buffer";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parseJson } from "../../../src/formats/json/parse.js";
import { jsonDecoder } from "../../../src/formats/json/decoder.js";
import { plainFault } from "../../../src/formats/json/fault.js";
import { JsonScanner } from "../../../src/formats/json/scanner.js";
import { JsonShape } from "../../../src/formats/json/shape.js";
import { stage } from "../../../src/formats/json/stage.js";
import { dataViewOf, TextSpan } from "../../../src/base/text-span.js";
import { nearestPath } from "../../../src/formats/decoder/nearest-path.js";
import { type Path, pick, type Value } from "../../../src/base/event.js";
import { decodeBatch, outline, recordsOf } from "../decoding.js";

const decode = (value: string | Buffer, paths: Path[] = [["a"]]) => decodeBatch(jsonDecoder(paths), recordsOf([value]));

test.each<[string, string | Buffer, unknown[]]>([
  ["a byte order mark", '\ufeff{"a":1}\r\n', [[1]]],
  ["Confluent's header", '\0\0\0\0\n{"a":1}', [[1]]],
  ["an array with bad elements", '[{"a":1}, 7, {"a":x}, {"a":"],"}]', [[1], "7", '{"a":x}', ["],"]]],
  ["an empty array", "[]", []],
  ["an array cut between elements", '[{"a":1},{"a":2}', [[1], [2], "["]],
  ["lines cut short", '{"a":\n{"a":2}\n{"a":"x\nnope\n\n{"a":3}', ['{"a":', [2], '{"a":"x', "nope", [3]]],
  ["a bad pretty-printed object", '{\n "b": [\n  {"a":1}\n ],\n x\n}', ['{\n "b": [\n  {"a":1}\n ],\n x\n}']],
  ["objects run together", '{"a":1}{"a":2}', [[1], [2]]],
  [
    "long integers",
    '{"a":9007199254740993}\n{"a":[-9007199254740991,"12345678901234567"]}',
    [[9007199254740993n], [[-9007199254740991, "12345678901234567"]]],
  ],
])("reads %s", (_, value, expected) => {
  const events = decode(value);
  expect(outline(events)).toEqual(expected);
  expect(events.map(({ index }) => index)).toEqual(expected.map((_, at) => at));
  for (const event of events) expect(decode(event.bytes).map(({ values }) => values)).toEqual([event.values]);
});

test.each<[string | Buffer, RegExp]>([
  [Buffer.from('{"a":"\xfc"}', "latin1"), /^decode: .*UTF-8/],
  ["\0\0\0\0\x07\x02\n\x04", /schema 7 .*INPUT_FORMAT/],
  ["", /empty/],
  [`{"b":${"[".repeat(256)}${"]".repeat(256)}}`, /^limit: .*256 levels/],
  [`{"b":${"9".repeat(1001)}}`, /^limit: .*digits/],
  [Buffer.alloc(2 ** 24 + 1, "{"), /^limit: .*16 MiB/],
])("refuses bad record %#", (value, message) => {
  expect(decode(value).map(({ fault }) => fault)).toEqual([expect.stringMatching(message)]);
});

test("takes plain text only for a query that reads no path, and gives the whole event for the empty path", () => {
  expect(outline(decode("12\nhello\n[INFO] up", []))).toEqual([[], [], []]);
  expect(outline(decode('{"a":{"b":1}}', [[], ["a", "b"]]))).toEqual([[{ a: { b: 1 } }, 1]]);
  expect(parseJson('[18446744073709551615, 1e18, "\\"1234567890123456789"]')).toEqual([
    2n ** 64n - 1n,
    1e18,
    '"1234567890123456789',
  ]);
});

const key = fc.constantFrom('"a"', '"b"', '"\\u0061"', '"long_name"', '"long_nama"', '"é"', '""', '"__proto__"', '"0"');
const space = fc.constantFrom("", "", "", " ", "\n\t", "\r");
const scalar = fc.oneof(
  fc.constantFrom("true", "false", "null", "-0", "0.0", "1E+2", "1e999", "0.1e-7", "9007199254740993", '"\\ud800\\/"'),
  fc.integer().map((n) => String(n / 1000)),
  fc.double({ noNaN: true, noDefaultInfinity: true }).map((n) => n.toExponential()),
  fc.oneof(fc.string({ maxLength: 60 }), fc.string({ unit: "binary" })).map((text) => JSON.stringify(text)),
);
const { object } = fc.letrec<{ value: string; object: string; array: string }>((tie) => ({
  value: fc
    .tuple(space, fc.oneof({ maxDepth: 3 }, scalar, tie("object"), tie("array")), space)
    .map((all) => all.join("")),
  object: fc
    .array(fc.tuple(space, key, space, fc.constant(":"), tie("value")), { maxLength: 4 })
    .map((all) => `{${all.map((each) => each.join("")).join()}}`),
  array: fc.array(tie("value"), { maxLength: 3 }).map((all) => `[${all.join()}]`),
}));
const damage = fc.array(
  fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom("", ...'{}[]",:\\-+.0e1utn \n\0\x1f\x7f\xc3\xff')),
  { maxLength: 2 },
);
const PATHS: Path[] = [
  ["a"],
  ["a"],
  ["a", "b"],
  ["b", 0],
  ["b", "0"],
  ["b", 1, "a"],
  ["long_name"],
  ["é"],
  [""],
  ["__proto__", "a"],
];
const rounded = (value: unknown): unknown =>
  typeof value === "bigint"
    ? Number(value)
    : typeof value === "object" && value !== null
      ? Object.entries(value).map(([name, each]) => [name, rounded(each)])
      : value;

test("the scanner accepts just the objects that JSON.parse does, with the same values", () => {
  const values: Value[] = [];
  const scanner = new JsonScanner(PATHS, values);
  const verdicts = { accepted: 0, refused: 0 };
  const property = fc.property(object, damage, fc.constantFrom("", '"}', "}}", "1}"), (text, edits, neighbour) => {
    let latin1 = Buffer.from(text).toString("latin1");
    for (const [at, cut, put] of edits)
      latin1 = latin1.slice(0, at % latin1.length) + put + latin1.slice((at % latin1.length) + cut);
    const bytes = Buffer.from(latin1, "latin1");
    let expected: unknown;
    try {
      if (isUtf8(bytes) && /^\{.*\}$/s.test(latin1)) expected = JSON.parse(bytes.toString());
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
    }
    const accepted = scanner.scan(Buffer.from(`x${latin1}${neighbour}`, "latin1"), 1, bytes.length + 1);
    expect(accepted).toBe(expected !== undefined);
    if (accepted) expect(plainFault(bytes.toString())).toBeUndefined();
    if (accepted) expect(values.map(rounded)).toEqual(PATHS.map((path) => rounded(pick(expected, path))));
    verdicts[accepted ? "accepted" : "refused"]++;
    for (const event of decode(bytes)) {
      if (event.values !== undefined) expect(outline(decode(event.bytes))).toEqual([event.values]);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 8000 });
  expect(Math.min(verdicts.accepted, verdicts.refused)).toBeGreaterThan(2000);
}, 60_000);

test("an event of a known shape is accepted just where JSON.parse accepts it, with the same values", () => {
  const paths = PATHS.filter((path) => path.length > 0);
  const verdicts = { accepted: 0, refused: 0 };
  const scalars = [
    '"x"',
    '""',
    '"\\u0041\\n"',
    '"é\x7f"',
    "0",
    "-1.5e3",
    "01",
    "1.",
    "true",
    "null",
    "nul",
    "{}",
    '"a',
    "9007199254740993",
  ];
  const property = fc.property(object, damage, fc.nat(), fc.constantFrom(...scalars), (text, edits, at, scalar) => {
    const shape = JsonShape.of(Buffer.from(text), paths);
    if (shape === undefined) return;
    const tokens = [...text.matchAll(/(?<=[:,[]\s*)(?:-?\d+|true|false|null|"\w*")(?=\s*[,\]}])/g)];
    const token = tokens[at % tokens.length];
    const swapped = token ? text.slice(0, token.index) + scalar + text.slice(token.index + token[0].length) : text;
    let damaged = Buffer.from(text).toString("latin1");
    for (const [at, cut, put] of edits)
      damaged = damaged.slice(0, at % damaged.length) + put + damaged.slice((at % damaged.length) + cut);

    for (const bytes of [Buffer.from(text), Buffer.from(swapped), Buffer.from(damaged, "latin1")]) {
      const padded = Buffer.concat([Buffer.from("x"), bytes, Buffer.from('1"}}}')]);
      const values: (Value | TextSpan)[] = [];
      const end = bytes.length + 1;
      const accepted = shape.read(padded, dataViewOf(padded), 1, end, stage(padded, 1, end), values);
      verdicts[accepted ? "accepted" : "refused"]++;
      if (bytes.equals(Buffer.from(text))) expect(accepted).toBe(true);
      if (!accepted) continue;
      expect(isUtf8(bytes)).toBe(true);
      const expected = JSON.parse(bytes.toString());
      const read = values.map((value) => rounded(value instanceof TextSpan ? value.text() : value));
      expect(read).toEqual(paths.map((path) => rounded(pick(expected, path))));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 5000 });
  expect(Math.min(verdicts.accepted, verdicts.refused)).toBeGreaterThan(1000);
}, 60_000);

test("a known shape takes just the scalars that JSON.parse does, of any length and whatever follows the event", () => {
  const long = "b".repeat(40);
  const shape = JsonShape.of(Buffer.from(`{"a":1,"${long}":2}`), [["a"], [long]])!;
  const made = (plain: string, rare: string[]) =>
    fc.string({
      unit: fc.oneof({ weight: 20, arbitrary: fc.constantFrom(...plain) }, fc.constantFrom(...rare)),
      maxLength: 70,
      size: "max",
    });
  const token = fc.oneof(
    fc.nat().map(String),
    made("0123456789", [..."..eE-+/:\xb1"]),
    made(" !#[]~az", [...'"\\\x1f\x7f\x80\xff', "\\n", "\xc3\xa9"]).map((text) => `"${text}"`),
    fc.constantFrom("true", "false", "null", "tru", "fals", "nulL", "truee", "alse", "-", "-0", "-01", "-1.5", "1.e1"),
  );
  const verdicts = { accepted: 0, refused: 0 };
  const property = fc.property(token, token, fc.constantFrom("}", "}", "", "}}"), token, (a, b, brace, after) => {
    const event = Buffer.from(`{"a":${a},"${long}":${b}${brace}`, "latin1");
    let expected: unknown;
    try {
      if (isUtf8(event)) expected = Object.values(JSON.parse(event.toString()));
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
    }
    const bytes = Buffer.concat([event, Buffer.from(`${after}}${after}`, "latin1")]);
    const values: (Value | TextSpan)[] = [];
    const isRead = shape.read(bytes, dataViewOf(bytes), 0, event.length, stage(bytes, 0, event.length), values);
    const read = values.map((value) => rounded(value instanceof TextSpan ? value.text() : value));
    expect(isRead ? read : undefined).toEqual(expected);
    verdicts[isRead ? "accepted" : "refused"]++;
  });
  fc.assert(property, { seed: 1, numRuns: 8000 });
  expect(Math.min(verdicts.accepted, verdicts.refused)).toBeGreaterThan(600);
});

test("a shape is told from one that differs in any byte of a long key", () => {
  const text = `{"${"k".repeat(50)}":1}`;
  const shape = JsonShape.of(Buffer.from(text), [])!;
  const fits = (bytes: Buffer) =>
    shape.read(bytes, dataViewOf(bytes), 0, bytes.length, stage(bytes, 0, bytes.length), []);
  expect(fits(Buffer.from(text))).toBe(true);
  expect([...text].filter((_, at) => fits(Buffer.from(text).fill("x", at, at + 1)))).toEqual([]);
});

test("many scanners take turns over one buffer that is filled anew, with events of any size", () => {
  const bytes = Buffer.alloc(200_000);
  const scanners = Array.from({ length: 20 }, (_, number) => {
    const values: Value[] = [];
    return { key: `k${number}`, values, scanner: new JsonScanner([[`k${number}`]], values) };
  });
  for (const length of [1, 5, 3, 9000, 65_000, 70_000, 2]) {
    for (const { key, values, scanner } of scanners) {
      const texts = ["a".repeat(length), "b".repeat(length + 1)];
      let end = 0;
      const ends = texts.map((text) => (end += bytes.write(JSON.stringify({ [key]: text }), end)));
      const read = ends.map((end, at) => scanner.scan(bytes, ends[at - 1] ?? 0, end) && values[0]);
      expect(read).toEqual(texts);
    }
  }
});

test.each<[Path, Value, Path | undefined]>([
  [["orgin"], { origin: 1, time: 1 }, ["origin"]],
  [["user_id"], { userId: 1 }, ["userId"]],
  [["geo", "contry"], { geo: { country: 1, city: 1 } }, ["geo", "country"]],
  [["ts"], { payload: { before: { ts: 1 }, after: { ts: 1 } } }, ["payload", "after", "ts"]],
  [["payload", "v"], { k: 1, v: 1 }, ["v"]],
  [["time"], { timestamp: 1 }, ["timestamp"]],
  [["v"], { k: 1, bytes: 1 }, undefined],
])("the nearest path to %j in %j is %j", (path, sample, nearest) => {
  expect(nearestPath(path, [sample])).toEqual(nearest);
});

test.each([
  ['{"a":undefined}', 'at position 5, "undefined}"'],
  ["{'a':1}", "at position 1"],
  ['{"a":1,}', 'at position 6, ",}"'],
  ['{"a":"say "no""}', "at position 5"],
  ['{"a":"b', "breaks off at position 5"],
  ['{"a":1', "is not closed"],
  ['{"a":NaN,"b":[-Infinity, inf],"c":1e-3}', undefined],
])("says of %s, with no exception, where it is not JSON", (text, place) => {
  expect(plainFault(text)?.message).toEqual(place && expect.stringContaining(place));
  expect(plainFault(text)?.cause?.name).toBe(place && "SyntaxError");
});
