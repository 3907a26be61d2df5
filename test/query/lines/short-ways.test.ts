// The short ways from a record's bytes to a line, against the plain way, which parses each event whole.
import { expect, test } from "vitest";
import { LineBuffer } from "../../../src/formats/line-protocol/line-buffer.js";
import { Random } from "../../checker/random.js";
import { linesOf } from "./harness.js";

const EVENTS = 600;
const LONG = "x".repeat(66_000);

const usually = (random: Random, usual: readonly string[], odd: readonly string[]) =>
  random.pick(random.chance(0.9) ? usual : odd);
const digits = (random: Random, count: number) => Array.from({ length: count }, () => random.int(0, 9)).join("");
const numberOf = (random: Random) =>
  `${random.pick(["", "", "-"])}${random.int(0, 10 ** random.int(0, 9))}` +
  (random.chance(0.5) ? `.${digits(random, random.int(1, 10))}` : "");

function timeOf(random: Random): string {
  const odd =
    "0 -5 1773144000 1773144000123 0000001773144000123 9223372036854775807 9999999999999999999 17731440001234x6789";
  return usually(random, [`17${digits(random, 17)}`, `${random.int(1, 8)}${digits(random, 18)}`], odd.split(" "));
}

/** A few lists of names come again and again, each time with other values. */
function eventsOf(seed: number, namesOf: (random: Random) => (random: Random) => string): string[] {
  const random = new Random(seed);
  const shapes = Array.from({ length: 12 }, () => namesOf(random));
  return Array.from({ length: EVENTS }, (_, at) => {
    const text = (random.chance(0.8) ? shapes[Math.floor(at / 200)]! : random.pick(shapes))(random);
    const place = random.int(0, text.length);
    const sign = random.pick([...' ,="\\.-i#0é\n', ""]);
    return random.chance(0.05) ? text.slice(0, place) + sign + text.slice(place + random.int(0, 1)) : text;
  });
}

function lineShape(random: Random) {
  const some = (names: string[], odd: string[]) =>
    names.filter(() => random.chance(0.7)).map((name) => usually(random, [name], [...names, ...odd]));
  const measurement = usually(random, ["cpu", "c", "memory"], ["_m", "a\\ b", "#c"]);
  const [tags, fields] = [
    some(["env", "h", "region"], ["_t", "a"]),
    some(["a", "bb", "ccc", "dddd"], ["h", "2", "time"]),
  ];
  const odd = '1. +1 .5 1e3 007 -0 -0i -1u T t tru falsey "é" "a\\"b" "a\nb" 1234567890123456789i 1234567890123456.5';
  return (random: Random) => {
    const usual = [numberOf(random), `${random.int(-99, 99)}i`, "7u", "true", "false", '""', '"a b,c=d"'];
    const tag = () => usually(random, ["prod", "x", `web-${random.int(0, 99)}`], ["a\\ b", "é", "", 'q"']);
    const value = () => (random.chance(0.001) ? `"${LONG}"` : usually(random, usual, odd.split(" ")));
    const series = [measurement, ...tags.map((name) => `${name}=${tag()}`)];
    return `${series.join()} ${fields.map((name) => `${name}=${value()}`).join()} ${timeOf(random)}`;
  };
}

function jsonShape(random: Random) {
  const names = ["h", "a", "bb", "ccc", usually(random, ["d"], ["_e", "a", "f g"])].filter(() => random.chance(0.85));
  const odd = '-0 0.0 1.50 1e3 0.0000001 1e999 NaN 12345678901234567890 null [1] "" "é" "\\"" "\\\\" "\\ud800" "\\n"';
  return (random: Random) => {
    const usual = [numberOf(random), numberOf(random), "true", '"a b"', '"c,d=e"', `"web-${random.int(0, 99)}"`];
    const value = () => (random.chance(0.001) ? `"${LONG}"` : usually(random, usual, odd.split(" ")));
    const iso = `"2026-03-10T12:00:05.${digits(random, random.pick([3, 3, 6, 9]))}Z"`;
    const members = names.map((name) => `"${name}":${value()}`);
    return `{"time":${random.pick([iso, iso, timeOf(random)])},${members.join()},"in":{"x":${value()}}}`;
  };
}

async function holdToPlainWay(sql: string, events: string[], format: "json" | "line-protocol", env = {}) {
  const [short, plain] = await Promise.all([false, true].map((it) => linesOf(sql, events, { format }, env, it)));
  const at = plain!.findIndex((line, at) => line !== short![at]);
  expect([short!.length, short![at]]).toEqual([plain!.length, plain![at]]);
  expect(plain!.filter((line) => / \d{19}$/.test(line)).length).toBeGreaterThan(EVENTS / 10);
}

test.for([
  ["SELECT * INTO :MEASUREMENT GROUP BY *", {}],
  ["SELECT * INTO :MEASUREMENT GROUP BY *", { TAGS: "env=prod" }],
  ["SELECT * INTO cpu GROUP BY *", { TIME_UNIT: "ns" }],
  ["SELECT * EXCEPT (bb), time AS at INTO :MEASUREMENT GROUP BY *, fields.ccc AS env", {}],
  ["SELECT *, fields.a AS twin, measurement AS m INTO m GROUP BY tags.h", {}],
  ["SELECT fields.a, fields.bb, number(fields.ccc) / 3 AS third INTO m GROUP BY tags.h, fields.dddd", {}],
] as const)("line protocol: %s %j", async ([sql, env]) => {
  for (const seed of [1, 2]) await holdToPlainWay(sql, eventsOf(seed, lineShape), "line-protocol", env);
});

test.for([
  "SELECT * INTO m GROUP BY h",
  'SELECT * EXCEPT (a), "in".x AS a INTO m',
  "SELECT a, bb, 0.908 * number(ccc) AS c, try_cast(d AS integer) AS d, time AS at INTO m GROUP BY h, ccc",
])("JSON: %s", async (sql) => {
  for (const seed of [1, 2]) await holdToPlainWay(sql, eventsOf(seed, jsonShape), "json");
});

test("a stream with more names than the scanner keeps is read alike", async () => {
  const fields = (at: number) => Array.from({ length: 50 }, (_, field) => `f${(at + field) % 500}=${at}i`).join();
  const events = Array.from({ length: 450 }, (_, at) => `m,h=x ${fields(at)} 1773144000123456789`);
  const written = await linesOf("SELECT * INTO :MEASUREMENT GROUP BY *", events, { format: "line-protocol" });
  expect(written).toEqual(events);
});

test("a buffer spells numbers, texts and times as JavaScript does", () => {
  const random = new Random(1);
  const out = new LineBuffer();
  const edges = [
    0,
    -0,
    9,
    10,
    999_999_999,
    1e9,
    -999_999_999,
    2 ** 31,
    2 ** 53,
    1e21,
    1e-7,
    -1e-6,
    999_999_999.999_999,
  ];
  let expected = "";
  for (let at = 0; at < 3000; at++) {
    const number = edges[at] ?? Number(numberOf(random)) * random.pick([1, 1, 0.908, 1e-6]);
    const text = random.pick(["", " a", " é", " aaa😀", ` ${"b".repeat(40)}`]);
    const wholeMs = random.pick([1e12, 1e13 - 1, 1e12 - 1, 1e13, Number(`${random.int(1, 9)}${digits(random, 12)}`)]);
    const nanos = random.pick([0, 999_999, random.int(0, 999_999)]);
    out.number(number);
    out.text(text);
    out.stamp(wholeMs, nanos);
    expected += `${number}${text}${BigInt(wholeMs) * 1_000_000n + BigInt(nanos)}`;
  }
  expect(Buffer.from(out.view.buffer, 0, out.length).toString()).toBe(expected);
});
