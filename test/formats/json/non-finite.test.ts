// NaN and the infinities are no JSON, but Python and firmware write them.
import { expect, test } from "vitest";
import { fromJsonLine } from "../../../src/runtime/dead-letters/ndjson.js";
import { parseJson } from "../../../src/formats/json/parse.js";
import { JsonScanner } from "../../../src/formats/json/scanner.js";
import { JsonShape } from "../../../src/formats/json/shape.js";
import { stage } from "../../../src/formats/json/stage.js";
import { jsonDecoder } from "../../../src/formats/json/decoder.js";
import { classifyLookupReply } from "../../../src/connectors/lookup/http-reply.js";
import { Rejection, type Value } from "../../../src/base/event.js";
import { dataViewOf } from "../../../src/base/text-span.js";
import { decodeBatch, outline, recordsOf } from "../decoding.js";

const PATHS = [["a"], ["b", 0], ["c"]];
const eventWith = (token: string) => `{"a":${token},"x": ${token} ,"b":[${token}],"c":"NaN"}`;

/** The values that each way of reading finds, or undefined where it refuses. */
function readings(token: string) {
  const bytes = Buffer.from(eventWith(token));
  const scanned: Value[] = [];
  const matched: any[] = [];
  const shape = JsonShape.of(Buffer.from(eventWith("nan")), PATHS)!;
  const parsed: any = parseJson(eventWith(token));
  return [
    new JsonScanner(PATHS, scanned).scan(bytes, 0, bytes.length) ? scanned : undefined,
    shape.read(bytes, dataViewOf(bytes), 0, bytes.length, stage(bytes, 0, bytes.length), matched)
      ? matched.with(2, matched[2].text())
      : undefined,
    parsed instanceof Rejection ? undefined : [parsed.a, parsed.b[0], parsed.c],
  ];
}

test.each([
  ...["NaN", "nan", "-nan", "NAN"].map((token) => [token, NaN] as const),
  ...["Infinity", "inf", "+Inf", "INF"].map((token) => [token, Infinity] as const),
  ...["-Infinity", "-inf"].map((token) => [token, -Infinity] as const),
  ["null", null] as const,
])("the scanner, a shape and the parser read %s", (token, value) => {
  expect(readings(token)).toEqual(Array(3).fill([value, value, "NaN"]));
});

test.each([
  "na",
  "nana",
  "info",
  "Infinit",
  "-Infinityy",
  "--inf",
  "- inf",
  "1nan",
  "1-nan",
  "nan1",
  "inf.0",
  "nan nan",
])("they all refuse %s", (token) => expect(readings(token)).toEqual([undefined, undefined, undefined]));

test("such a word is no key, and leaves texts and long integers alone", () => {
  expect(parseJson("{nan:1}")).toBeInstanceOf(Rejection);
  expect(parseJson('{"nan":"\\" inf","b":[inf,9007199254740993]}')).toEqual({
    nan: '" inf',
    b: [Infinity, 9007199254740993n],
  });
});

test("arrays, pretty-printed events and members that are read whole may hold them", () => {
  const records = ['[{"a":1,"x":NaN},{"a":-inf}]', '{\n "x": [\n  NaN\n ],\n "a": 2\n}\n{"a":{"b":nan}}'];
  expect(outline(decodeBatch(jsonDecoder([["a"]]), recordsOf(records)))).toEqual([[1], [-Infinity], [2], [{ b: NaN }]]);
});

test("a look-up's reply may hold them", () => {
  const reply = { status: 200, body: Buffer.from('{"plan":"pro","score":NaN}'), retryAfterMs: undefined };
  expect(classifyLookupReply(reply, new Set())).toMatchObject({ kind: "found", value: { plan: "pro", score: NaN } });
});

test("an event in a replay file may hold them", () => {
  const event = '{"v": 1, "x": NaN, "y": -Infinity}';
  expect(fromJsonLine(`{"id":"t:0:1:0","value":${event}}`)).toMatchObject({ value: Buffer.from(event) });
});
