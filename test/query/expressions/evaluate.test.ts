import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Rejection } from "../../../src/base/event.js";
import { likeMatcher } from "../../../src/query/expressions/like.js";
import { type Place, queryOf, rowOf } from "../harness.js";

const EVENT = {
  n: 7,
  zero: 0,
  text: "Abc",
  status: "503",
  empty: "",
  nil: null,
  yes: true,
  big: 9007199254740993n,
  padded: "  8.5 ",
  nan: NaN,
  endless: -Infinity,
  geo: { country: "NL" },
  items: [{ price: 2.5 }],
  "a name.with dots": 1,
  "@timestamp": 2,
  end: 5,
  größe: 3,
  measurement: "cpu",
};

/** TIME_FIELD gives any expression's value as it is. The `case` keeps a constant from being refused. */
function evaluate(text: string, place?: Place) {
  const query = queryOf({ timeField: `case when n = 7 then ${text} end` });
  return query.time(rowOf(query, EVENT, place));
}

function keeps(where: string) {
  const query = queryOf({ where });
  return query.keeps(rowOf(query, EVENT));
}

test.each<[string, unknown]>([
  ["geo.country", "NL"],
  ["items[0].price", 2.5],
  ["items[1].price", null],
  ["geo['country']", "NL"],
  ["['a name.with dots'] + @timestamp + größe", 6],
  ["constructor", null],
  ["measurement()", "cpu"],
  ["end - 1", 4],
  ["'it''s'", "it's"],
  ["1 + 2 * 3 - 4", 3],
  ["(1 + 2) * -n", -21],
  ["8 - 2 - 1", 5],
  ["n / 2", 3.5],
  ["n / zero", null],
  ["status + yes", 504],
  ["n + empty", null],
  ["n + missing", null],
  ["1.5e3 + .5", 1500.5],
  ["status >= 500", true],
  ["status = 503", true],
  ["status <> 503.0", false],
  ["status < '6'", false],
  ["'9.50' < '12.50' and '100.00' > '20.00' and '-2' < '-1'", true],
  ["'9.50' < '12.50 EUR'", false],
  ["text < 'B' and empty < status", true],
  ["'007' = '7'", false],
  ["text = 503", false],
  ["text = 'abc'", false],
  ["yes = 'true' and yes = 1", true],
  ["yes = 'TRUE' and yes in ('True') and yes != 'FALSE'", true],
  ["'true' = 'TRUE'", false],
  ["empty = ''", true],
  ["empty > 0", null],
  ["big = 9007199254740993", true],
  ["big = 9007199254740992", false],
  ["big > '9007199254740992'", true],
  ["nil = 1", null],
  ["nil != 1", null],
  ["empty is null and nil is null and missing IS NULL", true],
  ["zero is not null and geo is not null", true],
  ["n in (1, '7')", true],
  ["n in (1, 2)", false],
  ["status in (500, 503)", true],
  ["text in ('a', 'Abc')", true],
  ["n in (1, n)", true],
  ["n in (1, null)", null],
  ["n not in (1, null)", null],
  ["n not in (7, null)", false],
  ["nil in (1)", null],
  ["text like 'A_c'", true],
  ["text like 'a%'", false],
  ["n not like '7%'", false],
  ["'50%' like '%!%' escape '!'", true],
  ["'50' like '%!%' escape '!'", false],
  ["nil like '%'", null],
  ["not n = 1 and n = 2 or yes", true],
  ["CASE WHEN nil THEN 1 WHEN n > 5 THEN 2 ELSE 3 END", 2],
  ["case when false then 1 end", null],
  ["coalesce(missing, empty, zero, 1)", 0],
  ["lower(text)", "abc"],
  ["Upper(text)", "ABC"],
  ["floor(-2.5)", -3],
  ["floor(status / 100)", 5],
  ["number(status)", 503],
  ["padded * 2", 17],
  ["padded = 8.5 and padded < '10'", true],
  ["number('\t+18446744073709551615\u00a0') - 18446744073709551614", 1],
  ["coalesce(number('1 2'), number('- 1'), number(nan), number(coalesce(endless, 1)), number(nan + 1))", null],
  ["big - 9007199254740992", 1],
  ["big - 2", 9007199254740991],
  ["9007199254740991 + 2", 9007199254740993n],
  ["-big - 2", -9007199254740995n],
  ["-9223372036854775807 - 1", -9223372036854775808n],
  ["1773144000 * 1000000000 + n", 1773144000000000007n],
  ["1000000000000000007 - 1e18", 7],
  ["floor(big) + yes", 9007199254740994n],
  ["big + 0.5", 9007199254740992],
  ["1e300 * 10 + 1", 1e301],
  ["cast('-12345678901234567.90' as integer)", -12345678901234567n],
  ["cast('9223372036854775807.0' as integer)", 9223372036854775807n],
  ["number('9007199254740993')", 9007199254740993n],
  ["coalesce(number(text), number(geo), number('0x10'), number(' '), number('1e999'), number('Infinity'))", null],
])("%s is %s", (text, expected) => {
  expect(evaluate(text)).toBe(expected);
});

test("and, or and not have SQL's three values", () => {
  const truths = ["true", "null", "false"];
  const table = (operator: string) => truths.flatMap((a) => truths.map((b) => evaluate(`${a} ${operator} ${b}`)));
  expect(table("and")).toEqual([true, null, false, null, null, false, false, false, false]);
  expect(table("or")).toEqual([true, true, true, true, null, null, true, null, false]);
  expect(truths.map((a) => evaluate(`not ${a}`))).toEqual([false, null, true]);
  expect(truths.map(keeps)).toEqual([true, false, false]);
});

describe("the record", () => {
  test("has a key, a value, a place, a time and headers", () => {
    const headers = ["old", "new"].map((value) => ({ key: "h", value: Buffer.from(value) }));
    const place = { key: Buffer.from("é"), value: Buffer.from("42"), partition: 3, timestampMs: 9, headers };
    const texts = ["key()", "value() + 1", "topic()", "partition()", "timestamp()", "header('h')", "header('H')"];
    expect(texts.map((text) => evaluate(text, place))).toEqual(["é", 43, "t", 3, 9, "new", null]);
    expect([evaluate("key()"), evaluate("timestamp()")]).toEqual([null, null]);
  });

  test("keeps binary keys and headers apart", () => {
    const bytes = [0xfe, 0xff].map((byte) => Buffer.from([0x61, byte]));
    expect(bytes.map((key) => evaluate("key_hex()", { key }))).toEqual(["61fe", "61ff"]);
    const headers = bytes.map((value) => evaluate("header_hex('h')", { headers: [{ key: "h", value }] }));
    expect(headers).toEqual(["61fe", "61ff"]);
  });

  test.each([
    ["header('h')", "header_hex"],
    ["value()", "INPUT_ENCODING"],
  ])("%s makes no tag of bytes that are not text", (text, remedy) => {
    const query = queryOf({ groupBy: `${text} as tag` });
    const value = Buffer.from([0x61, 0xfe]);
    const outcome = query.measure(rowOf(query, {}, { value, headers: [{ key: "h", value }] }), 0);
    expect(outcome).toMatchObject({ message: expect.stringContaining(remedy) });
  });
});

describe("a value of the wrong type", () => {
  test.each([
    ["text > 1", 'text is "Abc", where a number is needed'],
    ["1 + text = 2", 'text is "Abc", where a number is needed'],
    ["'1,5' > 1", "set CSV_DECIMAL"],
    ["nan > 1", "nan is NaN, where a number is needed"],
    ["nan != 1", "skip such values with number("],
    ["nan", "nan is NaN"],
    ["number(n) > 1 and endless < 0", "endless is -Infinity"],
    ["coalesce(nan, 1) is not null", "nan is NaN"],
    ["geo = 'NL'", "geo is an object, where a single value is needed"],
    ["lower(items) like 'a'", "items is an array"],
    ["text", "where true or false is needed"],
  ])("is a rejection in %s", (where, message) => {
    expect(keeps(where)).toMatchObject({ reason: "type", message: expect.stringContaining(message) });
  });

  test("is not reached behind a guard", () => {
    expect(keeps("number(text) is not null and text > 1")).toBe(false);
  });

  test("leaves nothing behind for the next event", () => {
    const query = queryOf({ timeField: "ts + 1", where: "v > 0", aggregates: "sum(w)" });
    const [bad, good] = [rowOf(query, { ts: "x", v: "x", w: "x" }), rowOf(query, { ts: 1, v: 1, w: 1 })];
    expect([query.time(bad), query.keeps(good)]).toEqual([expect.any(Rejection), true]);
    expect(query.keeps(bad)).toBeInstanceOf(Rejection);
    expect(query.measure(good, 0)).not.toBeInstanceOf(Rejection);
    expect(query.measure(bad, 0)).toBeInstanceOf(Rejection);
    expect(query.time(good)).toBe(2);
  });
});

describe("like", () => {
  test("agrees with a regular expression", () => {
    const texts = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 7 });
    const agrees = fc.property(texts("a", "b", "😀", "%", "_"), texts("a", "b", "😀", "\n"), (pattern, text) => {
      const oracle = new RegExp(`^${pattern.replaceAll("%", ".*").replaceAll("_", ".")}$`, "su");
      expect(likeMatcher(pattern)(text)).toBe(oracle.test(text));
    });
    fc.assert(agrees, { seed: 1, numRuns: 5000 });
  });

  test("ends on a pattern that would make a regular expression explode", () => {
    expect(likeMatcher(`${"%a".repeat(50)}%b`)("a".repeat(10_000))).toBe(false);
  });
});
